"""What a method reports for one unit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats
from hapscan.engine.elimination import quadratic_form
from hapscan.engine.solver import OK, SINGULAR


class Statistic(NamedTuple):
    """A chi-squared test, or the reason why there is none."""

    status: str
    value: float = np.nan
    df: int = 0
    correction: float = 1.0  # The p-value is that of `value` divided by it.

    def referred_to(self, equivalent: float) -> "Statistic":
        """The same statistic, with the p-value of the χ² value `equivalent`."""
        if self.status != OK or min(self.value, equivalent) <= 0:  # Zero but for rounding.
            return self
        if not math.isfinite(equivalent):
            return Statistic(SINGULAR)
        return self._replace(correction=self.value / equivalent)


class Effects(NamedTuple):
    """Coefficients on the user's scale. The genetic ones go by modifier (1 first), then by column."""

    beta: Floats
    covariance: Floats
    weight: Floats | None = None  # Of the model-based estimate, in a shrinkage method.

    def tail(self, first: int) -> "Effects":
        """Those from index `first` on."""
        weight = None if self.weight is None else self.weight[first:]
        return Effects(self.beta[first:], self.covariance[first:, first:], weight)

    def among(self, is_kept: Bools) -> "Effects":
        """The genetic coefficients of a likelihood, with NaN for the columns that were not kept."""
        places = np.flatnonzero(np.tile(is_kept, len(self.beta) // is_kept.sum()))
        size = len(self.beta) // is_kept.sum() * len(is_kept)
        beta, covariance = np.full(size, np.nan), np.full((size, size), np.nan)
        beta[places], covariance[np.ix_(places, places)] = self.beta, self.covariance
        return Effects(beta, covariance)


@dataclass
class Result:
    """The tests and effects of one method."""

    tests: dict[str, Statistic] = field(default_factory=dict)
    effects: dict[str, Effects] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    test_notes: dict[str, list[str]] = field(default_factory=dict)
    columns: list[int] | None = None  # The genetic columns that were fitted, if not all.
    subjects: tuple[int, int] | None = None  # Subjects and cases, if the method does not use all.


def wald_tests(columns: int) -> dict[str, tuple[str, int]]:
    """Each test's model, and the first of the genetic coefficients that it is about."""
    return {"main": ("main", 0), "interaction": ("interaction", columns), "joint": ("interaction", 0)}


def wald_result(fits: Mapping[str, Effects | str], columns: int) -> Result:
    """Wald tests, from the genetic effects of the main and any interaction model, or their statuses."""
    result = Result()
    for name, (model, first) in wald_tests(columns).items():
        if (fit := fits.get(model)) is None:
            continue
        if isinstance(fit, str):
            result.tests[name] = Statistic(fit)
            continue
        result.tests[name] = wald(fit.beta[first:], fit.covariance[first:, first:])
        if first == 0 and result.tests[name].status == OK:
            result.effects[model] = fit
    return result


def wald(beta: Floats, covariance: Floats) -> Statistic:
    """The test that all of `beta` is zero."""
    if len(beta) == 1:
        is_valid = covariance[0, 0] > 0
        return Statistic(OK, beta[0] ** 2 / covariance[0, 0], 1) if is_valid else Statistic(SINGULAR)
    value = quadratic_form(np.array(beta), np.array(covariance, order="C"))
    return Statistic(OK, value, len(beta)) if math.isfinite(value) else Statistic(SINGULAR)
