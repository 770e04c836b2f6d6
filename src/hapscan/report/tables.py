"""`loci.tsv` and `top.tsv`."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.chromosomes import chromosome_key
from hapscan.formats.atomic import write_text
from hapscan.report.distribution import Distribution
from hapscan.report.loci import Locus
from hapscan.report.measures import ASSOCIATION_TESTS, SCANS, TESTS, Measure, p_text
from hapscan.report.survey import SERIES, Survey
from hapscan.report.units import UnitRows

# docs/report.md describes them.
LOCUS_COLUMNS = (
    *("chrom", "start", "end", "locus", "level", "unit", "unit_start", "unit_end", *SERIES, "p", "neglog10p"),
    *("p_bonferroni", "p_fdr", "p_main", "p_interaction", "p_joint", "p_dependence"),
    *("term", "baseline", "frequency", "measure", "effect", "effect_low", "effect_high"),
    *("covariate", "interaction", "interaction_low", "interaction_high"),
    *("n", "carriers", "case_carriers", "control_carriers", "r2"),
    *("hits", "methods", "genes", "gene_distance", "warnings", "note", "traits"),
)
_OF_CLOSEST = (
    *("term", "baseline", "measure", "effect", "effect_low", "effect_high"),
    *("covariate", "interaction", "interaction_low", "interaction_high"),
)
TOP_COLUMNS = (
    *("chrom", "start", "end", "unit", *SERIES, "statistic", "df", "p", "neglog10p"),
    *("p_bonferroni", "p_fdr", "n", "n_cases", "n_controls", "frequency", "carriers", "r2", "note"),
    "correction",
    *_OF_CLOSEST,
)
MOST_CLOSEST = 10
P_DIGITS = 3

Row = dict[str, Any]


def locus_row(
    locus: Locus,
    family: Distribution,
    measure: Measure,
    methods: Sequence[str],
    warnings: Iterable[str],
    traits: Iterable[str],
) -> Row:
    lead, unit, method = locus.lead, locus.unit, locus.lead["method"]
    row: Row = dict.fromkeys(LOCUS_COLUMNS, math.nan) | {
        "chrom": locus.chrom,
        "start": locus.start,
        "end": locus.end,
        "locus": locus.number,
        "level": "significant" if locus.significant else "suggestive",
        "unit_start": lead["start"],
        "unit_end": lead["end"],
        **{key: lead[key] for key in ("unit", *SERIES, "neglog10p", "n", "r2", "note")},
        **_p_values(lead["neglog10p"], family),
        "adjusted_neglog10p": float(family.bonferroni(lead["neglog10p"])),
        **{f"p_{test}": p_text(unit.neglog10p(method, test), P_DIGITS) for test in ASSOCIATION_TESTS},
        "p_dependence": p_text(unit.dependence(methods), P_DIGITS),
        "hits": locus.hits["hits"].sum(),
        "methods": ",".join(name for name in methods if name in set(locus.hits["method"])),
        "genes": ",".join(locus.genes),
        "gene_distance": locus.gene_distance,
        "warnings": ",".join(dict.fromkeys(warnings)),
        "traits": ",".join(traits),
    }
    counts = ("frequency", "carriers", "case_carriers", "control_carriers")
    return row | effect_columns(unit, method, locus.term, measure, counts)


def effect_columns(
    unit: UnitRows, method: str, term: str | None, measure: Measure, counts: Sequence[str] = ()
) -> Row:
    """A term's effect and its strongest interaction, if they were estimated, with any `counts` of it."""
    row: Row = {"term": term or "", "measure": measure.name, "baseline": "", "covariate": ""}
    for column in ("interaction", "effect"):
        terms = unit.strongest_terms(method, interactions=column == "interaction")
        if found := next((one for one in terms if one["genetic"] == term), None):
            names = (column, f"{column}_low", f"{column}_high")
            row |= dict(zip(names, measure.interval(found["beta"], found["se"]), strict=True))
            row |= {key: found[key] for key in ("baseline", *counts)}
            row["covariate"] = row["covariate"] or found["covariate"]
    return row


def closest_rows(top: list[Row]) -> list[Row]:
    """The smallest p-values of all, for when none of them makes a locus."""
    rows = [row for row in top if row["test"] in ASSOCIATION_TESTS]
    return sorted(rows, key=lambda row: -row["neglog10p"])[:MOST_CLOSEST]


def top_rows(survey: Survey, families: dict[str, Distribution]) -> list[Row]:
    """The best results of each test, method and scan, in that order."""
    rows: list[Row] = [
        # A table without that column has no corrected test.
        {"correction": 1.0}
        | dict.fromkeys(_OF_CLOSEST, math.nan)
        | {str(key): value for key, value in record.items()}
        for record in survey.top.to_dict("records")
    ]
    for row in rows:
        row |= _p_values(
            row["neglog10p"], families[row["method"]] if row["test"] in ASSOCIATION_TESTS else None
        )
    tests, methods, scans = list(TESTS), list(families), list(SCANS)
    return sorted(
        rows,
        key=lambda row: (tests.index(row["test"]), methods.index(row["method"]), scans.index(row["scan"])),
    )


def _p_values(neglog10p: float, family: Distribution | None) -> Row:
    value = np.array([neglog10p])
    return {
        "p": p_text(neglog10p, P_DIGITS),
        "p_bonferroni": p_text(family.bonferroni(value)[0], P_DIGITS) if family else "NA",
        "p_fdr": p_text(family.false_discovery_rate(value)[0], P_DIGITS) if family else "NA",
    }


def by_position(rows: Iterable[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: (chromosome_key(row["chrom"]), row["start"]))


def write_rows(path: Path, columns: Iterable[str], rows: Iterable[Row]) -> None:
    names = list(columns)
    lines = ["\t".join(names), *("\t".join(_cell(row[name]) for name in names) for row in rows)]
    write_text(path, "\n".join(lines) + "\n")


def _cell(value: Any) -> str:
    if pd.isna(value) or value == "":
        return "NA"
    if isinstance(value, float):
        return f"{value:.15g}" if value.is_integer() else f"{value:.6g}"
    return str(value)
