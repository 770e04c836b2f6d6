"""The one likelihood of Hu, Spinka and Graham: outcome × population × tilt × panel."""

from functools import cache, cached_property, lru_cache

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine.cells import Loadings, Profiles, Runs
from hapscan.engine.coding import classes
from hapscan.engine.derivatives import Derivatives, zero_derivatives
from hapscan.engine.evaluation import CompiledLikelihood, Design, Parts
from hapscan.engine.jit import Box, box
from hapscan.engine.layout import Layout, lay_out
from hapscan.engine.mixture import NO_ROWS
from hapscan.engine.normaliser import Normaliser, normaliser_entries, prepare_normaliser
from hapscan.engine.polynomial import ONE, Polynomials, differentiate
from hapscan.engine.population import (
    Chart,
    Monomials,
    diplotype_monomials,
    from_chart,
    genotype_states,
    list_entries,
    to_chart,
)
from hapscan.engine.repeated import add_repeated
from hapscan.engine.rows import Kinds, find_kinds, merge_rows
from hapscan.engine.sample import Sample
from hapscan.engine.solver import Free, Objective
from hapscan.engine.unit import Structure

NULL, MAIN, INTERACTION = "null", "main", "interaction"

# Two rare haplotypes can explain a subject equally well. This much curvature per subject, a
# millionth of the usual, keeps such a flat direction from making the whole fit singular.
_FREQUENCY_RIDGE = 1e-5
_NO_LOGARITHMS = (
    Polynomials(np.zeros(1, dtype=np.int64), np.empty(0), np.empty((0, 1), dtype=np.int64)),
    np.empty(0),
)


class Method:
    """What `dependent`, `independent` or `stratified` needs of a sample, whatever the unit."""

    def __init__(self, sample: Sample, name: str) -> None:
        self.sample, model = sample, sample.model
        self.correlated = 0 if name == "independent" else len(sample.tilting)
        # With nothing to depend on, all three methods are the same likelihood.
        self.dependent = name == "dependent" and self.correlated > 0
        self.stratified = name == "stratified" and self.correlated > 0
        tilt = [sample.modifiers[:1]] * self.dependent + [sample.tilting[: self.correlated]]
        features = np.vstack([*tilt, sample.modifiers])
        self.tilts = len(features) - len(sample.modifiers)
        # For a rare disease the covariates factor out of the sum over phases.
        design = sample.design[:0] if model.is_rare else sample.design
        self.profiles = Profiles(features, design, sample.outcome, sample.hazard, sample.law)
        self.case_totals = sample.design @ (sample.count * sample.outcome)
        self.mass = sample.size - sample.cases if model.is_rare else float(sample.size)
        in_population = sample.count * (1 - sample.outcome if model.design == "case-control" else 1)
        share = (in_population @ sample.is_haploid + 0.5) / (in_population.sum() + 1)
        self.haploid_share = float(share if len(sample.ploidies) == 2 else sample.ploidies[0])
        self.models = (NULL, MAIN, INTERACTION) if sample.data.interacting else (NULL, MAIN)
        self.is_normalised = model.population in ("hwe", "free") and len(sample.ploidies) == 1
        self.normaliser, self.kinds = cache(self._normaliser), cache(self._kinds)
        self.design = lru_cache(maxsize=512)(self._design)

    def _normaliser(self, model: str) -> Normaliser:
        features = self.profiles.features
        return prepare_normaliser(self.sample, features, self.tilts, self.tilts + self.modifiers_in(model))

    def _kinds(self, model: str) -> Kinds:
        return find_kinds(self.profiles, self.tilts, self.tilts + self.modifiers_in(model))

    def _design(self, layout: Layout, model: str) -> Box[Design]:
        loadings = layout.loadings._replace(used=self.tilts + self.modifiers_in(model))
        return box(Design(loadings, self.normaliser(model)))

    def modifiers_in(self, model: str) -> int:
        """How many of the modifiers, the 1 included, multiply the genetic terms in `model`."""
        return {NULL: 0, MAIN: 1, INTERACTION: len(self.sample.modifiers)}[model]

    def likelihood(self, structure: Structure) -> "Likelihood":
        """The likelihood of units with this structure."""
        if self not in structure.derived:
            structure.derived[self] = Likelihood(self, structure)
        return structure.derived[self]


