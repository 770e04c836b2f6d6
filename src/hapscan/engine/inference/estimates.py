"""What a method reports for one unit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.statuses import FAILED, OK, Note, Status
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.model.settings import INTERACTION, MAIN, NULL

# The smaller and the larger model of each test.
COMPARISONS = {"main": (NULL, MAIN), "interaction": (MAIN, INTERACTION), "joint": (NULL, INTERACTION)}


class Statistic(NamedTuple):
    """A chi-squared test, or the reason why there is none."""

    status: Status
    value: float = np.nan
    df: int = 0
    correction: float = 1.0  # The p-value is that of `value` divided by it.
    notes: tuple[Note, ...] = ()

    def referred_to(self, equivalent: float) -> "Statistic":
        """The same statistic, with the p-value of the χ² value `equivalent`."""
        if self.status != OK or min(self.value, equivalent) <= 0:  # Zero but for rounding.
            return self
        if not math.isfinite(equivalent):
            return Statistic(Status.SINGULAR, notes=self.notes)
        return self._replace(correction=self.value / equivalent)


class Effects(NamedTuple):
    """Coefficients on the user's scale. The genetic ones go by modifier (1 first), then by column."""

    beta: Floats  # [k]
    covariance: Floats  # [k, k]
    weight: Floats | None = None  # [k]: that of the model-based estimate, in a shrinkage method.
    freedom: float = math.inf  # The degrees of freedom of their t distribution, in a linear regression.

    def tail(self, first: int) -> "Effects":
        weight = None if self.weight is None else self.weight[first:]
        return Effects(self.beta[first:], self.covariance[first:, first:], weight, self.freedom)

    def only(self, is_known: Bools) -> "Effects":
        blank = np.where(is_known, 1.0, np.nan)
        return Effects(self.beta * blank, self.covariance * np.outer(blank, blank), self.weight, self.freedom)

    def among(self, is_kept: Bools) -> "Effects":
        """Genetic coefficients, widened with NaN to all of the columns of `is_kept` [column]."""
        is_fitted = np.tile(is_kept, len(self.beta) // is_kept.sum())
        source = np.cumsum(is_fitted) - 1
        covariance = self.covariance[np.ix_(source, source)]
        return Effects(self.beta[source], covariance, None, self.freedom).only(is_fitted)


class Estimates(NamedTuple):
    """The tests and the genetic effects of one method."""

    tests: Mapping[str, Statistic]
    effects: Mapping[str, Effects]  # By model.
    unit: Unit | None = None  # As it was fitted, if it was.
    notes: tuple[str, ...] = ()
    subjects: tuple[int, int] | None = None  # Subjects and cases, if the method does not use all.
    # Only score tests have these: more tests, not reported, that can call for the exact fit.
    triggers: Sequence[Statistic] | None = None

    @property
    def kind(self) -> str | None:
        """How the unit was fitted, if it was."""
        return None if self.unit is None else "exact" if self.triggers is None else "score"

    @property
    def has_failed(self) -> bool:
        """Whether the unit was fitted, and some test has no result."""
        return self.unit is not None and any(test.status in FAILED for test in self.tests.values())

    def remarking(self, note: Note) -> "Estimates":
        """The same, with a note on the whole fit."""
        return self._replace(notes=(*self.notes, note))

    def noting(self, note: Note, tests: Iterable[str]) -> "Estimates":
        """The same, with a note on those of `tests` that it has."""
        chosen = {name: self.tests[name] for name in tests if name in self.tests}
        noted = {name: test._replace(notes=(*test.notes, note)) for name, test in chosen.items()}
        return self._replace(tests={**self.tests, **noted}) if noted else self


class ScoredUnits(NamedTuple):
    """The score tests of many units. Those of a unit that is not settled need more than the screen."""

    is_settled: Bools  # [unit]
    left: Floats  # [unit]: the least squares of a term that the covariates and the other terms leave.
    tests: Mapping[str, Floats]  # [value or df or correction, unit]
    # By model: [unit, 1 + k, k] with β and then its covariance in the first corner, and each unit's own k.
    effects: Mapping[str, tuple[Floats, Ints]]


class Coefficients(NamedTuple):
    """Every parameter of one model."""

    labels: Sequence[tuple[str, str]]  # The name and the kind of each.
    estimate: Floats
    covariance: Floats
    freedom: float = math.inf  # As in `Effects`.


class Details(NamedTuple):
    """What a fit has beyond its `Estimates`, by model."""

    coefficients: Mapping[str, Coefficients]
    log_likelihood: Mapping[str, float]
