"""Why a printed figure differs from ours, and by how much it may."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from papers.experiment import Experiment
from papers.figures import LIMIT, Cell, Printed

CHANCE = 4.2  # Chance takes any of the 1,651 cells this many standard errors out in under 1 run in 20.


class Evidence(NamedTuple):
    """A paper's cells, and a way to judge further experiments against printed figures."""

    cells: list[Cell]
    measure: Callable[[Experiment, Iterable[Printed]], list[Cell]]

    def select(self, pattern: str) -> list[Cell]:
        """The cells with a matching label."""
        return [cell for cell in self.cells if re.fullmatch(pattern, cell.printed.label)]

    def one(self, label: str) -> Cell:
        """The cell with that label."""
        return {cell.printed.label: cell for cell in self.cells}[label]


class Prediction(NamedTuple):
    """The range in which a cause puts our figure, with that range's own Monte Carlo error and rounding.

    `side` is the sign of ours less the printed figure, if the cause fixes it. Otherwise the range does.
    """

    low: float
    high: float
    error: float = 0.0
    rounding: float = 0.0
    side: int = 0

    def admits(self, cell: Cell) -> bool:
        """Whether the gap from the printed figure has the predicted sign and, but for chance, size."""
        printed = float(cell.printed.text)
        sides = [self.side] if self.side else np.sign([self.low - printed, self.high - printed])
        margin = LIMIT * np.hypot(cell.error, self.error) + self.rounding
        return (
            np.sign(cell.value - printed) in sides and self.low - margin <= cell.value <= self.high + margin
        )


def from_reference(value: float, error: float = 0.0, side: int = 0) -> Prediction:
    """A prediction that owes nothing to the printed figures."""
    return Prediction(value, value, error, side=side)


def from_printed(cell: Cell, *values: float) -> Prediction:
    """The span of values worked out from printed figures, which have the paper's error and rounding."""
    error = cell.error * np.sqrt(cell.fitted / cell.printed.replicates)
    return Prediction(min(values), max(values), error, cell.printed.rounding)


class Cause(NamedTuple):
    """A fault that may account for the cells whose label matches `pattern`.

    `explain` works out the evidence. `predict` gives what our figure should be if this is the only fault,
    and `bound` says so in words. `farthest` is the greatest distance, in standard errors, that it excuses.
    """

    title: str
    pattern: str
    explain: Callable[[Evidence], str]
    predict: Callable[[Cell, Evidence], Prediction]
    bound: str
    farthest: float = np.inf

    def matches(self, cell: Cell) -> bool:
        """Whether the cell is among those that the fault would touch."""
        return bool(re.fullmatch(self.pattern, cell.printed.label))

    def excuses(self, cell: Cell, evidence: Evidence) -> bool:
        """Whether the cell matches and is within the bound. A figure that is NaN never is."""
        is_candidate = self.matches(cell) and abs(cell.distance) <= self.farthest
        return is_candidate and self.predict(cell, evidence).admits(cell)


def unexplained(evidence: Evidence, causes: Sequence[Cause]) -> list[Cell]:
    """The cells that neither agree nor lie within a cause's bound."""
    differing = [cell for cell in evidence.cells if not cell.agrees]
    return [cell for cell in differing if not any(cause.excuses(cell, evidence) for cause in causes)]


def markdown_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """The rows under their header."""
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
