"""Hsu's pseudo-likelihood (2) from its two parts, with the sandwich variance and Rubin's rules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import OK, Note, Status
from hapscan.engine.genetics.transmissions import Imputation
from hapscan.engine.inference.estimates import Effects
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import maximise


class Comparison(Protocol):
    """A part of the log pseudo-likelihood."""

    def add(self, out: Derivatives, x: Floats, scores: Floats = ...) -> float:
        """Add the derivatives at `x` (copy, coefficient), and any `scores` (copy, coefficient, family)."""


class Measured(NamedTuple):
    """The derivatives of some parts in each imputed copy."""

    information: Floats  # [copy, coefficient, coefficient]
    scores: Floats  # [copy, coefficient, family]

    def inverse(self, fitted: Ints) -> Floats:
        """That of the information of the `fitted` coefficients, and zero elsewhere."""
        inverse, block = np.zeros(self.information.shape), (slice(None), fitted[:, None], fitted)
        inverse[block] = np.linalg.inv(self.information[block])
        return inverse


def rubin(beta: Floats, covariance: Floats) -> Effects:
    """Pool `beta` [copy, k] and its `covariance` [copy, k, k] over the imputed copies."""
    copies = len(beta)
    if copies == 1:
        return Effects(beta[0], covariance[0])
    mean = beta.mean(axis=0)
    between = (beta - mean).T @ (beta - mean) / (copies - 1)
    return Effects(mean, covariance.mean(axis=0) + (1 + 1 / copies) * between)


class People(NamedTuple):
    """How many there are of each kind."""

    families: int
    cases: int
    has_siblings: bool
    unrelated: tuple[int, int]  # In the case-control part, and the cases among them.
    triads: int


@dataclass
class Hybrid:
    """The two parts of one unit. The tested coefficients come last, and each model uses a leading stretch."""

    unrelated: list[Comparison]
    transmission: list[Comparison]
    to_user_scale: dict[str, Floats]  # [k, k] for each model.
    start: Floats  # Of the coefficients that are not tested.
    within_families: Ints  # The coefficients that `transmission` can estimate.
    people: People
    copies: int = 1
    family_notes: tuple[Note, ...] = ()
    imputations: list[Imputation] = field(default_factory=list)
    uses_score_tests: bool = False  # Where phases are uncertain, Wald tests reject too often.
    # For those tests: the case-control part's scores at one copy of x, as [coefficient, subject].
    subject_scores: Callable[[Floats], Floats] | None = None
    _solutions: dict[tuple[str, str], Floats | Status] = field(default_factory=dict)
    _measured: dict[tuple[str, str], tuple[Measured, Measured]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.widths = {model: len(matrix) for model, matrix in self.to_user_scale.items()}
        self.first_tested, self.largest = len(self.start), list(self.widths)[-1]

    def parts(self, method: str) -> list[Comparison]:
        between, within = self._sides(method)
        return between + within

    def _sides(self, method: str) -> tuple[list[Comparison], list[Comparison]]:
        return (
            [] if method == "transmission" else self.unrelated,
            [] if method == "unrelated" else self.transmission,
        )

    def is_within_families(self, method: str) -> bool:
        """Whether `method` has only the transmissions to go by."""
        return method == "transmission" or not self.unrelated

    def fitted(self, method: str, model: str) -> Ints:
        """The coefficients that `method` estimates."""
        if self.is_within_families(method):
            return self.within_families[self.within_families < self.widths[model]]
        return np.arange(self.widths[model])

    def _maximise(self, method: str, start: Floats, fitted: Ints) -> Floats | Status:
        parts = self.parts(method)

        def objective(x: Floats) -> tuple[float, Derivatives]:
            out = zero_derivatives(len(x))
            return sum([part.add(out, x.reshape(start.shape)) for part in parts]), out

        outer = (start.shape[1] * np.arange(len(start))[:, None] + fitted).ravel()
        solution = maximise(
            objective, FreeParameters(outer, outer[:0], len(outer)), start.ravel(), needs_information=False
        )
        return solution.x.reshape(start.shape) if solution.status == OK else solution.status

    def widened(self, method: str, x: Floats, model: str) -> Floats:
        """`x` as each copy's coefficients in `model`, with zeros for those that it lacks."""
        wide = np.zeros((1 if method == "unrelated" else self.copies, self.widths[model]))
        wide[:, : x.shape[-1]] = x
        return wide

    def solve(self, method: str, model: str) -> Floats | Status:
        """The coefficients of each copy, or a status."""
        if not self.parts(method):
            return Status.NO_CONTROLS if method == "unrelated" else Status.NO_TRIADS
        if (method, model) not in self._solutions:
            before = (
                self.solve(method, "main") if model != "main" else self.start * (method != "transmission")
            )
            if isinstance(before, Status):
                return before
            start = self.widened(method, before, model)
            self._solutions[method, model] = self._maximise(method, start, self.fitted(method, model))
        return self._solutions[method, model]

    def without_effects(self, method: str) -> Floats | Status:
        """Each copy's coefficients when the tested ones are zero, or a status."""
        x = self.widened(method, self.start * (method != "transmission"), "main")
        fitted = self.fitted(method, "main")
        others = fitted[fitted < self.first_tested]
        return self._maximise(method, x, others) if len(others) else x

    def measure(self, parts: Sequence[Comparison], x: Floats) -> Measured:
        """The derivatives of the sum of `parts`."""
        copies, width = x.shape
        out, scores = zero_derivatives(x.size), np.zeros((copies, width, self.people.families))
        for part in parts:
            part.add(out, x, scores)
        half = np.einsum("aiaj->aij", out.half.reshape(copies, width, copies, width))
        return Measured(-half - half.transpose(0, 2, 1), scores)

    def at_estimate(self, method: str, model: str) -> tuple[Measured, Measured]:
        """The case-control and the family part of a model that was fitted. One that is not used is zero."""
        if (method, model) not in self._measured:
            x = np.asarray(self.solve(method, model))
            between, within = self._sides(method)
            self._measured[method, model] = self.measure(between, x), self.measure(within, x)
        return self._measured[method, model]

    def estimate(self, method: str, model: str) -> Effects | Status:
        """All coefficients on the user's scale. Those outside `fitted` are zero, with no variance."""
        if isinstance(x := self.solve(method, model), Status):
            return x
        whole = Measured(*map(np.add, *self.at_estimate(method, model)))
        covariance = whole.inverse(self.fitted(method, model))
        # One part alone, with one case a family, is a true likelihood.
        if self.people.has_siblings or (method == "combined" and self.unrelated and self.transmission):
            covariance = covariance @ (whole.scores @ whole.scores.transpose(0, 2, 1)) @ covariance
        pooled, scaling = rubin(x, covariance), self.to_user_scale[model]
        return Effects(scaling @ pooled.beta, scaling @ pooled.covariance @ scaling.T)

    def reported(self, method: str, model: str) -> Effects:
        """The coefficients after the intercept of a model that was fitted, with NaN outside `fitted`."""
        whole = self.estimate(method, model)
        assert isinstance(whole, Effects)
        return whole.only(np.isin(np.arange(len(whole.beta)), self.fitted(method, model))).tail(1)
