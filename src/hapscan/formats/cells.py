"""The cells of one column as missing values and numbers."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, repeat

import numpy as np

from hapscan.base.arrays import Bools, Floats
from hapscan.base.errors import InputError
from hapscan.base.wording import quoted
from hapscan.config.inputs import Table
from hapscan.formats.table import TextTable

# Not `none` or `unknown`: they may mean zero, or be a category.
MISSING_WORDS = frozenset((
    "", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "#null!", "\\n", "missing",
    ".", "-", "--", "–", "—", "?",
))  # fmt: skip
MISSING_CODES = (-9, -99, -999, -9999)

# Beyond any measurement, and with a square that overflows. Stata and SPSS write missing values so.
MAX_MAGNITUDE = 1e150
DATE_ADVICE = "is a date. Give a duration or an age in its place, such as the years since recruitment."

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}\b|\d{{4}}-\d\d(?:-\d\dT|$)|(?:\d\d?\W*)?{_MONTH}\W*\d",
    re.IGNORECASE,
)
_ASCII_TWINS = {0x2212: ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_OTHER_MARK = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_PLAIN = {mark: re.compile(rf"[+-]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in _OTHER_MARK.items()
}
_NUMBER = {mark: re.compile(f"{_PLAIN[mark].pattern}|{_GROUPED[mark].pattern}") for mark in ".,"}
_SPACED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[ '’\u00a0\u202f\u2009][0-9]{3})+(?:[.,][0-9]*)?")


def narrowed(cell: str) -> str:
    """With the minus sign and full-width characters as their ASCII twins."""
    return cell if cell.isascii() else cell.translate(_ASCII_TWINS)


def _tidy(cell: str) -> str:
    cell = narrowed(cell)
    return re.sub(r"[^0-9.,+-]", "", cell) if _SPACED.fullmatch(cell) else cell


def _possible_marks(cell: str) -> str:
    """The decimal marks with which a cell is a number: both for 12 and for 1,234."""
    return ("." if _NUMBER["."].fullmatch(cell) else "") + ("," if _NUMBER[","].fullmatch(cell) else "")


def looks_numeric(cell: str) -> bool:
    return bool(_possible_marks(_tidy(cell)))


def _certain_marks(cells: Iterable[str], marks: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some cell leaves no doubt of, with that cell. `marks` are the possible ones."""
    found: dict[str, str] = {}
    for cell, possible in zip(cells, marks, strict=True):
        if len(possible) == 1 and possible not in found and ("," in cell or "." in cell):
            found[possible] = cell
    return found


