"""Reasons to doubt a locus, each with what to do."""

import math
from collections.abc import Callable, Iterator

import pandas as pd

from hapscan.base.statuses import NOTES, SET_ASIDE, Note
from hapscan.config.analysis import Analysis
from hapscan.report.causes import Causes, explain
from hapscan.report.cautions import Caution
from hapscan.report.doubts import UNCONFIRMED, doubts_in
from hapscan.report.loci import Locus
from hapscan.report.measures import listing, p_text
from hapscan.report.scan_faults import unconfirmed_causes
from hapscan.report.survey import Series
from hapscan.report.thresholds import ALPHA
from hapscan.report.units import UnitRows

REJECTS = -math.log10(ALPHA)
GROUP_SHARE = 0.25  # Of `few_carriers`, for cases or controls alone.

_REPLICATE = "Check those people's genotype calls, and replicate the hit before reporting it."
_TYPE_IT = "Genotype it, or look for support from the typed SNPs and windows of the locus."


def locus_cautions(locus: Locus, causes: Causes, read: Callable[[pd.Series], UnitRows]) -> Iterator[Caution]:
    analysis, settings = causes.analysis, causes.config.report
    yield from _unconfirmed(locus, causes)
    yield from _assumed_independence(locus, analysis, read)
    # Where both speak of few carriers, the one with the counts stands.
    yield from {
        caution.code: caution
        for caution in (*_set_aside(locus), *_few_carriers(locus, analysis, settings.few_carriers))
    }.values()
    lead = locus.lead
    effects = locus.unit.effects
    if lacking := effects["genetic"][effects["beta"].isna() & (effects["method"] == lead["method"])].tolist():
        yield Caution(
            "infinite_estimate",
            f"An estimate at {lead['unit']} is infinite",
            f"Nobody in some group carries {listing(list(dict.fromkeys(lacking)))}, so p is a limit."
            + " The hit may come from that, and not from the term whose effect is shown."
            * (locus.term not in lacking),
            "Check the carriers' genotype calls, and merge small categories of the covariates.",
            locus.number,
        )
    if lead["r2"] < settings.low_r2 and lead["scan"] == "typed":
        yield Caution(
            "low_r2",
            f"{lead['unit']} is poorly imputed",
            f"Its imputation R² is {lead['r2']:.2f}, so its effect leans heavily on the imputation's panel.",
            "Genotype it, or look for support from the better imputed SNPs of the locus.",
            locus.number,
        )
    elif lead["r2"] < settings.low_r2:
        yield Caution(
            "low_r2",
            f"{lead['unit']} is poorly tagged",
            f"It is untyped, and its tags predict it with R² = {lead['r2']:.2f}, "
            "so its effect leans heavily on the panel.",
            _TYPE_IT,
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


def _set_aside(locus: Locus) -> Iterator[Caution]:
    """A hit that is set aside leads only where the locus has no other significant one."""
    lead = locus.lead
    for note in doubts_in(lead["note"]):
        if note in SET_ASIDE:
            yield Caution(
                note,
                f"The hit at {lead['unit']} rests on {SET_ASIDE[note]}",
                f"{NOTES[note]} Such p-values can be far too small, so only significant ones are listed.",
                _REPLICATE if note == Note.FEW_CARRIERS else _TYPE_IT,
                locus.number,
            )


def _unconfirmed(locus: Locus, causes: Causes) -> Iterator[Caution]:
    for note, verdict in UNCONFIRMED.items():
        if (hits := locus.noted(note)).empty:
            continue
        hit, others = hits.iloc[0], locus.hits[locus.hits["doubt"] == ""]
        finding = f"Its {_described(hit)} is noted `{note}`."
        if len(others):
            finding += f" The {_described(others.iloc[0])} at {others.iloc[0]['unit']} has no such note."
        why, advice = explain(unconfirmed_causes(note, Series.of_rows(hits), causes))
        yield Caution(note, f"The hit at {hit['unit']} {verdict}", f"{finding} {why}", advice, locus.number)


def _described(hit: pd.Series) -> str:
    return f"{hit['test']} test by `{hit['method']}` (p = {p_text(hit['neglog10p'])})"


def _interaction_hit(locus: Locus, method: str) -> pd.Series | None:
    hits = locus.hits[locus.hits["method"] == method]
    tests = set(hits["test"])
    # A joint hit beside a main one says nothing about an interaction.
    test = "interaction" if "interaction" in tests or "main" in tests else "joint"
    return hits[hits["test"] == test].iloc[0] if test in tests else None


def _assumed_independence(
    locus: Locus, analysis: Analysis, read: Callable[[pd.Series], UnitRows]
) -> Iterator[Caution]:
    correlated = analysis.interactions if analysis.correlated is None else analysis.correlated
    assumed = [name for name in analysis.interactions if name not in correlated]
    methods = ("independent", "dependent", "stratified") if assumed else ("independent",)
    hit = next((hit for name in methods if (hit := _interaction_hit(locus, name)) is not None), None)
    effect = "main effect" if hit is None else "interaction"
    if hit is None and locus.lead["method"] == "independent":
        hit = locus.lead
    if hit is None:
        return
    unit = read(hit)
    dependence = unit.dependence(analysis.chosen_methods)
    found = f"`{hit['method']}` finds it ({hit['test']} test, p = {p_text(hit['neglog10p'])})"
    if hit["method"] == "independent" and dependence > REJECTS:
        method = next(name for name in analysis.chosen_methods if unit.neglog10p(name, "dependence") >= 0)
        verdict = (
            "may be false"
            if effect == "main effect" or _interaction_hit(locus, method) is None
            else "is biased"
        )
        yield Caution(
            "dependence",
            f"The {effect} at {unit.name} under `independent` {verdict}",
            f"{found}, but genotype and covariates are not independent there (dependence test, "
            f"p = {p_text(dependence)}), which by itself can look like an effect.",
            f"Report the result of `{method}`, which allows for this: "
            f"p = {p_text(unit.neglog10p(method, hit['test']))}.",
            locus.number,
        )
    # In the other designs the assumption only helps with phases and missing calls.
    elif (
        effect == "interaction" and analysis.design == "case-control" and (assumed or math.isnan(dependence))
    ):
        exposures = listing(assumed or analysis.interactions)
        yield Caution(
            "untested_independence",
            f"The interaction at {unit.name} rests on an untested assumption",
            f"{found} by taking {exposures} to be independent of genotype, and no test checks that there.",
            f"Use the method `dependent`, with {exposures} among the `correlated` covariates.",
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
            what = term["allele"]
            counts.append((term["carriers"], fewest, "subjects"))
            counts.append((term["case_carriers"], fewest * GROUP_SHARE, "cases"))
            if lead["n_controls"] != 0:  # Transmissions need none.
                counts.append((term["control_carriers"], fewest * GROUP_SHARE, "controls"))
        if analysis.mode == "recessive" or term["allele"].endswith("(rec)"):
            counts.append((lead["n"] * term["frequency"] ** 2, fewest, "homozygotes"))
        few = [f"{count:.0f} {group}" for count, limit, group in counts if count < limit]
        if few:
            yield Caution(
                "few_carriers",
                f"The hit at {lead['unit']} rests on few carriers",
                f"Only about {listing(few)} carry {what}. With so few, p-values can be far too small.",
                _REPLICATE,
                locus.number,
            )
