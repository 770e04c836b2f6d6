"""The one likelihood of Hu, Spinka and Graham: design × population × odds ratio × panel.

`designs/base.py` gives the formula. This file puts its parts together for a unit.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.genetics.unit import Diplotypes, Unit
from hapscan.engine.model.designs.base import Part, Start
from hapscan.engine.model.factorised.objective import FactorisedObjective
from hapscan.engine.model.factorised.sums import FactorisedSums
from hapscan.engine.model.incomplete import IncompleteSubjects
from hapscan.engine.model.index import Factor, ParameterIndex
from hapscan.engine.model.joint import JointModel
from hapscan.engine.model.kernels.cells import Cells, Entries, SubjectRows
from hapscan.engine.model.kernels.evaluation import UnitParts, evaluate
from hapscan.engine.model.kernels.normaliser import by_ploidy, normaliser_scores
from hapscan.engine.model.kernels.root_scale import from_root_scale, rescale_gradients, to_root_scale
from hapscan.engine.model.monomials import Monomials, join, list_entries
from hapscan.engine.model.odds_ratio import add_penalty
from hapscan.engine.model.panel import panel_likelihood
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.jit import Box, box
from hapscan.engine.numerics.polynomial import ONE, Logarithms, log_gradients, polynomial, sum_of
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import Objective

# Two rare haplotypes can explain a subject equally well. This much curvature per subject, a
# millionth of the usual, keeps such a flat direction from making the whole fit singular.
_FREQUENCY_RIDGE = 1e-5
# From about this many terms and ζ, the factorised sums are faster than the sums class by class.
_MANY_TERMS, _MANY_TILTS = 3, 40


class Formula:
    """The terms of the likelihood that follow from the diplotypes alone, whoever has which."""

    def __init__(self, joint: JointModel, diplotypes: Diplotypes, index: ParameterIndex) -> None:
        self.joint, self.index, ploidies = joint, index, joint.sample.ploidies
        self.population = population = joint.population(
            diplotypes, index, joint.odds_ratio, joint.haploid_share
        )
        self.roots, self.dense = population.roots(), population.dense
        self.tilts = joint.odds_ratio.free(index, population.occurring)
        self._free: dict[str, FreeParameters] = {}

        monomials = population.monomials()
        patterns = diplotypes.patterns + (2 if joint.sample.ungenotyped else 0)  # They can be anyone.
        self.entries = list_entries(monomials, len(index.classes.haploid), patterns)
        ploidy = monomials.pattern - diplotypes.patterns
        is_anyone = (ploidy >= ploidies[0]) & (ploidy <= ploidies[-1])
        self.anyone = monomials._replace(pattern=ploidy).take(is_anyone.nonzero()[0])  # P, by ploidy.
        self._sums_to_one = population.sums_to_one and len(ploidies) == 1
        self.normaliser_entries = self._list_normaliser_entries()
        self.panel = None if diplotypes.panel is None else panel_likelihood(diplotypes.panel, index)

    def _list_normaliser_entries(self) -> Entries:
        joint, index, haploid = self.joint, self.index, self.index.classes.haploid
        base, is_dependent = self.anyone, joint.odds_ratio.is_dependent
        if is_dependent:
            classes, factors = np.arange(len(haploid)), np.full((len(haploid), 3), ONE)
            factors[:, 0] = index.multipliers + classes
            base = Monomials(haploid.astype(np.int64), classes, np.ones(len(haploid)), factors)
        elif joint.design.absorbs_scale:
            base = base.take(np.arange(0))
        elif self._sums_to_one and not joint.tilts:  # Σ_c P_c is the number 1.
            base = Monomials(base.pattern[:1], np.zeros(1, dtype=np.int64), np.ones(1), np.full((1, 3), ONE))
        sides = joint.design.normaliser_terms(index, base, self.anyone)
        terms = [term._replace(pattern=2 * term.pattern + side) for side in (0, 1) for term in sides[side]]
        entries = list_entries(join(terms), len(haploid), 4)
        for pattern in (0, 2):
            entries.has_outcome[entries.start[pattern] : entries.start[pattern + 1]] = False
        return entries

    @cached_property
    def factors(self) -> list[Factor]:
        """The design's, and the sum of P where nothing else divides by it."""
        joint = self.joint
        factors = joint.design.factors(joint.regression, self.index)
        if joint.odds_ratio.is_dependent and not (self._sums_to_one or joint.design.absorbs_scale):
            factors.append(Factor(polynomial(self.anyone.coefficient, self.anyone.factors), -joint.mass))
        return factors

    @cached_property
    def parts(self) -> UnitParts:
        """All this, for the kernel."""
        joint, index, linear = self.joint, self.index, np.zeros(self.dense)
        linear[: len(joint.totals[0])], linear[index.multipliers : index.design] = joint.totals
        subjects = joint.sample.merged.subjects
        logarithms = [
            Logarithms(factor.polynomial, np.array([factor.power @ subjects])) for factor in self.factors
        ]
        if self.panel is not None:
            logarithms.append(self.panel)
        entries = self.entries, self.normaliser_entries, by_ploidy(self.normaliser_entries)
        return UnitParts(self.roots, *entries, linear, sum_of(logarithms), joint.sample.events[1])

    @cached_property
    def boxed(self) -> Box[UnitParts]:
        return box(self.parts)

    def free(self, model: str) -> FreeParameters:
        if model not in self._free:
            self._free[model] = self._choose_free(model)
        return self._free[model]

    def _choose_free(self, model: str) -> FreeParameters:
        joint, index = self.joint, self.index
        stop = index.effects + joint.regression.modifiers_in(model) * index.columns
        slopes = [*range(int(joint.design.fixes_intercept), stop), *self.tilts.tolist()]
        inner, pairs = joint.odds_ratio.constraints(index)
        inner = inner + joint.design.constraints(index, joint.odds_ratio.is_dependent)
        outer = [*slopes, *range(index.chain, index.excess), *self.population.free()]
        ridge = _FREQUENCY_RIDGE * joint.sample.genotyped.size
        return FreeParameters(np.array(outer, np.int64), np.array(inner, np.int64), len(slopes), ridge, pairs)


