"""Reasons to doubt a result, each with what to do."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from hapscan.config.analysis import Analysis
from hapscan.config.report import Report
from hapscan.report.loci import Locus
from hapscan.report.measures import ASSOCIATION_TESTS, counted, listing, p_text
from hapscan.report.survey import Series, Survey
from hapscan.report.thresholds import ALPHA
from hapscan.report.units import Unit
from hapscan.scan.columns import FAILED, OK

REJECTS = -math.log10(ALPHA)
# The standard error of the inflation factor over one null test: 1 / (2 f(m) m), at the median m
# of the chi-square density f.
INFLATION_ERROR = 2.33
STANDARD_ERRORS = 3
FEWEST_FOR_INFLATION = 100  # Independent tests. In a small region one true signal moves the median.
MOST_FAILED = 0.05
GROUP_SHARE = 0.25  # Of `few_carriers`, for cases or controls alone.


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
        f"The genomic inflation is {listing(inflated)}; it should be near 1.",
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


def locus_cautions(
    locus: Locus, analysis: Analysis, settings: Report, read: Callable[[pd.Series], Unit]
) -> Iterator[Caution]:
    yield from _assumed_independence(locus, analysis, read)
    yield from _few_carriers(locus, analysis, settings.few_carriers)
    lead = locus.lead
    if lead["r2"] < settings.low_r2:
        yield Caution(
            "low_r2",
            f"{lead['unit']} is poorly tagged",
            f"It is untyped, and its tags predict it with R² = {lead['r2']:.2f}, "
            "so its effect leans heavily on the panel.",
            "Genotype it, or look for support from the typed SNPs and windows of the locus.",
            locus.number,
        )
    heterogeneity = locus.unit.neglog10p(lead["method"], "heterogeneity")
    if heterogeneity > REJECTS:
        yield Caution(
            "heterogeneity",
            f"Triads and controls disagree at {lead['unit']}",
            f"The heterogeneity test rejects a common effect (p = {p_text(heterogeneity)}).",
            "The controls may differ in ancestry. Rely on the method `transmission`.",
            locus.number,
        )


def _assumed_independence(
    locus: Locus, analysis: Analysis, read: Callable[[pd.Series], Unit]
) -> Iterator[Caution]:
    hits = locus.hits[locus.hits["method"] == "independent"]
    tests = set(hits["test"])
    # A joint hit beside a main one says nothing about an interaction.
    test = "interaction" if "interaction" in tests or "main" in tests else "joint"
    if test not in tests:
        return
    hit = hits[hits["test"] == test].iloc[0]
    unit = read(hit)
    dependence = unit.dependence(analysis.chosen_methods)
    found = f"`independent` finds it at {unit.name} ({test} test, p = {p_text(hit['neglog10p'])})"
    if math.isnan(dependence):
        yield Caution(
            "untested_independence",
            f"The interaction at {unit.name} rests on an untested assumption",
            f"{found}, but no dependence test has a result there.",
            "Add `dependent` to `methods`, with the exposure among the `correlated` covariates.",
            locus.number,
        )
    elif dependence > REJECTS:
        method = next(name for name in analysis.chosen_methods if unit.neglog10p(name, "dependence") >= 0)
        yield Caution(
            "dependence",
            f"The interaction at {unit.name} under `independent` may be false",
            f"{found}, but genotype and covariates are not independent there (dependence test, "
            f"p = {p_text(dependence)}), which by itself looks like an interaction.",
            f"Report the result of `{method}`, which allows for this: "
            f"p = {p_text(unit.neglog10p(method, test))}.",
            locus.number,
        )


def _few_carriers(locus: Locus, analysis: Analysis, fewest: float) -> Iterator[Caution]:
    lead = locus.lead
    terms = locus.unit.terms(lead["method"], "main")
    for term in terms[terms["genetic"] == locus.term].to_dict("records"):
        counts = []
        if lead["scan"] != "windows" and term["frequency"] > 0.5:
            what = "its minor allele"
            counts.append((lead["carriers"], fewest, "subjects"))
        else:
            what = term["term"]
            counts.append((term["carriers"], fewest, "subjects"))
            counts.append((term["case_carriers"], fewest * GROUP_SHARE, "cases"))
            counts.append((term["control_carriers"], fewest * GROUP_SHARE, "controls"))
        if analysis.mode == "recessive" or term["term"].endswith("(rec)"):
            counts.append((lead["n"] * term["frequency"] ** 2, fewest, "homozygotes"))
        few = [f"{count:.0f} {group}" for count, limit, group in counts if count < limit]
        if few:
            yield Caution(
                "few_carriers",
                f"The hit at {lead['unit']} rests on few carriers",
                f"Only about {listing(few)} carry {what}. With so few, p-values can be far too small.",
                "Check those people's genotype calls, and replicate the hit before reporting it.",
                locus.number,
            )
