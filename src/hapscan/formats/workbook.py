"""The sheets of an .xlsx workbook, as text."""

import warnings
import zipfile
import zlib
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from hapscan.base.errors import InputError
from hapscan.base.wording import quoted, suggestion

MAX_CELLS = 50_000_000

# What zipfile and openpyxl raise on a damaged archive, and on a part with impossible content.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ParseError,
    LookupError,
    ValueError,
    TypeError,
    OverflowError,
)


def read_workbook(path: Path, sheet: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    """The numbered rows of one sheet, or of every sheet."""
    from openpyxl import load_workbook

    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # About styles and other things that are not read.
            with (
                closing(load_workbook(stream, read_only=True, data_only=True)) as values,
                closing(load_workbook(stream, read_only=True)) as formulas,
            ):
                names = [found.title for found in values.worksheets]
                if sheet is not None and sheet not in names:
                    raise InputError(f"{path}: has no sheet {quoted(sheet)}. {suggestion(sheet, names)}")
                return {
                    name: _rows(path, values[name], formulas[name]) for name in ([sheet] if sheet else names)
                }
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path}: is not a complete .xlsx workbook ({error}). Save it as one, or as text."
        ) from None


def _rows(path: Path, values: Any, formulas: Any) -> list[tuple[int, list[str]]]:
    # Some programs record a wrong size for the sheet, which would cut it short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = []
    for number, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        for cell, source in zip(cells, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{path}, cell {source.coordinate}: the formula {quoted(source.value)} has no stored "
                    "value. Open the workbook in a spreadsheet and save it."
                )
        # A cell that is only formatted may lie a million rows down, or thousands of columns along.
        texts = [_text(cell) for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            rows.append((number, texts))
    width = max((len(cells) for _, cells in rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise InputError(
            f"{path}: a sheet spans {len(rows):,} rows and {width:,} columns, over the limit of "
            f"{MAX_CELLS:,} cells. Delete what lies beside the table, or save it as text."
        )
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 != 0:
        return str(value)
    # An ID that is shown as 001 is stored as 1, with the format 000.
    digits = len(cell.number_format) if set(cell.number_format) == {"0"} else 1
    return f"{int(value):0{digits}d}"
