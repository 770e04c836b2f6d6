"""A table of text cells from delimited text or a workbook, wherever its header is."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from operator import itemgetter
from pathlib import Path

from hapscan.base.errors import InputError
from hapscan.base.text import first_bytes, read_text
from hapscan.base.wording import listed, quoted, suggestion
from hapscan.config.inputs import Table
from hapscan.formats.workbook import MAX_CELLS, read_workbook

# With its line number. Cells are kept as tuples, which the garbage collector learns to pass over.
Row = tuple[int, Sequence[str]]

HEADER_SEARCH_ROWS = 100

_DELIMITERS = ("\t", ",", ";", "|", " ")
# PLINK 1 and GCTA write these without a header. PLINK 2 then numbers the columns after FID and IID.
_NUMBERED = {".eigenvec": "PC"} | dict.fromkeys((".cov", ".covar", ".qcovar"), "COVAR")
_NUMBERED |= dict.fromkeys((".phe", ".phen", ".pheno"), "PHENO")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\u00ad"))


@lru_cache(maxsize=2**15)
def folded(name: str) -> str:
    """A heading without what people vary: letter case, and spaces or underscores between words."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).casefold().lstrip("#").strip())


@dataclass
class TextTable:
    """Stripped cells under their headings. `lines` has each row's place in the file."""

    path: Path
    headings: list[str]
    rows: Sequence[Sequence[str]]
    lines: list[int]
    delimiter: str = ""
    remarks: list[str] = field(default_factory=list)
    types: dict[str, str] = field(default_factory=dict)  # By heading, from the second line of a .sample file.
    paths: list[Path] | None = None  # Of each row, if they come from several files.

    def find(self, name: str) -> int | None:
        """The column with this heading: as spelled, or else in another letter case."""
        name = unicodedata.normalize("NFC", name)
        places = [place for place, heading in enumerate(self.headings) if heading == name]
        places = places or [
            place for place, heading in enumerate(self.headings) if folded(heading) == folded(name)
        ]
        if len(places) > 1:
            raise InputError(
                f"{self.path}: columns {' and '.join(str(place + 1) for place in places)} are both called "
                f"{quoted(name)}. Rename or remove one."
            )
        return places[0] if places else None

    def place_of(self, name: str) -> int:
        place = self.find(name)
        if place is None:
            raise InputError(f"{self.path}: has no column {quoted(name)}. {suggestion(name, self.headings)}")
        return place

    def column(self, name: str, rows: Iterable[int] | None = None) -> list[str]:
        """The cells under a heading, in some rows or all. That of row -1 is empty."""
        cells = list(map(itemgetter(self.place_of(name)), self.rows))
        return cells if rows is None else list(map([*cells, ""].__getitem__, rows))


