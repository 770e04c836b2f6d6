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


def _rows(path: Path) -> Iterator[list[str]]:
    for _, line in read_lines(path):
        if not line.startswith("#") and (fields := line.replace(",", " ").split()):
            yield [unquote(field) for field in fields]


def _fields(line: str, delimiter: str | None) -> list[str]:
    fields = line.split(delimiter) if delimiter else line.replace(",", " ").split()
    return [unquote(field.strip()) for field in fields]


def _header(lines: list[str], known: set[str]) -> int | None:
    """The line that heads a list. One that starts with # may also be a comment."""
    first = next((place for place, line in enumerate(lines) if not line.startswith("#")), len(lines))
    if first < len(lines):
        fields = _fields(lines[first].replace(";", " "), None)
        if known.isdisjoint(fields) and {"fid", "iid"} & set(map(heading_column, fields)):
            return first
    for place in reversed(range(first)):
        if re.match(r"#\s*(FID|IID|ID_1)\b|#(ID|sample\w*)([\t,;]|$)", lines[place], re.IGNORECASE):
            return place
    return None


def _ids(path: Path, known: set[str]) -> tuple[list[list[str]], str, bool]:
    """Each line's IID, or FID and IID. Then the first line, and whether it says where the IID is."""
    lines = [line for _, line in read_lines(path)]
    place = _header(lines, known)
    body = [line for line in lines[0 if place is None else place + 1 :] if not line.startswith("#")]
    header = "" if place is None else lines[place].lstrip("# ")
    delimiter = next((mark for mark in "\t,;" if all(mark in line for line in (header, *body))), None)
    headings = _fields(header, delimiter)
    meanings = list(map(heading_column, headings))
    rows = [_fields(line, delimiter) for line in body]
    if headings[:1] == ["ID_1"] and rows and set(rows[0]) <= set("0DCPB"):
        del rows[0]  # The types of a .sample file's columns.
    if "iid" not in meanings:
        rows = [[" ".join(row)] if " ".join(row) in known else row for row in rows if row]
        return rows, lines[place or 0] if lines else "", False
    spelt = [heading.upper() for heading in headings]
    places = [spelt.index("IID") if "IID" in spelt else meanings.index("iid")]
    places = [meanings.index("fid"), *places] if "fid" in meanings else places

    def cells(row: list[str], shift: int) -> list[str]:
        if " ".join(row) in known:
            return [" ".join(row)]
        return [row[place + shift] for place in places if place + shift < len(row)]

    # R's write.table puts the row's name first, under no heading.
    shifts = (1, 0) if all(len(row) == len(headings) + 1 for row in rows) else (0,)
    options = [[found for row in rows if (found := cells(row, shift))] for shift in shifts]
    return max(options, key=lambda found: sum(row[-1] in known for row in found)), header, True


def listed_samples(path: Path, samples: pd.DataFrame, must_match: bool) -> tuple[Bools, list[str]]:
    """The samples that a list names, by an ID or by FID and IID, and a warning of any it does not find."""
    known = set(samples["iid"])
    rows, first_line, is_headed = _ids(path, known)
    singles, pairs = [row[0] for row in rows if len(row) == 1], [row for row in rows if len(row) > 1]
    by_pair, how = match_samples(samples, [row[0] for row in pairs], [row[1] for row in pairs])
    for row in pairs if how == "IID" else ():
        if row[0] != row[1] and known.issuperset(row):
            raise InputError(
                f"{path}: one line names the samples {listed(row)}. Put each on a line of its own."
            )
    found = np.concatenate([match_samples(samples, None, singles)[0], by_pair])
    labels = singles + [" ".join(row[:2]) for row in pairs]
    is_misread = len(known) == len(samples) and any(not known.isdisjoint(row) for row in pairs)
    if (found < 0).all() and is_misread and not is_headed:
        raise InputError(
            f"{path}: names samples, but not as FID and IID, and its first line, {quoted(first_line)}, "
            "is not a heading that is understood. Head the column of sample IDs IID."
        )
    if (found < 0).all() and (must_match or (singles and len(known) < len(samples))):
        raise no_overlap(path, labels, samples)
    absent = [label for label, row in zip(labels, found, strict=True) if row < 0]
    warning = f"{path}: {len(absent):,} of its {len(labels):,} IDs are not genotyped: {listed(absent, 3)}."
    return np.isin(np.arange(len(samples)), found), [warning] if absent else []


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

    def reason(self, name: str) -> str:
        """Why a SNP is left out, or nothing."""
        if self.keep is not None and name not in self.keep:
            return "not_in_keep_list"
        return "in_exclude_list" if name in self.exclude else ""
