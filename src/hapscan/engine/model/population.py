"""Population models: the probability of a diplotype, up to a constant, as monomials.

hwe          π_k π_l                                   Hu (2.2)
inbreeding   π_k π_l + δ_kl ε π_k,   ε = ρ / (1 - ρ)   Hu (2.3)
niu          π_k π_l ε^δ_kl,         ε = 1 / (1 - ρ)   Hu (2.4)
free         a frequency for each genotype             Graham's LUCA

A haploid male has π_k, times the males' share of the population.
"""

from collections.abc import Sequence

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.genetics.patterns import ALONE
from hapscan.engine.genetics.unit import Diplotypes, Unit
from hapscan.engine.model.index import Parameter, ParameterIndex
from hapscan.engine.model.kernels.root_scale import RootScale, from_root_scale
from hapscan.engine.model.monomials import Monomials, join
from hapscan.engine.model.odds_ratio import OddsRatio
from hapscan.engine.numerics.polynomial import ONE

_FEWEST_COPIES = 0.02  # A frequency that starts at zero would have no slope.


class Population:
    """Hardy-Weinberg equilibrium, Hu (2.2), for the diplotypes of one unit. The other models extend it."""

    sums_to_one = True  # Within a ploidy.
    wants_spare_haplotypes = True  # Those that nobody is estimated to carry.
    has_silent_partner = False  # Under `stratified`. See `list_classes`.
    has_free_genotypes = False
    excess_at_equilibrium = 0.0

    def __init__(
        self, diplotypes: Diplotypes, index: ParameterIndex, odds_ratio: OddsRatio, haploid_share: float
    ) -> None:
        self.pairs, self.group, self.index = diplotypes.pairs, diplotypes.group, index
        self.odds_ratio, self.haploid_share = odds_ratio, haploid_share
        self.ploidies = odds_ratio.sample.ploidies
        group = np.append(self.group, ALONE)
        self.klass = index.classes.of_pair[group[self.pairs.first], group[self.pairs.second]]  # [pair]
        self.occurring: Ints | None = None  # The classes that have a probability, unless all do.
        self.dense = index.frequencies + len(self.group)

    def monomials(self) -> Monomials:
        """Those of every pattern, with those of anyone diploid and anyone haploid last."""
        pairs, index, alone = self.pairs, self.index, self.pairs.second == ALONE
        factors = np.full((len(alone), 3), ONE)
        factors[:, 0] = index.frequencies + pairs.first
        factors[:, 1] = np.where(alone, index.haploid_share, index.frequencies + pairs.second)
        coefficient = pairs.weight * np.where(alone, 1.0, 1 - self.haploid_share)
        return Monomials(pairs.pattern, self.klass, coefficient, factors)

    def roots(self) -> RootScale:
        return RootScale(self.index.frequencies, self.dense)

    def free(self) -> list[int]:
        """The parameters to fit. The first frequency is what the others leave."""
        chosen = list(range(self.index.frequencies + 1, self.dense))
        # Only `dependent` is not conditional on sex, and so needs the males' share.
        if len(self.ploidies) == 2 and self.odds_ratio.is_dependent:
            chosen.append(self.index.haploid_share)
        return chosen

    def _first_frequencies(self, unit: Unit) -> Floats:
        return np.maximum(unit.frequency, _FEWEST_COPIES / (2 * len(unit.pattern)))

    def fill_start(self, x: Floats, unit: Unit) -> None:
        """Put equilibrium at the pooled frequencies into `x`."""
        index, frequency = self.index, self._first_frequencies(unit)
        x[index.excess], x[index.haploid_share] = self.excess_at_equilibrium, self.haploid_share
        x[index.frequencies : self.dense] = np.sqrt(frequency / frequency.sum())

    def is_valid_for_everyone(self, x: Floats, is_maximum: bool) -> bool:
        """Whether every diplotype has a valid probability at every subject's covariates."""
        return True

    def describe_excess(self, natural: Floats, slopes: Floats) -> list[Parameter]:
        """ρ, if it is fitted. `slopes` [dense, dense] are the gradients of the `natural` parameters."""
        return []

    def describe_frequencies(self, natural: Floats, slopes: Floats, names: Sequence[str]) -> list[Parameter]:
        """The frequencies, given the `names` of the haplotypes."""
        places = enumerate(names, start=self.index.frequencies)
        return [Parameter(f"frequency({name})", "frequency", natural[k], slopes[k]) for k, name in places]


class _ExcessOfHomozygotes(Population):
    """A model with the parameter ε."""

    sums_to_one = False

    @property
    def _fits_excess(self) -> bool:
        return False in self.ploidies and self.index.classes.copies.shape[1] > 0

    def free(self) -> list[int]:
        return super().free() + ([self.index.excess] if self._fits_excess else [])

    def describe_excess(self, natural: Floats, slopes: Floats) -> list[Parameter]:
        if not self._fits_excess:
            return []
        outbred = 1 / (1 + natural[self.index.excess] - self.excess_at_equilibrium)
        return [Parameter("rho", "rho", 1 - outbred, slopes[self.index.excess] * outbred**2)]


