"""A chunk's rows, column by column."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import Ints
from hapscan.base.columns import EFFECT_COLUMNS, TEST_COLUMNS
from hapscan.formats.results import Column, format_columns
from hapscan.formats.spelling import Repeated


class ChunkResult:
    """The tests and effects of a chunk, with the columns of `scan.columns`."""

    def __init__(self, tests: dict[str, Column], effects: dict[str, Column]) -> None:
        self._tables = {
            "tests": {name: tests[name] for name in TEST_COLUMNS},
            "effects": {name: effects[name] for name in EFFECT_COLUMNS},
        }

    @cached_property
    def tests(self) -> pd.DataFrame:
        counts = ("start", "end", "df", "n", "n_cases", "n_controls")
        return self._frame("tests").astype(dict.fromkeys(counts, "Int64"))

    @cached_property
    def effects(self) -> pd.DataFrame:
        return self._frame("effects")

    def text(self, table: str, method: str) -> str:
        """One method's lines of `tests` or `effects`."""
        columns = self._tables[table]
        names, codes = columns["method"]
        if set(names) != {method}:
            own = np.flatnonzero(np.array([name == method for name in names], dtype=bool)[codes])
            columns = {name: take(column, own) for name, column in columns.items()}
        return format_columns(columns)

    def statuses(self, method: str) -> Counter[str]:
        """The units, counted by the status of that method's main test."""
        method_of, test, status = (
            _in_full(self._tables["tests"][name]) for name in ("method", "test", "status")
        )
        return Counter(
            str(own) for own, *row in zip(status, method_of, test, strict=True) if row == [method, "main"]
        )

    def _frame(self, table: str) -> pd.DataFrame:
        return pd.DataFrame({name: _in_full(column) for name, column in self._tables[table].items()})


def coded(texts: Sequence[Any]) -> Repeated:
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return Repeated(list(codes), np.fromiter(map(codes.__getitem__, texts), np.int64, len(texts)))


def take(column: Column, rows: Ints) -> Column:
    return Repeated(column.values, column.rows[rows]) if isinstance(column, Repeated) else column[rows]


def repeat(column: Column, rows: Ints) -> Column:
    return take(column, rows) if isinstance(column, Repeated) else Repeated(column, rows)


def _in_full(column: Column) -> Any:
    if not isinstance(column, Repeated):
        return column
    values, rows = column
    return values[rows] if isinstance(values, np.ndarray) else [values[row] for row in rows.tolist()]
