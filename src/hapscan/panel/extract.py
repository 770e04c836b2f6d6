"""The aligned panel of a chromosome on disk, and stretches of it in memory."""

import json
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING, UNKNOWN_SEX, Bools, Calls, Ints
from hapscan.formats.arrayfile import ArrayFile, write_arrays
from hapscan.formats.packing import Packed, pack, packed_width
from hapscan.formats.store import Store, blocks_of, slices_of, write_table
from hapscan.panel.aligned import AlignedPanel
from hapscan.study.calls import Faults, Pedigree, clean_calls
from hapscan.study.qc import genotype_counts

_COLUMNS: dict[str, type] = {
    "id": str,
    "pos": np.int64,
    "ref": str,
    "alt": str,
    "study_id": str,
    "haploid_males": bool,
    "approximate": bool,
}
_GIVEN = (*_COLUMNS, "row", "swap")
_UNTYPED_POSITIONS = "untyped_positions"


@dataclass(frozen=True)
class Written:
    people: int
    untyped: int
    mendel_errors: int
    left_out: dict[str, int]
    warnings: list[str]


class AlignedSnps:
    """The SNPs to keep, on disk. `row` is the panel's, and `swap` says if its alleles are exchanged."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._run, self._database = database.execute, database
        self._run(f"CREATE TABLE given ({', '.join(_GIVEN)})")
        self._run("CREATE TABLE dropped (place INTEGER PRIMARY KEY)")

    def add(self, snps: pd.DataFrame) -> None:
        columns = [snps[name].astype(int) if snps[name].dtype == bool else snps[name] for name in _GIVEN]
        rows = zip(*(column.tolist() for column in columns), strict=True)
        self._database.executemany(f"INSERT INTO given VALUES ({', '.join('?' * len(_GIVEN))})", rows)

    def sort(self) -> None:
        """Call once all are added."""
        self._run("CREATE TABLE snps AS SELECT *, study_id = '' AS untyped FROM given ORDER BY pos, row")

    def drop(self, places: Ints) -> None:
        self._database.executemany("INSERT INTO dropped VALUES (?)", places[:, None].tolist())

    def parts(self, column: str, where: str = "TRUE") -> Iterator[list[Any]]:
        """A column, in parts. Each comes as one text, which is several times faster than a row at a time."""
        query = (
            f"SELECT json_group_array(value) FROM (SELECT {column} AS value FROM snps "
            f"WHERE rowid > ? AND rowid <= ? AND rowid NOT IN dropped AND {where} ORDER BY rowid)"
        )
        for part in slices_of(self._run("SELECT count(*) FROM snps").fetchone()[0]):
            if values := json.loads(self._run(query, (part.start, part.stop)).fetchone()[0]):
                yield values

    def blocks(self, width: int) -> Iterator["_Block"]:
        """Runs of SNPs whose calls, `width` of each, take a few megabytes."""
        columns = ("rowid", "row", "swap", "haploid_males", "untyped")
        for values in zip(*map(self.parts, columns), strict=True):
            table = np.array(values).T
            for block in blocks_of(np.arange(len(table)), width):
                places, panel_rows, *flags = table[block].T
                yield _Block(places, panel_rows, *(flag > 0 for flag in flags))


class _Block(NamedTuple):
    places: Ints
    rows: Ints
    swap: Bools
    haploid: Bools
    is_untyped: Bools


def write_aligned(path: Path, panel: Store, snps: AlignedSnps) -> Written:
    """Save the panel's calls of `snps` as a store, in order of their new positions."""
    people = panel.samples
    pedigree = Pedigree(*(people[column].to_numpy() for column in ("sex", "father", "mother")))
    # A child's haplotypes are copies of its parents', so a phased panel counts only founders.
    used = ((pedigree.fathers < 0) & (pedigree.mothers < 0)) | (not panel.is_phased)
    totals: Counter[str] = Counter()

    def cleaned(block: _Block) -> tuple[Calls, Faults]:
        calls = panel.calls(block.rows)
        faults = clean_calls(calls, block.haploid, pedigree)
        return np.where(block.swap[:, None] & (calls != MISSING), 2 - calls, calls)[:, used], faults

    def call_blocks() -> Iterator[Packed]:
        for block in snps.blocks(len(people)):
            calls, faults = cleaned(block)
            counts = genotype_counts(calls, np.ones(calls.shape[1], dtype=bool))
            monomorphic = block.is_untyped & (counts[:, 1] + counts[:, [0, 2]].min(axis=1) == 0)
            looks_diploid = block.is_untyped & faults.looks_diploid
            kept = ~(monomorphic | looks_diploid)
            snps.drop(block.places[~kept])
            counted = {
                "kept": kept,
                "untyped": kept & block.is_untyped,
                "haploid": block.haploid,
                "errors": faults.mendel_errors,
                "monomorphic_in_panel": monomorphic & ~looks_diploid,
                "heterozygous_males": looks_diploid,
            }
            totals.update({name: int(values.sum()) for name, values in counted.items()})
            yield pack(calls[kept])

    def haplotype_blocks() -> Iterator[Packed]:
        for block in snps.blocks(2 * len(people)):
            haplotypes = panel.haplotypes(block.rows)
            assert haplotypes is not None
            haplotypes = haplotypes[:, np.repeat(used, 2)] ^ block.swap[:, None]
            haplotypes[np.repeat(cleaned(block)[0] == MISSING, 2, axis=1)] = MISSING
            yield pack(haplotypes)

    count = int(used.sum())
    snps.sort()
    with write_arrays(path) as writer:
        writer.add_blocks("calls", call_blocks(), np.uint8, (packed_width(count),))
        if panel.is_phased:
            writer.add_blocks("haplotypes", haplotype_blocks(), np.uint8, (packed_width(2 * count),))
        slots = (np.arange(part.start, part.stop) for part in slices_of(totals["kept"]))
        writer.add_blocks("slots", slots, np.int64, ())
        writer.details["variants"] = [*_COLUMNS, "untyped"]
        for column, kind in (_COLUMNS | {"untyped": bool}).items():
            if kind is str:
                writer.add_text(f"variants/{column}", snps.parts(column))
            else:
                writer.add_blocks(f"variants/{column}", map(np.array, snps.parts(column)), kind, ())
        writer.add_blocks(_UNTYPED_POSITIONS, map(np.array, snps.parts("pos", "untyped")), np.int64, ())
        write_table(writer, "samples", people[used])
        writer.details.update(chrom=panel.chrom, origin=panel.origin, sample_digest="", account={})

    warnings = []
    if totals["haploid"] and (unknown := np.count_nonzero(pedigree.sex[used] == UNKNOWN_SEX)):
        warnings.append(
            f"{unknown:,} people of the panel have no sex and are not used on X. Set `reference.pedigree`."
        )
    left_out = {name: totals[name] for name in ("monomorphic_in_panel", "heterozygous_males")}
    return Written(count, totals["untyped"], totals["errors"], left_out, warnings)


def extract_panel(path: Path, start: int, end: int, passed: Collection[str]) -> AlignedPanel:
    """The untyped SNPs in a closed interval, and the typed ones whose study IDs are in `passed`."""
    store = Store(path)
    stretch = store.between(start, end)
    variants = store.variants(stretch)
    chosen = (variants["untyped"] | variants["study_id"].isin(list(passed))).to_numpy()
    rows = stretch.start + np.flatnonzero(chosen)
    fathers, mothers, sex = (
        store.samples[column].to_numpy(copy=True) for column in ("father", "mother", "sex")
    )
    variants = variants.loc[chosen, list(_COLUMNS)].reset_index(drop=True)
    return AlignedPanel(variants, store.calls(rows), store.haplotypes(rows), fathers, mothers, sex)


def untyped_positions(path: Path) -> Ints:
    """The positions of the untyped SNPs, in order. They are mapped, and not loaded."""
    return ArrayFile(path)[_UNTYPED_POSITIONS]
