"""Why a printed figure differs from ours."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from papers.experiment import Experiment
from papers.figures import Cell, Printed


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


class Cause(NamedTuple):
    """A fault that accounts for the cells whose label matches `pattern`. `explain` works out the evidence."""

    title: str
    pattern: str
    explain: Callable[[Evidence], str]


def cause_of(cell: Cell, causes: Iterable[Cause]) -> Cause | None:
    """The first cause that covers a cell."""
    return next((cause for cause in causes if re.fullmatch(cause.pattern, cell.printed.label)), None)


def markdown_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """The rows under their header."""
    header = list(header)
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
