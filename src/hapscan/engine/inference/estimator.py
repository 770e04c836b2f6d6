"""What every method is to the rest of the program, and the fits that methods share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, cached_property
from operator import call
from typing import Any, TypeVar

from hapscan.base.errors import InputError
from hapscan.base.statuses import OK, Note, Status
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.estimates import (
    COMPARISONS,
    Coefficients,
    Details,
    Effects,
    Estimates,
    Statistic,
)
from hapscan.engine.inference.nested import NestedFits, fit_nested
from hapscan.engine.model.effects import column_names
from hapscan.engine.model.likelihood import Likelihood
from hapscan.engine.model.null import NullModel

Value = TypeVar("Value")


def attempt(step: Callable[..., Value], *arguments: Any) -> Value | NoUnit:
    """What `step` gives, or the status `error` with a note. One failed fit never ends a scan."""
    try:
        return step(*arguments)
    except InputError:
        raise
    except (ArithmeticError, ValueError, LookupError) as error:
        return NoUnit(Status.ERROR, (" ".join(repr(error).replace(";", ",").split()),))


class SharedFits:
    """Work that several methods need is done by the first that asks for it."""

    def __init__(self, null: NullModel) -> None:
        self.null = null
        self._of_analysis: Any = cache(call)
        self._of_unit: Any = cache(call)

    def prepared(self, make: Callable[..., Value], *arguments: Hashable) -> Value:
        """`make(*arguments)`, kept for the whole analysis."""
        return self._of_analysis(make, *arguments)

    def once(self, make: Callable[..., Value], *arguments: Hashable) -> Value:
        """`make(*arguments)`, kept until every method has had the unit."""
        return self._of_unit(make, *arguments)

    def end_unit(self) -> None:
        self._of_unit.cache_clear()

    def nested(
        self, unit: Unit, assumption: str, null: NullModel | None = None, *, effects_only: bool = False
    ) -> NestedFits:
        """The models of `dependent`, `independent` or `stratified`. See `fit_nested` for `effects_only`."""
        return self.once(self._nested, unit, assumption, null or self.null, effects_only)

    @cached_property
    def _in_equilibrium(self) -> NullModel:
        design = self.null.design
        return NullModel(
            self.null.sample, replace(design, settings=replace(design.settings, population="hwe"))
        )

    def _nested(self, unit: Unit, assumption: str, null: NullModel, effects_only: bool) -> NestedFits:
        likelihood = Likelihood(null.joint(assumption), unit)
        fits, population = fit_nested(null, likelihood, effects_only), likelihood.formula.population
        if not all(
            population.is_valid_for_everyone(solution.x, solution.status == OK)
            for solution in fits.solutions.values()
        ):
            fits = self.nested(unit, assumption, self._in_equilibrium, effects_only=effects_only)
            return replace(fits, notes=(*fits.notes, Note.RHO_HELD_AT_ZERO))
        return fits


class Estimator(ABC):
    """A method, prepared for one sample and design."""

    def __init__(self, shared: SharedFits) -> None:
        self.shared, self.null = shared, shared.null

    @property
    def tests(self) -> list[str]:
        return [name for name, (_, larger) in COMPARISONS.items() if larger in self.null.regression.models]

    def or_status(self, found: Estimates | NoUnit) -> Estimates:
        """`found`, or tests that say why there is nothing."""
        if isinstance(found, Estimates):
            return found
        return Estimates(dict.fromkeys(self.tests, Statistic(found.status)), {}, notes=found.notes)

    @abstractmethod
    def fit_unit(self, unit: Unit) -> Estimates:
        """The estimates of one unit."""

    def fit_effects(self, unit: Unit, is_hit: bool) -> Estimates:
        """The same for a caller that has its own tests, and needs only the effects and the notes.

        A failure may be worth a slower fit if the unit `is_hit`.
        """
        return self.fit_unit(unit)

    def details(self, unit: Unit, estimates: Estimates) -> Details:
        """All that was estimated with `estimates`, which are of the current unit."""
        return Details(
            {model: self.label(unit, model, effects) for model, effects in estimates.effects.items()}, {}
        )

    def label(self, unit: Unit, model: str, effects: Effects) -> Coefficients:
        """Name the last coefficients of `model`: the genetic ones, and any of the covariates before them."""
        regression = self.null.regression
        columns = column_names(unit.term_names, self.null.design.settings.mode)
        fitted = [name for k, name in enumerate(columns) if k not in unit.omitted]
        labels = regression.labels + regression.genetic_labels(model, fitted)
        last = labels[len(labels) - len(effects.beta) :]
        return Coefficients(last, effects.beta, effects.covariance, effects.freedom)
