"""Which person each row of a phenotype table describes."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Ints
from hapscan.base.errors import InputError
from hapscan.base.wording import listed, quoted
from hapscan.config.root import Config
from hapscan.formats.pedigree import match_samples, no_overlap
from hapscan.formats.samples import heading_column
from hapscan.formats.table import TextTable, folded, read_table

# As R calls the unheaded first column that it writes.
ROW_NAMES = "row.names"

_ID_HEADINGS = ("IID", "ID", "sample", "sample_id", "sampleid", "individual_id", "subject", "subject_id")
_OXFORD_IDS = ("ID_1", "ID_2")


@dataclass(frozen=True, eq=False)
class KeyedTable:
    """`people` numbers each row's person: the samples first, then the ungenotyped. Without an ID, -1."""

    table: TextTable
    people: Ints
    labels: list[str]
    id_heading: str = ""

    @property
    def data_headings(self) -> list[str]:
        ids = {folded(name) for name in (self.id_heading, "", "FID", "IID", ROW_NAMES, *_OXFORD_IDS)}
        return [name for name in self.table.headings if folded(name) not in ids]

    @cached_property
    def has_repeats(self) -> bool:
        return bool(np.bincount(self.people[self.people >= 0]).max(initial=0) > 1)

    def rows_of(self, people: Ints) -> Ints:
        """Each person's row, or -1."""
        rows = np.full(max(people.max(initial=0), self.people.max()) + 2, -1)
        rows[self.people] = np.arange(len(self.people))
        return np.where(people >= 0, rows[people], -1)

    def check_unique(self, remedy: str, among: Bools | None = None) -> None:
        """Refuse a second row for anyone, among some rows or all."""
        people = self.people if among is None else np.where(among, self.people, -1)
        counts = np.append(np.bincount(people[people >= 0]), 0)
        rows = np.flatnonzero(counts[people] > 1)
        if not len(rows):
            return
        first, second = (self.table.lines[row] for row in rows[people[rows] == people[rows[0]]][:2])
        repeated = list({people[row]: self.labels[row] for row in rows}.values())
        raise InputError(
            f"{self.table.path}, lines {first} and {second}: both have the ID {quoted(repeated[0])}. "
            f"Duplicate IDs: {len(repeated):,} ({listed(repeated)}). {remedy}"
        )


