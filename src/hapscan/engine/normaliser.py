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

from functools import cached_property

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine import mixture, node_sums, nodes
from hapscan.engine.cells import Entries, Loadings, Profiles, Runs
from hapscan.engine.derivatives import Derivatives, zero_derivatives
from hapscan.engine.layout import Layout
from hapscan.engine.mixture import NO_ROWS, add_mixture
from hapscan.engine.polynomial import ONE, collect
from hapscan.engine.population import Monomials, join
from hapscan.engine.sample import Sample

_NO_HAZARD = np.empty(0, dtype=np.int64)


def list_entries(monomials: Monomials, layout: Layout, patterns: int, has_outcome: Ints | int = 1) -> Entries:
    """Sum the monomials by pattern and class, keeping those with and without an outcome apart."""
    classes = len(layout.classes.haploid)
    keys = (2 * monomials.pattern + has_outcome) * classes + monomials.klass
    keys, probability = collect(keys, monomials.coefficient, monomials.factors)
    start = np.searchsorted(keys, 2 * classes * np.arange(patterns + 1))
    return Entries(start, keys % classes, keys // classes % 2 == 1, probability)


def _times(monomials: Monomials, sign: float, *factors: int) -> Monomials:
    wider = np.hstack([monomials.factors, np.tile([*factors, ONE, ONE][:2], (len(monomials.klass), 1))])
    return monomials._replace(coefficient=sign * monomials.coefficient, factors=wider)


class NormaliserEntries:
    """The entries of D for one unit. `anyone` gives the classes' probabilities, by ploidy."""

    def __init__(self, sample: Sample, layout: Layout, anyone: Monomials, dependent: bool) -> None:
        model, self.layout = sample.model, layout
        base = anyone
        if dependent:
            count = len(layout.classes.haploid)
            factors = np.full((count, 3), ONE)
            factors[:, 0] = layout.multipliers + np.arange(count)
            base = Monomials(
                layout.classes.haploid.astype(np.int64), np.arange(count), np.ones(count), factors
            )
        plain, scaled = [base], [anyone] if model.is_rare else []
        if model.has_prevalence:
            plain = [_times(base, 1.0), _times(anyone, -1.0, layout.scale, layout.prevalence)]
            scaled = [_times(anyone, 1.0, layout.scale)]
        elif len(sample.entry):
            plain, scaled = [_times(base, 1.0)] * dependent, [_times(anyone, 1.0, layout.scale)]
        self.monomials = join(plain + scaled)
        self.has_outcome = (
            np.arange(len(self.monomials.klass)) >= sum(len(part.klass) for part in plain)
        ) * 1

    @cached_property
    def whole(self) -> Entries:
        """A pattern for each ploidy."""
        return list_entries(self.monomials, self.layout, 2, self.has_outcome)

    @cached_property
    def apart(self) -> Entries:
        """A pattern for each ploidy without the outcome, then one for each with it."""
        moved = self.monomials._replace(pattern=self.monomials.pattern + 2 * self.has_outcome)
        return list_entries(moved, self.layout, 4, self.has_outcome)


class Normaliser:
    """Evaluates -Σ log D for one sample and method."""

    def __init__(self, sample: Sample, features: Floats, tilts: int) -> None:
        self.sample, self.tilts = sample, tilts
        model = sample.model
        self.has_outcome = model.design == "case-control" or len(sample.entry) > 0
        rows = np.arange(len(sample.count))
        self.count = sample.count
        if sample.data.subject is not None:
            self.count = (np.diff(sample.data.subject, prepend=-1) > 0).astype(float)
        design = sample.design if self.has_outcome else sample.design[:0]
        outcome = np.full(len(rows), float(model.design == "case-control"))
        self.profiles = Profiles(features, design, outcome, sample.entry, sample.law)
        rows = rows[self.count > 0]
        rows = rows[np.argsort(sample.is_haploid[rows], kind="stable")]
        start = np.array([0, np.sum(~sample.is_haploid[rows]), len(rows)])
        self.runs = Runs(start, rows, -self.count[rows])
        self._nodes: dict[int, tuple[nodes.Nodes, Profiles, Runs] | None] = {}

    def _nodes_for(self, used: int) -> tuple[nodes.Nodes, Profiles, Runs] | None:
        if used not in self._nodes:
            self._nodes[used] = None
            is_rare = self.sample.model.is_rare
            if is_rare or not self.has_outcome:
                features, covariates = self.profiles.features[:used], self.profiles.covariates
                if found := nodes.place_nodes(features, covariates, self.sample.is_haploid, self.count):
                    size = found.features.shape[1]
                    profiles = Profiles(
                        found.features, np.empty((0, size)), np.ones(size), _NO_HAZARD, self.sample.law
                    )
                    start = np.array([0, found.diploid, size] + [size + found.diploid, 2 * size] * is_rare)
                    runs = Runs(start, np.arange(start[-1]) % size, np.ones(start[-1]))
                    self._nodes[used] = found, profiles, runs
        return self._nodes[used]

    def _usable_nodes(self, x: Floats, loadings: Loadings) -> tuple[nodes.Nodes, Profiles, Runs] | None:
        found = self._nodes_for(loadings.used)
        return found if found and nodes.resolves(found[0].continuous, loadings, x) else None

    def add(self, out: Derivatives, x: Floats, entries: NormaliserEntries, loadings: Loadings) -> float:
        """Add the derivatives of -Σ log D, and return it."""
        if not self.has_outcome:
            loadings = loadings._replace(used=self.tilts)
        if (found := self._usable_nodes(x, loadings)) is None:
            return add_mixture(
                out, x, self.profiles, self.runs, entries.whole, loadings, mixture.LOGARITHM, NO_ROWS
            )
        placed, profiles, runs = found
        totals = np.zeros((len(runs.counts), 1))
        add_mixture(out, x, profiles, runs, entries.apart, loadings, mixture.TOTALS, totals)
        value, slopes, sums = node_sums.weigh_nodes(out, x, placed.stretches, totals)
        gradients = np.zeros((len(totals), len(out.gradient)))
        weighted = Runs(runs.start, runs.profile, slopes)
        add_mixture(out, x, profiles, weighted, entries.apart, loadings, mixture.WEIGHTED, gradients)
        node_sums.add_node_squares(out, totals, gradients, sums)
        return value

    def scores(self, x: Floats, entries: NormaliserEntries, loadings: Loadings, profiles: Ints) -> Floats:
        """The gradient of -log D for each of `profiles`, in a case-control study."""
        unused = zero_derivatives(len(x))
        if (found := self._usable_nodes(x, loadings)) is None:
            scores = np.zeros((len(self.runs.counts), len(x)))
            add_mixture(unused, x, self.profiles, self.runs, entries.whole, loadings, mixture.SCORES, scores)
            return scores[np.argsort(self.runs.profile)[profiles]]
        placed, at_nodes, runs = found
        totals, gradients = np.zeros((len(runs.counts), 1)), np.zeros((len(runs.counts), len(x)))
        add_mixture(unused, x, at_nodes, runs, entries.apart, loadings, mixture.TOTALS, totals)
        add_mixture(unused, x, at_nodes, runs, entries.apart, loadings, mixture.WEIGHTED, gradients)
        return (
            node_sums.expand_scores(placed.stretches, x, totals, gradients)
            .take(placed.row[profiles], axis=1)
            .T
        )
