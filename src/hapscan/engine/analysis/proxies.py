"""Units that repeat a SNP among the covariates.

Two equal columns cannot be told apart. A fit would still return numbers, from a penalty or from the few
subjects whose calls or phases are in doubt.
"""

import numpy as np
from scipy.special import entr

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.genetics.patterns import ALONE
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.model.effects import expected_columns
from hapscan.engine.model.sample import Sample
from hapscan.engine.numerics.grouping import distinct_columns

MOST_UNEXPLAINED = 0.25  # Doubt about phases leaves less than this of a repeated SNP's variance.
_MOST_SURPRISE, _SLACK = 1.5, 10.0  # Times the entropy of the diplotypes, and room for chance in it.
_ROUNDS = 3
_EXACT = 1e-6


class AdjustedSnps:
    """The `condition` SNPs of a sample, and any other covariates that count copies."""

    def __init__(self, sample: Sample, mode: str) -> None:
        values, self.mode = sample.covariates[sample.first_visit[: sample.genotyped.size]], mode
        plain = values.shape[1] - sample.conditions
        counts_copies = [k for k in range(plain) if np.array_equal(np.unique(values[:, k]), (0, 1, 2))]
        self._conditions = _Genotypes(values[:, plain:]) if sample.conditions else None
        self._all = self._conditions
        if counts_copies:
            self._all = _Genotypes(np.hstack([values[:, counts_copies], values[:, plain:]]))

    def are_repeated_by(self, unit: Unit) -> bool:
        """A window may hold a SNP that is a mere covariate: its other terms are then tested."""
        snps = self._conditions if unit.is_window else self._all
        return snps is not None and snps.follow_from(unit, self.mode)


class _Genotypes:
    """The distinct genotypes at some SNPs, and who has which."""

    def __init__(self, copies: Floats) -> None:
        """`copies` is [subject, SNP]."""
        distinct, self.of_subject = distinct_columns(copies.T)
        self.copies = distinct.T

    def follow_from(self, unit: Unit, mode: str) -> bool:
        """Whether each subject has a diplotype under which a sum of the unit's columns is a sum of the SNPs.

        The sums are first found from the expected columns, and then from the diplotypes that suit them best.
        """
        commonest = self.of_subject[unit.pattern == unit.diplotypes.called.argmax()]
        if np.bincount(commonest, minlength=len(self.copies)).all():  # As for nearly every unlinked unit.
            return False
        is_called = unit.diplotypes.called[unit.pattern] > 0
        cells, subjects = np.unique(
            (unit.pattern * len(self.copies) + self.of_subject)[is_called], return_counts=True
        )
        pattern, genotype = np.divmod(cells, len(self.copies))
        start, posterior = unit.diplotypes.pairs.start, unit.phasing.posterior
        # Each cell with each of its pairs. A shorter list repeats its last pair.
        places = start[pattern, None] + np.arange(np.diff(start)[pattern].max())
        pair = np.minimum(places, start[pattern + 1, None] - 1)
        chance = posterior[pair] * (pair == places)
        possible, copies = _columns(unit, mode)[pair], self.copies[genotype]

        columns = np.einsum("cp,cpk->ck", chance, possible)
        for _ in range(_ROUNDS):
            slopes, weights, unexplained = _closest_sums(columns, copies, subjects)
            if not unexplained < MOST_UNEXPLAINED:
                return False
            gaps = np.where(chance == 0, np.inf, np.abs(possible @ slopes - (copies @ weights)[:, None]))
            if gaps.min(axis=1).max() < _EXACT:
                # Imputation leaves everything possible, so they must also be as likely as true ones would be.
                surprise = -subjects @ np.log(np.sum(chance * (gaps < _EXACT), axis=1))
                return bool(surprise < _MOST_SURPRISE * (subjects @ entr(chance).sum(axis=1) + _SLACK))
            columns = possible[np.arange(len(cells)), gaps.argmin(axis=1)]
        return False


def _columns(unit: Unit, mode: str) -> Floats:
    """[pair, column]: 1 and the genetic columns. Of an untyped allele, only what its tags tell is known."""
    diplotypes, pairs = unit.diplotypes, unit.diplotypes.pairs
    carries = np.eye(diplotypes.terms + 1)[diplotypes.group, 1:]
    if diplotypes.panel is not None:
        tag = diplotypes.panel.tag_haplotype
        shares = (tag[:, None] == tag) * unit.frequency
        carries = shares @ carries / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    first = carries[pairs.first]
    second = carries[np.where(pairs.second == ALONE, pairs.first, pairs.second)]
    genetic = expected_columns(first + second, first + second - first * second, mode)
    return np.column_stack([np.ones(len(genetic)), genetic])


def _closest_sums(columns: Floats, copies: Floats, subjects: Ints) -> tuple[Floats, Floats, float]:
    """The first canonical pair, as weights of `columns` and of `copies`, with 1 - their correlation²."""
    root = np.sqrt(subjects / subjects.sum())[:, None]
    _, spreads, axes = np.linalg.svd(root * (copies - root.T**2 @ copies), full_matrices=False)
    whiten = axes[spreads > _EXACT].T / spreads[spreads > _EXACT]
    if not whiten.size:
        return np.zeros(columns.shape[1]), np.zeros(copies.shape[1]), 1.0
    slopes = np.linalg.lstsq(root * columns, root * (copies @ whiten))[0]
    left = root * (copies @ whiten - columns @ slopes)
    unexplained, directions = np.linalg.eigh(left.T @ left)
    return slopes @ directions[:, 0], whiten @ directions[:, 0], float(unexplained[0])
