"""One chromosome's QC in the cache: its table, its account, and the SNPs that passed."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import Floats, Ints
from hapscan.base.layout import ACCOUNT, TABLE
from hapscan.base.statuses import OK
from hapscan.formats.arrayfile import ArrayFile, write_arrays
from hapscan.formats.atomic import write_json
from hapscan.formats.bgzf import write_bgzf
from hapscan.formats.spelling import Cells, count_cells, join_cells, number_cells, text_cells
from hapscan.formats.store import Store, slices_of

_PASSED = "passed"
_WINDOWS = "windows/"
_QC_DIGITS = 6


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


def save_qc(folder: Path, store: Store, tables: Iterable[pd.DataFrame]) -> None:
    """`tables` are the parts that `qc_blocks` gives."""
    statuses: Counter[str] = Counter()
    passed: list[bytes] = []  # A bit a SNP.
    in_windows: list[bytes] = []

    def write_text(text: Any) -> Iterator[Floats]:
        for table in tables:
            if not passed:
                text.write("\t".join(table.columns).encode() + b"\n")
            text.write(_lines(table))
            statuses.update(table["status"].tolist())
            passed.append(np.packbits(table["status"] == OK).tobytes())
            in_windows.append(np.packbits(table["in_windows"]).tobytes())
            if store.has_probabilities:
                yield table["imputation_r2"].to_numpy()
        for part in store.left_out_parts():
            left_out = part.rename(columns={"reason": "status"}).assign(chrom=store.chrom)
            text.write(_lines(left_out.reindex(columns=table.columns)))

    def rows(chosen: list[bytes]) -> Iterator[Ints]:
        for part, bits in zip(slices_of(len(store)), chosen, strict=True):
            yield part.start + np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))

    with write_bgzf(folder / TABLE) as text, write_arrays(folder / _PASSED) as writer:
        writer.add_blocks("r2", write_text(text), np.float64, ())
        for prefix, chosen in {"": passed, _WINDOWS: in_windows}.items():
            writer.add_blocks(f"{prefix}rows", rows(chosen), np.int64, ())
            writer.add_blocks(
                f"{prefix}positions", (store.column("pos", own) for own in rows(chosen)), np.int64, ()
            )
    write_json(folder / ACCOUNT, store.account | {"qc": dict(statuses.most_common())})


def _lines(table: pd.DataFrame) -> bytes:
    return join_cells([_cells(table[name]) for name in table]) if len(table) else b""


def _cells(column: pd.Series) -> Cells:
    """As pandas would write them, and read them back."""
    if pd.api.types.is_float_dtype(column):
        return number_cells(column.to_numpy(), _QC_DIGITS)
    if pd.api.types.is_integer_dtype(column):
        return count_cells(column.to_numpy())
    codes, values = pd.factorize(column)
    texts = [
        '"' + text.replace('"', '""') + '"' if '"' in text else text for text in map(str, values.tolist())
    ]
    return text_cells([*texts, None])[codes]