class TableReader:
    """Reads tables so that a person has the same number in all of them."""

    def __init__(self, config: Config, samples: pd.DataFrame) -> None:
        self.config, self.samples = config, samples
        self._numbers: dict[str, int] = {}
        self.ungenotyped: list[tuple[str, str]] = []  # FID and IID, in the order of their numbers.

    def read(self, path: Path, expected: Collection[str]) -> KeyedTable:
        """`expected` are the headings by which the header is recognised."""
        config, samples = self.config, self.samples
        expected = [name for name in (config.id_column, "FID", *_OXFORD_IDS, *expected) if name]
        table = read_table(path, expected, config.table, _ID_HEADINGS)
        if not table.headings[0]:
            table.headings[0] = ROW_NAMES
        name = self._id_heading(table)
        ids, fids = table.column(name), None
        if heading_column(name) == "fid":
            people, how = match_samples(samples, ids, None)
        else:
            family = "ID_1" if name == "ID_2" and config.id_column is None else "FID"
            fids = table.column(family) if table.find(family) is not None else None
            people, how = match_samples(samples, fids, ids)
        pairs = list(zip(fids or ids, ids, strict=True))
        labels = [iid if fid == iid or not iid else f"{fid} {iid}" for fid, iid in pairs]
        if not how:
            raise no_overlap(path, labels, samples)
        table.remarks.append(f"Column {name} of {path.name} is matched to the genotypes by {how}.")
        self._number_ungenotyped(people, pairs, how)
        return KeyedTable(table, people, labels, name)

    def _number_ungenotyped(self, people: Ints, pairs: list[tuple[str, str]], how: str) -> None:
        """Each is known by what would tell it apart among the samples, which all tables can spell."""
        rows = [row for row in np.flatnonzero(people < 0).tolist() if pairs[row][1]]
        if not rows:
            return
        if how in ("FID_IID", "IID_IID"):
            form = "{0}_{1}" if how == "FID_IID" else "{1}_{1}"
        elif how != "FID and IID" or self._is_enough("iid", pairs):
            form = "{1}"
        else:
            form = "{0}" if self._is_enough("fid", pairs) else "{0} {1}"
        for row in rows:
            key = form.format(*pairs[row])
            if key not in self._numbers:
                self._numbers[key] = len(self.samples) + len(self.ungenotyped)
                self.ungenotyped.append(self._named_as_sample(pairs[row], key, how))
            people[row] = self._numbers[key]

    def _is_enough(self, column: str, pairs: list[tuple[str, str]]) -> bool:
        place = ("fid", "iid").index(column)
        return self.samples[column].is_unique and len({pair[place] for pair in pairs}) == len(set(pairs))

    def _named_as_sample(self, pair: tuple[str, str], key: str, how: str) -> tuple[str, str]:
        """So that a list names the ungenotyped as it does the samples."""
        if how == "FID and IID":
            return pair
        fid, iid = self._pattern
        if how == "FID":
            return key, key if iid is None else iid
        return key if fid is None else fid, key

    @cached_property
    def _pattern(self) -> list[str | None]:
        """The FID and the IID that all samples share, if they do."""
        return [
            ids.iloc[0] if ids.nunique() == 1 else None for _, ids in self.samples[["fid", "iid"]].items()
        ]

    def _id_heading(self, table: TextTable) -> str:
        given = self.config.id_column
        if given and (self.config.tables == (table.path,) or table.find(given) is not None):
            return given
        found = [name for name in _ID_HEADINGS if table.find(name) is not None]
        if found[:1] == ["IID"] or len(found) == 1:
            return found[0]
        for name in reversed(_OXFORD_IDS):
            if table.find(name) is not None:
                return name
        return self._id_heading_by_content(table)

    def _id_heading_by_content(self, table: TextTable) -> str:
        known = set(self.samples["iid"]) | set(self.samples["fid"])
        overlaps = [len(known.intersection(cells)) for cells in zip(*table.rows, strict=True)]
        fitting = [
            name for name, count in zip(table.headings, overlaps, strict=True) if count == max(overlaps)
        ]
        best = next((name for name in fitting if name != ROW_NAMES), ROW_NAMES)
        if best in known:
            raise InputError(
                f"{table.path}: has no header. Add a first line that names the columns, one of them IID."
            )
        hint = f" Column {quoted(best)} fits the genotypes best." if max(overlaps) else ""
        if max(overlaps) and fitting == [best] and heading_column(best) in ("fid", "iid"):
            return best
        if max(overlaps) and fitting[0] == ROW_NAMES:
            names = table.column(ROW_NAMES)
            has_rival = 2 * max(overlaps[1:], default=0) > overlaps[0]
            if not all(map(str.isdecimal, names)) or not (has_rival or _may_count_rows(names)):
                return ROW_NAMES
            hint += f" The unheaded first column may only count rows: if it has the IDs, write {ROW_NAMES}."
        remedy = "Name the column of sample IDs with `id_column`"
        remedy += ", or head it IID." if len(self.config.tables) > 1 else "."
        raise InputError(
            f"{table.path}: has no column IID among {listed(table.headings, 10)}. {remedy}{hint}"
        )


def _may_count_rows(names: list[str]) -> bool:
    """R and pandas number the rows, and keep those numbers when some are sorted or left out."""
    is_padded = any(len(name) > 1 and name.startswith("0") for name in names)
    return not is_padded and min(map(float, names)) <= len(names)
