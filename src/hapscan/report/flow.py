"""What became of the samples, the SNPs and the planned units."""

from collections import Counter
from typing import Any

from hapscan.base.statuses import FAILED, OK, SET_ASIDE, SKIPPED
from hapscan.config.analysis import Analysis
from hapscan.formats import screening
from hapscan.panel import align
from hapscan.report.measures import SCANS, TESTS
from hapscan.report.privacy import without_ids
from hapscan.report.survey import Survey
from hapscan.study import qc

STATUSES = (
    SKIPPED
    | FAILED
    | {
        note: f"Fitted, but listed only if significant: it rests on {reason}."
        for note, reason in SET_ASIDE.items()
    }
)
FAMILIES = {
    "triads": "cases with both parents",
    "dyads": "cases with one parent",
    "singletons": "cases alone",
}
ACTIONS = {
    "swapped": "alleles swapped",
    "flipped": "strand flipped",
    "flipped_swapped": "flipped and swapped",
}
NOT_SCANNED = {"not_scanned": "Rarer in the panel than `qc.min_maf`, or outside `regions`."}

MOST_PATTERNS = 12

Accounts = dict[str, Any]
Step = dict[str, Any]


def describe(accounts: Accounts, survey: Survey, analysis: Analysis, public: set[str]) -> dict[str, Any]:
    """`public` are the quoted names that may be shown."""
    steps = {
        "Samples": sample_flow(accounts["samples"], analysis.design == "cohort"),
        "Typed SNPs": snp_flow(accounts["snps"]),
    }
    if accounts["panel"]:
        steps["Panel alignment"] = panel_flow(accounts["panel"], _untyped_units(survey))
    return {
        "subjects": accounts["samples"]["subjects"],
        "steps": steps,
        "has_panel": bool(accounts["panel"]),
        "warnings": [without_ids(text, public) for text in input_warnings(accounts)],
        "remarks": [without_ids(text, public) for text in input_remarks(accounts)],
        "missing": missing_table(accounts["samples"].get("missing_patterns") or []),
        "units": unit_flow(survey, analysis.chosen_methods),
    }


def _total(label: str, count: int) -> Step:
    return {"label": label, "count": count, "total": True, "meaning": ""}


def _part(label: str, count: int, meaning: str = "") -> Step:
    return {"label": label, "count": count, "total": False, "meaning": meaning}


def _parts(counts: dict[str, int], prefix: str = "", meanings: dict[str, str] | None = None) -> list[Step]:
    return [
        _part(prefix + reason.replace("_", " "), count, (meanings or {}).get(reason, ""))
        for reason, count in counts.items()
        if count
    ]


def sample_flow(samples: dict[str, Any], is_cohort: bool) -> list[Step]:
    groups = ("events", "censored") if is_cohort else ("cases", "controls")
    ungenotyped = samples.get("ungenotyped")
    repeated = samples["observations"] != samples["subjects"]
    return [
        _total("Genotyped", samples["genotyped"]),
        *([_total("Listed without genotypes", ungenotyped["listed"])] if ungenotyped else []),
        *(_part(f"left out: {part['reason']}", part["count"]) for part in samples["left_out"]),
        _total("Analysed", samples["subjects"]),
        *[_total("Measurements", samples["observations"])] * repeated,
        *_parts(dict(zip(groups, (samples["cases"], samples["controls"]), strict=True))),
        *_parts({"without genotypes": ungenotyped["subjects"]} if ungenotyped else {}),
        *_parts({FAMILIES[kind]: count for kind, count in (samples["families"] or {}).items()}),
    ]


def snp_flow(snps: dict[str, Any]) -> list[Step]:
    failed = {status: count for status, count in snps["qc"].items() if status != OK}
    return [
        _total("On the scanned chromosomes", snps["records"]),
        *_parts(snps["left_out"], "left out: ", screening.REASONS),
        *_parts(failed, "failed QC: ", qc.REASONS),
        _total("Passed QC", snps["qc"].get(OK, 0)),
    ]


def missing_table(patterns: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Which columns the analysed rows lack together. None if they lack nothing."""
    columns: Counter[str] = Counter()
    for pattern in patterns:
        columns.update(dict.fromkeys(pattern["missing"], pattern["count"]))
    if not columns:
        return None
    return {
        "columns": dict(columns.most_common()),
        "patterns": patterns[:MOST_PATTERNS],
        "others": sum(pattern["count"] for pattern in patterns[MOST_PATTERNS:]),
        "total": sum(pattern["count"] for pattern in patterns),
    }


def _untyped_units(survey: Survey) -> int:
    units: Counter[str] = Counter()
    for (series, _), count in survey.statuses.items():
        units[series.method] += count * (series.scan == "untyped" and series.test == "main")
    return max(units.values(), default=0)


def panel_flow(chromosomes: list[dict[str, Any]], untyped_units: int) -> list[Step]:
    def total(key: str) -> int:
        return sum(chromosome[key] for chromosome in chromosomes)

    def merged(key: str) -> dict[str, int]:
        return dict(sum((Counter(chromosome[key]) for chromosome in chromosomes), Counter()))

    return [
        _total("SNPs in the study", total("study_snps")),
        _total("SNPs in the panel", total("panel_snps")),
        _total("Shared and aligned", total("aligned")),
        *_parts({ACTIONS.get(action, action): count for action, count in merged("actions").items()}),
        _total("Untyped", total("untyped")),
        *_parts({"not_scanned": total("untyped") - untyped_units}, "", NOT_SCANNED),
        _total("Not usable, of study or panel", sum(merged("left_out").values())),
        *_parts(merged("left_out"), "", screening.REASONS | align.STATUSES),
        _total("Mendel errors, made missing", total("mendel_errors")),
    ]


def input_warnings(accounts: Accounts) -> list[str]:
    sources = [accounts, accounts["samples"], *(accounts["panel"] or [])]
    return list(dict.fromkeys(warning for source in sources for warning in source["warnings"]))


def input_remarks(accounts: Accounts) -> list[str]:
    counted = [f"{what.replace('_', ' ')}: {count:,}" for what, count in accounts["snps"]["remarks"].items()]
    return [*accounts["samples"]["remarks"], *counted]


def unit_flow(survey: Survey, methods: tuple[str, ...]) -> dict[str, Any]:
    """A row for each scan and method's main test, and for any other test with fewer or more results."""
    fates: dict[tuple[str, str], dict[str, dict[str, int]]] = {}
    for series, counts in survey.fates().items():
        fates.setdefault((series.scan, series.method), {})[series.test] = counts
    rows = []
    for scan, method in ((scan, method) for scan in SCANS for method in methods if (scan, method) in fates):
        own = fates[scan, method]
        fitted = own.get("main", {}).get(OK)
        for test in (test for test in TESTS if test in own):
            if test == "main" or own[test].get(OK) != fitted:
                rows.append({"scan": SCANS[scan], "method": method, "test": test, "counts": own[test]})
    reasons = sorted({status for _, status in survey.statuses} - {OK})
    return {"rows": rows, "reasons": {reason: STATUSES.get(reason, "") for reason in reasons}}
