"""The part of the likelihood that the sampling design and the covariates' distribution contribute.

With F, the free distribution of the covariates, solved for, the log-likelihood is

    Σ_i log Σ_c Q_ic t_ic f_ic  -  Σ_i log D_i  +  mass × Σ_c μ_c,     F's jump at i = 1 / (mass × D_i).

D_i sums t_ic × (B_c + P_c r_ic) over the classes. B_c is the multiplier μ_c under `dependent`
and the class's probability P_c otherwise. The design sets r:

rare disease        exp(η)                       Hu (2.8)
known prevalence    λ (expit(η) - prevalence)    Hu §2.3
delayed entry       λ S(entry | η)               B is absent unless the method is `dependent`
other designs       0                            Hu (2.5), (2.9)
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine import mixture, node_sums
from hapscan.engine.cells import Entries, Loadings, Profiles, Runs
from hapscan.engine.derivatives import Derivatives, zero_derivatives
from hapscan.engine.jit import as_int, inlined
from hapscan.engine.layout import Layout
from hapscan.engine.mixture import add_mixture
from hapscan.engine.nodes import Levels, find_levels, place_nodes
from hapscan.engine.outcome import RARE, Law
from hapscan.engine.polynomial import ONE
from hapscan.engine.population import Monomials, join, list_entries
from hapscan.engine.sample import Sample


def _times(monomials: Monomials, sign: float, *factors: int) -> Monomials:
    wider = np.hstack([monomials.factors, np.tile([*factors, ONE, ONE][:2], (len(monomials.klass), 1))])
    return monomials._replace(coefficient=sign * monomials.coefficient, factors=wider)


def normaliser_entries(
    sample: Sample, layout: Layout, anyone: Monomials, dependent: bool, is_constant: bool
) -> Entries:
    """The entries of D, given the classes' probabilities by ploidy.

    Each ploidy has a pattern without the outcome and then one with it. Without a tilt, probabilities
    that sum to one make Σ B_c `is_constant`.
    """
    model, base = sample.model, anyone
    if dependent:
        count = len(layout.classes.haploid)
        factors: Ints = np.full((count, 3), ONE)
        factors[:, 0] = layout.multipliers + np.arange(count)
        base = Monomials(layout.classes.haploid.astype(np.int64), np.arange(count), np.ones(count), factors)
    elif is_constant:
        base = Monomials(anyone.pattern[:1], np.zeros(1, dtype=np.int64), np.ones(1), np.full((1, 3), ONE))
    plain, scaled = [base], [anyone] if model.is_rare else []
    if model.has_prevalence:
        plain = [_times(base, 1.0), _times(anyone, -1.0, layout.scale, layout.prevalence)]
        scaled = [_times(anyone, 1.0, layout.scale)]
    elif len(sample.entry):
        plain, scaled = [_times(base, 1.0)] * dependent, [_times(anyone, 1.0, layout.scale)]
    sides = [(0, own) for own in plain] + [(1, own) for own in scaled]
    whole = join([Monomials(2 * own.pattern + side, *own[1:]) for side, own in sides])
    entries = list_entries(whole, len(layout.classes.haploid), 4)
    entries.has_outcome[: entries.start[1]] = entries.has_outcome[entries.start[2] : entries.start[3]] = False
    return entries


class Normaliser(NamedTuple):
    """The subjects of -Σ log D, for one model: one by one, and in levels if nodes can serve."""

    used: int  # Features.
    profiles: Profiles
    runs: Runs
    levels: Levels
    row: Ints  # Of each profile, in the levels.

    def without_nodes(self) -> "Normaliser":
        """The same, to be summed subject by subject."""
        return self._replace(levels=self.levels._replace(rows=self.levels.rows[:1]))


def prepare_normaliser(sample: Sample, features: Floats, tilts: int, used: int) -> Normaliser:
    """The normaliser of a model that uses that many of the features."""
    model, count = sample.model, sample.count
    has_outcome = model.design == "case-control" or len(sample.entry) > 0
    if sample.data.subject is not None:
        count = (np.diff(sample.data.subject, prepend=-1) > 0).astype(float)
    design, used = (sample.design, used) if has_outcome else (sample.design[:0], tilts)
    outcome = np.full(len(count), float(model.design == "case-control"))
    law = sample.law if has_outcome else Law(RARE)
    rows = np.flatnonzero(count > 0)
    rows = rows[np.argsort(sample.is_haploid[rows], kind="stable")]
    runs = Runs(np.array([0, np.sum(~sample.is_haploid[rows]), len(rows)]), rows, -count[rows])
    levels, row = find_levels(features[:used], design, sample.is_haploid, count)
    whole = Normaliser(used, Profiles(features, design, outcome, sample.entry, law), runs, levels, row)
    return whole.without_nodes() if has_outcome and not model.is_rare else whole


def by_ploidy(entries: Entries) -> Entries:
    """The same entries with one pattern for each ploidy, as the subjects' runs have."""
    return Entries(entries.start[::2].copy(), *entries[1:])


@inlined
def add_normaliser(
    out: Derivatives,
    x: Floats,
    own: Normaliser,
    entries: Entries,
    of_runs: Entries,
    loadings: Loadings,
    pairs: int,
) -> tuple[float, Floats]:
    """Add the derivatives of -Σ log D. Returns it, and `Derivatives.nodes` if `pairs` outnumber those."""
    loadings = Loadings(loadings.parameter, loadings.load, loadings.tilts, own.used)
    nodes, no_rows = place_nodes(own.levels, loadings, x), np.empty((0, 0))
    if nodes.start[-1] == 0:
        task = as_int(mixture.LOGARITHM)
        return add_mixture(out, x, own.profiles, own.runs, of_runs, loadings, task, no_rows), no_rows
    totals, gradients = (
        np.zeros((len(nodes.runs.counts), 1)),
        np.zeros((len(nodes.runs.counts), len(out.gradient))),
    )
    add_mixture(out, x, nodes.profiles, nodes.runs, entries, loadings, as_int(mixture.TOTALS), totals)
    value, sums = node_sums.weigh_nodes(out, x, own.levels, nodes, totals)
    add_mixture(out, x, nodes.profiles, nodes.runs, entries, loadings, as_int(mixture.WEIGHTED), gradients)
    covariates, factored = len(own.levels.covariates), len(sums) < pairs
    return value, node_sums.add_node_squares(out, nodes, totals, gradients, sums, covariates, factored)


def normaliser_scores(
    own: Normaliser, x: Floats, entries: Entries, loadings: Loadings, profiles: Ints
) -> Floats:
    """The gradient of -log D for each of `profiles`, in a case-control study."""
    unused = zero_derivatives(len(x))
    nodes = place_nodes(own.levels, loadings, x)
    if size := len(nodes.runs.counts):
        totals, gradients = np.zeros((size, 1)), np.zeros((size, len(x)))
        for task, by_row in ((mixture.TOTALS, totals), (mixture.WEIGHTED, gradients)):
            add_mixture(unused, x, nodes.profiles, nodes.runs, entries, loadings, task, by_row)
        return (
            node_sums.expand_scores(own.levels, nodes, x, totals, gradients).take(own.row[profiles], axis=1).T
        )
    scores = np.zeros((len(own.runs.counts), len(x)))
    add_mixture(unused, x, own.profiles, own.runs, by_ploidy(entries), loadings, mixture.SCORES, scores)
    return scores[np.argsort(own.runs.profile)[profiles]]
