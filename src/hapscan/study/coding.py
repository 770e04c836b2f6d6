"""Columns of the phenotype table as covariates."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.errors import InputError
from hapscan.base.wording import listed, quoted
from hapscan.formats.cells import Column, plain_number, spelling
from hapscan.study.missing_codes import code_warnings

MAX_LEVELS = 100

_STARTS_AS_NUMBER = re.compile(r"[<>≤≥~$€£(]?\s*[-+]?[.,]?\d")
_MOST_NUMBER_LIKE_LEVELS = 12


@dataclass(frozen=True)
class Covariate:
    """Numbers, or levels with an empty string for missing."""

    name: str
    values: np.ndarray
    is_categorical: bool

    @cached_property
    def codes(self) -> tuple[Ints, list[str]]:
        """Each row's place among the levels, or -1, and the levels in numeric or alphabetical order."""
        levels = sorted(
            set(self.values) - {""}, key=lambda level: (plain_number(level) or 0, level.casefold(), level)
        )
        places = {level: place for place, level in enumerate(levels)} | {"": -1}
        return np.fromiter(map(places.__getitem__, self.values), np.int64, len(self.values)), levels

    @property
    def present(self) -> Bools:
        return self.codes[0] >= 0 if self.is_categorical else ~np.isnan(self.values)

    def members(self, rows: np.ndarray) -> dict[str, Bools]:
        """Which of these rows have each level that occurs in them. The first is the reference."""
        codes, levels = self.codes[0][rows], self.codes[1]
        return {levels[code]: codes == code for code in np.flatnonzero(np.bincount(codes + 1)[1:])}

    def levels(self, rows: np.ndarray) -> list[str]:
        return list(self.members(rows))

    def describe(self, rows: np.ndarray) -> str:
        """The levels with their counts, in which a misspelling stands out."""
        first, *others = (f"{level} ({members.sum():,})" for level, members in self.members(rows).items())
        return f"{self.name} is categorical: {', '.join(others)} against {first}."

    def columns(self, rows: np.ndarray) -> dict[str, Floats]:
        """Its columns of the design matrix, by name. Where it is missing, all of them are NaN."""
        if not self.is_categorical:
            return {self.name: self.values[rows]}
        present = self.present[rows]
        return {
            f"{self.name}[{level}]": np.where(present, members, np.nan)
            for level, members in list(self.members(rows).items())[1:]
        }


def code_covariate(column: Column, declared_categorical: bool, warnings: list[str]) -> Covariate:
    """Text is categorical, but a column that mixes numbers with words is taken for a mistake."""
    # With two values, the numbers give the same model.
    declared_categorical = declared_categorical or (column.is_discrete and len(column.values) > 2)
    if not declared_categorical and not column.is_text:
        numbers = column.numbers(advice=", or list the column under `categorical`")
        warnings += code_warnings(column.name, numbers)
        return Covariate(column.name, numbers, False)

    number_like = [cell for cell in column.values if _STARTS_AS_NUMBER.match(cell)]
    if not declared_categorical and len(number_like) > _MOST_NUMBER_LIKE_LEVELS:
        raise column.error(
            number_like[0],
            "looks like a date or a number with a unit. Write plain numbers, or list the column under "
            "`categorical`.",
        )
    level_of = _level_spellings(column, declared_categorical, warnings)
    if len(set(level_of.values())) > MAX_LEVELS:
        raise InputError(
            f"{column.table.path}: column {quoted(column.name)} has {len(set(level_of.values())):,} levels "
            f"({listed(column.values, 3)}), over the limit of {MAX_LEVELS}. Merge levels, or use numbers."
        )
    if codes := {cell: number for cell in level_of if (number := plain_number(cell)) is not None}:
        warnings += code_warnings(column.name, np.array([codes.get(cell, np.nan) for cell in column.cells]))
    return Covariate(
        column.name, np.array([level_of.get(cell, "") for cell in column.cells], dtype=object), True
    )


def _level_spellings(column: Column, declared: bool, warnings: list[str]) -> dict[str, str]:
    """Each value's level. Spellings that differ in letter case take the commonest, unless declared."""
    counts = Counter(column.cells)
    groups: dict[str, list[str]] = {}
    for cell in sorted(column.values, key=lambda cell: (-counts[cell], cell)):
        groups.setdefault(spelling(cell), []).append(cell)
    level_of = {}
    for label, cells in groups.items():
        is_number = plain_number(label) is not None
        for cell in cells:
            level_of[cell] = label if is_number else " ".join((cell if declared else cells[0]).split())
        if len(cells) > 1 and not is_number:
            outcome = "are different levels, since it is" if declared else "are one level, unless it is"
            warnings.append(f"In {column.name}, {listed(cells)} {outcome} listed under `categorical`.")
    return level_of
