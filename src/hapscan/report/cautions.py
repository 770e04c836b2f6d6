"""Reasons to doubt a whole scan, each with what to do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from hapscan.base.statuses import FAILED, OK
from hapscan.config.analysis import Analysis
from hapscan.config.report import Report
from hapscan.report.measures import ASSOCIATION_TESTS, counted, listing
from hapscan.report.survey import Series, Survey

# The standard error of the inflation factor over one null test: 1 / (2 f(m) m), at the median m
# of the chi-square density f.
INFLATION_ERROR = 2.33
STANDARD_ERRORS = 4  # An analysis has dozens of inflation factors, and their errors are skewed.
SMALL_SCAN = 1000  # Independent tests.
FEWEST_FOR_INFLATION = 100  # Independent tests. In a small region one true signal moves the median.
MOST_FAILED = 0.05


@dataclass(frozen=True)
class Caution:
    code: str
    title: str
    finding: str
    advice: str
    locus: int | None = None


def scan_cautions(survey: Survey, analysis: Analysis, settings: Report) -> Iterator[Caution]:
    if not survey.bands:
        yield Caution(
            "no_results",
            "No unit has a result",
            "Every unit was left out or failed, or none was planned.",
            "See the SNP flow and the units without a result below, and check `regions` and `qc`.",
        )
        return
    for method in analysis.chosen_methods:
        yield from _inflation(survey, analysis, method, settings.max_inflation)
        yield from _failures(survey, method)


def gene_cautions(genes: pd.DataFrame | None, survey: Survey, settings: Report) -> Iterator[Caution]:
    if genes is None or settings.genes is None:
        return
    if bare := [chrom for chrom in survey.extents if chrom not in set(genes["chrom"])]:
        yield Caution(
            "no_genes",
            "Some chromosomes have no genes",
            f"{settings.genes.name} has none on {listing(bare[:25])}. "
            f"Its first chromosome is {genes['chrom'].iloc[0]}.",
            "If you expected some, give `report.genes` a file that names chromosomes as the study does.",
        )


def is_inflated(survey: Survey, series: Series, limit: float) -> bool:
    tests = survey.independent_tests[series]
    by_chance = 1 + STANDARD_ERRORS * INFLATION_ERROR / math.sqrt(tests)
    return tests >= FEWEST_FOR_INFLATION and survey.distribution(series).inflation() > max(limit, by_chance)


def _inflation(survey: Survey, analysis: Analysis, method: str, limit: float) -> Iterator[Caution]:
    inflated = [
        f"{survey.distribution(series).inflation():.2f} for the {series.test} test of the {series.scan} scan"
        for series in sorted(survey.bands)
        if series.method == method and series.test in ASSOCIATION_TESTS and is_inflated(survey, series, limit)
    ]
    if not inflated:
        return
    finding = f"The genomic inflation is {listing(inflated)}; it should be near 1."
    if len(survey.hits) and max(survey.independent_tests.values()) < SMALL_SCAN:
        finding += " In a scan this small, a strong true signal can also raise it."
    advice = "Check for mixed ancestry, relatives and genotyping batches."
    if analysis.design == "triads":
        advice += " The method `transmission` does not rely on the controls' ancestry."
    else:
        advice += (
            " Add ancestry or principal components to `covariates` and `correlated`, and use the method"
            " `stratified`, or `dependent` with `population: inbreeding`."
        )
    yield Caution(
        "inflation",
        f"The p-values of `{method}` are inflated",
        finding,
        advice,
    )


def _failures(survey: Survey, method: str) -> Iterator[Caution]:
    counts = [
        (status, count) for (series, status), count in survey.statuses.items() if series.method == method
    ]
    failed = sum(count for status, count in counts if status in FAILED)
    tried = failed + sum(count for status, count in counts if status == OK)
    if failed > MOST_FAILED * tried:
        yield Caution(
            "failures",
            f"Many fits of `{method}` failed",
            f"{failed:,} of {counted(tried, 'test')} have no result, so signals may be missed.",
            "The reasons are listed under the units. Raise `windows.min_frequency` or `qc.min_maf`, "
            "or merge small categories of the covariates.",
        )
