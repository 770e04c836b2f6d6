"""Everything that the result tables hold on one unit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.layout import EFFECTS, TESTS
from hapscan.formats.results import read_region
from hapscan.report.doubts import is_shown, reported, with_doubts


@dataclass(frozen=True)
class UnitRows:
    name: str
    scan: str
    tests: pd.DataFrame
    # `term` is split into `allele` (or haplotype), `covariate` and `trait`; the last two may be empty.
    # `genetic` is the term without its covariate, which an effect shares with its interactions.
    effects: pd.DataFrame

    def neglog10p(self, method: str, test: str) -> float:
        rows = self.tests[(self.tests["method"] == method) & (self.tests["test"] == test)]
        return float(rows["neglog10p"].iloc[0]) if len(rows) else math.nan

    def dependence(self, methods: Iterable[str]) -> float:
        """-log10 p of the dependence test, by the first method that has one."""
        values = (self.neglog10p(method, "dependence") for method in methods)
        return next((value for value in values if not math.isnan(value)), math.nan)

    def terms(self, method: str, model: str, interactions: bool = False) -> pd.DataFrame:
        rows = self.effects
        wanted = (rows["method"] == method) & (rows["model"] == model)
        return rows[wanted & ((rows["covariate"] != "") == interactions)]

    def lead_term(self, method: str, test: str) -> str | None:
        """The allele or haplotype that does most for a test."""
        by_interaction = test == "interaction" or (
            test == "joint" and self.neglog10p(method, "interaction") > self.neglog10p(method, "main")
        )
        rows = self.terms(method, "interaction", True) if by_interaction else self.terms(method, "main")
        return str(by_strength(rows)["genetic"].iloc[0]) if len(rows) else None


def by_strength(effects: pd.DataFrame) -> pd.DataFrame:
    """By falling |z|, since p-values underflow."""
    strength = (effects["beta"] / effects["se"]).abs().fillna(0).to_numpy()
    return effects.iloc[np.argsort(-strength, kind="stable")]


def read_shown_tests(folder: Path, significant: float, chrom: str, start: int, end: int) -> pd.DataFrame:
    rows = with_doubts(reported(read_region(folder / TESTS, chrom, start, end)))
    return rows[is_shown(rows, significant)]


def read_unit(
    folder: Path,
    hit: pd.Series,
    covariates: tuple[str, ...],
    significant: float,
    traits: tuple[str, ...] = (),
) -> UnitRows:
    def own(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[
            np.logical_and.reduce([rows[key] == hit[key] for key in ("start", "end", "unit", "scan")])
        ]

    site = hit["chrom"], hit["start"], hit["start"]
    tests = own(read_shown_tests(folder, significant, *site))
    effects = own(read_region(folder / EFFECTS, *site))
    parts = [_split_term(term, covariates, traits) for term in effects["term"]]
    columns = pd.DataFrame(parts, effects.index, ["genetic", "allele", "covariate", "trait"], dtype=object)
    return UnitRows(hit["unit"], hit["scan"], tests, pd.concat([effects, columns], axis=1))


def _split_term(term: str, covariates: tuple[str, ...], traits: tuple[str, ...]) -> tuple[str, str, str, str]:
    """`ACG:dose@hdl`. Any of the three may hold a colon or an @, so the known names decide."""
    rest, trait = _without_ending(term, "@", traits)
    allele, covariate = _without_ending(rest, ":", covariates)
    return f"{allele}@{trait}" if trait else allele, allele, covariate, trait


def _without_ending(term: str, mark: str, names: tuple[str, ...]) -> tuple[str, str]:
    name = max((name for name in names if term.endswith(mark + name)), key=len, default="")
    return term.removesuffix(mark + name) if name else term, name
