"""The methods that maximise a likelihood: `dependent`, `independent` and `stratified`."""

import numpy as np

from hapscan.base.statuses import OK, Note, Status
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.bartlett import correction, expected_excess
from hapscan.engine.inference.coefficients import all_coefficients
from hapscan.engine.inference.estimates import COMPARISONS, Details, Estimates, Statistic
from hapscan.engine.inference.estimator import Estimator, SharedFits
from hapscan.engine.inference.nested import NestedFits
from hapscan.engine.inference.thinning import thinned
from hapscan.engine.inference.wald import wald

_ROUNDING = 1e-5  # A larger model that fits worse than this has stopped at a lesser peak.


class LikelihoodRatios(Estimator):
    """Likelihood-ratio tests, with standard errors from the observed information."""

    def __init__(self, shared: SharedFits, assumption: str) -> None:
        super().__init__(shared)
        self.assumption = assumption

    @property
    def tests(self) -> list[str]:
        has_dependence = self.assumption != "independent" and self.null.sample.correlated
        return [*super().tests, "dependence"] if has_dependence else super().tests

    def fit_unit(self, unit: Unit) -> Estimates:
        fits = self.shared.nested(unit, self.assumption)
        estimates = self._estimates(fits)
        # With many rare terms, Wald's statistic is far from χ² and the likelihood ratio is not.
        if unit.is_window and (test := estimates.tests.get("dependence")) and test.status == OK:
            test = test.referred_to(self._dependence_ratio(fits, test.df))
            return estimates._replace(tests={**estimates.tests, "dependence": test})
        return estimates

    def fit_at_limits(self, unit: Unit) -> Estimates:
        """With tests also of the models that are `separated`. Their infinite terms get NaN."""
        fits = self.shared.nested(unit, self.assumption).at_limits()
        estimates, index = self._estimates(fits), fits.likelihood.index
        infinite = {model: fit.infinite for model, fit in fits.solutions.items() if fit.status == OK}
        tests, effects = dict(estimates.tests), {}
        for model, fitted in estimates.effects.items():
            columns = [(k - index.effects) % index.columns for k in infinite[model] if k < index.tilts]
            effects[model] = fitted.only(~np.isin(np.arange(len(fitted.beta)) % index.columns, columns))
        if "dependence" in tests and fits.solutions[fits.largest].infinite:
            tests["dependence"] = Statistic(Status.SEPARATED)  # A Wald test has no such limit.
        at_limit = [
            name
            for name, models in COMPARISONS.items()
            if name in tests and tests[name].status == OK and any(infinite[model] for model in models)
        ]
        return estimates._replace(tests=tests, effects=effects).noting(Note.INFINITE_ESTIMATE, at_limit)

    def fit_effects(self, unit: Unit, is_hit: bool) -> Estimates:
        null = self.shared.prepared(thinned, self.null)
        fits = self.shared.nested(unit, self.assumption, null, effects_only=True)
        if any(solution.status != OK for solution in fits.solutions.values()):
            if is_hit or not fits.likelihood.is_factorised:
                return self.fit_at_limits(unit)
            return self.or_status(NoUnit(Status.NOT_CONVERGED))
        effects = {model: fits.effects(model) for model in self.null.regression.models[1:]}
        estimates = Estimates(dict.fromkeys(self.tests, Statistic(OK)), effects, unit, fits.notes)
        return note_overruled_panel(estimates, [fits])

    def details(self, unit: Unit, estimates: Estimates) -> Details:
        fits, coefficients = self.shared.nested(unit, self.assumption), {}
        for model, effects in estimates.effects.items():
            genetic = self.label(unit, model, effects)  # All that a model at its limit has.
            is_solved = fits.solutions[model].status == OK
            coefficients[model] = all_coefficients(fits, model, genetic.labels) if is_solved else genetic
        values = {model: fit.value if fit.status == OK else np.nan for model, fit in fits.solutions.items()}
        return Details(coefficients, values)

    def _estimates(self, fits: NestedFits) -> Estimates:
        unit, tests = fits.likelihood.unit, {}
        excess = expected_excess(self.shared, unit, self.assumption)
        for name, (smaller, larger) in COMPARISONS.items():
            if larger in fits.solutions:
                tests[name] = _likelihood_ratio(fits, smaller, larger, excess[larger] - excess[smaller])
        if fits.likelihood.joint.odds_ratio.covariates:
            tests["dependence"] = _dependence(fits)
        models = self.null.regression.models[1:]
        effects = {model: fits.effects(model) for model in models if tests[model].status == OK}
        return note_overruled_panel(Estimates(tests, effects, unit, fits.notes), [fits])

    def _dependence_ratio(self, fits: NestedFits, df: int) -> float:
        """The corrected likelihood ratio of ζ = 0 in the largest model, or 0 if that has no maximum."""
        unit, model, values, excesses = fits.likelihood.unit, fits.largest, [], []
        without = self.shared.nested(unit, "independent", fits.null)
        for assumption, nested in ((self.assumption, fits), ("independent", without)):
            values.append(nested.solutions[model].value - fits.null.maximum(assumption))
            excesses.append(expected_excess(self.shared, unit, assumption)[model])
        ratio = 2 * (values[0] - values[1]) / correction(excesses[0] - excesses[1], df)
        was_fitted = without.solutions[model].free.slopes == without.likelihood.free(model).slopes
        return ratio if was_fitted and ratio > 0 else 0.0


def note_overruled_panel(estimates: Estimates, sources: list[NestedFits]) -> Estimates:
    """Note each test whose larger model, in any of `sources`, contradicts the reference panel."""
    if estimates.unit is None or estimates.unit.diplotypes.panel is None:
        return estimates
    models = [
        model for fits in sources for model in fits.null.regression.models[1:] if fits.overrules_panel(model)
    ]
    return estimates.noting(
        Note.PANEL_OVERRULED, [name for name, (_, larger) in COMPARISONS.items() if larger in models]
    )


def _likelihood_ratio(fits: NestedFits, smaller: str, larger: str, excess: float) -> Statistic:
    restricted, full = fits.solutions[smaller], fits.solutions[larger]
    if full.status != OK:
        return Statistic(full.status)
    if (statistic := 2 * (full.value - restricted.value)) < -_ROUNDING:
        return Statistic(Status.NOT_CONVERGED)
    df = full.free.slopes - restricted.free.slopes
    return Statistic(OK, max(statistic, 0.0), df, correction(excess, df))


def _dependence(fits: NestedFits) -> Statistic:
    """The Wald test of ζ = 0 in the largest model."""
    if (solution := fits.solutions[fits.largest]).status != OK:
        return Statistic(solution.status)
    rows = fits.tilt_rows(fits.largest)
    return wald(solution.x[fits.likelihood.formula.tilts], fits.covariance(fits.largest)[rows, rows])
