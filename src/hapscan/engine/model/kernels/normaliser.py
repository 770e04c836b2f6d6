"""The normaliser, -Σ_i log D_i, summed at nodes where that is possible and otherwise subject by subject."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.model.kernels import interpolation
from hapscan.engine.model.kernels.cells import Entries, Loadings, Profiles, SubjectRows
from hapscan.engine.model.kernels.density import LINEAR
from hapscan.engine.model.kernels.mixture import LOGARITHM, SCORES, TOTALS, WEIGHTED, add_mixture
from hapscan.engine.model.kernels.nodes import Levels, find_levels, place_nodes
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.jit import as_int, kernel


class Normaliser(NamedTuple):
    """The subjects of the sum: one by one, and in levels if nodes can serve.

    One by one, their pattern is their ploidy. At nodes each ploidy has two: without the outcome, and with it.
    """

    used: int  # Features.
    profiles: Profiles
    subjects: SubjectRows
    levels: Levels
    row: Ints  # [profile]: its row in the levels.

    def without_nodes(self) -> "Normaliser":
        """The same, to be summed subject by subject."""
        return self._replace(levels=self.levels._replace(rows=self.levels.rows[:1]))


def prepare_normaliser(profiles: Profiles, used: int, haploid: Bools, counts: Floats) -> Normaliser:
    """The sum over `counts` [profile] subjects, in which D depends on that many of the features."""
    rows = np.flatnonzero(counts > 0)
    rows = rows[np.argsort(haploid[rows], kind="stable")]
    subjects = SubjectRows(np.array([0, np.sum(~haploid[rows]), len(rows)]), rows, -counts[rows])
    levels, row = find_levels(profiles.features[:used], profiles.covariates, haploid, counts)
    normaliser = Normaliser(used, profiles, subjects, levels, row)
    return normaliser if profiles.density.cumulant == LINEAR else normaliser.without_nodes()


def by_ploidy(entries: Entries) -> Entries:
    """The entries at nodes, with one pattern for each ploidy."""
    return Entries(entries.start[::2].copy(), *entries[1:])


@kernel
def add_normaliser(
    out: Derivatives,
    x: Floats,
    normaliser: Normaliser,
    node_entries: Entries,
    subject_entries: Entries,
    loadings: Loadings,
    pairs: int,
) -> tuple[float, Floats]:
    """Add the derivatives of -Σ log D. Returns it, and `Derivatives.nodes` if `pairs` outnumber those."""
    levels, no_rows = normaliser.levels, np.empty((0, 0))
    loadings = Loadings(loadings.parameter, loadings.load, loadings.tilts, normaliser.used)
    nodes = place_nodes(levels, loadings, x)
    if nodes.start[-1] == 0:
        profiles, subjects, task = normaliser.profiles, normaliser.subjects, as_int(LOGARITHM)
        return add_mixture(out, x, profiles, subjects, subject_entries, loadings, task, no_rows), no_rows
    size = len(nodes.subjects.counts)
    totals, gradients = np.zeros((size, 1)), np.zeros((size, len(out.gradient)))
    add_mixture(out, x, nodes.profiles, nodes.subjects, node_entries, loadings, as_int(TOTALS), totals)
    value, sums = interpolation.weigh_nodes(out, x, levels, nodes, totals)
    add_mixture(out, x, nodes.profiles, nodes.subjects, node_entries, loadings, as_int(WEIGHTED), gradients)
    covariates, factored = len(levels.covariates), len(sums) < pairs
    return value, interpolation.add_node_squares(out, nodes, totals, gradients, sums, covariates, factored)


def normaliser_scores(
    normaliser: Normaliser, x: Floats, entries: Entries, loadings: Loadings, profiles: Ints, hazards: int
) -> Floats:
    """The gradient of -log D, as [row, dense], for `profiles` [row]. `entries` are those at nodes."""
    loadings, dense = loadings._replace(used=normaliser.used), len(x) - hazards
    unused = zero_derivatives(dense, hazards)
    nodes = place_nodes(normaliser.levels, loadings, x)
    if size := len(nodes.subjects.counts):
        totals, gradients = np.zeros((size, 1)), np.zeros((size, dense))
        for task, by_row in ((TOTALS, totals), (WEIGHTED, gradients)):
            add_mixture(unused, x, nodes.profiles, nodes.subjects, entries, loadings, task, by_row)
        by_level = interpolation.expand_scores(normaliser.levels, nodes, x, totals, gradients)
        return by_level.take(normaliser.row[profiles], axis=1).T
    subjects = normaliser.subjects
    scores, row = np.zeros((len(subjects.counts), dense)), np.zeros(len(normaliser.row), dtype=np.int64)
    add_mixture(unused, x, normaliser.profiles, subjects, by_ploidy(entries), loadings, SCORES, scores)
    row[subjects.profile] = np.arange(len(scores))
    return scores[row[profiles]]
