"""The result tables: tab-separated, sorted by position, bgzipped and tabix-indexed."""

import csv
import gzip
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pysam

from hapscan.base.arrays import Ints
from hapscan.formats.bgzf import open_gzip, read_bgzf_lines
from hapscan.formats.checksums import file_stamp
from hapscan.formats.lines import Texts, select_cells
from hapscan.formats.spelling import NA, Cells, Repeated, count_cells, join_cells, number_cells, text_cells
from hapscan.formats.tabix import MAX_POSITION
from hapscan.formats.tabix import write_table as write_table

POSITION_COLUMNS = ("start", "end")
TEXT_COLUMNS = frozenset(
    {"chrom", "unit", "scan", "method", "test", "status", "tags", "note", "model", "term", "baseline", "fit"}
    | {"snps", "terms", "betas", "covariance", "study", "reason"}
    | {"haplotypes", "frequencies", "haplotype_carriers", "haplotype_cases", "scores", "information"}
)
COUNT_COLUMNS = frozenset({*POSITION_COLUMNS, "n", "n_cases", "n_controls"})
SIGNIFICANT_DIGITS = 8

Column = np.ndarray | Repeated


def format_columns(columns: Mapping[str, Column]) -> bytes:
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
    return [f"{line}\n" for line in format_columns(arrays).decode().split("\n")[:-1]]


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
    with open_gzip(Path(path)) as text, pd.read_csv(text, header=0, chunksize=rows, **options) as batches:
        yield from batches


def select_rows(
    path: Path, columns: Sequence[str], where: Mapping[str, Sequence[str]]
) -> Iterator[dict[str, Texts]]:
    """In batches, the text of some columns of the rows whose cells are among those of `where`.

    Much faster than parsing every row when few are wanted.
    """
    names = read_columns(path)
    wanted = {names.index(name): [text.encode() for text in texts] for name, texts in where.items()}
    for batch, lines in enumerate(read_bgzf_lines(path)):
        rows = lines if batch else lines.partition(b"\n")[2]
        cells = select_cells(rows, len(names), list(map(names.index, columns)), wanted)
        yield dict(zip(columns, cells, strict=True))


def read_table(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    return pd.concat(read_batches(path, columns), ignore_index=True)


@lru_cache(maxsize=2)
def _indexed(path: Path, *_stamp: int) -> pysam.TabixFile:
    """Loading a genome's index takes far longer than reading a region."""
    return pysam.TabixFile(str(path), encoding="utf-8")


def read_region(path: Path, chrom: str, start: int, end: int) -> pd.DataFrame:
    """The rows of the units that overlap a closed interval."""
    return _parsed(path, _region_lines(path, chrom, start, end))


def read_sites(path: Path, sites: Iterable[tuple[str, int]]) -> pd.DataFrame:
    """The rows of the units that start at any of some positions, each with its chromosome."""
    lines = [
        line
        for chrom, start in sorted(set(sites))
        for line in _region_lines(path, chrom, start, start)
        if int(line.split("\t", 2)[1]) == start
    ]
    return _parsed(path, lines)


def _region_lines(path: Path, chrom: str, start: int, end: int) -> Iterable[str]:
    table = _indexed(path, *file_stamp(path))
    if chrom not in table.contigs or end < max(start, 1):
        return ()
    return list(table.fetch(chrom, max(start - 1, 0), min(end, MAX_POSITION)))


def _parsed(path: Path, lines: Iterable[str]) -> pd.DataFrame:
    names = read_columns(path)
    text = "\n".join(["\t".join(names), *lines])
    return pd.read_csv(io.StringIO(text), header=0, **_parser_options(names, None))
