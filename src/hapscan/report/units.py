"""Everything that the result tables hold on one unit."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import Ints
from hapscan.base.layout import EFFECTS, TESTS
from hapscan.formats.results import read_region, read_sites
from hapscan.report.doubts import is_shown, reported, with_doubts

_KEYS = ["chrom", "start", "end", "unit", "scan"]

Hit = pd.Series | dict[str, Any]  # A row of the table of tests.


@dataclass(frozen=True)
class UnitRows:
    name: str
    scan: str
    tests: pd.DataFrame
    # `term` is split into `allele` (or haplotype), `covariate` and `trait`; the last two may be empty.
    # `genetic` is the term without its covariate, which an effect shares with its interactions.
    effects: pd.DataFrame

    @cached_property
    def _neglog10p(self) -> dict[tuple[str, str], float]:
        methods, tests, values = (self.tests[name].tolist()[::-1] for name in ("method", "test", "neglog10p"))
        return dict(zip(zip(methods, tests, strict=True), values, strict=True))

    @cached_property
    def _strongest_first(self) -> list[dict[str, Any]]:
        """Plain rows, since pandas takes a millisecond over each question put to a table, however small."""
        names = self.effects.columns.tolist()
        rows = self.effects.to_numpy(object)[_order_of_strength(self.effects)]
        return [dict(zip(names, row, strict=True)) for row in rows]

    def neglog10p(self, method: str, test: str) -> float:
        return self._neglog10p.get((method, test), math.nan)

    def dependence(self, methods: Iterable[str]) -> float:
        """-log10 p of the dependence test, by the first method that has one."""
        values = (self.neglog10p(method, "dependence") for method in methods)
        return next((value for value in values if not math.isnan(value)), math.nan)

    def terms(self, method: str, model: str, interactions: bool = False) -> pd.DataFrame:
        methods, models, covariates = (
            self.effects[name].to_numpy() for name in ("method", "model", "covariate")
        )
        return self.effects[(methods == method) & (models == model) & ((covariates != "") == interactions)]

    def strongest_terms(self, method: str, interactions: bool) -> list[dict[str, Any]]:
        """The interactions, or else the effects of the model without them, by falling strength."""
        wanted = method, "interaction" if interactions else "main", interactions
        return [
            row
            for row in self._strongest_first
            if (row["method"], row["model"], row["covariate"] != "") == wanted
        ]

    def lead_term(self, method: str, test: str) -> str | None:
        """The allele or haplotype that does most for a test."""
        by_interaction = test == "interaction" or (
            test == "joint" and self.neglog10p(method, "interaction") > self.neglog10p(method, "main")
        )
        return next((row["genetic"] for row in self.strongest_terms(method, by_interaction)), None)


def by_strength(effects: pd.DataFrame) -> pd.DataFrame:
    return effects.iloc[_order_of_strength(effects)]


def _order_of_strength(effects: pd.DataFrame) -> Ints:
    """By falling |z|, since p-values underflow."""
    with np.errstate(all="ignore"):
        strength = abs(effects["beta"].to_numpy(float) / effects["se"].to_numpy(float))
    return np.argsort(-np.where(np.isnan(strength), 0, strength), kind="stable")


def read_shown_tests(folder: Path, significant: float, chrom: str, start: int, end: int) -> pd.DataFrame:
    return _shown(read_region(folder / TESTS, chrom, start, end), significant)


def _shown(tests: pd.DataFrame, significant: float) -> pd.DataFrame:
    rows = with_doubts(reported(tests))
    return rows[is_shown(rows, significant)]


def read_units(
    folder: Path,
    hits: Sequence[Hit],
    covariates: tuple[str, ...],
    significant: float,
    traits: tuple[str, ...] = (),
) -> list[UnitRows]:
    """The unit of each hit. Many take little longer than one."""
    if not hits:
        return []
    sites = [(hit["chrom"], int(hit["start"])) for hit in hits]
    tests, effects = (
        _shown(read_sites(folder / TESTS, sites), significant),
        read_sites(folder / EFFECTS, sites),
    )
    parts = [_split_term(term, covariates, traits) for term in effects["term"]]
    columns = pd.DataFrame(parts, effects.index, ["genetic", "allele", "covariate", "trait"], dtype=object)
    own = (_of_each(table, hits) for table in (tests, pd.concat([effects, columns], axis=1)))
    return [UnitRows(hit["unit"], hit["scan"], *rows) for hit, *rows in zip(hits, *own, strict=True)]


def _of_each(table: pd.DataFrame, hits: Sequence[Hit]) -> list[pd.DataFrame]:
    places = defaultdict(list)
    for place, unit in enumerate(zip(*(table[key].tolist() for key in _KEYS), strict=True)):
        places[unit].append(place)
    return [table.take(places[tuple(hit[key] for key in _KEYS)]) for hit in hits]


def _split_term(term: str, covariates: tuple[str, ...], traits: tuple[str, ...]) -> tuple[str, str, str, str]:
    """`ACG:dose@hdl`. Any of the three may hold a colon or an @, so the known names decide."""
    rest, trait = _without_ending(term, "@", traits)
    allele, covariate = _without_ending(rest, ":", covariates)
    return f"{allele}@{trait}" if trait else allele, allele, covariate, trait


def _without_ending(term: str, mark: str, names: tuple[str, ...]) -> tuple[str, str]:
    name = max((name for name in names if term.endswith(mark + name)), key=len, default="")
    return term.removesuffix(mark + name) if name else term, name
