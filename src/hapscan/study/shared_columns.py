"""A column that several tables have."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from hapscan.base.errors import InputError
from hapscan.base.wording import quoted
from hapscan.formats.cells import Column, spelling
from hapscan.formats.samples import SEXES, heading_column
from hapscan.formats.table import TextTable


def disagreement(one: Column, other: Column) -> list[str]:
    """A sentence on the rows in which both have a value and those differ, if there are any."""
    sexes = SEXES if heading_column(one.name) == "sex" else {}

    def meaning(cell: str) -> object:
        return sexes.get(spelling(cell), spelling(cell))

    ones, others = one.cells, other.cells
    rows = [
        row
        for row in np.flatnonzero(one.present & other.present).tolist()
        if ones[row] != others[row] and meaning(ones[row]) != meaning(others[row])
    ]
    return [
        f"Two tables give column {quoted(one.name)} differently in {len(rows):,} rows: {one.place(row)} has "
        f"{quoted(ones[row])}, but {other.place(row)} has {quoted(others[row])}."
        for row in rows[:1]
    ]


def merged(columns: Sequence[Column]) -> Column:
    """Each row's value from whichever table has one. They must agree."""
    if len(columns) == 1:
        return columns[0]
    for pair in combinations(columns, 2):
        for problem in disagreement(*pair):
            raise InputError(f"{problem} Mend one, or rename or remove the column in one.")
    sources = np.argmax([column.present for column in columns], axis=0)
    if not sources.any():
        return columns[0]
    chosen = list(enumerate(columns[source] for source in sources))
    first = columns[0]
    table = TextTable(
        first.table.path,
        [first.name],
        [(column.cells[row] if column.present[row] else "",) for row, column in chosen],
        [column.table.lines[column.rows[row]] for row, column in chosen],
        ";" if any(column.table.delimiter == ";" for column in columns) else first.table.delimiter,
        types={first.name: "D"} if any(column.is_discrete for column in columns) else {},
        paths=[column.table.path for _, column in chosen],
    )
    return replace(first, table=table, rows=list(range(len(chosen))))
