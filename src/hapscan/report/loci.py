"""Neighbouring hits merged into loci."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.chromosomes import chromosome_key
from hapscan.report.doubts import doubts_in
from hapscan.report.survey import HIT_KINDS, Survey, best_of_each
from hapscan.report.units import Hit, UnitRows


@dataclass(frozen=True)
class Locus:
    number: int  # From 1, by rank.
    chrom: str
    start: int
    end: int
    significant: bool
    hits: pd.DataFrame  # The best hit of each scan, method, test and doubt; the lead is first.
    unit: UnitRows  # The lead's.
    genes: list[str]
    gene_distance: int | None

    @cached_property
    def lead(self) -> pd.Series:
        return self.hits.iloc[0]

    @cached_property
    def term(self) -> str | None:
        return self.unit.lead_term(self.lead["method"], self.lead["test"])

    @cached_property
    def allele(self) -> str:
        """`term` without its trait."""
        return str(next(iter(self.unit.effects["allele"][self.unit.effects["genetic"] == self.term]), ""))

    @cached_property
    def tests(self) -> set[str]:
        """Those with a hit."""
        return set(self.hits["test"])

    def noted(self, doubt: str) -> pd.DataFrame:
        return self.hits[[doubt in doubts_in(notes) for notes in self.hits["note"]]]


def find_loci(
    survey: Survey,
    methods: tuple[str, ...],
    genes: pd.DataFrame | None,
    merge_distance: int,
    read: Callable[[Sequence[Hit]], list[UnitRows]],
) -> list[Locus]:
    """The loci, best first.

    A significant hit leads before a suggestive one, then one that is not set aside, then the method named
    first, then the smaller p-value. The smallest over all methods would favour the one that assumes the most.
    """
    hits = best_of_each(_merged(survey.hits, merge_distance), ["locus", *HIT_KINDS])
    hits = hits.assign(
        suggestive=hits["neglog10p"] < survey.thresholds.significant,
        preference=[methods.index(method) for method in hits["method"]],
    ).sort_values(["suggestive", "is_aside", "preference"], kind="stable")
    groups = [own for _, own in hits.groupby("locus", sort=False)]
    leads, loci = [own.iloc[0] for own in groups], []
    for number, (own, lead, unit) in enumerate(zip(groups, leads, read(leads), strict=True), start=1):
        names, distance = nearest_genes(genes, lead["chrom"], lead["start"], lead["end"])
        loci.append(
            Locus(
                number=number,
                chrom=lead["chrom"],
                start=int(own["first"].min()),
                end=int(own["last"].max()),
                significant=not lead["suggestive"],
                hits=own,
                unit=unit,
                genes=names,
                gene_distance=distance,
            )
        )
    return loci


def _merged(hits: pd.DataFrame, distance: int) -> pd.DataFrame:
    places: list[Any] = list(zip(map(chromosome_key, hits["chrom"]), hits["first"], strict=True))
    hits = hits.iloc[sorted(range(len(hits)), key=places.__getitem__)]
    reached = hits.groupby("chrom")["last"].cummax().shift()
    opens = (hits["chrom"] != hits["chrom"].shift()) | (hits["first"] - reached > distance)
    return hits.assign(locus=opens.cumsum())


def nearest_genes(
    genes: pd.DataFrame | None, chrom: str, start: int, end: int
) -> tuple[list[str], int | None]:
    """The genes that overlap an interval, or else the closest, and their distance."""
    if genes is None or (genes := genes[genes["chrom"] == chrom]).empty:
        return [], None
    distances = np.maximum(np.maximum(genes["start"] - end, start - genes["end"]), 0)
    return list(dict.fromkeys(genes["name"][distances == distances.min()])), int(distances.min())
