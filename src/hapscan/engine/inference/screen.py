"""The score screen: every test of a unit without fitting it, and estimates from one Newton step."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from scipy.special import chdtri

from hapscan.base.arrays import Bools, Floats
from hapscan.base.statuses import OK, Status
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.estimates import COMPARISONS, Effects, Estimates, Statistic
from hapscan.engine.inference.estimator import Estimator, SharedFits
from hapscan.engine.inference.projection import Projection, make_basis, project
from hapscan.engine.inference.saddlepoint import Weighted, binned, equivalent_chi_squared
from hapscan.engine.inference.wald import wald, wald_estimates
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.effects import expected_columns
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.population import POPULATIONS
from hapscan.engine.model.settings import MAIN, NULL, ModelSettings
from hapscan.engine.numerics.elimination import invert
from hapscan.engine.numerics.jit import box

_FAR_TAIL = 0.01  # Below this p-value, the χ² tail gives way to the saddlepoint's.
_LEAST_VARIANCE = 0.01  # Summed over the subjects. A column with less has next to no carriers.
_critical = cache(lambda df, p: float(chdtri(df, p)))


def is_below(test: Statistic, p: float) -> bool:
    """Whether the test's p-value is smaller, with or without its correction."""
    return test.value > min(test.correction, 1.0) * _critical(test.df, p)


