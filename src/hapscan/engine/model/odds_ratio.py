"""How the covariates w go with the diplotype: the odds-ratio function exp(ζ'D(H, w)) of Hu §2.1.

It *tilts* each class c of diplotypes by t_c = exp(w's_c - u_c), where s_c sums the ζ of its haplotypes.

independent   No tilt.
dependent     The population model holds in the whole population. u_c is the log of the integral that makes
              w's distribution in class c sum to one, and a multiplier μ_c enforces that.
stratified    The population model holds given w (Spinka §3.4). There is no u.
"""

from collections.abc import Sequence

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.classes import Classes
from hapscan.engine.model.index import Parameter, ParameterIndex
from hapscan.engine.model.sample import Sample
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.memory import remembering

# That of a normal prior with a standard deviation of 10, per standard deviation of the covariate.
FAINT_PRECISION = 0.01


class OddsRatio:
    """The tilt of one sample under one of the three assumptions."""

    def __init__(self, sample: Sample, assumption: str, has_free_genotypes: bool) -> None:
        self.sample = sample
        self.covariates, self.values = sample.dependent_columns
        if assumption == "independent":
            self.covariates, self.values = [], self.values[:0]
        # With nothing to depend on, all three are the same likelihood.
        self.is_dependent = assumption == "dependent" and bool(self.covariates)
        self.is_stratified = assumption == "stratified" and bool(self.covariates)
        self._is_by_genotype = self.is_stratified and has_free_genotypes
        ones = np.ones((int(self.is_dependent), self.values.shape[1]))  # The feature of u.
        self.features = np.vstack([ones, self.values])  # [feature, profile]
        self.constraints = remembering(self._constraints, 512)

    def columns(self, classes: Classes) -> Floats:
        """[class, column]: what ζ multiplies."""
        if self._is_by_genotype:
            return np.eye(len(classes.haploid))[:, classes.copies.any(axis=1)]
        # Males on X have a separate ζ: one copy may move an exposure as much as one or as two.
        of_ploidy = [classes.haploid[:, None] == haploid for haploid in self.sample.ploidies]
        return np.hstack([classes.tilted_copies * is_of for is_of in of_ploidy])

    def free(self, index: ParameterIndex, occurring: Ints | None) -> Ints:
        """The ζ to fit. If only some classes are `occurring`, the others get none."""
        tilts = np.arange(index.tilts, index.normalisers)
        if occurring is None:
            return tilts
        return tilts[np.tile(self.columns(index.classes)[occurring].any(axis=0), len(self.covariates))]

    def _constraints(self, index: ParameterIndex) -> tuple[list[int], int]:
        """The μ and u to solve for, and how many pairs of the two come first.

        The scale of F, the distribution of w, is arbitrary, so the baseline class of each ploidy keeps u = 0.
        """
        if not self.is_dependent:
            return [], 0
        is_moved = index.classes.copies.any(axis=1)
        moves, stays = np.flatnonzero(is_moved), np.flatnonzero(~is_moved)
        inner = np.concatenate(
            [index.multipliers + moves, index.normalisers + moves, index.multipliers + stays]
        )
        return inner.tolist(), len(moves)

    def _column_names(self, classes: Classes, groups: Sequence[str]) -> list[str]:
        if not self._is_by_genotype:
            suffixes = [" in males" if haploid else "" for haploid in self.sample.ploidies]
            return [term + suffix for suffix in suffixes for term in groups[1:]]
        names = []
        for copies, haploid in zip(classes.copies.astype(int), classes.haploid, strict=True):
            if copies.any():
                pair = np.repeat(groups, [2 - copies.sum(), *copies])
                names.append(pair[0] if haploid else "/".join(pair))
        return names

    def describe(
        self, index: ParameterIndex, tilts: Ints, x: Floats, groups: Sequence[str]
    ) -> list[Parameter]:
        """The ζ in `tilts`, per unit of each covariate. `groups` names the baseline and then the terms."""
        columns, found = self._column_names(index.classes, groups), []
        for place in tilts.tolist():
            feature, column = divmod(place - index.tilts, len(columns))
            covariate = self.covariates[feature]
            gradient = np.eye(1, len(x), place)[0] / self.sample.standardised.scale[covariate]
            name = f"zeta({columns[column]}, {self.sample.names[covariate]})"
            found.append(Parameter(name, "dependence", gradient @ x, gradient))
        return found


def add_penalty_slopes(tilts: Ints, gradient: Floats, x: Floats) -> float:
    """A faint penalty that keeps the ζ in `tilts` finite when a term is absent at a covariate's level."""
    gradient[tilts] -= FAINT_PRECISION * x[tilts]
    return -FAINT_PRECISION / 2 * float(x[tilts] @ x[tilts])


def add_penalty(tilts: Ints, out: Derivatives, x: Floats) -> float:
    """The same, with its curvature."""
    out.half[tilts, tilts] -= FAINT_PRECISION / 2
    return add_penalty_slopes(tilts, out.gradient, x)
