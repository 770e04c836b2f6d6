"""The subjects who lack some covariates, which are missing at random (Hu §5).

With complete data, subject i adds log(N_i / D_i): see `designs/base.py`. That is its chance given its
covariates, among those who were sampled. One who has gaps adds, over the ways s to fill them,

    log Σ_s P(x_s | the complete covariates) N_is / D_is,

and every subject adds the chance P of the values that it has, from `chain.py`. With a single covariate, P is
F's jump times D, so this is Hu's likelihood exactly. The derivatives are those of complete data, averaged
over s, and the Hessian gains the covariance of the gradients (Louis 1982, JRSS B 44:226).

With delayed entry that covariance links Λ at a subject's entry and at its exit, which the tridiagonal block
cannot hold. It is added to their two diagonal elements, which is exact where all of log Λ moves together.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.cell_table import Spread, spread
from hapscan.engine.model.chain import FittedChain
from hapscan.engine.model.joint import JointModel
from hapscan.engine.model.kernels.cells import Cells, Entries, Loadings, Profiles, SubjectRows
from hapscan.engine.model.kernels.mixture import LOG_TOTALS, SCORES, add_mixture
from hapscan.engine.numerics.derivatives import HAZARD_DIAGONAL, Derivatives, zero_derivatives

_COMPLETIONS_AT_ONCE = 4096
_FEWEST = 1e-100  # Subjects in a row. The kernel divides by their number.


def _add_rows(
    profiles: Profiles, out: Derivatives, x: Floats, cells: Cells, task: int, by_row: Floats
) -> None:
    add_mixture(out, x, profiles, *cells, task, by_row)


class _Sum(NamedTuple):
    """log N or -log D, for some completions."""

    add_rows: Callable[[Derivatives, Floats, Cells, int, Floats], None]
    entries: Entries
    loadings: Loadings
    start: Ints  # Of each pattern, in `order`.
    order: Ints
    sign: float

    def run(
        self, out: Derivatives, x: Floats, profile: Ints, counts: Floats, task: int, width: int
    ) -> Floats:
        """[completion, width]: what `add_mixture` has for each."""
        rows = SubjectRows(self.start, profile[self.order], self.sign * counts[self.order])
        by_row = np.zeros((len(profile), width))
        self.add_rows(out, x, Cells(rows, self.entries, self.loadings), task, by_row)
        return by_row if (np.diff(self.order) > 0).all() else by_row[np.argsort(self.order)]


class _Batch(NamedTuple):
    """Some rows of subjects, each with its completions."""

    completions: Spread  # The items are profiles.
    counts: Floats  # [row]
    numerator: _Sum
    normaliser: _Sum


class IncompleteSubjects:
    """Their part of one unit's likelihood in one model, with the chain's terms for all subjects."""

    def __init__(self, joint: JointModel, model: str, cells: Cells, normaliser: Entries, first: int) -> None:
        """`cells` are theirs, `normaliser` has D's entries by ploidy, and the chain starts at x[`first`]."""
        self._joint, self._first, self._merged = joint, first, joint.sample.merged
        above = joint.design.whole_numerator(
            joint.regression, joint.features, joint.tilts, joint.features_in(model)
        )
        below = joint.normaliser(model)
        self._above = above.add_rows, cells.entries, cells.loadings
        self._below = partial(_add_rows, below.profiles), normaliser, cells.loadings._replace(used=below.used)
        self._batches = list(self._divide(cells.subjects))

    def _divide(self, subjects: SubjectRows) -> Iterator[_Batch]:
        sizes = self._joint.sample.completions[subjects.profile]
        _, firsts = np.unique((sizes.cumsum() - sizes) // _COMPLETIONS_AT_ONCE, return_index=True)
        for low, high in zip(firsts, [*firsts[1:], len(sizes)], strict=True):
            completions = spread(subjects.profile[low:high], sizes[low:high])
            haploid, count = self._merged.haploid[completions.item], len(completions.item)
            start = np.append(completions.start, count)[np.clip(subjects.start, low, high) - low]
            by_ploidy = np.array([0, count - haploid.sum(), count]), np.argsort(haploid, kind="stable")
            sums = _Sum(*self._above, start, np.arange(count), 1.0), _Sum(*self._below, *by_ploidy, -1.0)
            yield _Batch(completions, subjects.counts[low:high], *sums)

    def _weigh(self, batch: _Batch, x: Floats, chain: FittedChain) -> tuple[float, Floats]:
        """The batch's log-likelihood, and the chance of each completion given all that is known."""
        (start, row, profile), hazards = batch.completions, len(self._joint.sample.events[0])
        unused, ones = zero_derivatives(len(x) - hazards, hazards), np.ones(len(profile))
        assert self._merged.completions is not None
        log = chain.log[profile] + self._merged.completions.log_weight[profile]
        for part in (batch.numerator, batch.normaliser):
            log += part.sign * part.run(unused, x, profile, ones, LOG_TOTALS, 1)[:, 0]
        largest = np.maximum.reduceat(log, start)
        chance = np.exp(log - largest[row])
        totals = batch.completions.total(chance)
        return float(batch.counts @ (np.log(totals) + largest)), chance / totals[row]

    def expected_subjects(self, x: Floats) -> Floats:
        """[profile]: how many have it, the complete ones included, at the natural parameters `x`."""
        chain, subjects = self._joint.chain.at(x, self._first), self._joint.sample.complete_subjects.copy()
        for batch in self._batches:
            _, row, profile = batch.completions
            np.add.at(subjects, profile, batch.counts[row] * self._weigh(batch, x, chain)[1])
        return subjects

    def __call__(self, out: Derivatives, x: Floats) -> float:
        """As any `Part`."""
        chain, dense = self._joint.chain.at(x, self._first), len(out.gradient)
        subjects = self._joint.sample.complete_subjects.copy()
        value = float(subjects @ chain.log)
        # In a cohort, the scores end with the slope in log Λ at each of these.
        times = [own for own in (self._merged.exit, self._merged.entry) if len(own)]
        for batch in self._batches:
            own, chance = self._weigh(batch, x, chain)
            if not np.isfinite(value := value + own):
                return np.nan
            _, row, profile = batch.completions
            counts = np.maximum(batch.counts[row] * chance, _FEWEST)
            np.add.at(subjects, profile, counts)
            scores = batch.numerator.run(out, x, profile, counts, SCORES, dense + len(times[:1]))
            below = batch.normaliser.run(out, x, profile, counts, SCORES, dense + len(times[1:]))
            scores[:, :dense] += below[:, :dense]
            scores = np.hstack([scores, below[:, dense:]]) if times[1:] else scores
            chain.add_scores(scores, profile)
            scores -= batch.completions.total(chance[:, None] * scores)[row]
            scores *= np.sqrt(counts)[:, None]
            out.half[:] += (scores.T @ scores)[:dense, :dense] / 2
            for k, time in enumerate(times):  # Each completion of a subject has the same Λ.
                products = batch.completions.total(scores * scores[:, dense + k, None])
                hazard = time[profile[batch.completions.start]]
                hazard, products = hazard[hazard >= 0], products[hazard >= 0]
                np.add.at(out.hazard[:, :dense], hazard, products[:, :dense])
                np.add.at(out.hazard[:, HAZARD_DIAGONAL], hazard, products[:, dense:].sum(axis=1))
        return value + chain.add_derivatives(out.gradient, out.half, subjects)
