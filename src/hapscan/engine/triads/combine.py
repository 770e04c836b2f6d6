"""Hsu's pseudo-likelihood (2) from its two parts, with the sandwich variance and Rubin's rules."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine.derivatives import Derivatives, zero_derivatives
from hapscan.engine.results import Effects, Result, Statistic, wald, wald_result
from hapscan.engine.solver import OK, SINGULAR, Free, maximise

NO_TRIADS, NO_CONTROLS = "no_triads", "no_controls"
_NONE = np.empty(0, dtype=np.int64)


class Part(Protocol):
    """A term of the log pseudo-likelihood."""

    def add(self, out: Derivatives, x: Floats, scores: Floats = ...) -> float:
        """Add the derivatives at `x` (copy, coefficient), and any `scores` (copy, coefficient, family)."""


def rubin(beta: Floats, covariance: Floats) -> Effects:
    """Pool the estimates of the imputed copies (first axis)."""
    copies = len(beta)
    if copies == 1:
        return Effects(beta[0], covariance[0])
    mean = beta.mean(axis=0)
    between = (beta - mean).T @ (beta - mean) / (copies - 1)
    return Effects(mean, covariance.mean(axis=0) + (1 + 1 / copies) * between)


@dataclass
class Hybrid:
    """The two parts of one unit. The tested coefficients come last, and each model uses a leading stretch."""

    unrelated: list[Part]
    transmission: list[Part]
    copies: int
    widths: dict[str, int]  # Coefficients in each model.
    first_tested: int
    within_families: Ints  # The coefficients that `transmission` can estimate.
    to_user_scale: dict[str, Floats]
    start: Floats
    families: int
    has_siblings: bool
    family_notes: list[str] = field(default_factory=list)
    uses_score_tests: bool = False  # Where phases are uncertain, Wald tests reject too often.
    _solutions: dict[tuple[str, str], Floats | str] = field(default_factory=dict)

    def _parts(self, method: str) -> list[Part]:
        return self.unrelated * (method != "transmission") + self.transmission * (method != "unrelated")

    def fitted(self, method: str, model: str) -> Ints:
        """The coefficients that `method` estimates."""
        if method == "transmission" or not self.unrelated:
            return self.within_families[self.within_families < self.widths[model]]
        return np.arange(self.widths[model])

    def _maximise(self, method: str, start: Floats, fitted: Ints) -> Floats | str:
        parts = self._parts(method)

        def objective(x: Floats) -> tuple[float, Derivatives]:
            out = zero_derivatives(len(x))
            return sum([part.add(out, x.reshape(start.shape)) for part in parts]), out

        outer = (start.shape[1] * np.arange(len(start))[:, None] + fitted).ravel()
        solution = maximise(
            objective, Free(outer, _NONE, len(outer), 0.0), start.ravel(), needs_information=False
        )
        return solution.x.reshape(start.shape) if solution.status == OK else solution.status

    def _widened(self, method: str, x: Floats, model: str) -> Floats:
        """`x` as each copy's coefficients in `model`, with zeros for those that it lacks."""
        wide = np.zeros((1 if method == "unrelated" else self.copies, self.widths[model]))
        wide[:, : x.shape[-1]] = x
        return wide

    def _solve(self, method: str, model: str) -> Floats | str:
        """The coefficients of each copy, or a status."""
        if not self._parts(method):
            return NO_CONTROLS if method == "unrelated" else NO_TRIADS
        if (method, model) not in self._solutions:
            before = (
                self._solve(method, "main") if model != "main" else self.start * (method != "transmission")
            )
            if isinstance(before, str):
                return before
            start = self._widened(method, before, model)
            self._solutions[method, model] = self._maximise(method, start, self.fitted(method, model))
        return self._solutions[method, model]

    def score_test(self, method: str, test: str) -> Statistic:
        """The generalised score test, with a variance that sums over families. There must be one copy."""
        model = "main" if test == "main" else "interaction"
        first = self.widths["main"] if test == "interaction" else self.first_tested
        fitted = self.fitted(method, model)
        others = fitted[fitted < first]
        x = self._solve(method, "main")
        if test != "interaction":
            x = self._widened(method, self.start * (method != "transmission"), "main")
            x = self._maximise(method, x, others) if len(others) else x
        if isinstance(x, str):
            return Statistic(x)
        x = self._widened(method, x, model)
        out, scores = zero_derivatives(x.size), np.zeros((*x.shape, self.families))
        for part in self._parts(method):
            part.add(out, x, scores)
        hessian = (out.half + out.half.T)[:, others]
        efficient = scores[0, first:] - hessian[first:] @ np.linalg.solve(hessian[others], scores[0, others])
        return wald(efficient.sum(axis=1), efficient @ efficient.T)

    def _measure(self, parts: Sequence[Part], x: Floats, fitted: Ints) -> tuple[Floats, Floats]:
        """For each copy: the inverse information, zero outside `fitted`, and the families' scores."""
        copies, width = x.shape
        out, scores = zero_derivatives(x.size), np.zeros((copies, width, self.families))
        for part in parts:
            part.add(out, x, scores)
        half = np.einsum("aiaj->aij", out.half.reshape(copies, width, copies, width))[
            :, fitted[:, None], fitted
        ]
        inverse = np.zeros((copies, width, width))
        inverse[:, fitted[:, None], fitted] = np.linalg.inv(-half - half.transpose(0, 2, 1))
        return inverse, scores

    def estimate(self, method: str, model: str) -> Effects | str:
        """All coefficients on the user's scale. Those outside `fitted` are zero, with no variance."""
        if isinstance(x := self._solve(method, model), str):
            return x
        covariance, scores = self._measure(self._parts(method), x, self.fitted(method, model))
        # One part alone, with one case a family, is a true likelihood.
        if self.has_siblings or (method == "combined" and self.unrelated and self.transmission):
            covariance = covariance @ (scores @ scores.transpose(0, 2, 1)) @ covariance
        pooled, scaling = rubin(x, covariance), self.to_user_scale[model]
        return Effects(scaling @ pooled.beta, scaling @ pooled.covariance @ scaling.T)

    def heterogeneity(self) -> Statistic:
        """Whether the parts would move the tested coefficients of the largest combined model apart.

        Each part takes one Newton step from the combined estimate. The variance of the difference sums
        over families, which allows for the cases that are in both parts.
        """
        model = list(self.widths)[-1]
        if not (self.unrelated and self.transmission):
            return Statistic(NO_TRIADS if self.unrelated else NO_CONTROLS)
        if isinstance(x := self._solve("combined", model), str):
            return Statistic(x)
        try:
            within, within_scores = self._measure(self.transmission, x, self.fitted("transmission", model))
            between, between_scores = self._measure(self.unrelated, x, self.fitted("unrelated", model))
        except np.linalg.LinAlgError:
            return Statistic(SINGULAR)
        tested = slice(self.first_tested, None)
        influence = within[:, tested] @ within_scores - between[:, tested] @ between_scores
        difference = rubin(influence.sum(axis=2), influence @ influence.transpose(0, 2, 1))
        return wald(difference.beta, difference.covariance)

    def result(self, method: str) -> Result:
        """The tests and effects of `method`."""
        whole = {model: self.estimate(method, model) for model in self.widths}
        fits = {
            model: fit if isinstance(fit, str) else fit.tail(self.first_tested)
            for model, fit in whole.items()
        }
        result = wald_result(fits, self.widths["main"] - self.first_tested)
        result.notes += self.family_notes * (method != "unrelated")
        for name, test in result.tests.items():
            if self.uses_score_tests and test.status == OK:
                result.tests[name] = self.score_test(method, name)
        if method == "combined":
            result.tests["heterogeneity"] = self.heterogeneity()
            result.notes += [NO_CONTROLS] * (not self.unrelated) + [NO_TRIADS] * (not self.transmission)
        return result
