"""The score screen: every test of a unit without fitting it, and estimates from one Newton step."""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from typing import TypeVar

import numpy as np
from scipy.special import chdtri

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.statuses import OK, Status
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.basis import Basis, Columns
from hapscan.engine.inference.estimates import Effects, Estimates, ScoredUnits, Statistic
from hapscan.engine.inference.estimator import Estimator, SharedFits
from hapscan.engine.inference.projection import OneStep, Projection, Stack, one_step, score_units
from hapscan.engine.inference.saddlepoint import Bins, binned, equivalent_chi_squared
from hapscan.engine.inference.score_columns import ScoreColumns, model_columns
from hapscan.engine.inference.wald import wald, wald_estimates
from hapscan.engine.model.effects import expected_columns
from hapscan.engine.model.population import POPULATIONS
from hapscan.engine.model.settings import INTERACTION, MAIN
from hapscan.engine.numerics.grouping import distinct_columns
from hapscan.engine.numerics.jit import Box, box
from hapscan.engine.numerics.memory import remembering

_FAR_TAIL = 0.005  # Below this p-value, the χ² tail gives way to the saddlepoint's.
_LEAST_SQUARE = 0.01  # Summed over the subjects. A column with less has next to no carriers of its own.
_DOSAGE_STEP = 0.1
_TRIGGER = "dependence on the covariates that are no components"
_critical = cache(lambda df, p: float(chdtri(df, p)))
_unpooled = cache(np.eye)

Value = TypeVar("Value", float, Floats)


def _criticals(df: Ints, p: float) -> Floats:
    return np.array([_critical(each, p) for each in range(df.max() + 1)])[df]


def is_below(test: Statistic, p: float, most_correction: float = math.inf) -> bool:
    """Whether the test has a result with a smaller p-value, if its correction is limited."""
    return test.df > 0 and test.value > min(test.correction, most_correction) * _critical(test.df, p)