class ScoreScreen(Estimator):
    """The score tests of a likelihood under an `assumption`, or of a logistic regression if there is none."""

    def __init__(self, shared: SharedFits, assumption: str | None) -> None:
        super().__init__(shared)
        null, sample = self.null, self.null.sample
        if assumption is None:  # The covariates may go with genotype in any way.
            null = NullModel(sample, choose_design(ModelSettings("cross-sectional", "binomial")))
            adjusted, self.components = null.regression.columns[1:], 0
        else:  # Components come first, so that the last rows of the test of dependence are given them.
            odds_ratio = null.joint(assumption).odds_ratio
            is_component = np.isin(odds_ratio.covariates, sample.components) & ~np.isin(
                odds_ratio.covariates, sample.interacting
            )
            adjusted = np.vstack([odds_ratio.values[is_component], odds_ratio.values[~is_component]])
            self.components = int(is_component.sum())
        self.has_dependence = assumption is not None and len(adjusted) > 0
        self.uses_equilibrium = assumption is not None and null.design.settings.mode != "additive"

        scores, information = null.genetic_derivatives()
        self.scores = scores.T[sample.merged.of_subject]  # [subject, modifier]
        self.basis, triangle = make_basis(adjusted.T[sample.merged.of_subject], self.scores, sample.haploid)
        self.boxed, self.is_usable = box(self.basis), null.is_fitted and bool(triangle.diagonal().all())
        # In a case-control study, β is the coefficient of the genotype's regression itself.
        self._information = triangle.T @ triangle if null.design.is_retrospective else information
        self._null, self._triangle = null, triangle
        self._scaling, self._bins = cache(self._to_user_scale), cache(self._binned)

    def fit_unit(self, unit: Unit) -> Estimates:
        """Terms that the genotypes cannot tell apart give failed tests, which call for the exact fit."""
        _, copies, carried = unit.phasing
        terms = expected_columns(copies[:, 1:], carried[:, 1:], self.null.design.settings.mode)
        additive = unit.diplotypes.terms
        if unit.omitted:
            terms = np.delete(terms, list(unit.omitted), axis=1)
        genetic = terms.shape[1]
        if unit.omitted or self.null.design.settings.mode != "additive":
            terms = np.hstack([terms, copies[:, 1:]])
        terms, commonest = np.ascontiguousarray(terms), int(unit.diplotypes.called.argmax())
        found = project(self.boxed, unit.pattern, commonest, terms, genetic, additive)
        if (
            not self.is_usable
            or min(found.variance.diagonal().tolist()) * len(unit.pattern) < _LEAST_VARIANCE
        ):
            return Estimates({"main": Statistic(Status.SINGULAR)}, {}, unit, triggers=())

        gain, effects = {NULL: 0.0}, {}
        for model in self.null.regression.models[1:]:
            size = genetic if model == MAIN else len(found.score)
            covariance, scaling = invert(found.variance[:size, :size].copy()), self._scaling(model, genetic)
            step = covariance.dot(found.score[:size])
            gain[model] = float(step.dot(found.score[:size]))
            effects[model] = Effects(scaling.dot(step), scaling.dot(covariance).dot(scaling.T))
        tests = {
            name: self._test(found, terms[:, :genetic], smaller, larger, gain[larger] - gain[smaller])
            for name, (smaller, larger) in COMPARISONS.items()
            if larger in gain
        }
        triggers = self._under_equilibrium(unit, found, terms, genetic) if self.uses_equilibrium else []
        if self.has_dependence:
            rows = found.dependence.tolist()
            tests["dependence"] = _total(rows)
            # Nearly every unit goes with ancestry, which is no finding.
            triggers += [_total(rows[self.components :])] if self.components < len(rows) else []
        return Estimates(tests, effects, unit, triggers=triggers)

    def test(self, unit: Unit, models: Sequence[str], is_tested: Bools) -> Estimates:
        """The tests of `models` on only the genetic columns that `is_tested` [column] marks."""
        effects = self.fit_unit(unit).effects
        return wald_estimates({model: effects[model] for model in models}, is_tested)

    def _to_user_scale(self, model: str, columns: int) -> Floats:
        """From the coefficients of the basis's tested columns to β. Its covariance is then a sandwich."""
        regression, first = self._null.regression, len(self._null.regression.columns)
        modifiers = regression.modifiers_in(model)
        x = np.append(self._null.start.coefficients, np.zeros(modifiers * columns))
        slopes = regression.on_user_scale(model, columns, x)[1][first:, first:]
        information, triangle = (
            matrix[:modifiers, :modifiers] for matrix in (self._information, self._triangle)
        )
        return slopes @ np.kron(np.linalg.solve(information, triangle.T), np.eye(columns))

    def _binned(self, first: int, stop: int) -> list[Weighted]:
        """Those of the tested columns, in each stratum that has subjects."""
        columns = self.basis.columns[:, 2 + self.basis.adjusted :][:, first:stop]
        haploid = self.null.sample.haploid
        return [
            binned(columns[haploid == kind] * np.sqrt(len(columns))) for kind in self.null.sample.ploidies
        ]

    def _test(self, found: Projection, terms: Floats, smaller: str, larger: str, value: float) -> Statistic:
        first, stop = (self.null.regression.modifiers_in(model) for model in (smaller, larger))
        if math.isnan(value):
            return Statistic(Status.SINGULAR)
        test = Statistic(OK, max(value, 0.0), (stop - first) * terms.shape[1])
        if not is_below(test, _FAR_TAIL):
            return test
        counts = [found.sums[:, int(kind)] for kind in self.null.sample.ploidies]
        patterns = [Weighted(terms[count > 0], count[count > 0]) for count in counts]
        score = found.score[first * terms.shape[1] : stop * terms.shape[1]]
        strata = list(zip(self._bins(first, stop), patterns, strict=True))
        return test.referred_to(equivalent_chi_squared(strata, score, test.value))

    def _under_equilibrium(
        self, unit: Unit, found: Projection, terms: Floats, genetic: int
    ) -> list[Statistic]:
        """The main and the joint test as the likelihood has them where the mode is not additive.

        It lets the covariates go with the additive terms alone, and knows the mean of the others from the
        frequencies. So the part e of T that is not additive needs no adjusting, and cases alone can show it.
        """
        basis, counts = self.basis, found.sums[:, 0]
        if not basis.ranks[0]:
            return []
        mean = counts @ terms / counts.sum()
        covariance = (terms - mean).T * counts @ (terms - mean) / counts.sum()
        slopes = np.linalg.lstsq(covariance[genetic:, genetic:], covariance[genetic:, :genetic])[0]
        rest = np.vstack([np.eye(genetic), -slopes])  # Takes the terms to e.
        if not POPULATIONS[self.null.design.settings.population].has_free_genotypes:
            frequency, mode = mean[genetic:] / 2, self.null.design.settings.mode
            expected = expected_columns(2 * frequency, 1 - (1 - frequency) ** 2, mode)
            mean[:genetic] = np.delete(expected, list(unit.omitted))
        sums = (found.sums * (counts > 0)[:, None])[:, : 2 + basis.adjusted].T @ (terms - mean) @ rest
        loadings = self._adjusted_part
        score = found.score + (loadings.T @ sums).ravel()
        weights = np.r_[counts.sum(), 0.0, np.ones(basis.adjusted)]
        variance = found.variance + np.kron(loadings.T * weights @ loadings, rest.T @ covariance @ rest)
        return [wald(score[:size], variance[:size, :size]) for size in {genetic, len(score)}]

    @cached_property
    def _adjusted_part(self) -> Floats:
        """[column, tested]: what adjusting took from the tested columns, among diploid subjects."""
        is_diploid = ~self.null.sample.haploid
        columns = self.basis.columns[is_diploid, : 2 + self.basis.adjusted]
        loadings = columns.T @ self.scores[is_diploid] @ np.linalg.inv(self._triangle)
        loadings[0] /= len(columns)
        return loadings


def _total(rows: list[list[float]]) -> Statistic:
    value, df = map(sum, zip(*rows, strict=True))
    return Statistic(OK, value, int(df)) if df and not math.isnan(value) else Statistic(Status.SINGULAR)
