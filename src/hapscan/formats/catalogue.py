"""A chromosome's records, sorted and named on disk, so that memory does not grow with their number."""

import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.formats.arrayfile import ArrayWriter
from hapscan.formats.naming import name_uniquely
from hapscan.formats.records import Mark
from hapscan.formats.scratch import scratch_database, write_column
from hapscan.formats.screening import INDELS_USED, KINDS, NOT_IN_WINDOWS, bases_of_digits
from hapscan.formats.shared_positions import Rival, settle_position

# ID, position, alleles, its kind if it is no plain SNP, its `Mark`, and whether males are haploid.
Snp = tuple[str, int, str, str, str, int, bool]
LeftOut = tuple[str, int, str, str]  # ID, position, alleles and the reason.

_SNP_COLUMNS = {"id": str, "pos": np.int64, "ref": str, "alt": str, "haploid_males": bool}
_LEFT_OUT_COLUMNS = {"id": str, "pos": np.int64, "alleles": str, "reason": str}
_SCHEMA = """
    CREATE TABLE records (slot, id, pos, ref, alt, haploid_males, kind, mark);
    CREATE TABLE refused (id, pos, alleles, reason);
    CREATE TABLE changed (record INTEGER PRIMARY KEY, kind);
"""


class Catalogue:
    """A SNP's `slot` says where the store has its genotypes."""

    def __init__(self, database: sqlite3.Connection, chrom: str, remarks: Counter[str]) -> None:
        self._database, self._chrom, self._remarks = database, chrom, remarks
        self._alleles: Counter[tuple[str, str]] = Counter()
        self._marks: set[int] = set()
        self._furthest = 0
        database.executescript(_SCHEMA)

    def add(self, snps: Sequence[Snp], slots: Ints, left_out: Sequence[LeftOut]) -> None:
        """The next records of the file."""
        self._database.executemany("INSERT INTO refused VALUES (?, ?, ?, ?)", left_out)
        if not snps:
            return
        ids, positions, refs, alts, kinds, marks, haploid = zip(*snps, strict=True)
        rows = zip(slots.tolist(), ids, positions, refs, alts, map(int, haploid), kinds, marks, strict=True)
        self._database.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
        self._alleles.update([snp[2:4] for snp in snps if not snp[4]])
        self._marks.update(marks)
        reached = np.maximum(np.maximum.accumulate(positions), self._furthest)
        self._remarks["SNPs out of order, sorted"] += int(np.count_nonzero(reached > positions))
        self._furthest = int(reached[-1])

    def write(
        self, writer: ArrayWriter, copies: Callable[[int], Floats], indels: bool, heeds_marks: bool
    ) -> tuple[int, dict[str, int]]:
        """Write the tables. Returns the SNPs kept, and the others by reason.

        Args:
            copies: Gives a slot's expected copies, NaN where missing.
            indels: Whether records that are no plain SNPs stay.
            heeds_marks: Whether windows keep to the SNPs that the file marks as genotyped.
        """
        run = self._database.execute
        for digit, base in bases_of_digits(self._alleles, self._remarks).items():
            for column in ("ref", "alt"):
                run(f"UPDATE records SET {column} = ? WHERE {column} = ?", (base, digit))
        self._screen_positions(copies, indels)
        run("CREATE TABLE variants AS SELECT * FROM records ORDER BY pos, rowid")
        run("CREATE TABLE left_out AS SELECT * FROM refused ORDER BY pos, id, rowid")
        others = self._remarks[INDELS_USED] = self._count("kind != ''")
        name_uniquely(self._database, self._chrom, self._remarks, others > 0)

        self._write_column(writer, "slots", "variants", "slot", np.int64)
        if others:
            codes = " ".join(f"WHEN '{kind}' THEN {code}" for code, kind in enumerate(KINDS))
            self._write_column(writer, "kinds", "variants", f"CASE kind {codes} END", np.int8)
        if self._marks - {Mark.NONE}:
            self._write_marks(writer, heeds_marks)
        for table, columns in (("variants", _SNP_COLUMNS), ("left_out", _LEFT_OUT_COLUMNS)):
            writer.details[table] = list(columns)
            for column, kind in columns.items():
                self._write_column(writer, f"{table}/{column}", table, column, kind)
        reasons = run("SELECT reason, count(*) FROM left_out GROUP BY reason ORDER BY reason").fetchall()
        return self._count("1"), dict(reasons)

    def _screen_positions(self, copies: Callable[[int], Floats], indels: bool) -> None:
        run = self._database.execute
        shared = run(
            "SELECT pos, rowid, id, slot, ref, alt, kind FROM records "
            "WHERE pos IN (SELECT pos FROM records GROUP BY pos HAVING count(*) > 1) "
            "ORDER BY pos, id, ref, alt, rowid"
        )
        for position, group in groupby(shared, itemgetter(0)):
            records = list(group)
            verdicts = settle_position([Rival(*record[3:]) for record in records], copies, indels)
            for (_, row, name, _, ref, alt, kind), (stays, reason) in zip(records, verdicts, strict=True):
                if not stays:
                    run(
                        "INSERT INTO refused VALUES (?, ?, ?, ?)",
                        (name, position, f"{ref}/{alt}"[:100], reason),
                    )
                if not stays or reason != kind:
                    run("INSERT INTO changed VALUES (?, ?)", (row, reason if stays else None))
        run("DELETE FROM records WHERE rowid IN (SELECT record FROM changed WHERE kind IS NULL)")
        run(
            "UPDATE records SET kind = (SELECT kind FROM changed WHERE record = records.rowid) "
            "WHERE rowid IN (SELECT record FROM changed)"
        )

    def _write_marks(self, writer: ArrayWriter, heeds_marks: bool) -> None:
        """Some programs mark the genotyped SNPs, and some the imputed ones."""
        genotyped = Mark.GENOTYPED if Mark.GENOTYPED in self._marks else Mark.NONE
        self._write_column(writer, "genotyped", "variants", f"mark = {genotyped:d}", bool)
        if heeds_marks and self._count(f"kind = '' AND mark = {genotyped:d}"):
            writer.details["windows_keep_to_genotyped"] = True
            self._remarks[NOT_IN_WINDOWS] = self._count(f"kind = '' AND mark != {genotyped:d}")

    def _count(self, condition: str) -> int:
        return int(self._database.execute(f"SELECT count(*) FROM variants WHERE {condition}").fetchone()[0])

    def _write_column(self, writer: ArrayWriter, name: str, table: str, column: str, kind: Any) -> None:
        cursor = self._database.execute(f"SELECT {column} FROM {table} ORDER BY rowid")
        write_column(writer, name, cursor, kind)


@contextmanager
def open_catalogue(chrom: str, remarks: Counter[str]) -> Iterator[Catalogue]:
    with scratch_database(chrom) as database:
        yield Catalogue(database, chrom, remarks)
