"""The sheets of an .xlsx workbook, as text."""

import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from hapscan.base.errors import InputError
from hapscan.base.wording import quoted, suggestion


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
    except (zipfile.BadZipFile, KeyError, ParseError, OSError) as error:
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
        rows.append((number, [_text(cell) for cell in cells]))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float) or value != int(value):
        return str(value)
    # An ID that is shown as 001 is stored as 1, with the format 000.
    digits = len(cell.number_format) if set(cell.number_format) == {"0"} else 1
    return f"{int(value):0{digits}d}"
