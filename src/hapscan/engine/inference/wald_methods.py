"""The methods for unrelated subjects that have estimates and a variance, but no likelihood ratio."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.statuses import OK, Status
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.estimates import Details, Effects, Estimates
from hapscan.engine.inference.estimator import Estimator, SharedFits
from hapscan.engine.inference.likelihood_ratio import note_overruled_panel
from hapscan.engine.inference.robust import Linearised, RobustFits, shrinkage_basis
from hapscan.engine.inference.shrinkage import shrink_each, shrink_in
from hapscan.engine.inference.small_samples import effective_size, hotelling
from hapscan.engine.inference.wald import wald, wald_estimates
from hapscan.engine.model.settings import INTERACTION


class WaldTests(Estimator):
    """Wald tests, each referred to a distribution under which it holds its level."""

    rests_on: tuple[str, ...] = ("independent",)  # The likelihoods whose use of a panel can mislead it.

    @abstractmethod
    def effects(self, unit: Unit, model: str) -> Effects | Status:
        """The genetic coefficients, or why there are none."""

    @abstractmethod
    def equivalent(self, unit: Unit, model: str, chosen: Ints) -> float:
        """The χ² value that has the p-value of the test of the genetic coefficients `chosen`."""

    def fit_unit(self, unit: Unit) -> Estimates:
        columns = self.shared.nested(unit, "independent").likelihood.index.columns
        return self.test(unit, self.null.regression.models[1:], np.ones(columns, dtype=bool))

    def test(self, unit: Unit, models: tuple[str, ...], is_tested: Bools) -> Estimates:
        """The tests of `models`, on the genetic columns that `is_tested` [column] marks."""
        fits = {model: self.effects(unit, model) for model in models}
        estimates = wald_estimates(fits, is_tested, partial(self.equivalent, unit))._replace(unit=unit)
        return note_overruled_panel(estimates, [self.shared.nested(unit, name) for name in self.rests_on])


class SandwichTests(WaldTests):
    """A case-control method that relaxes `independent`."""

    def __init__(
        self,
        shared: SharedFits,
        estimate: Callable[[RobustFits, str], Linearised | Status],
        *,
        is_steady: bool = True,
        rests_on: tuple[str, ...] = WaldTests.rests_on,
    ) -> None:
        """Unless it `is_steady`, a window's test of interactions alone needs both corrections below."""
        super().__init__(shared)
        self.estimate, self.is_steady, self.rests_on = estimate, is_steady, rests_on

    def _robust(self, unit: Unit) -> RobustFits:
        return self.shared.once(RobustFits, self.shared.nested(unit, "independent"))

    def _fit(self, unit: Unit, model: str) -> Linearised | Status:
        fits = self._robust(unit)
        status = fits.independent.solutions[model].status
        return self.shared.once(self.estimate, fits, model) if status == OK else status

    def _fitted(self, unit: Unit, model: str) -> Linearised:
        fit = self._fit(unit, model)
        assert isinstance(fit, Linearised)
        return fit

    def _leverage(self, unit: Unit) -> Floats:
        scores = self._fitted(unit, INTERACTION).scores
        assert scores is not None
        return self._robust(unit).sandwich.leverage(scores)

    def effects(self, unit: Unit, model: str) -> Effects | Status:
        fit = self._fit(unit, model)
        return fit if isinstance(fit, Status) else fit.effects().tail(len(self.null.regression.columns))

    def equivalent(self, unit: Unit, model: str, chosen: Ints) -> float:
        """The sandwich of an interaction rests on a few carriers with extreme exposures.

        In a window the statistic therefore has Hotelling's distribution. For a SNP it is enough to divide
        each squared residual by 1 - its leverage (HC2).
        """
        fit, fits = self._fitted(unit, model), self._robust(unit)
        needs_both = not self.is_steady and chosen.min() >= fits.likelihood.index.columns
        chosen = fits.likelihood.index.effects + chosen
        rows = (fit.rows if fit.test_rows is None else fit.test_rows)[:, chosen]
        if model == INTERACTION and (needs_both or not unit.is_window):
            rows = rows / np.sqrt(1 - self.shared.once(self._leverage, unit))[:, None]
        value = wald(fit.beta[chosen], rows.T @ rows).value
        if model == INTERACTION and unit.is_window:
            return hotelling(value, len(chosen), effective_size(rows, fits.sandwich.counts))
        return value

    def details(self, unit: Unit, estimates: Estimates) -> Details:
        # The intercept reflects only how many cases were sampled.
        whole = {model: self._fitted(unit, model).effects().tail(1) for model in estimates.effects}
        return super().details(unit, estimates._replace(effects=whole))


class ShrunkDependent(WaldTests):
    """Hu §5: the genetic effects of `dependent`, shrunk toward `independent`.

    To first order the independent estimate is the dependent one less its regression on the estimate
    of ζ. So the joint covariance follows from the dependent fit's information, in any design.
    """

    rests_on = ("independent", "dependent")

    def _shrink(self, unit: Unit, model: str) -> tuple[Effects, Floats]:
        """The effects, and the covariance for their tests."""
        independent, dependent = (self.shared.nested(unit, name) for name in self.rests_on)
        beta, slopes = dependent.effect_slopes(model)
        covariance, tilts = dependent.covariance(model), dependent.tilt_rows(model)
        mixed = slopes @ covariance[:, tilts]
        explained = mixed @ np.linalg.solve(covariance[tilts, tilts], mixed.T)
        difference = independent.effect_slopes(model)[0] - beta
        scaling = self.null.regression.scaling(model, dependent.likelihood.index.columns)
        basis = shrinkage_basis(shrink_each, scaling[-len(beta) :, -len(beta) :], self.null.design.settings)
        shrinkage = shrink_in(basis, shrink_each, difference, explained)
        rest = slopes @ covariance @ slopes.T - explained
        reported, for_tests = (
            rest + kept @ explained @ kept.T
            for kept in np.eye(len(beta)) - np.array([shrinkage.slopes, shrinkage.test_slopes])
        )
        return Effects(beta + shrinkage.weight * difference, reported, shrinkage.weight), for_tests

    def effects(self, unit: Unit, model: str) -> Effects | Status:
        for assumption in ("dependent", "independent"):
            if (status := self.shared.nested(unit, assumption).solutions[model].status) != OK:
                return status
        return self.shared.once(self._shrink, unit, model)[0]

    def equivalent(self, unit: Unit, model: str, chosen: Ints) -> float:
        effects, covariance = self.shared.once(self._shrink, unit, model)
        return wald(effects.beta[chosen], covariance[chosen[:, None], chosen]).value