class ScoreTests(Estimator):
    """The tests of a unit's terms against some columns."""

    def __init__(self, shared: SharedFits, found: ScoreColumns, parts: Ints | None = None) -> None:
        super().__init__(shared)
        self.found, self.mode = found, self.null.design.settings.mode
        self.columns = Columns(self.null.sample.genotyped, found, self._to_user_scale(), parts)
        self._boxed, self._bins = box(self.columns.basis), remembering(self._binned)
        self._outcomes = main = self.null.regression.outcomes
        self._sizes = [
            self.columns.effective_size(own) for own in (slice(main), slice(main, None), slice(None))
        ]
        self._has_interactions = found.scores.tested.shape[1] > main
        # Nearly every unit goes with ancestry, which is no finding, and calls for no exact fit.
        stop, rows = found.dependent.shape[1], self.columns.basis.rows.shape[1]
        spans = {"dependence": (0, stop), _TRIGGER: (found.components, stop), "exposure": (stop, rows)}
        self._of_rows = {name: slice(first, last) for name, (first, last) in spans.items() if first < last}

    def _to_user_scale(self) -> Floats:
        regression, first = self.null.regression, self.null.regression.size
        x = np.append(self.null.start.coefficients, np.zeros(len(regression.modifiers)))
        return regression.on_user_scale(regression.models[-1], 1, x)[1][first:, first:]

    def terms(self, unit: Unit) -> tuple[Floats, int]:
        """[pattern, k]: the genetic columns, then any more that ζ has. Also how many the first are."""
        _, copies, carried = unit.phasing
        if self.mode == "additive" and not unit.omitted:
            return copies[:, 1:].copy(), copies.shape[1] - 1
        terms = np.delete(
            expected_columns(copies[:, 1:], carried[:, 1:], self.mode), list(unit.omitted), axis=1
        )
        return np.ascontiguousarray(np.hstack([terms, copies[:, 1:]])), terms.shape[1]

    def _project(
        self, boxed: Box[Basis], unit: Unit, terms: Floats, genetic: int, pools: Floats | None = None
    ) -> tuple[Projection, OneStep]:
        shapes = np.array([[*terms.shape, genetic, unit.diplotypes.terms]])
        stack = Stack(
            unit.pattern[None], unit.diplotypes.called.argmax(0, keepdims=True), terms.ravel(), shapes
        )
        pools = _unpooled(genetic) if pools is None else pools
        _, found, step = score_units(boxed, *stack, pools)
        return found, step if self._outcomes == 1 else self._step(found, pools)

    def _step(self, found: Projection, pools: Floats | None) -> OneStep:
        """With several traits, the main effects are those of every term on each."""
        each, pools = _unpooled(self._outcomes), _unpooled(len(found.left)) if pools is None else pools
        left, pools = (np.kron(each, own).astype(float) for own in (found.left, pools))
        return one_step(found.score, found.variance, found.information, left, pools)

    def fit_unit(self, unit: Unit) -> Estimates:
        return self.score(unit)

    def score(self, unit: Unit, pools: Floats | None = None) -> Estimates:
        """Each row of `pools` [k, genetic column] marks columns that share one interaction in the tests."""
        terms, genetic = self.terms(unit)
        found, step = self._project(self._boxed, unit, terms, genetic, pools)
        if not (self.columns.is_usable and step.least >= _LEAST_SQUARE):
            return Estimates(dict.fromkeys(self.tests, Statistic(Status.SINGULAR)), {}, unit, triggers=())
        df, (main, interaction, joint) = len(step.efficient), step.statistics.tolist()
        first = genetic * self._outcomes
        tests = {"main": _test(main, first, self._sizes[0])}
        if self._has_interactions:
            tests |= {
                "interaction": _test(interaction, df, self._sizes[1]),
                "joint": _test(joint, first + df, self._sizes[2]),
            }
        effects = self._effects(step)
        for name, test in tests.items():
            if is_below(test, _FAR_TAIL):
                contrasts = {"main": _unpooled(first), "interaction": step.efficient}.get(name, step.joint)
                tests[name] = self._in_far_tail(
                    test, found, *tail_patterns(unit, terms[:, :genetic]), contrasts
                )
                if name in effects and tests[name].status == OK:  # The standard errors follow the p-value.
                    effects[name].covariance[:] *= tests[name].correction
        triggers = self._triggers(unit, found, terms, genetic)
        values, dfs = found.dependence.tolist()
        of_rows = {name: _test(sum(values[own]), int(sum(dfs[own]))) for name, own in self._of_rows.items()}
        triggers += [of_rows.pop(_TRIGGER)] if _TRIGGER in of_rows else []
        tests |= of_rows
        return Estimates(tests, effects, unit, triggers=triggers)

    def score_stack(self, stack: Stack, least_p: float) -> ScoredUnits:
        """As `score` for many additive units. It settles those whose tests all have larger p-values."""
        terms = stack.shapes[:, 1]
        scored, *_ = score_units(self._boxed, *stack, _unpooled(terms.max()))
        is_settled = self.columns.is_usable & (scored.least >= _LEAST_SQUARE)
        size, tests, effects = terms * self.columns.tested.shape[1], {}, {MAIN: (scored.main, terms)}
        dfs = {"main": terms}
        if self._has_interactions:
            dfs |= {"interaction": size - terms, "joint": size}
            effects[INTERACTION] = scored.interaction, size
        for k, (name, df) in enumerate(dfs.items()):
            value = scored.statistics[:, k]
            correction = _correction(value, df, self._sizes[k])
            tests[name] = np.array([np.maximum(value, 0), df, correction])
            is_settled &= value <= correction * _criticals(df, _FAR_TAIL)
            is_settled &= value <= np.minimum(correction, 1) * _criticals(df, least_p)
        for name, own in self._of_rows.items():
            value, df = scored.dependence[:, :, own].cumsum(axis=2)[:, :, -1].T
            tests[name] = np.array([np.maximum(value, 0), df, np.ones(len(df))])
            is_settled &= (df > 0) & np.isfinite(value)
        if _TRIGGER in tests:
            value, df, _ = tests.pop(_TRIGGER)
            is_settled &= value <= _criticals(df.astype(np.int64), least_p)
        return ScoredUnits(is_settled, scored.least, tests, effects)

    def _effects(self, step: OneStep) -> dict[str, Effects]:
        effects = {MAIN: Effects(step.main[0], step.main[1:])}
        if self._has_interactions:
            effects[INTERACTION] = Effects(step.interaction[0], step.interaction[1:])
        return effects

    def _triggers(self, unit: Unit, found: Projection, terms: Floats, genetic: int) -> list[Statistic]:
        return []

    def redundant(self, unit: Unit) -> tuple[int, ...]:
        """The genetic columns to omit, so that each other adds to the covariates and those before it."""
        left, kept = self._project(self._boxed, unit, *self.terms(unit))[0].left, list[int]()
        for k in range(len(left)):
            if np.linalg.eigvalsh(left[np.ix_([*kept, k], [*kept, k])])[0] > _LEAST_SQUARE:
                kept.append(k)
        fitted = np.delete(np.arange(len(left) + len(unit.omitted)), list(unit.omitted))
        return tuple(sorted([*unit.omitted, *np.delete(fitted, kept).tolist()])) if kept else unit.omitted

    @cached_property
    def _variants(self) -> list[Box[Basis]]:
        return [box(self.columns.as_modelled()), box(self.columns.with_outliers())]

    def covariances(self, unit: Unit) -> list[dict[str, Effects]]:
        """Those of plain one-step estimates by model: as the model has them, and then as they are."""
        terms, genetic = self.terms(unit)
        return [self._effects(self._project(boxed, unit, terms, genetic)[1]) for boxed in self._variants]

    def _binned(self, modifiers: int) -> Bins:
        tested = self.columns.tested
        return binned(tested[:, :modifiers] * np.sqrt(len(tested)), self.found.stratum)

    def _in_far_tail(
        self, test: Statistic, found: Projection, pattern: Ints, terms: Floats, contrasts: Floats
    ) -> Statistic:
        """`test` is of the combinations `contrasts` [k, first scores] of the score."""
        stratum = self.found.stratum
        cells = np.bincount(stratum * len(terms) + pattern, minlength=(stratum.max() + 1) * len(terms))
        counts = cells.reshape(-1, len(terms)).astype(float)
        bins = self._bins(contrasts.shape[1] // terms.shape[1])
        score = contrasts @ found.score[0, : contrasts.shape[1]]
        return test.referred_to(equivalent_chi_squared(bins, terms, counts, contrasts, score, test.value))


class ModelScreen(ScoreTests):
    """The score tests of a likelihood under an `assumption`, or of a logistic regression if there is none."""

    def __init__(self, shared: SharedFits, assumption: str | None) -> None:
        super().__init__(shared, model_columns(shared.null, assumption))
        self._uses_equilibrium = (
            bool(assumption) and self.mode != "additive" and not self.null.sample.genotyped.haploid.all()
        )

    def test(self, unit: Unit, models: Sequence[str], is_tested: Bools) -> Estimates:
        """The tests of `models` on only the genetic columns that `is_tested` [column] marks."""
        effects = self.fit_unit(unit).effects
        return wald_estimates({model: effects[model] for model in models}, is_tested)

    def _triggers(self, unit: Unit, found: Projection, terms: Floats, genetic: int) -> list[Statistic]:
        """The main and the joint test as the likelihood has them where the mode is not additive.

        It lets the covariates go with the additive terms alone, and knows the mean of the others from the
        frequencies. So the part e of T that is not additive needs no adjusting, and cases alone can show it.
        """
        if not self._uses_equilibrium:
            return []
        counts, loadings = (
            np.bincount(unit.pattern, ~self.null.sample.genotyped.haploid, len(terms)),
            self._adjusted_part,
        )
        mean = counts @ terms / counts.sum()
        covariance = (terms - mean).T * counts @ (terms - mean) / counts.sum()
        slopes = np.linalg.lstsq(covariance[genetic:, genetic:], covariance[genetic:, :genetic])[0]
        rest = np.vstack([np.eye(genetic), -slopes])  # Takes the terms to e.
        if not POPULATIONS[self.null.design.settings.population].has_free_genotypes:
            frequency = mean[genetic:] / 2
            expected = expected_columns(2 * frequency, 1 - (1 - frequency) ** 2, self.mode)
            mean[:genetic] = np.delete(expected, list(unit.omitted))
        # The first group is the diploid one.
        centred = found.products[0] - np.outer(mean, self.columns.basis.totals[0])
        score = found.score[0] + (loadings.T @ centred.T[: len(loadings)] @ rest).ravel()
        weights = np.r_[counts.sum(), np.ones(len(loadings) - 1)]
        variance = found.variance + np.kron(loadings.T * weights @ loadings, rest.T @ covariance @ rest)
        return [wald(score[:size], variance[:size, :size]) for size in {genetic * self._outcomes, len(score)}]

    @cached_property
    def _adjusted_part(self) -> Floats:
        """[column, tested]: what adjusting took from the tested columns, among diploid subjects."""
        basis, is_diploid = self.columns.basis, ~self.null.sample.genotyped.haploid
        columns = basis.columns[is_diploid, : 1 + basis.adjusted]
        loadings = columns.T @ self.found.scores.tested[is_diploid] @ self.columns.whiten
        loadings[0] /= len(columns)
        return loadings


def tail_patterns(unit: Unit, terms: Floats) -> tuple[Ints, Floats]:
    """Each subject's pattern, and the patterns' `terms`. Dosages that are nearly the same are merged."""
    if unit.diplotypes.imputed is None:
        return unit.pattern, terms
    merged = distinct_columns(np.rint(terms.T / _DOSAGE_STEP))[1][unit.pattern]
    means = [np.bincount(merged, term[unit.pattern]) / np.maximum(np.bincount(merged), 1) for term in terms.T]
    return merged, np.column_stack(means)


def _correction(value: Value, df: int | Ints, subjects: float) -> Value:
    """With a variance from that many `subjects`, the statistic is a beta variable and not quite χ²."""
    return 1 / (1 + (value - df - 2) / (2 * np.maximum(subjects, df + 2)))


def _test(value: float, df: int, subjects: float = math.inf) -> Statistic:
    if not df or math.isnan(value):
        return Statistic(Status.SINGULAR)
    return Statistic(OK, max(value, 0.0), df, float(_correction(value, df, subjects)))
