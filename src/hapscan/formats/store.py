"""One chromosome's usable SNPs in order of position, packed for cheap access to any of them."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Calls, Ints, Phases, Probabilities
from hapscan.formats.arrayfile import ArrayFile, ArrayWriter
from hapscan.formats.imputed import InputFile, Place, open_probabilities
from hapscan.formats.packing import Packed, pack, unpack
from hapscan.formats.phases import IN_SETS, read_phases
from hapscan.formats.probabilities import confident_calls
from hapscan.formats.screening import KINDS

Rows = slice | Ints

BLOCK_CALLS = 2**22
TABLE_ROWS = 20_000
# A probability counts as this many calls, so that a block of them stays in the processor's cache.
PROBABILITY_WEIGHT = 64


def blocks_of(rows: Ints, width: int) -> Iterator[Ints]:
    """Runs of rows whose calls take a few megabytes."""
    step = max(1, BLOCK_CALLS // max(width, 1))
    return (rows[start : start + step] for start in range(0, len(rows), step))


def slices_of(count: int) -> Iterator[slice]:
    """Runs of rows whose table takes a few megabytes. Without rows there is one, which is empty."""
    return (slice(start, min(start + TABLE_ROWS, count)) for start in range(0, max(count, 1), TABLE_ROWS))


def write_table(writer: ArrayWriter, name: str, table: pd.DataFrame) -> None:
    """Save a table column by column."""
    writer.details[name] = list(table.columns)
    for column in table.columns:
        if pd.api.types.is_numeric_dtype(table[column]):
            writer.add(f"{name}/{column}", table[column].to_numpy())
        else:
            writer.add_text(f"{name}/{column}", [table[column].tolist()])


class Store:
    """Written by `hapscan.formats.convert`. `rows` is a slice or an array of row numbers."""

    def __init__(self, path: Path | str, inputs: Sequence[Path] = ()) -> None:
        """`inputs` are where the chromosome's genotype files are now, if they may have moved."""
        self._file, self._inputs = ArrayFile(Path(path)), inputs
        self._chosen: Ints | None = None
        self.chrom: str = self._file.details["chrom"]
        self.origin: str = self._file.details["origin"]
        self.account: dict[str, Any] = self._file.details["account"]
        self.sample_digest: str = self._file.details["sample_digest"]
        self.sample_count = len(self._file["samples/sex"])
        self.positions: Ints = self._file["variants/pos"]
        self.is_phased = "haplotypes" in self._file
        self.has_probabilities = "places" in self._file

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def samples(self) -> pd.DataFrame:
        """`fid iid sex`, and the rows of each sample's `father` and `mother` in a panel."""
        return self._table("samples", slice(None))

    def between(self, start: int, end: int) -> slice:
        """The rows in a closed interval of positions."""
        first, last = np.searchsorted(self.positions, [start, end + 1]).tolist()
        return slice(first, max(first, last))

    def snps(self) -> "Store":
        """A view with the plain SNPs only, one at a position. It shows the other records as left out."""
        if "kinds" not in self._file:
            return self
        view = copy(self)
        view._chosen = np.flatnonzero(self._file["kinds"] == 0)
        view.positions = self._file.take("variants/pos", view._chosen)
        return view

    def variants(self, rows: Rows = slice(None)) -> pd.DataFrame:
        """`id pos ref alt haploid_males`."""
        return self._table("variants", self._own(rows))

    def column(self, name: str, rows: Rows = slice(None)) -> np.ndarray:
        """One numeric column of `variants`."""
        return self._file.take(f"variants/{name}", self._own(rows))

    def names(self, rows: Rows = slice(None)) -> list[str]:
        """The column `id` of `variants`."""
        return self._file.text("variants/id", self._own(rows))

    def are_imputed(self, rows: Rows) -> Bools:
        """Whether each has probabilities, and not only calls."""
        return self._slots(rows) < 0

    def are_plain(self, rows: Ints) -> Bools:
        """Whether each is a SNP, and the only one at its position."""
        return ~self._flags("kinds", rows)

    def are_genotyped(self, rows: Ints) -> Bools:
        """Whether the file says that each was on the array."""
        return self._flags("genotyped", rows)

    def suit_windows(self, rows: Ints) -> Bools:
        """Before any QC."""
        if self._file.details.get("windows_keep_to_genotyped"):
            return self.are_plain(rows) & self.are_genotyped(rows)
        return self.are_plain(rows)

    @property
    def exceeds_one(self) -> Bools:
        """For each sample, whether any of its dosages is over 1 where males are haploid."""
        return self._file["exceeds_one"]

    @property
    def min_probability(self) -> float:
        return float(self._file.details["min_probability"])

    def left_out_parts(self) -> Iterator[pd.DataFrame]:
        """`left_out`, a few megabytes at a time."""
        yield from map(self.left_out, slices_of(len(self._file["left_out/pos"])))
        hidden = np.flatnonzero(self._file["kinds"]) if self._chosen is not None else np.empty(0, np.int64)
        for start in range(0, len(hidden), TABLE_ROWS):
            own = self._table("variants", rows := hidden[start : start + TABLE_ROWS])
            reasons = np.array(KINDS)[self._file["kinds"][rows]]
            yield own[["id", "pos"]].assign(alleles=own["ref"] + "/" + own["alt"], reason=reasons)

    def left_out(self, rows: Rows = slice(None)) -> pd.DataFrame:
        """`id pos alleles reason` of the records that are not among `variants`."""
        return self._table("left_out", rows)

    def calls(self, rows: Rows = slice(None)) -> Calls:
        """SNPs by samples. Of a SNP with probabilities, the confident ones."""
        slots = self._slots(rows)
        if not (imputed := slots < 0).any():
            return self._unpack("calls", slots, self.sample_count)
        calls = np.empty((len(slots), self.sample_count), dtype=np.int8)
        calls[~imputed] = self._unpack("calls", slots[~imputed], self.sample_count)
        for row, probabilities in zip(
            np.flatnonzero(imputed), self._probabilities(slots[imputed]), strict=True
        ):
            calls[row] = confident_calls(probabilities, self.min_probability)
        return calls

    def packed_calls(self, rows: Rows) -> Packed:
        slots = self._slots(rows)
        return pack(self.calls(rows)) if (slots < 0).any() else self._file.take("calls", slots)

    def probabilities(self, rows: Ints) -> Iterator[tuple[Ints, Probabilities]]:
        """In blocks, those of the rows that have them: their places in `rows`, and [SNP, copies, sample]."""
        slots = self._slots(rows)
        each = self._probabilities(slots[slots < 0])
        for block in blocks_of(np.flatnonzero(slots < 0), PROBABILITY_WEIGHT * self.sample_count):
            yield block, np.array(list(islice(each, len(block))))

    def haplotypes(self, rows: Rows = slice(None)) -> Calls | None:
        """SNPs by haplotypes, two adjacent columns a sample, if the phase is known."""
        return (
            self._unpack("haplotypes", self._slots(rows), 2 * self.sample_count) if self.is_phased else None
        )

    def phases(self, rows: Rows) -> Phases:
        """SNPs by samples, of a study that was converted with them."""
        has_sets = IN_SETS in self.account["remarks"]
        return read_phases(self._file, self._slots(rows), self.sample_count, has_sets)

    def _own(self, rows: Rows) -> Rows:
        return rows if self._chosen is None else self._chosen[rows]

    def _slots(self, rows: Rows) -> Ints:
        return self._file.take("slots", self._own(rows))

    def _flags(self, name: str, rows: Ints) -> Bools:
        return (
            self._file.take(name, self._own(rows)) != 0 if name in self._file else np.zeros(len(rows), bool)
        )

    def _probabilities(self, slots: Ints) -> Iterator[Probabilities]:
        def read_packed(offset: int, size: int) -> bytes:
            return packed[offset : offset + size].tobytes()

        packed, formats_and_paths = self._file["probabilities"], self._file.details["files"]
        paths = self._inputs or [Path(path) for _, path in formats_and_paths]
        files = [
            InputFile(
                layout,
                path,
                self._file.get(f"files/{number}/order"),
                self._file.get(f"files/{number}/allele_counts"),
            )
            for number, ((layout, _), path) in enumerate(zip(formats_and_paths, paths, strict=True))
        ]
        with open_probabilities(files, read_packed, self.sample_count) as read:
            for block in blocks_of(slots, self.sample_count):
                yield from map(read, map(Place._make, self._file.take("places", ~block).tolist()))

    def _unpack(self, name: str, slots: Ints, width: int) -> Calls:
        unpacked = np.empty((len(slots), width), dtype=np.int8)
        for block in blocks_of(np.arange(len(slots)), width):
            unpack(self._file.take(name, slots[block]), width, unpacked[block[0] : block[-1] + 1])
        return unpacked

    def _table(self, name: str, rows: Rows) -> pd.DataFrame:
        columns: dict[str, Any] = {}
        for column in self._file.details[name]:
            key = f"{name}/{column}"
            is_text = f"{key}/starts" in self._file
            columns[column] = (
                pd.Series(self._file.text(key, rows), dtype=str) if is_text else self._file[key][rows]
            )
        return pd.DataFrame(columns)