class Likelihood:
    """The log-likelihood of one method for one structure, with the choice of its free parameters."""

    def __init__(self, method: Method, structure: Structure) -> None:
        self.method = method
        sample, model = method.sample, method.sample.model
        self.sample, self.panel = sample, structure.panel
        coded = classes(
            structure.terms,
            model.mode,
            model.population,
            method.stratified,
            sample.ploidies,
            structure.omitted,
        )
        self.layout = layout = lay_out(
            coded, len(sample.design), len(sample.modifiers), method.correlated, method.dependent
        )
        monomials = diplotype_monomials(
            structure, layout, model.population, method.stratified, 1 - method.haploid_share
        )
        self.patterns = patterns = len(structure.patterns.seen)
        self.entries = list_entries(monomials, len(coded.haploid), patterns)
        ploidy = monomials.pattern - patterns
        is_anyone = ploidy >= 0 if len(sample.ploidies) == 2 else ploidy == sample.ploidies[0]
        self.anyone = Monomials(ploidy, *monomials[1:]).take(is_anyone.nonzero()[0])
        is_constant = method.is_normalised and not method.correlated
        self.normaliser_entries = normaliser_entries(
            sample, layout, self.anyone, method.dependent, is_constant
        )

        self.states = genotype_states(structure)[0] if model.population == "free" else None
        chosen = slice(0) if self.states is None else self.states
        self.genotype_pairs = np.column_stack([structure.pairs.first[chosen], structure.pairs.second[chosen]])
        self.dense = layout.frequencies + len(structure.bits if self.states is None else self.states)
        excess = [layout.excess if model.population == name else -1 for name in ("inbreeding", "niu")]
        self.chart = Chart(layout.frequencies, self.dense, *excess)
        self.logarithms = self._collect_logarithms()
        self._nuisance = self._choose_nuisance(structure)
        self._free: dict[str, Free] = {}
        self._loadings: dict[str, Loadings] = {}

    def _collect_logarithms(self) -> tuple[Polynomials, Floats] | None:
        """The terms that are logarithms of polynomials, the panel's among them."""
        method, layout, sample = self.method, self.layout, self.sample
        parts: list[tuple[Polynomials, Floats]] = []

        def single(coefficient: Floats, factors: Ints, count: float) -> None:
            parts.append(
                (Polynomials(np.array([0, len(factors)]), coefficient, factors), np.array([float(count)]))
            )

        if len(sample.entry):
            single(np.ones(1), np.array([[layout.scale]]), sample.size)
        elif method.dependent and not method.is_normalised:
            single(self.anyone.coefficient, self.anyone.factors, -method.mass)
        if sample.model.is_gaussian:
            single(np.ones(1), np.array([[layout.effects - 1]]), len(sample.data.outcome))
        if sample.model.prevalence == "estimate" and sample.model.has_prevalence:
            single(np.ones(1), np.array([[layout.prevalence]]), -sample.cases)
            single(np.array([1.0, -1.0]), np.array([[ONE], [layout.prevalence]]), sample.cases - sample.size)
        if self.panel is not None:
            factors = self.panel.probability.factors
            moved = np.where(factors == ONE, ONE, factors + layout.frequencies)
            parts.append((self.panel.probability._replace(factors=moved), self.panel.counts))
        if len(parts) <= 1:
            return parts[0] if parts else None
        sizes = np.concatenate([np.diff(part.start) for part, _ in parts])
        factors = np.vstack(
            [
                np.pad(part.factors, ((0, 0), (0, 4 - part.factors.shape[1])), constant_values=ONE)
                for part, _ in parts
            ]
        )
        coefficient = np.concatenate([part.coefficient for part, _ in parts])
        return Polynomials(np.r_[0, np.cumsum(sizes)], coefficient, factors), np.concatenate(
            [c for _, c in parts]
        )

    @cached_property
    def tilt_parameters(self) -> Ints:
        """The indices of ζ, without those of genotypes that nobody has."""
        layout = self.layout
        indices = np.arange(layout.tilts, layout.normalisers)
        if self.states is None:
            return indices
        occurs = layout.classes.tilts[self.anyone.klass].any(axis=0)
        return indices[np.tile(occurs, self.method.correlated)]

    def _choose_nuisance(self, structure: Structure) -> tuple[Ints, Ints]:
        """The inner parameters, and the population's."""
        method, layout, sample = self.method, self.layout, self.sample
        population, inner = list(range(layout.frequencies + 1, self.dense)), []
        if sample.model.population in ("inbreeding", "niu") and False in sample.ploidies and structure.terms:
            population.append(layout.excess)
        if len(sample.ploidies) == 2:
            # Only `dependent` is not conditional on sex, and so needs the males' share.
            if self.states is None:
                population += [layout.haploid_share] * method.dependent
            elif not method.dependent:
                alone = self.genotype_pairs[:, 1] < 0
                population = [
                    index
                    for index in population
                    if index != layout.frequencies + np.argmax(alone != alone[0])
                ]
        if method.dependent:
            # F's scale is arbitrary, so the baseline class of each ploidy keeps u = 0.
            moves = np.flatnonzero(layout.classes.copies.any(axis=1))
            stays = np.flatnonzero(~layout.classes.copies.any(axis=1))
            paired = [layout.multipliers + moves, layout.normalisers + moves, layout.multipliers + stays]
            inner += np.concatenate(paired).tolist()
        if sample.model.has_prevalence:
            inner += [0, layout.scale]  # The constraint fixes the intercept.
        elif len(sample.entry) and method.dependent:
            inner.append(layout.scale)
        return np.array(inner, dtype=np.int64), np.array(population, dtype=np.int64)

    def free(self, model: str) -> Free:
        """The parameters that `model` fits."""
        if model not in self._free:
            layout, (inner, population) = self.layout, self._nuisance
            stop = layout.effects + self.method.modifiers_in(model) * layout.columns
            slopes = np.concatenate([np.arange(self.sample.model.has_prevalence, stop), self.tilt_parameters])
            outer = np.concatenate([slopes, population])
            pairs = (layout.scale - layout.multipliers - len(self.sample.ploidies)) * self.method.dependent
            self._free[model] = Free(outer, inner, len(slopes), _FREQUENCY_RIDGE * self.sample.size, pairs)
        return self._free[model]

    def loadings(self, model: str) -> Loadings:
        """The classes' coding, limited to the features that `model` uses."""
        if model not in self._loadings:
            whole = self.layout.loadings
            self._loadings[model] = whole._replace(used=whole.tilts + self.method.modifiers_in(model))
        return self._loadings[model]

    def natural(self, x: Floats) -> Floats:
        """`x` with the frequencies themselves in place of the coordinates that they are fitted in."""
        return from_chart(self.chart, x)

    def panel_loss(self, x: Floats, start: Floats) -> float:
        """How much worse the panel fits `x` than if each tag haplotype had kept the alleles of `start`."""
        assert self.panel is not None
        own, before = (self.natural(at)[self.layout.frequencies : self.dense] for at in (x, start))
        tag = self.panel.tag_haplotype
        kept = before * (np.bincount(tag, own) / np.bincount(tag, before))[tag]
        with_kept, with_own = (differentiate(self.panel.probability, at).value for at in (kept, own))
        return float(self.panel.counts @ np.log(with_kept / with_own))

    @cached_property
    def _parts(self) -> Box[Parts]:
        method, layout, linear = self.method, self.layout, np.zeros(self.dense)
        if self.sample.model.is_rare:
            linear[: layout.effects] = method.case_totals
        linear[layout.multipliers : layout.scale] = method.mass
        logarithms = self.logarithms or _NO_LOGARITHMS
        return box(
            Parts(self.chart, self.entries, self.normaliser_entries, linear, *logarithms, self.sample.events)
        )

    def objective(self, runs: Runs, model: str, factored: bool = True) -> Objective:
        """The log-likelihood with its derivatives, as a function of x. It is NaN outside its domain.

        Only the solver can use derivatives that are `factored`.
        """
        method, parts, design = self.method, self._parts, self.method.design(self.layout, model)
        is_repeated, pairs = self.sample.data.subject is not None, self.free(model).pairs * factored
        if self.sample.model.is_rare:
            rows = merge_rows(runs, method.kinds(model), self.entries.start)
        else:
            rows = box((method.profiles, runs._replace(start=runs.start[:1]) if is_repeated else runs))
        compiled = CompiledLikelihood(parts, design, rows, pairs)

        def with_repeated(x: Floats) -> tuple[float, Derivatives]:
            (value, out), own = compiled(x), zero_derivatives(self.dense)
            loadings = self.loadings(model)
            value += add_repeated(
                own, self.natural(x), self.sample, method.profiles, runs, self.entries, loadings
            )
            to_chart(own, self.chart, x, NO_ROWS)
            return value, out._replace(gradient=out.gradient + own.gradient, half=out.half + own.half)

        return with_repeated if is_repeated else compiled

    def evaluate(self, runs: Runs, model: str, x: Floats) -> tuple[float, Derivatives]:
        """The log-likelihood at `x`, with its whole Hessian."""
        return self.objective(runs, model, factored=False)(x)
