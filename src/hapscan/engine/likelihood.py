"""The one likelihood of Hu, Spinka and Graham: outcome × population × tilt × panel."""

from functools import cached_property

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.cells import Loadings, Runs
from hapscan.engine.chart import Chart, from_chart, to_chart
from hapscan.engine.coding import classes
from hapscan.engine.derivatives import Derivatives, zero_derivatives
from hapscan.engine.evaluation import NO_LOGARITHMS, CompiledLikelihood, Parts
from hapscan.engine.jit import Box, box
from hapscan.engine.layout import lay_out
from hapscan.engine.method import Method
from hapscan.engine.mixture import NO_ROWS
from hapscan.engine.normaliser import by_ploidy, normaliser_entries
from hapscan.engine.polynomial import ONE, Polynomials, differentiate
from hapscan.engine.population import (
    Monomials,
    diplotype_monomials,
    genotype_states,
    list_entries,
    pair_classes,
)
from hapscan.engine.repeated import add_repeated
from hapscan.engine.rows import merge_rows
from hapscan.engine.solver import Free, Objective
from hapscan.engine.unit import Structure

_NO_PAIRS = np.empty((0, 2), dtype=np.int64)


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

        self.states, self.genotype_pairs, state_classes = None, _NO_PAIRS, None
        if model.population == "free":
            self.states, pairs = genotype_states(structure)[0], structure.pairs
            self.genotype_pairs = np.column_stack([pairs.first[self.states], pairs.second[self.states]])
            state_classes = tuple(pair_classes(structure, layout)[self.states].tolist())
        frequencies = len(structure.bits if self.states is None else self.states)
        self.dense = layout.frequencies + frequencies
        self.parameters = method.parameters(layout, frequencies, state_classes)
        excess = [layout.excess if model.population == name else -1 for name in ("inbreeding", "niu")]
        self.chart = Chart(layout.frequencies, self.dense, *excess)
        self.logarithms = self._collect_logarithms()

    def _collect_logarithms(self) -> tuple[Polynomials, Floats]:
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
            return parts[0] if parts else NO_LOGARITHMS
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

    def free(self, model: str) -> Free:
        """The parameters that `model` fits."""
        return self.parameters.free(self.method.modifiers_in(model))

    def loadings(self, model: str) -> Loadings:
        """The classes' coding, limited to the features that `model` uses."""
        return self.method.loadings(self.layout, model)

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
    def linear(self) -> Floats:
        """The coefficients of the terms that are linear in the parameters."""
        method, layout, linear = self.method, self.layout, np.zeros(self.dense)
        if self.sample.model.is_rare:
            linear[: layout.effects] = method.case_totals
        linear[layout.multipliers : layout.scale] = method.mass
        return linear

    @cached_property
    def _parts(self) -> Box[Parts]:
        return box(
            Parts(
                self.chart,
                self.entries,
                self.normaliser_entries,
                by_ploidy(self.normaliser_entries),
                self.linear,
                *self.logarithms,
                self.sample.events,
            )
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


def likelihood_of(method: Method, structure: Structure) -> Likelihood:
    """The likelihood of units with this structure."""
    if method not in structure.derived:
        structure.derived[method] = Likelihood(method, structure)
    return structure.derived[method]
