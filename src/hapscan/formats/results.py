"""The result tables: tab-separated, sorted by position, bgzipped and tabix-indexed."""

import csv
import gzip
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pysam

from hapscan.formats.atomic import atomic_path

NA = "NA"
POSITION_COLUMNS = ("start", "end")
TEXT_COLUMNS = frozenset(
    {"chrom", "unit", "scan", "method", "test", "status", "tags", "note", "model", "term", "baseline"}
)
COUNT_COLUMNS = frozenset({*POSITION_COLUMNS, "n", "n_cases", "n_controls"})
SIGNIFICANT_DIGITS = 8
# A .tbi index cannot address positions from here on.
MAX_POSITION = 2**29

_LINES_PER_WRITE = 10_000
_SEPARATORS = str.maketrans("\t\r\n", "   ")


def index_path(path: Path) -> Path:
    return path.with_name(path.name + ".tbi")


def format_rows(frame: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    """One line of text per row, with its newline."""
    cells = [_format_column(frame[name], name) for name in columns]
    return ["\t".join(row) + "\n" for row in zip(*cells, strict=True)]


def _format_column(values: pd.Series, name: str) -> list[str]:
    if name in TEXT_COLUMNS:
        texts = values.to_numpy(dtype=object, na_value="")
        spelled = {text: str(text).translate(_SEPARATORS) or NA for text in set(texts)}
        return [spelled[text] for text in texts]
    # Adding zero turns -0.0 into 0.0.
    numbers = values.to_numpy(dtype=np.float64, na_value=np.nan) + 0.0
    pattern = "%.15g" if name in COUNT_COLUMNS else f"%.{SIGNIFICANT_DIGITS}g"
    return [pattern % number if number == number else NA for number in numbers.tolist()]


def write_table(path: Path, columns: Iterable[str], lines: Iterable[str]) -> None:
    """Write sorted lines and their index. The bytes depend on the text alone."""
    remaining = iter(lines)
    with atomic_path(index_path(path)) as index, atomic_path(path) as table:
        # Level 1 takes a quarter of the default's time, for files 15% larger.
        with pysam.BGZFile(str(table), "wb1", None) as compressed:  # type: ignore[arg-type]
            compressed.write(("#" + "\t".join(columns) + "\n").encode())
            while block := "".join(islice(remaining, _LINES_PER_WRITE)):
                compressed.write(block.encode())
        pysam.tabix_index(str(table), seq_col=0, start_col=1, end_col=2, index=str(index), force=True)


def read_columns(path: Path) -> list[str]:
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        return lines.readline().removeprefix("#").rstrip("\n").split("\t")


def _parser_options(names: Sequence[str], columns: Sequence[str] | None) -> dict[str, Any]:
    types = {name: "str" if name in TEXT_COLUMNS else "float64" for name in names}
    return {
        "sep": "\t",
        "names": names,
        "usecols": columns,
        "dtype": types | dict.fromkeys(POSITION_COLUMNS, "int64"),
        # A SNP may be called NA, and a column that names a unit is never missing.
        "na_values": {name: [NA] for name in names if name not in ("chrom", "unit")},
        "keep_default_na": False,
        "quoting": csv.QUOTE_NONE,
    }


def read_batches(
    path: Path, columns: Sequence[str] | None = None, rows: int = 200_000
) -> Iterator[pd.DataFrame]:
    """Stream a table. A table without rows gives one empty batch."""
    options = _parser_options(read_columns(path), columns)
    with pd.read_csv(path, header=0, compression="gzip", chunksize=rows, **options) as batches:
        yield from batches


def read_table(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    return pd.concat(read_batches(path, columns), ignore_index=True)


def read_region(path: Path, chrom: str, start: int, end: int) -> pd.DataFrame:
    """The rows of the units that overlap a closed interval."""
    names = read_columns(path)
    lines = ["\t".join(names)]
    with pysam.TabixFile(str(path), encoding="utf-8") as table:
        if chrom in table.contigs and end >= max(start, 1):
            lines += table.fetch(chrom, max(start - 1, 0), min(end, MAX_POSITION))
    return pd.read_csv(io.StringIO("\n".join(lines)), header=0, **_parser_options(names, None))
