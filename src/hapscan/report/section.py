"""The tables of an analysis's section of the page, as text."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from hapscan.base.chromosomes import chromosome_key
from hapscan.base.statuses import SET_ASIDE
from hapscan.base.wording import counted
from hapscan.report.calibration import Calibration
from hapscan.report.cautions import Caution
from hapscan.report.loci import Locus
from hapscan.report.measures import (
    ASSOCIATION_TESTS,
    DIFFERENCE,
    SCANS,
    TESTS,
    interval_text,
    listing,
    p_text,
)
from hapscan.report.survey import SERIES, Series, Survey
from hapscan.report.tables import Row
from hapscan.report.traits import TraitEffect, carrying

MOST_FAILURES_IN_TEXT = 5
FLAGS = {"inflation": "high", "deflation": "low", "heavy_tail": "heavy tail", None: ""}


def locus_entry(
    locus: Locus,
    row: Row,
    cautions: list[Caution],
    figures: list[Any],
    methods: Sequence[str],
    traits: Sequence[TraitEffect],
    facts: Iterable[str],
) -> dict[str, Any]:
    unit = locus.unit
    tests = [test for test in TESTS if test in set(unit.tests["test"])]
    return {
        **{key: row[key] for key in ("level", "unit", "scan", "method", "test")},
        **_effect_entry(row),
        **{key: row[key] for key in ("p_bonferroni", "p_fdr")},
        "number": locus.number,
        **{key: row[key] for key in ("chrom", "start", "end")},
        "place": f"{locus.chrom}:{locus.start:,}" + f"–{locus.end:,}" * (locus.end > locus.start),
        "place_order": _sortable_place(locus),
        "p": p_text(row["neglog10p"]),
        "neglog10p": min(row["neglog10p"], 1e300),
        "adjusted_neglog10p": min(row["adjusted_neglog10p"], 1e300),
        "genes": ", ".join(locus.genes)
        + (f" ({locus.gene_distance / 1000:,.1f} kb)" if locus.gene_distance else ""),
        "facts": [*_facts(locus, row), *facts],
        "comparison": {
            "tests": [TESTS[test] for test in tests],
            "rows": [
                [method, *(p_text(unit.neglog10p(method, test)) for test in tests)] for method in methods
            ],
        },
        "traits": carrying(traits),
        "trait_effects": [_trait_entry(effect) for effect in traits],
        "cautions": [asdict(caution) for caution in cautions],
        "figures": figures,
    }


def _trait_entry(effect: TraitEffect) -> dict[str, Any]:
    return {
        "trait": effect.trait,
        "term": f"{effect.term} × {effect.covariate}" if effect.covariate else effect.term,
        "effect": interval_text(*DIFFERENCE.interval(effect.beta, effect.se)),
        "p": p_text(effect.neglog10p),
        "carries": effect.carries,
    }


def _facts(locus: Locus, row: Row) -> Iterator[str]:
    if locus.lead["n_controls"] == 0:
        yield f"The fit has {row['n']:,.0f} cases and no controls."
    elif not math.isnan(row["carriers"]):
        total, groups = round(row["carriers"]), ""
        if not math.isnan(row["case_carriers"] + row["control_carriers"]):
            cases = round(row["case_carriers"])
            groups = f" ({cases:,} cases and {total - cases:,} others)"
        yield f"About {total:,} of {row['n']:,.0f} subjects carry {locus.allele}{groups}."
    if isinstance(tags := locus.lead["tags"], str):
        yield f"The lead is untyped; {listing(tags.split(','))} predict it with R² = {row['r2']:.2f}."
    elif not math.isnan(row["r2"]):
        yield f"The lead is imputed, with R² = {row['r2']:.2f}."
    lead = locus.lead
    best = locus.hits.drop_duplicates(SERIES)
    others = best[(best["method"] == lead["method"]) & (best["test"] == lead["test"]) & ~best["is_aside"]]
    others = others[others["scan"] != lead["scan"]]
    if len(others):
        named = [
            f"{hit['unit']} ({hit['scan']}, p = {p_text(hit['neglog10p'])})"
            for hit in others.to_dict("records")
        ]
        yield f"In the other scans, the same test is led by {listing(named)}."
    aside = locus.hits[locus.hits["is_aside"]].drop_duplicates("unit")
    for hit in aside[aside["unit"] != lead["unit"]].to_dict("records"):
        yield (
            f"{hit['unit']} is significant too ({hit['test']} test by {hit['method']}, "
            f"p = {p_text(hit['neglog10p'])}), but rests on {SET_ASIDE[hit['doubt']]}."
        )
    if isinstance(note := locus.lead["note"], str):
        yield f"Note on the fit: {note}."


def _sortable_place(locus: Locus) -> int:
    return chromosome_key(locus.chrom)[0] * 10**10 + locus.start


def _effect_entry(row: Row) -> dict[str, str]:
    return {
        **{key: row[key] for key in ("term", "covariate")},
        "baseline": row["baseline"] if isinstance(row["baseline"], str) else "",
        **{
            key: interval_text(row[key], row[f"{key}_low"], row[f"{key}_high"])
            for key in ("effect", "interaction")
        },
    }


def top_entries(closest: list[Row]) -> list[dict[str, Any]]:
    return [
        {key: row[key] for key in ("unit", "scan", "method", "test", "p_bonferroni", "p_fdr", "neglog10p")}
        | {"place": f"{row['chrom']}:{row['start']:,}", "p": p_text(row["neglog10p"])}
        | _effect_entry(row)
        for row in closest
    ]


def failures(survey: Survey) -> dict[str, Any]:
    """The units whose fit failed, since any of them may be a signal."""
    units = [
        {key: row[key] for key in ("unit", "scan", "method", "test", "status")}
        | {"place": f"{row['chrom']}:{row['start']:,}"}
        for row in survey.failures.to_dict("records")
    ]
    names = [f"{unit['unit']} ({unit['status']})" for unit in units[:MOST_FAILURES_IN_TEXT]]
    names += [f"{survey.failed_units - len(names):,} more"] * (survey.failed_units > len(names))
    text = (
        f"A fit failed at {counted(survey.failed_units, 'unit')}, which may hide a signal: {listing(names)}."
    )
    return {"count": survey.failed_units, "units": units, "text": text}


def opening_test(loci: Sequence[Locus], tests: Sequence[str]) -> str | None:
    """The test whose tab is shown first: that of the best locus."""
    return loci[0].lead["test"] if loci else next(iter(tests), None)


def inflation_table(
    survey: Survey, methods: Sequence[str], calibrations: Mapping[Series, Calibration]
) -> list[dict[str, Any]]:
    def cell(series: Series) -> dict[str, Any] | None:
        if (found := calibrations.get(series)) is None:
            return None
        is_association = series.test in ASSOCIATION_TESTS
        return {
            "text": f"{found.inflation:.2f}",
            "flag": FLAGS[found.fault],
            "is_association": is_association,
        }

    rows = [
        {
            "key": scan,
            "scan": SCANS[scan],
            "method": method,
            "cells": [cell(Series(scan, method, test)) for test in survey.tests],
        }
        for method in methods
        for scan in SCANS
    ]
    return [row for row in rows if any(row["cells"])]
