"""One chromosome's QC in the cache: its table, its account, and the SNPs that passed."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np
import pandas as pd

from hapscan.base.arrays import Floats, Ints
from hapscan.base.layout import ACCOUNT, TABLE
from hapscan.base.statuses import OK
from hapscan.formats.arrayfile import ArrayFile, write_arrays
from hapscan.formats.atomic import write_json
from hapscan.formats.bgzf import BgzfWriter, write_bgzf
from hapscan.formats.spelling import Cells, count_cells, join_cells, number_cells, text_cells
from hapscan.formats.store import Store, slices_of
from hapscan.study.qc import SnpChecker, qc_rows, sites_of

_PASSED = "passed"
_WINDOWS = "windows/"
_QC_DIGITS = 6
_SPOOLED_BYTES = 2**20


class Passed:
    """The SNPs that passed, mapped and not loaded: their `rows` in the store, and their `positions`."""

    def __init__(self, folder: Path, for_windows: bool = False) -> None:
        """`for_windows` takes only those that windows and tags use."""
        self._file = ArrayFile(folder / _PASSED)
        prefix = _WINDOWS if for_windows else ""
        self.rows: Ints = self._file[f"{prefix}rows"]
        self.positions: Ints = self._file[f"{prefix}positions"]
        self.release = self._file.release

    def imputation_r2(self, rows: Ints) -> Floats:
        """For some rows of the store."""
        return self._file.take("r2", rows) if len(self._file["r2"]) else np.full(len(rows), np.nan)

    def __contains__(self, row: int) -> bool:
        place = np.searchsorted(self.rows, row)
        return row in self.rows[place : place + 1]


def save_qc(store: Store, checkers: Mapping[Path, SnpChecker]) -> None:
    """Fill each folder from its checker, with one pass over the store."""
    with ExitStack() as stack:
        writers = [stack.enter_context(_qc_writer(folder, store)) for folder in checkers]
        for rows in qc_rows(store):
            sites = _spelled(sites_of(store, rows))
            found = SnpChecker.columns_of_each(list(checkers.values()), rows)
            for writer, columns in zip(writers, found, strict=True):
                writer.add(sites, columns)
        for part in filter(len, store.left_out_parts()):
            left_out = part.rename(columns={"reason": "status"}).assign(chrom=store.chrom)
            lines = join_cells(list(_spelled(left_out.reindex(columns=writers[0].names)).values()))
            for writer in writers:
                writer.text.write(lines)


class _QcWriter:
    """Takes one analysis's table in parts."""

    def __init__(self, text: BgzfWriter, r2: IO[bytes] | None) -> None:
        self.text, self._r2 = text, r2
        self.names: list[str] = []
        self.statuses: Counter[str] = Counter()
        self.chosen: dict[str, list[bytes]] = {"": [], _WINDOWS: []}  # A bit a SNP.

    def add(self, sites: dict[str, Cells], columns: dict[str, np.ndarray]) -> None:
        if not self.names:
            self.names = [*sites, *columns]
            self.text.write("\t".join(self.names).encode() + b"\n")
        if len(columns["status"]):
            self.text.write(join_cells([*sites.values(), *map(_cells, columns.values())]))
        self.statuses.update(columns["status"].tolist())
        self.chosen[""].append(np.packbits(columns["status"] == OK).tobytes())
        self.chosen[_WINDOWS].append(np.packbits(columns["in_windows"]).tobytes())
        if self._r2:
            self._r2.write(columns["imputation_r2"].tobytes())


@contextmanager
def _qc_writer(folder: Path, store: Store) -> Iterator[_QcWriter]:
    def rows(chosen: list[bytes]) -> Iterator[Ints]:
        for part, bits in zip(slices_of(len(store)), chosen, strict=True):
            yield part.start + np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))

    with write_bgzf(folder / TABLE) as text, SpooledTemporaryFile(_SPOOLED_BYTES, dir=str(folder)) as r2:
        yield (written := _QcWriter(text, r2 if store.has_probabilities else None))
        with write_arrays(folder / _PASSED) as writer:
            writer.add_spill("r2", r2, np.float64)
            for prefix, chosen in written.chosen.items():
                writer.add_blocks(f"{prefix}rows", rows(chosen), np.int64, ())
                writer.add_blocks(
                    f"{prefix}positions", (store.column("pos", own) for own in rows(chosen)), np.int64, ()
                )
    write_json(folder / ACCOUNT, store.account | {"qc": dict(written.statuses.most_common())})


def _spelled(table: pd.DataFrame) -> dict[str, Cells]:
    return {str(name): _cells(column.to_numpy()) for name, column in table.items()}


def _cells(column: np.ndarray) -> Cells:
    """As pandas would write them, and read them back."""
    if column.dtype.kind == "f":
        return number_cells(column, _QC_DIGITS)
    if column.dtype.kind in "iu":
        return count_cells(column)
    codes, values = pd.factorize(column)
    texts = [
        '"' + text.replace('"', '""') + '"' if '"' in text else text for text in map(str, values.tolist())
    ]
    return text_cells([*texts, None])[codes]