def read_table(
    path: Path, expected: Collection[str], settings: Table, any_of: Collection[str] = ()
) -> TextTable:
    """The header is the early row with the most of the `expected` headings. `any_of` count as one."""
    wanted = {folded(name): "" for name in any_of} | {folded(name): name for name in expected}
    remarks, delimiter = [], ""
    start = first_bytes(path, 4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: is an old or encrypted Excel file. Save it as .xlsx or as text.")
    if start == b"PK\x03\x04":
        sheets = {
            name: list(_cleaned(iter(rows))) for name, rows in read_workbook(path, settings.sheet).items()
        }
        best = max((_fit(rows, wanted)[1] for rows in sheets.values()), default=0)
        names = [name for name, rows in sheets.items() if rows and _fit(rows, wanted)[1] == best]
        if len(names) > 1:
            raise InputError(f"{path}: the sheets {listed(names)} could each be meant. Set `table.sheet`.")
        rows = sheets[names[0]] if names else []
    else:
        text, assumed = read_text(path, settings.encoding)
        if assumed:
            remarks.append(f"{path.name} is not UTF-8 and was read as Windows-1252; see `table.encoding`.")
        delimiter = max(_DELIMITERS, key=lambda mark: _fit(_first_rows(text, mark, path), wanted))
        rows = list(_cleaned(_split(text, delimiter, path)))
    if not rows:
        raise InputError(f"{path}: is empty. Give a table with a header and a row for each subject.")
    header = _header_place(rows, wanted)
    stem = _NUMBERED.get(Path(path.name.lower().removesuffix(".gz")).suffix)
    if stem and len(rows[0][1]) > 2 and not _hits(rows[header][1], wanted):
        numbered = [f"{stem}{number}" for number in range(1, len(rows[0][1]) - 1)]
        rows, header = [(0, ("FID", "IID", *numbered)), *rows], 0
        remarks.append(f"{path.name} has no header, and is read as FID, IID, {stem}1 and so on.")
    if header:
        remarks.append(
            f"The header of {path.name} is on line {rows[header][0]}; the lines above are not used."
        )
    headings, body = _rectangle(path, list(rows[header][1]), rows[header + 1 :])
    types = {}
    if len(body) > 1 and _is_line_of_types(path, headings, body[0][1]):
        types = dict(zip(headings, body.pop(0)[1], strict=True))
    return TextTable(
        path, headings, [cells for _, cells in body], [line for line, _ in body], delimiter, remarks, types
    )


def _is_line_of_types(path: Path, headings: list[str], cells: Sequence[str]) -> bool:
    """In Oxford's .sample file: an ID, a discrete or continuous covariate, a trait or a binary status."""
    is_oxford = ".sample" in path.suffixes or folded(headings[0]) == "id_1"
    return is_oxford and cells[0] == "0" and set(cells) <= set("0DCPB")


def _split(text: str, delimiter: str, path: Path, strict: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[^\S\n]+", " ", text))
    elif '" ' in text and delimiter in ",;|":
        text = re.sub(rf'" +(?=[{delimiter}]|$)', '"', text, flags=re.MULTILINE)
    elif '" ' in text:
        text = re.sub(r'" +(?=\t|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(
                f"{path}, line {line}: a quotation mark is not closed, or a cell is over "
                f"{csv.field_size_limit():,} characters ({error}). Mend that row."
            ) from None


def _first_rows(text: str, delimiter: str, path: Path) -> list[Row]:
    start = "\n".join(text.split("\n", 5 * HEADER_SEARCH_ROWS)[: 5 * HEADER_SEARCH_ROWS])
    return list(_cleaned(_split(start, delimiter, path, strict=False)))


def _cleaned(rows: Iterator[Row]) -> Iterator[Row]:
    for line, cells in rows:
        joined = "".join(cells)
        if joined.isascii() and joined.isprintable() and " " not in joined and '="' not in joined:
            if joined:
                yield line, tuple(cells)
            continue
        if not joined.isascii():
            cells = [unicodedata.normalize("NFC", cell.translate(_INVISIBLE)) for cell in cells]
        if '="' in joined:  # How text such as 001 is protected from spreadsheets.
            cells = [re.sub(r'^="(.*)"$', r"\1", cell) for cell in cells]
        cells = tuple(map(str.strip, cells))
        if any(cells):
            yield line, cells


def _hits(cells: Sequence[str], wanted: dict[str, str]) -> int:
    return len({wanted[name] for name in map(folded, cells) if name in wanted})


def _header_place(rows: list[Row], wanted: dict[str, str]) -> int:
    """A title may mention the columns too, but it is not as wide as the rows below it."""

    def merit(place: int) -> tuple[bool, int, bool]:
        cells = rows[place][1]
        hits = _hits(cells, wanted)
        is_as_wide = place + 1 < len(rows) and len(cells) == len(rows[place + 1][1]) and len(cells) > 1
        return hits > 0, hits + is_as_wide, sum(map(bool, cells)) > 1

    return max(range(min(len(rows), HEADER_SEARCH_ROWS)), key=merit)


def _fit(rows: list[Row], wanted: dict[str, str]) -> tuple[bool, int, int, bool]:
    """How well a way of splitting works: whether it makes a table, its headings, and its full rows."""
    if not rows:
        return False, 0, 0, False
    place = _header_place(rows, wanted)
    header = rows[place][1]
    as_wide = sum(len(cells) == len(header) > 1 for _, cells in rows[place:])
    hits = _hits(header, wanted)
    # One heading, which is not an ID's, fits any delimiter. The one that sets R's row names apart is right.
    names_rows = bool(wanted.get(folded(header[0]))) and _has_row_names(list(header), rows[place + 1 :])
    return hits > 0 and as_wide > (len(rows) - place + 1) / 2, hits, as_wide, names_rows


def _rectangle(path: Path, headings: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    repeated = tuple(headings)
    body = [row for row in body if row[1] != repeated]
    if _has_row_names(headings, body):
        headings = ["", *headings]
    width = max(place for place, heading in enumerate(headings) if heading) + 1
    rows, may_pad = [], width * len(body) <= MAX_CELLS
    for line, cells in body:
        if len(cells) == width:
            rows.append((line, cells))
            continue
        if len(cells) < width or any(cells[len(headings) :]):
            if cells[0].startswith("#"):
                continue
            if any(cells[1:]) or not may_pad:
                raise InputError(
                    f"{path}, line {line}: has {len(cells)} cells under {len(headings)} headings "
                    f"({listed(cells, 8)}). Write NA in empty cells, and quote those that hold the separator."
                )
        rows.append((line, (*cells[:width], *[""] * (width - len(cells)))))
    if not rows:
        raise InputError(f"{path}: has no rows below its header ({listed(headings)}). Check the file.")
    return headings[:width], rows


def _has_row_names(headings: list[str], body: list[Row]) -> bool:
    """R's write.table starts each row with its name or number, under no heading."""
    is_named = all(len(cells) == len(headings) + 1 for _, cells in body)
    is_distinct = is_named and len({cells[0] for _, cells in body}) == len(body)
    return is_distinct and any(cells[-1] for _, cells in body)
