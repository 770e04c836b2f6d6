"""The result tables: tab-separated, sorted by position, bgzipped and tabix-indexed."""

import csv
import gzip
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pysam

from hapscan.base.arrays import Ints
from hapscan.formats.spelling import NA, Cells, Repeated, count_cells, join_cells, number_cells, text_cells
from hapscan.formats.tabix import MAX_POSITION
from hapscan.formats.tabix import write_table as write_table

POSITION_COLUMNS = ("start", "end")
TEXT_COLUMNS = frozenset(
    {"chrom", "unit", "scan", "method", "test", "status", "tags", "note", "model", "term", "baseline"}
)
COUNT_COLUMNS = frozenset({*POSITION_COLUMNS, "n", "n_cases", "n_controls"})
SIGNIFICANT_DIGITS = 8

_CHARACTERS_AT_ONCE = 2**18
_ANY_CELL, _LAST_CELL = r"[^\t]*+", r"[^\t\n]*+"

Column = np.ndarray | Repeated


def format_columns(columns: Mapping[str, Column]) -> str:
    """The lines of a table, each with its newline."""
    cells: list[Cells | tuple[Cells, Ints]] = [
        (_cells(name, column.values), column.rows) if isinstance(column, Repeated) else _cells(name, column)
        for name, column in columns.items()
    ]
    return join_cells(cells)


def format_rows(frame: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    """One line of text per row, with its newline."""
    arrays = {
        name: frame[name].to_numpy(dtype=object, na_value="").astype(str)
        if name in TEXT_COLUMNS
        else frame[name].to_numpy(dtype=np.float64, na_value=np.nan)
        for name in columns
    }
    return [f"{line}\n" for line in format_columns(arrays).split("\n")[:-1]]


def _cells(name: str, values: Any) -> Cells:
    if name in TEXT_COLUMNS:
        return text_cells(values)
    return count_cells(values) if name in COUNT_COLUMNS else number_cells(values, SIGNIFICANT_DIGITS)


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
    path: Path, columns: Sequence[str] | None = None, rows: int = 200_000, categorical: Sequence[str] = ()
) -> Iterator[pd.DataFrame]:
    """Stream a table. A table without rows gives one empty batch."""
    options = _parser_options(read_columns(path), columns)
    options["dtype"] |= dict.fromkeys(categorical, "category")
    with pd.read_csv(path, header=0, compression="gzip", chunksize=rows, **options) as batches:
        yield from batches


def select_rows(path: Path, columns: Sequence[str], where: Mapping[str, str]) -> Iterator[tuple[str, ...]]:
    """The text of some columns, in the table's order, of the rows whose cells match the patterns `where`.

    Much faster than parsing every row when few are wanted.
    """
    names = read_columns(path)
    last = max(map(names.index, [*columns, *where]))
    cells = [
        f"({'' if name in columns else '?:'}{where.get(name, _ANY_CELL if rank < last else _LAST_CELL)})"
        for rank, name in enumerate(names[: last + 1])
    ]
    row = re.compile("\n" + "\t".join(cells) + "(?=[\t\n])")
    with gzip.open(path, "rt", encoding="utf-8", newline="\n") as lines:
        lines.readline()
        while block := lines.read(_CHARACTERS_AT_ONCE):
            yield from row.findall(f"\n{block}{lines.readline()}")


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
