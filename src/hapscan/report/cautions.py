"""Reasons to doubt a whole scan, each with what to do."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from hapscan.base.statuses import FAILED, OK, SET_ASIDE
from hapscan.base.wording import counted
from hapscan.config.analysis import Analysis
from hapscan.config.report import Report
from hapscan.report.measures import listing
from hapscan.report.survey import Survey

MOST_FAILED = 0.05


@dataclass(frozen=True)
class Caution:
    code: str
    title: str
    finding: str
    advice: str
    locus: int | None = None


def scan_cautions(survey: Survey, analysis: Analysis) -> Iterator[Caution]:
    if not survey.bands and survey.best.empty:
        yield Caution(
            "no_results",
            "No unit has a result",
            "Every unit was left out, set aside or failed, or none was planned.",
            "See the SNP flow and the units without a result below, and check `regions` and `qc`.",
        )
        return
    for method in analysis.chosen_methods:
        yield from _failures(survey, method)


def gene_cautions(genes: pd.DataFrame | None, survey: Survey, settings: Report) -> Iterator[Caution]:
    if genes is None or settings.genes is None:
        return
    with_genes = set(genes["chrom"].unique())
    if bare := [chrom for chrom in survey.extents if chrom not in with_genes]:
        yield Caution(
            "no_genes",
            "Some chromosomes have no genes",
            f"{settings.genes.name} has none on {listing(bare[:25])}. "
            f"Its first chromosome is {genes['chrom'].iloc[0]}.",
            "If you expected some, give `report.genes` a file that names chromosomes as the study does.",
        )


def _failures(survey: Survey, method: str) -> Iterator[Caution]:
    counts = [
        (status, count) for (series, status), count in survey.statuses.items() if series.method == method
    ]
    failed = sum(count for status, count in counts if status in FAILED)
    tried = failed + sum(count for status, count in counts if status == OK or status in SET_ASIDE)
    if failed > MOST_FAILED * tried:
        yield Caution(
            "failures",
            f"Many fits of `{method}` failed",
            f"{failed:,} of {counted(tried, 'test')} have no result, so signals may be missed.",
            "The page names them under Data. Raise `windows.min_frequency` or `qc.min_maf`, "
            "or merge small categories of the covariates.",
        )
