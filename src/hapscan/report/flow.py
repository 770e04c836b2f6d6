"""What became of the samples, the SNPs and the planned units."""

from collections import Counter
from typing import Any

from hapscan.config.analysis import Analysis
from hapscan.report.measures import SCANS, TESTS
from hapscan.report.survey import Survey
from hapscan.report.thresholds import FEW_CARRIERS
from hapscan.scan.columns import FAILED, OK, SKIPPED

STATUSES = SKIPPED | FAILED | {FEW_CARRIERS: "Fitted, but on too few carriers to be plotted or ranked."}

Accounts = dict[str, Any]
Step = dict[str, Any]


def describe(accounts: Accounts, survey: Survey, analysis: Analysis) -> dict[str, Any]:
    steps = {
        "Samples": sample_flow(accounts["samples"], analysis.design == "cohort"),
        "Typed SNPs": snp_flow(accounts["snps"]),
    }
    if accounts["panel"]:
        steps["Panel alignment"] = panel_flow(accounts["panel"])
    return {
        "subjects": accounts["samples"]["subjects"],
        "steps": steps,
        "has_panel": bool(accounts["panel"]),
        "warnings": input_warnings(accounts),
        "remarks": input_remarks(accounts),
        "units": unit_flow(survey, analysis.chosen_methods),
    }


def _total(label: str, count: int) -> Step:
    return {"label": label, "count": count, "total": True}


def _parts(counts: dict[str, int], prefix: str = "") -> list[Step]:
    return [
        {"label": prefix + reason.replace("_", " "), "count": count, "total": False}
        for reason, count in counts.items()
        if count
    ]


def sample_flow(samples: dict[str, Any], is_cohort: bool) -> list[Step]:
    steps = [
        _total("Genotyped", samples["genotyped"]),
        _total("With a row of phenotypes", samples["phenotyped"]),
    ]
    steps += [
        {"label": f"left out: {part['reason']}", "count": part["count"], "total": False}
        for part in samples["left_out"]
    ]
    steps.append(_total("Analysed", samples["subjects"]))
    groups = ("with an event", "censored") if is_cohort else ("cases", "controls")
    steps += _parts(dict(zip(groups, (samples["cases"], samples["controls"]), strict=True)))
    if samples["observations"] != samples["subjects"]:
        steps += _parts({"measurements": samples["observations"]})
    return steps + _parts(samples["families"] or {})


def snp_flow(snps: dict[str, Any]) -> list[Step]:
    failed = {status: count for status, count in snps["qc"].items() if status != OK}
    return [
        _total("Records on the scanned chromosomes", snps["records"]),
        *_parts(snps["left_out"], "left out: "),
        *_parts(failed, "failed QC: "),
        _total("Passed QC", snps["qc"].get(OK, 0)),
    ]


def panel_flow(chromosomes: list[dict[str, Any]]) -> list[Step]:
    def total(key: str) -> int:
        return sum(chromosome[key] for chromosome in chromosomes)

    def merged(key: str) -> dict[str, int]:
        return dict(sum((Counter(chromosome[key]) for chromosome in chromosomes), Counter()))

    return [
        _total("SNPs in the panel", total("panel_snps")),
        *_parts(merged("left_out"), "left out: "),
        _total("Aligned to a typed SNP", total("aligned")),
        *_parts(merged("actions")),
        _total("Untyped", total("untyped")),
        _total("Mendel errors, made missing", total("mendel_errors")),
    ]


def input_warnings(accounts: Accounts) -> list[str]:
    sources = [accounts, accounts["samples"], *(accounts["panel"] or [])]
    return list(dict.fromkeys(warning for source in sources for warning in source["warnings"]))


def input_remarks(accounts: Accounts) -> list[str]:
    counted = [f"{what.replace('_', ' ')}: {count:,}" for what, count in accounts["snps"]["remarks"].items()]
    return [*accounts["samples"]["remarks"], *counted]


def unit_flow(survey: Survey, methods: tuple[str, ...]) -> dict[str, Any]:
    """A row for each scan and method, and for each test where their fates differ."""
    fates: dict[tuple[str, str], dict[str, dict[str, int]]] = {}
    for (series, status), count in survey.statuses.items():
        fates.setdefault((series.scan, series.method), {}).setdefault(series.test, {})[status] = count
    rows = []
    for scan, method in ((scan, method) for scan in SCANS for method in methods if (scan, method) in fates):
        own = {test: fates[scan, method][test] for test in TESTS if test in fates[scan, method]}
        for test, counts in own.items():
            alike = [other for other in own if own[other] == counts]
            if test == alike[0]:
                tests = "all" if len(alike) == len(own) else ", ".join(alike)
                rows.append({"scan": SCANS[scan], "method": method, "tests": tests, "counts": counts})
    reasons = sorted({status for _, status in survey.statuses} - {OK})
    return {"rows": rows, "reasons": {reason: STATUSES.get(reason, "") for reason in reasons}}
