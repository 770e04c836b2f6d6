"""Lists of samples or SNPs to keep or exclude."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools
from hapscan.base.errors import InputError
from hapscan.base.text import read_lines, unquote
from hapscan.base.wording import listed
from hapscan.formats.pedigree import match_samples, no_overlap
from hapscan.formats.samples import heading_column


def _rows(path: Path) -> Iterator[list[str]]:
    for _, line in read_lines(path):
        if not line.startswith("#") and (fields := line.replace(",", " ").split()):
            yield [unquote(field) for field in fields]


def listed_samples(path: Path, samples: pd.DataFrame, must_match: bool) -> tuple[Bools, list[str]]:
    """The samples that a list names, by an ID or by FID and IID, and a warning of any it does not find."""
    known = set(samples["iid"])
    rows = [[" ".join(row)] if " ".join(row) in known else row for row in _rows(path)]
    if rows and heading_column(rows[0][0]) and rows[0][0] not in known:
        header = [heading_column(field) for field in rows.pop(0)]
        rows = [row[:1] for row in rows] if header[0] == "iid" else rows
    singles, pairs = [row[0] for row in rows if len(row) == 1], [row for row in rows if len(row) > 1]
    by_pair, how = match_samples(samples, [row[0] for row in pairs], [row[1] for row in pairs])
    for row in pairs if how == "IID" else ():
        if row[0] != row[1] and known.issuperset(row):
            raise InputError(
                f"{path}: one line names the samples {listed(row)}. Put each on a line of its own."
            )
    found = np.concatenate([match_samples(samples, None, singles)[0], by_pair])
    labels = singles + [" ".join(row[:2]) for row in pairs]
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