@dataclass
class Column:
    """Some rows of a table's column. A row of -1 is one that the table lacks, and is missing."""

    table: TextTable
    name: str
    rows: list[int]
    settings: Table

    @cached_property
    def cells(self) -> list[str]:
        return self.table.column(self.name, self.rows)

    def error(self, cell: str, problem: str) -> InputError:
        """An error about the first row that holds `cell`."""
        return self.error_at(self.cells.index(cell), problem)

    def error_at(self, row: int, problem: str) -> InputError:
        return InputError(
            f"{self.place(row)}: {quoted(self.cells[row])} in column {quoted(self.name)} {problem}"
        )

    def place(self, row: int) -> str:
        """The file and line of one of these rows."""
        table, own = self.table, self.rows[row]
        return f"{table.paths[own] if table.paths else table.path}, line {table.lines[own]}"

    @property
    def is_discrete(self) -> bool:
        """Whether the file itself says that the values are categories."""
        return self.table.types.get(self.table.headings[self.table.place_of(self.name)]) == "D"

    @property
    def _missing_words(self) -> frozenset[str]:
        real = {cell.casefold() for cell in self.settings.not_missing}
        usual = MISSING_WORDS | (
            {"none"} if ".psam" in self.table.path.suffixes else set()
        )  # As PLINK 2 has it.
        return (usual - real) | {"", *(cell.casefold() for cell in self.settings.missing)}

    @cached_property
    def values(self) -> list[str]:
        """The distinct cells that are not missing, in order of appearance."""
        real, words = self.settings.not_missing, self._missing_words
        cells = [cell for cell in dict.fromkeys(self.cells) if cell.casefold() not in words]
        numbers = _plain_numbers(cells)
        declared = {plain_number(cell) for cell in self.settings.missing}
        usual = set(MISSING_CODES) - {plain_number(cell) for cell in real} - declared
        codes = usual | declared
        lowest = min((number for number in numbers.values() if number not in codes), default=0)
        for cell, number in numbers.items():
            if number in usual and lowest < number / 2:
                raise self.error(
                    cell,
                    f"may mean missing, but the column goes down to {lowest:g}. "
                    f"List {number:g} under `table.missing` or `table.not_missing`.",
                )
        return [cell for cell in cells if cell not in numbers or numbers[cell] not in codes]

    @cached_property
    def present(self) -> Bools:
        values = set(self.values)
        return np.array([cell in values for cell in self.cells], dtype=bool)

    def numbers(self, advice: str = "") -> Floats:
        """The column as numbers, with NaN for missing."""
        if self._usual_numbers is not None:
            return self._usual_numbers.copy()
        parsed = self._with_points() or self._in_any_style(advice)
        return np.fromiter(map(parsed.get, self.cells, repeat(math.nan)), np.float64, len(self.cells))

    @property
    def is_text(self) -> bool:
        """Whether there are values, and none looks like a number."""
        return self._usual_numbers is None and bool(self.values) and not any(map(looks_numeric, self.values))

    @cached_property
    def _usual_numbers(self) -> Floats | None:
        """The usual column at speed: plain numbers and words for missing, with nothing to decide."""
        cells, present = self.cells, np.ones(len(self.cells), dtype=bool)
        if (found := self._certain_floats(cells)) is None:
            words = self._missing_words
            present = np.array([cell.casefold() not in words for cell in cells], dtype=bool)
            found = self._certain_floats(list(compress(cells, present.tolist())))
        declared = [number for number in map(plain_number, self.settings.missing) if number is not None]
        if found is None or np.isin(found, [*MISSING_CODES, *declared]).any():
            return None
        numbers = np.full(len(present), math.nan)
        numbers[present] = found
        return numbers

    def _with_points(self) -> dict[str, float]:
        """Once codes for missing are taken out, most other columns are plain too."""
        numbers = self._certain_floats(self.values)
        return {} if numbers is None else dict(zip(self.values, numbers.tolist(), strict=True))

    def _certain_floats(self, cells: list[str]) -> Floats | None:
        numbers = None if self.settings.decimal == "," else _floats(cells)
        if numbers is None or not (np.abs(numbers) < MAX_MAGNITUDE).all():
            return None
        # 1.234 may be in the thousands.
        is_certain = any("." in cell and _possible_marks(cell) == "." for cell in cells)
        return numbers if is_certain or "." not in "".join(cells) else None

    def _in_any_style(self, advice: str) -> dict[str, float]:
        texts = list(map(_tidy, self.values))
        marks = list(map(_possible_marks, texts))
        mark = self.settings.decimal or self._decimal_mark(marks)
        parsed, other = {}, _OTHER_MARK[mark]
        for cell, text, possible in zip(self.values, texts, marks, strict=True):
            number = float(text.replace(other, "").replace(mark, ".")) if mark in possible else math.nan
            if not abs(number) < MAX_MAGNITUDE:
                if _DATE.match(cell):
                    raise self.error(cell, DATE_ADVICE)
                fault = "is too large" if math.isfinite(number) else "is not a number"
                raise self.error(cell, f"{fault}. Mend it, or list it under `table.missing`{advice}.")
            parsed[cell] = number
        return parsed

    def _decimal_mark(self, marks: list[str]) -> str:
        certain = _certain_marks(self.values, marks)
        if len(certain) == 2:
            raise self.error(
                certain[","], f"has a decimal comma, but {quoted(certain['.'])} has a point. Use one."
            )
        marked = {
            cell: own for cell, own in zip(self.values, marks, strict=True) if "," in cell or "." in cell
        }
        doubtful = [cell for cell, possible in marked.items() if len(possible) == 2]
        if not doubtful:
            return next(iter(certain), ".")
        own = {mark for mark in ".," if any(mark in cell for cell in doubtful)}
        if certain:
            mark = next(iter(certain))
            groups_elsewhere = any(_OTHER_MARK[mark] in cell for cell in marked.keys() - doubtful)
            if own == {mark} or groups_elsewhere:
                return mark
        else:
            others = {cell for row in self.table.rows for cell in row if "," in cell or "." in cell}
            around = set(_certain_marks(others, (_possible_marks(_tidy(cell)) for cell in others)))
            if not around and self.table.delimiter != ";":
                around = {"."}
            if len(own) == 1 and (own == around or (own == {"."} and self.table.delimiter in ("", ","))):
                return own.pop()
        cell = next((cell for cell in doubtful if certain and next(iter(certain)) not in cell), doubtful[0])
        raise self.error(cell, 'may have decimals or be in the thousands. Set `table.decimal` to "." or ",".')


def _floats(cells: list[str]) -> Floats | None:
    """The cells' values, if all are plain numbers. Written with these characters, `float` takes no others."""
    if "".join(cells).encode().translate(None, b"0123456789.eE+-"):
        return None
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def _plain_numbers(cells: list[str]) -> dict[str, float]:
    if (numbers := _floats(cells)) is not None:
        return dict(zip(cells, numbers.tolist(), strict=True))
    return {cell: number for cell in cells if (number := plain_number(cell)) is not None}


def plain_number(cell: str) -> float | None:
    """A cell's value with either decimal mark, which is enough to recognise codes such as 1 and -9."""
    text = narrowed(cell).replace(",", ".")
    return float(text) if _PLAIN["."].fullmatch(text) else None


def spelling(cell: str) -> str:
    """One spelling for 1 and 1.0, and for Case and case."""
    number = plain_number(cell)
    return " ".join(narrowed(cell).casefold().split()) if number is None else f"{number + 0:.15g}"
