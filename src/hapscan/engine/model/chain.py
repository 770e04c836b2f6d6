"""The distribution of the incomplete covariates, as the chain of odds-ratio functions in Hu §5.

Each has a free distribution on its support, tilted by z, the complete covariates, any time of entry, and
the incomplete covariates before it:

    P(x_k | z) = n_k exp(θ_k + x_k'Γz) / Σ_l n_l exp(θ_l + x_l'Γz),

where n_k counts the subjects seen at point k. The covariates that fewest subjects lack come first, and the
diplotype, given them all, comes last.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.sample import Sample, standardise
from hapscan.engine.model.support import spike_and_knots
from hapscan.engine.numerics.grouping import distinct_columns

# On Γ², for each subject. It shrinks Γ by about this share, and keeps it finite where one tells another.
_PENALTY = 3e-4


class _Link(NamedTuple):
    """One covariate. Its parameters are θ but for the first, which is 0, and then Γ."""

    points: Floats  # [point, column]
    counts: Floats  # [point]
    values: Floats  # [profile, column]: x.
    given: Floats  # [row, k]: each distinct z.
    row: Ints  # [profile]
    point: Ints  # [profile]: the one that was filled in, or -1.

    @property
    def size(self) -> int:
        return len(self.counts) - 1 + self.values.shape[1] * self.given.shape[1]


class _FittedLink:
    """A link at its `parameters`. Where x was seen, θ is left to `add_derivatives`, which has its total."""

    def __init__(self, link: _Link, parameters: Floats) -> None:
        self.link, first = link, len(link.counts) - 1
        self.theta, self.gamma = np.r_[0.0, parameters[:first]], parameters[first:]
        slopes = link.given @ self.gamma.reshape(link.values.shape[1], -1).T
        logits = slopes @ link.points.T + self.theta + np.log(link.counts)
        largest = logits.max(axis=1)
        self.chance = np.exp(logits - largest[:, None])  # [row, point]
        total = self.chance.sum(axis=1)
        self.chance /= total[:, None]
        self.mean = self.chance @ link.points
        self.log = np.sum(slopes[link.row] * link.values, axis=1) + np.r_[self.theta, 0.0][link.point]
        self.log -= (np.log(total) + largest)[link.row]

    def scores(self, profiles: Ints) -> Floats:
        link, row = self.link, self.link.row[profiles]
        of_points = (link.point[profiles, None] == np.arange(len(link.counts))) - self.chance[row]
        of_slopes = (link.values[profiles] - self.mean[row])[:, :, None] * link.given[row, None, :]
        return np.hstack([of_points[:, 1:], of_slopes.reshape(len(profiles), -1)])

    def add_derivatives(self, gradient: Floats, half: Floats, subjects: Floats) -> float:
        (points, counts, values, given, row, point), first = self.link, len(self.theta) - 1
        precision = _PENALTY * counts.sum()
        weighted = self.chance * np.bincount(row, subjects)[:, None]
        filled = np.bincount(point + 1, subjects, len(counts) + 1)[1:]
        gradient[:first] += (counts + filled - weighted.sum(axis=0))[1:]
        gradient[first:] += ((values - self.mean[row]).T * subjects @ given[row]).ravel()
        gradient[first:] -= precision * self.gamma
        # The information is the covariance, over the points, of their indicators and of x ⊗ z.
        half[:first, :first] -= (np.diag(weighted.sum(axis=0)) - weighted.T @ self.chance)[1:, 1:] / 2
        width = given.shape[1]
        for a in range(points.shape[1]):
            own, deviation = first + a * width, weighted * (points[:, a] - self.mean[:, a, None])
            half[own : own + width, :first] -= given.T @ deviation[:, 1:]
            for b, covariance in enumerate((deviation @ points).T):
                other = first + b * width
                half[own : own + width, other : other + width] -= given.T * covariance @ given / 2
        half[first:, first:] -= precision / 2 * np.eye(len(self.gamma))
        return float(counts @ self.theta - precision / 2 * self.gamma @ self.gamma)


def _coded(sample: Sample, columns: Ints, values: Floats) -> Floats:
    """[k, row], from the `values` [column, row] of those columns.

    Splines are left out. A least value that many share has its own column, so that never-smokers can be told
    from light smokers by a finite Γ.
    """
    coded = [np.empty((0, values.shape[1]))]
    for column, own in zip(columns, values, strict=True):
        seen = sample.standardised.values[~np.isnan(sample.covariates[:, column]), column]
        if column not in sample.bends:
            has_spike = spike_and_knots(seen)[0].any() and len(np.unique(seen)) > 2
            coded += [own, own == seen.min()] if has_spike else [own]
    return np.vstack(coded)


def _links(sample: Sample) -> Iterator[_Link]:
    completions, complete = (
        sample.merged.completions,
        np.flatnonzero(~np.isnan(sample.covariates).any(axis=0)),
    )
    assert completions is not None
    sex = [sample.merged.haploid - sample.haploid.mean()] if sample.adds_sex else []
    # Those who entered late are of another generation, and have survived longer.
    entry = (
        [] if sample.entry is None else [*standardise(sample.merged.entry[:, None].astype(float)).values.T]
    )
    given = np.vstack([_coded(sample, complete, completions.values[complete]), *sex, *entry])
    for (columns, points, counts), point in zip(sample.supports, completions.point, strict=True):
        own, (before, row) = _coded(sample, columns, completions.values[columns]), distinct_columns(given)
        yield _Link(_coded(sample, columns, points.T).T, counts, own.T, before.T, row, point)
        given = np.vstack([given, own])


class Chain:
    """That of one sample. Without incomplete covariates it has no parameters."""

    def __init__(self, sample: Sample) -> None:
        self._links = list(_links(sample)) if sample.supports else []
        self._ends = np.cumsum([0, *(link.size for link in self._links)]).tolist()
        self.size: int = self._ends[-1]

    def at(self, x: Floats, first: int) -> "FittedChain":
        """With the parameters from `x[first]` on."""
        places = [slice(first + a, first + b) for a, b in zip(self._ends, self._ends[1:], strict=False)]
        links = [_FittedLink(link, x[own]) for link, own in zip(self._links, places, strict=True)]
        return FittedChain(
            list(zip(links, places, strict=True)), np.sum([link.log for link in links], axis=0)
        )


class FittedChain(NamedTuple):
    """A chain at some parameters."""

    links: list[tuple[_FittedLink, slice]]  # Each with its place among the parameters.
    log: Floats  # [profile]: its log-probability, but for what is the same in each completion of a subject.

    def add_scores(self, scores: Floats, profiles: Ints) -> None:
        """Add the gradient of `log` at `profiles` [row] to `scores` [row, dense]."""
        for link, own in self.links:
            scores[:, own] += link.scores(profiles)

    def add_derivatives(self, gradient: Floats, half: Floats, subjects: Floats) -> float:
        """Add those of `log` for `subjects` [profile], and of the terms that it lacks. Returns the latter."""
        return sum(link.add_derivatives(gradient[own], half[own, own], subjects) for link, own in self.links)
