"""Lists of samples or SNPs to keep or exclude."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools
from hapscan.base.errors import InputError
from hapscan.base.text import read_lines, unquote
from hapscan.base.wording import listed, quoted
from hapscan.formats.pedigree import match_samples, no_overlap
from hapscan.formats.samples import heading_column

_MARKED_HEADER = re.compile(r"#\s*(FID|IID|ID_1)\b|#(ID|sample\w*)([\t,;]|$)", re.IGNORECASE)


def _rows(path: Path) -> Iterator[list[str]]:
    for _, line in read_lines(path):
        if not line.startswith("#") and (fields := _fields(line, None)):
            yield fields


def _fields(line: str, delimiter: str | None) -> list[str]:
    fields = line.split(delimiter) if delimiter else line.replace(",", " ").split()
    return [unquote(field.strip()) for field in fields]


def _header(lines: list[str], known: set[str]) -> int | None:
    """The line that heads a list. One that starts with # may also be a comment."""
    first = next((place for place, line in enumerate(lines) if not line.startswith("#")), len(lines))
    if first < len(lines):
        fields = _fields(lines[first].replace(";", " "), None)
        has_id_heading = any(heading_column(field) in ("fid", "iid") for field in fields)
        if has_id_heading and known.isdisjoint([*fields, " ".join(fields)]):
            return first
    return next((place for place in reversed(range(first)) if _MARKED_HEADER.match(lines[place])), None)


def _split(path: Path, known: set[str]) -> tuple[list[str], list[list[str]]]:
    """A list's headings, if it has any, and its rows."""
    lines = [line for _, line in read_lines(path)]
    place = _header(lines, known)
    header = "" if place is None else lines[place].lstrip("# ")
    body = [line for line in lines[0 if place is None else place + 1 :] if not line.startswith("#")]
    delimiter = next((mark for mark in "\t,;" if all(mark in line for line in (header, *body))), None)
    headings, rows = _fields(header, delimiter), [_fields(line, delimiter) for line in body]
    if headings[:1] == ["ID_1"] and rows and set(rows[0]) <= set("0DCPB"):
        del rows[0]  # The types of a .sample file's columns.
    return headings, [[" ".join(row)] if " ".join(row) in known else row for row in rows if any(row)]


def _id_cells(path: Path, headings: list[str], rows: list[list[str]], known: set[str]) -> list[list[str]]:
    """Each row's IID, or FID and IID. Without a heading for the IID, they are taken to come first."""
    meanings, spelt = list(map(heading_column, headings)), [heading.upper() for heading in headings]
    if "iid" not in meanings:
        return rows
    places = [spelt.index("IID") if "IID" in spelt else meanings.index("iid")]
    places = [meanings.index("fid"), *places] if "fid" in meanings else places
    if rows and all(len(row) == len(headings) + 1 for row in rows):
        # R's write.table puts each row's name first, under no heading.
        as_headed, shifted = (len(known & {row[places[-1] + shift] for row in rows}) for shift in (0, 1))
        if as_headed == shifted > 0 and any(row[places[-1]] != row[places[-1] + 1] for row in rows):
            raise InputError(
                f"{path}: has a column more than its headings, {listed(headings)}. Head each one."
            )
        places = [place + (shifted >= as_headed) for place in places]
    return [[row[place] for place in places] if len(row) > max(places) else row for row in rows]


def listed_samples(path: Path, samples: pd.DataFrame, must_match: bool) -> tuple[Bools, list[str]]:
    """The samples that a list names, by an ID or by FID and IID, and a warning of any it does not find."""
    known = set(samples["iid"])
    headings, whole_rows = _split(path, known)
    rows = _id_cells(path, headings, whole_rows, known)
    singles, pairs = [row[0] for row in rows if len(row) == 1], [row for row in rows if len(row) > 1]
    by_pair, how = match_samples(samples, [row[0] for row in pairs], [row[1] for row in pairs])
    for row in pairs if how == "IID" and not headings else ():
        if row[0] != row[1] and known.issuperset(row):
            raise InputError(
                f"{path}: one line names the samples {listed(row)}. Put each on a line of its own."
            )
    found = np.concatenate([match_samples(samples, None, singles)[0], by_pair])
    labels = singles + [" ".join(row[:2]) for row in pairs]
    if (found < 0).all() and "IID" not in headings and _names_someone(whole_rows, samples):
        raise InputError(
            f"{path}: names samples, but not as FID and IID, and its first line, "
            f"{quoted(next(read_lines(path))[1])}, is not a heading that is understood. "
            "Head the column of sample IDs IID."
        )
    if (found < 0).all() and (must_match or (singles and len(known) < len(samples))):
        raise no_overlap(path, labels, samples)
    absent = [label for label, row in zip(labels, found, strict=True) if row < 0]
    warning = f"{path}: {len(absent):,} of its {len(labels):,} IDs are not genotyped: {listed(absent, 3)}."
    return np.isin(np.arange(len(samples)), found), [warning] if absent else []


def _names_someone(rows: list[list[str]], samples: pd.DataFrame) -> bool:
    cells = {cell for row in rows for cell in row}
    return samples["iid"].is_unique and not cells.isdisjoint(samples["iid"])


def choose_samples(
    samples: pd.DataFrame, keep: Path | None, exclude: Path | None
) -> tuple[dict[str, Bools], list[str]]:
    """The samples that the lists leave out, by reason, and warnings."""
    left_out: dict[str, Bools] = {}
    warnings: list[str] = []
    if keep is not None:
        kept, warnings = listed_samples(keep, samples, must_match=True)
        left_out["not in the keep list"] = ~kept
    if exclude is not None:
        left_out["in the exclude list"], unmatched = listed_samples(exclude, samples, must_match=False)
        warnings = warnings + unmatched
    return left_out, warnings


@dataclass(frozen=True)
class SnpLists:
    """IDs of SNPs, separated by white space or commas."""

    keep: frozenset[str] | None = None
    exclude: frozenset[str] = frozenset()

    @classmethod
    def read(cls, keep: Path | None, exclude: Path | None) -> "SnpLists":
        kept = None if keep is None else frozenset(name for row in _rows(keep) for name in row)
        if kept is not None and not kept:
            raise InputError(f"{keep}: lists no SNPs, so none would be kept. Fill it, or remove `keep_snps`.")
        return cls(
            kept, frozenset(name for row in _rows(exclude) for name in row) if exclude else frozenset()
        )
