"""The rows that `where` and `without` leave out."""

from collections.abc import Sequence

import numpy as np

from hapscan.base.arrays import Bools
from hapscan.base.errors import InputError
from hapscan.base.wording import listed, quoted
from hapscan.config.analysis import Analysis
from hapscan.formats.cells import MISSING_WORDS, Column, spelling
from hapscan.study.phenotypes import Phenotypes


def unchosen_rows(analysis: Analysis, phenotypes: Phenotypes) -> tuple[dict[str, Bools], list[str]]:
    """All the tables' rows that are left out, by reason, and remarks."""
    rows, remarks = np.arange(len(phenotypes.samples)), []
    left_out = {}
    for name, values in analysis.where.items():
        column = phenotypes.column(name, rows)
        left_out[f"{name} is not one of those in `where`"] = ~_has_one_of(column, values, "where")
    for name, values in analysis.without.items():
        column = phenotypes.column(name, rows)
        left_out[f"{name} is one of those in `without`"] = found = _has_one_of(column, values, "without")
        if kept := np.count_nonzero(~column.present & ~found & (phenotypes.samples >= 0)):
            remarks.append(
                f"`without` keeps {kept:,} rows with no value of {name}. List NA to leave them out."
            )
    return left_out, remarks


def _has_one_of(column: Column, values: Sequence[str], key: str) -> Bools:
    """A value that no row has is refused: misspelt, it would choose the wrong subjects unnoticed."""
    spellings, wanted = {cell: spelling(cell) for cell in column.values}, set(map(spelling, values))
    unseen = wanted - set(spellings.values())
    if absent := [value for value in values if spelling(value) in unseen - MISSING_WORDS]:
        raise InputError(
            f"{column.table.path}: column {quoted(column.name)} holds {listed(sorted(column.values), 10)}, "
            f"but not {listed(absent)}. Correct `{key}`, or list NA for a missing value."
        )
    meanings = {cell: own in wanted for cell, own in spellings.items()}
    return np.array([meanings.get(cell, bool(unseen)) for cell in column.cells], dtype=bool)