class Inbreeding(_ExcessOfHomozygotes):
    """Hu (2.3)."""

    wants_spare_haplotypes = False  # A frequency of zero would rule out a negative ρ.
    has_silent_partner = True

    def monomials(self) -> Monomials:
        pairs, index, outbred = self.pairs, self.index, super().monomials()
        homozygous = np.flatnonzero(pairs.first == pairs.second)
        if self.odds_ratio.is_stratified:
            rows, silent = np.divmod(np.arange(len(homozygous) * len(self.group)), len(self.group))
            inbred = outbred.take(homozygous[rows])
            inbred.factors[:, 2] = index.frequencies + silent
            inbred.klass[:] = index.classes.of_inbred[
                self.group[pairs.first[homozygous[rows]]], self.group[silent]
            ]
        else:
            inbred = outbred.take(homozygous)
        inbred.factors[:, 1] = index.excess
        return join([outbred, inbred])

    def roots(self) -> RootScale:
        return super().roots()._replace(inbreeding=self.index.excess)

    def is_valid_for_everyone(self, x: Floats, is_maximum: bool) -> bool:
        index, values = self.index, self.odds_ratio.values
        if not self.odds_ratio.is_stratified or x[index.excess] >= 0:
            return True
        if not is_maximum:
            return False
        natural = from_root_scale(self.roots(), x)
        zeta = natural[index.tilts : index.normalisers].reshape(len(values), -1)[
            :, : index.classes.copies.shape[1]
        ]
        tilted = (
            natural[index.frequencies : self.dense]
            * np.exp(values.T @ np.pad(zeta, ((0, 0), (1, 0))))[:, self.group]
        )
        return not (tilted / tilted.sum(axis=1, keepdims=True)).min() < -natural[index.excess]


class Niu(_ExcessOfHomozygotes):
    """Hu (2.4)."""

    excess_at_equilibrium = 1.0

    def monomials(self) -> Monomials:
        monomials = super().monomials()
        monomials.factors[self.pairs.first == self.pairs.second, 2] = self.index.excess
        return monomials

    def roots(self) -> RootScale:
        return super().roots()._replace(niu=self.index.excess)


class FreeGenotypes(Population):
    """A frequency for each genotype that someone is known to have, the commonest first."""

    has_free_genotypes = True

    def __init__(
        self, diplotypes: Diplotypes, index: ParameterIndex, odds_ratio: OddsRatio, haploid_share: float
    ) -> None:
        super().__init__(diplotypes, index, odds_ratio, haploid_share)
        pairs = self.pairs
        keys = pairs.first * (len(self.group) + 1) + pairs.second
        _, example, genotype = np.unique(keys, return_index=True, return_inverse=True)
        count = np.bincount(genotype, diplotypes.expected(diplotypes.called))
        order = np.argsort(-count, kind="stable")[: np.count_nonzero(count)]
        rank = np.full(len(count), -1)
        rank[order] = np.arange(len(order))
        self._genotype, self._example = rank[genotype], example[order]  # Of each pair, and the reverse.
        self._alone = pairs.second[self._example] == ALONE
        self.occurring, self.dense = self.klass[self._example], index.frequencies + len(order)

    def monomials(self) -> Monomials:
        pairs, factors = self.pairs, np.full((len(self.klass), 3), ONE)
        factors[:, 0] = self.index.frequencies + self._genotype
        orders = np.where((pairs.first == pairs.second) | (pairs.second == ALONE), 1, 2)
        whole = Monomials(pairs.pattern, self.klass, pairs.weight / orders, factors)
        return whole.take(np.flatnonzero(self._genotype >= 0))

    def free(self) -> list[int]:
        chosen = list(range(self.index.frequencies + 1, self.dense))
        if not self.odds_ratio.is_dependent and len(set(self._alone)) == 2:  # Conditional on sex.
            chosen.remove(self.index.frequencies + int(np.argmax(self._alone != self._alone[0])))
        return chosen

    def _first_frequencies(self, unit: Unit) -> Floats:
        subjects = np.bincount(unit.pattern, minlength=unit.diplotypes.patterns).astype(float)
        count = np.bincount(self._genotype + 1, unit.diplotypes.expected(subjects))[1:]
        share = np.where(self._alone, self.haploid_share, 1 - self.haploid_share)
        return count * share / np.bincount(self._alone, count)[self._alone.astype(int)]

    def describe_frequencies(self, natural: Floats, slopes: Floats, names: Sequence[str]) -> list[Parameter]:
        first, found = self.index.frequencies, []
        for k, pair in enumerate(self._example):
            same = first + np.flatnonzero(self._alone == self._alone[k])  # A ploidy's genotypes sum to one.
            share = natural[first + k] / natural[same].sum()
            gradient = (slopes[first + k] - share * slopes[same].sum(axis=0)) / natural[same].sum()
            name = "/".join(names[h] for h in (self.pairs.first[pair], self.pairs.second[pair]) if h != ALONE)
            found.append(Parameter(f"frequency({name})", "frequency", share, gradient))
        return found


POPULATIONS: dict[str, type[Population]] = {
    "hwe": Population,
    "inbreeding": Inbreeding,
    "niu": Niu,
    "free": FreeGenotypes,
}