def _formula(joint: JointModel, diplotypes: Diplotypes, index: ParameterIndex) -> Formula:
    """Typed SNPs share their diplotypes, and so their formula. A window's is freed with its diplotypes."""
    known = joint.formulas.setdefault(diplotypes, {})
    if index not in known:
        known[index] = Formula(joint, diplotypes, index)
    return known[index]


class Likelihood:
    """The log-likelihood of one unit, for each of the nested models."""

    def __init__(self, joint: JointModel, unit: Unit, subjects: SubjectRows | None = None) -> None:
        """By default, `subjects` has a row for all who share a pattern and a profile."""
        self.joint, self.unit, diplotypes = joint, unit, unit.diplotypes
        self.index = joint.index(diplotypes.terms, unit.omitted)
        self.formula = _formula(joint, diplotypes, self.index)
        self.subjects = subjects or joint.sample.by_pattern(unit.pattern, diplotypes.patterns)
        self._incomplete: SubjectRows | None = None
        if joint.sample.supports:  # Then `subjects` has only those who lack no covariate.
            has_gaps = joint.sample.completions[self.subjects.profile] > 0
            self.subjects, self._incomplete = self.subjects.only(~has_gaps), self.subjects.only(has_gaps)
        is_large = diplotypes.terms >= _MANY_TERMS and len(self.formula.tilts) >= _MANY_TILTS
        can_factorise = joint.design.factorises and self._incomplete is None
        self.is_factorised = is_large and can_factorise and not joint.has_nodes

    def free(self, model: str) -> FreeParameters:
        return self.formula.free(model)

    def cells(self, model: str) -> Cells:
        return Cells(self.subjects, self.formula.entries, self.joint.loadings(self.index, model))

    def incomplete(self, model: str) -> IncompleteSubjects | None:
        """The part of those who lack covariates, if any do."""
        if self._incomplete is None:
            return None
        cells = self.cells(model)._replace(subjects=self._incomplete)
        normaliser = self.formula.parts.subject_entries
        return IncompleteSubjects(self.joint, model, cells, normaliser, self.index.chain)

    def natural(self, x: Floats) -> Floats:
        """`x` with the frequencies themselves in place of their square roots."""
        return from_root_scale(self.formula.roots, x)

    def start(self, start: Start) -> Floats:
        """x without any genetic effect or tilt, at the pooled frequencies."""
        formula, index = self.formula, self.index
        x = np.zeros(formula.dense + len(start.hazards))
        x[: index.effects], x[index.design : index.chain] = start.coefficients, start.design
        x[index.chain : index.excess], x[formula.dense :] = start.chain, start.hazards
        formula.population.fill_start(x, self.unit)
        if self.joint.odds_ratio.is_dependent and not self.joint.design.absorbs_scale:
            x[index.multipliers : index.design] = formula.anyone.by_class(
                self.natural(x), len(index.classes.haploid)
            )
        return x

    def objective(
        self, model: str, *, factored: bool = True, penalised: bool = False, strict: bool = True
    ) -> Objective:
        """The log-likelihood with its derivatives, as a function of x.

        Only the solver can use derivatives that are `factored`. If `penalised`, ζ is kept finite.
        `strict` is that of `CheapGradient`.
        """
        joint, formula = self.joint, self.formula
        if self.is_factorised:
            factors = joint.factors(self.unit.diplotypes.terms, self.unit.omitted, model)
            entries = formula.entries, formula.normaliser_entries
            sums = FactorisedSums(factors, self.index, self.subjects, *entries, formula.dense)
            kept_finite = formula.tilts if penalised else formula.tilts[:0]
            return FactorisedObjective(
                sums, formula.roots, formula.parts.logarithms, joint.totals[1], kept_finite, strict
            )
        rows, parts = joint.numerator(model).parts(self.cells(model))
        if penalised:
            parts.append(partial(add_penalty, formula.tilts))
        if incomplete := self.incomplete(model):
            parts.append(incomplete)
        pairs = self.free(model).pairs if factored and not incomplete else 0
        compiled = partial(evaluate, formula.boxed, joint.parts(self.index, model), rows, pairs)
        return partial(self._add_parts, compiled, parts) if parts else compiled

    def _add_parts(self, compiled: Objective, parts: Sequence[Part], x: Floats) -> tuple[float, Derivatives]:
        (value, out), natural = compiled(x), self.natural(x)
        rest = zero_derivatives(self.formula.dense, len(out.hazard))
        value += sum(part(rest, natural) for part in parts)
        to_root_scale(rest, self.formula.roots, x)
        return value, Derivatives(
            out.gradient + rest.gradient, out.half + rest.half, out.hazard + rest.hazard, out.nodes
        )

    def numerator_scores(self, model: str, natural: Floats, out: Derivatives) -> Floats:
        """[row, dense]: the gradient of one subject's numerator. Its derivatives are added to `out`."""
        joint, profile = self.joint, self.subjects.profile
        scores = np.zeros((len(profile), self.formula.dense))
        scores[:, : self.index.effects] = joint.factored_out.take(profile, axis=1).T
        joint.numerator(model).add_scores(scores, out, natural, self.cells(model))
        return scores

    def panel_scores(self, natural: Floats) -> Floats:
        """[family, dense]: the gradient of one family's term in the panel's likelihood."""
        panel, dense = self.formula.panel, self.formula.dense
        return np.empty((0, dense)) if panel is None else log_gradients(panel.polynomials, natural[:dense])

    def scores(self, model: str, x: Floats) -> Floats:
        """[row, dense]: the score of one subject of each row of `subjects`, then of one of each panel family.

        In a cohort they are the scores at a fixed Λ.
        """
        joint, formula, index, profile = self.joint, self.formula, self.index, self.subjects.profile
        natural, unused = self.natural(x), zero_derivatives(formula.dense, len(x) - formula.dense)
        scores = self.numerator_scores(model, natural, unused)
        _, _, loadings = self.cells(model)
        scores += normaliser_scores(
            joint.normaliser(model),
            natural,
            formula.normaliser_entries,
            loadings,
            profile,
            len(unused.hazard),
        )
        scores[:, index.multipliers : index.design] += joint.mass[profile, None]
        for factor in formula.factors:
            scores += factor.power[profile, None] * log_gradients(factor.polynomial, natural[: formula.dense])
        if formula.panel is not None:
            scores = np.vstack([scores, self.panel_scores(natural)])
        return rescale_gradients(formula.roots, x, scores)
