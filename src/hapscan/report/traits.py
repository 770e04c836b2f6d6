"""Which of an analysis's `traits` carry a locus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hapscan.report.distribution import wald_neglog10p
from hapscan.report.loci import Locus
from hapscan.report.thresholds import ALPHA
from hapscan.report.units import by_strength


@dataclass(frozen=True)
class TraitEffect:
    """The lead's strongest effect on one trait, or its strongest interaction."""

    trait: str
    term: str
    covariate: str
    beta: float
    se: float
    neglog10p: float
    carries: bool


def trait_effects(locus: Locus, traits: Sequence[str]) -> list[TraitEffect]:
    """Of the kinds that the lead's test takes. One carries the locus if it passes Bonferroni's level."""
    if not traits:
        return []
    method, test = locus.lead["method"], locus.lead["test"]
    kinds = [locus.unit.terms(method, "main")] * (test != "interaction")
    kinds += [locus.unit.terms(method, "interaction", interactions=True)] * (test != "main")
    level, found = -math.log10(ALPHA / max(sum(map(len, kinds)), 1)), []
    for trait in traits:
        for kind in kinds:
            for row in by_strength(kind[(kind["trait"] == trait) & (kind["se"] > 0)])[:1].to_dict("records"):
                value = float(wald_neglog10p(row["beta"] / row["se"]))
                estimate = row["allele"], row["covariate"], row["beta"], row["se"]
                found.append(TraitEffect(trait, *estimate, value, value > level))
    return found


def carrying(effects: Sequence[TraitEffect]) -> list[str]:
    return list(dict.fromkeys(effect.trait for effect in effects if effect.carries))
