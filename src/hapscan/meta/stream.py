"""Reading the tables of all studies side by side, a stretch of the genome at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.chromosomes import chromosome_key
from hapscan.base.errors import InputError
from hapscan.base.layout import COVARIANCES, EFFECTS, TESTS
from hapscan.base.statuses import OK, Note
from hapscan.formats.results import read_batches, read_columns, read_region
from hapscan.formats.tabix import MAX_POSITION, chromosomes_of
from hapscan.meta.studies import Study
from hapscan.report.measures import ASSOCIATION_TESTS

ROWS_AT_ONCE = 120_000  # Of one kind of table, over all studies.
_FEWEST_ROWS = 4000
_ROW_LETTERS = 150  # A row of covariances counts as one more for each so many letters,
_LONG_ROW = 32  # and as this many until it has been read.

SCANS = ("typed", "untyped", "windows")  # As the tables sort them.
TYPED, UNTYPED, WINDOWS = range(3)
MODELS = ("main", "interaction")
NOTES = tuple(Note)  # A set of notes is held as bits, in this order.

SCORE_COLUMNS = (
    "haplotypes",
    "frequencies",
    "haplotype_carriers",
    "haplotype_cases",
    "scores",
    "information",
)

_PLACE = ("chrom", "start", "end", "scan", "method")
_COLUMNS = {
    TESTS: (
        *(*_PLACE, "test", "statistic", "df", "n", "r2", "status", "n_cases", "frequency", "carriers"),
        *("note", "correction", "fit", "unit"),
    ),
    EFFECTS: (
        *(*_PLACE, "unit", "model", "term", "baseline", "frequency", "beta", "se", "carriers"),
        *("case_carriers", "control_carriers", "cov_main"),
    ),
    COVARIANCES: (*_PLACE, "model", "snps", "covariance", *SCORE_COLUMNS),
}
# For folders from before these columns.
_RELEASED: dict[str, Any] = {"correction": 1.0, "fit": "exact"} | dict.fromkeys(SCORE_COLUMNS)
_MATRICES = ("covariance", "information")
_CODED = ("chrom", "scan", "method", "test", "model", "status", "note", "fit")


class Stretch(NamedTuple):
    """The rows of all studies, with a column `study`. Scans, methods, tests, models and notes are numbers."""

    chrom: str
    tests: pd.DataFrame
    effects: pd.DataFrame
    covariances: pd.DataFrame


def _place_among(choices: Sequence[str]) -> Callable[[object], int]:
    places: dict[object, int] = {choice: place for place, choice in enumerate(choices)}
    return lambda cell: places.get(cell, -1)


def _note_bits(cell: object) -> int:
    items = str(cell).split(";")
    return sum(1 << place for place, note in enumerate(NOTES) if note in items)


class _Table:
    """One table of one study, and its rows that have been read but not yet taken."""

    def __init__(self, path: Path, study: int, methods: Sequence[str], chroms: Sequence[str]) -> None:
        self.path, self._study = path, study
        self._codes: dict[str, Callable[[object], int]] = {
            "chrom": _place_among(chroms),
            "scan": _place_among(SCANS),
            "method": _place_among(methods),
            "test": _place_among(ASSOCIATION_TESTS),
            "model": _place_among(MODELS),
            "status": lambda cell: cell == OK,
            "note": _note_bits,
            "fit": lambda cell: cell == "exact",
        }
        self._waiting = pd.DataFrame({"place": np.zeros(0, np.int64), "size": 0})
        self.reached = -1  # Every row before this place has been read.
        self.has_ended = False

    def start(self, rows: int) -> None:
        self._rows = rows
        self._batches = self._read(rows // (_LONG_ROW if self.path.name == COVARIANCES else 1) + 1)

    def _read(self, rows: int) -> Iterator[pd.DataFrame]:
        try:
            present = read_columns(self.path)
            wanted = [name for name in _COLUMNS[self.path.name] if name in present or name not in _RELEASED]
            yield from read_batches(self.path, wanted, rows, _CODED[1:])
        except InputError:
            raise
        except (OSError, EOFError, ValueError) as error:
            raise InputError(f"{self.path}: is damaged ({error}). Copy it again from the study.") from None

    def coded(self, rows: pd.DataFrame) -> pd.DataFrame:
        columns: dict[str, Any] = {}
        for name in _COLUMNS[self.path.name]:
            values = rows[name] if name in rows else pd.Series(np.full(len(rows), _RELEASED[name]))
            if name in _CODED:
                codes, cells = pd.factorize(values)  # A missing cell has the code -1.
                columns[name] = np.array([self._codes[name](one) for one in (*cells, None)], np.int64)[codes]
            else:
                columns[name] = values.array
        place = columns["chrom"] * MAX_POSITION + rows["start"].to_numpy()
        return pd.DataFrame(columns | {"study": self._study, "place": place}, rows.index)

    def fill(self) -> None:
        """Read until enough rows wait, and not all at one place."""
        while not self.has_ended and (self._waiting["size"].sum() < self._rows or self.first == self.reached):
            if (rows := next(self._batches, None)) is None:
                self.has_ended = True
                break
            letters = sum(rows[name].str.len().fillna(0) for name in _MATRICES if name in rows)
            rows = self.coded(rows).assign(size=1 + letters // _ROW_LETTERS)
            if (np.diff(rows["place"], prepend=self.reached) < 0).any():
                raise InputError(f"{self.path}: does not match its index. Copy both again from the study.")
            self.reached = int(rows["place"].to_numpy().max(initial=self.reached))
            self._waiting = pd.concat([self._waiting, rows]) if len(self._waiting) else rows

    @property
    def first(self) -> int | None:
        return int(self._waiting["place"].iloc[0]) if len(self._waiting) else None

    def take(self, stop: int) -> pd.DataFrame:
        count = int(self._waiting["place"].searchsorted(stop))
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        return taken


class Tables:
    """`methods` are as `choose_methods` gives them. Windows need their covariances, and SNPs may."""

    def __init__(
        self, studies: Sequence[Study], methods: Mapping[str, Sequence[str]], for_snps: bool
    ) -> None:
        self._studies, self._methods, self._for_snps = studies, methods, for_snps
        names = {chrom for study in studies for chrom in chromosomes_of(study.folder / TESTS)}
        self._chroms = sorted(names, key=chromosome_key)

    def _open(self) -> list[_Table]:
        return [
            _Table(study.folder / name, k, [own[k] for own in self._methods.values()], self._chroms)
            for k, study in enumerate(self._studies)
            for name in study.tables
            if name != COVARIANCES or self._for_snps or study.has_windows
        ]

    def stretches(self) -> Iterator[Stretch]:
        """In the order of the genome. The rows that start at one position are never parted."""
        tables = self._open()
        for table in tables:
            table.start(max(ROWS_AT_ONCE // len(self._studies), min(ROWS_AT_ONCE, _FEWEST_ROWS)))
        while True:
            for table in tables:
                table.fill()
            if not (firsts := [table.first for table in tables if table.first is not None]):
                return
            chrom = min(firsts) // MAX_POSITION
            stop = min([(chrom + 1) * MAX_POSITION, *(one.reached for one in tables if not one.has_ended)])
            yield _joined(self._chroms[chrom], tables, [table.take(stop) for table in tables])

    def at(self, chrom: str, start: int) -> Stretch:
        """The units that start at one position."""
        tables = self._open()
        parts = [table.coded(read_region(table.path, chrom, start, start)) for table in tables]
        return _joined(chrom, tables, [rows[rows["start"] == start] for rows in parts])


def _joined(chrom: str, tables: Sequence[_Table], parts: Sequence[pd.DataFrame]) -> Stretch:
    def of_kind(name: str) -> pd.DataFrame:
        own = [
            rows for table, rows in zip(tables, parts, strict=True) if table.path.name == name and len(rows)
        ]
        if own:
            return pd.concat(own, ignore_index=True)
        return pd.DataFrame(0, range(0), [*_COLUMNS[name], "study"])

    return Stretch(chrom, of_kind(TESTS), of_kind(EFFECTS), of_kind(COVARIANCES))
