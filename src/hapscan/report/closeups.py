"""The surroundings of the loci that get figures, and what the pipeline found there in the subjects' data."""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from hapscan.report import outputs
from hapscan.report.loci import Locus
from hapscan.report.survey import Survey
from hapscan.report.units import read_shown_tests

FLANK, FARTHEST = 150_000, 1_000_000
LD_COLUMNS = ("locus", "index_snp", "chrom", "start", "unit", "scan", "r2", "source")

Snp = tuple[str, int, str]  # The scan, the position and the name.


@dataclass(frozen=True)
class Closeup:
    locus: Locus
    span: tuple[int, int]
    rows: pd.DataFrame  # The results there, of every scan, method and test.
    hit_level: float = 0.0  # The -log10 p that made a hit.

    @cached_property
    def companion(self) -> pd.Series | None:
        """In the lead's method and test: the locus's best window if a SNP leads, else its best SNP."""
        locus, lead, rows = self.locus, self.locus.lead, self.rows
        rows = rows[
            (rows["end"] >= locus.start)
            & (rows["start"] <= locus.end)
            & ((rows["scan"] == "windows") != (lead["scan"] == "windows"))
            & (rows["method"] == lead["method"])
            & (rows["test"] == lead["test"])
        ]
        return rows.iloc[int(rows["neglog10p"].argmax())] if len(rows) else None

    @cached_property
    def index_snp(self) -> Snp | None:
        """What LD is measured with: the lead, or the best SNP where a window leads."""
        snp = self.companion if self.locus.lead["scan"] == "windows" else self.locus.lead
        return None if snp is None else (snp["scan"], int(snp["start"]), snp["unit"])


# Writes files on the loci into the analysis's folder, from data that the report does not have.
FollowUp = Callable[[Sequence[Closeup]], None]


def close_up(folder: Path, locus: Locus, survey: Survey) -> Closeup:
    lowest, highest = survey.extents[locus.chrom]
    span = (
        int(max(locus.start - FLANK, locus.lead["start"] - FARTHEST, lowest)),
        int(min(locus.end + FLANK, locus.lead["end"] + FARTHEST, highest)),
    )
    rows = read_shown_tests(folder, survey.thresholds.significant, locus.chrom, *span)
    return Closeup(locus, span, rows, survey.thresholds.suggestive)


def read_ld(folder: Path, closeups: Sequence[Closeup]) -> dict[int, dict[Snp, float]]:
    """Each SNP's r² with the index SNP, by locus. A folder need not have any."""
    found: dict[int, dict[Snp, float]] = {closeup.locus.number: {} for closeup in closeups}
    wanted = {(str(one.locus.number), one.index_snp[2]) for one in closeups if one.index_snp}
    if (path := folder / outputs.LD).exists():
        with path.open(encoding="utf-8", newline="") as lines:
            for row in csv.DictReader(lines, delimiter="\t", quoting=csv.QUOTE_NONE):
                if (row["locus"], row["index_snp"]) in wanted:
                    found[int(row["locus"])][row["scan"], int(row["start"]), row["unit"]] = float(row["r2"])
    return found
