"""Turning the engine's results into the rows of the two tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.engine.results import Result
from hapscan.engine.tails import chi_squared_tail
from hapscan.scan.columns import EFFECT_COLUMNS, OK, TEST_COLUMNS

NAN = float("nan")


class Term(NamedTuple):
    """A genetic column of the model, with its expected carriers."""

    name: str
    frequency: float
    cases: float
    others: float


@dataclass(slots=True)
class Label:
    """What the tables say of a unit, whatever the method."""

    start: int
    end: int
    name: str
    n: int = 0
    n_cases: int | None = None
    baseline: str = ""
    terms: list[Term] = field(default_factory=list)
    frequency: float = NAN
    carriers: float = NAN
    r2: float = NAN
    alleles: Sequence[tuple[str, str]] = ()  # The other and the effect allele of each marker.
    tags: str | None = None
    notes: list[str] = field(default_factory=list)


class ChunkResult(NamedTuple):
    """The tests and effects of a chunk, with the columns of `scan.columns`."""

    tests: pd.DataFrame
    effects: pd.DataFrame


class Tables:
    """Collects rows, in the order in which they are added."""

    def __init__(self, chrom: str, scan: str, interactions: list[str]) -> None:
        self.chrom, self.scan = chrom, scan
        self.suffixes = ["", *(f":{name}" for name in interactions)]
        self._tests: list[tuple[Any, ...]] = []
        self._effects: list[tuple[Any, ...]] = []

    def add(self, label: Label, method: str, result: Result) -> None:
        """Add one method's rows for one unit."""
        unit = (self.chrom, label.start, label.end, label.name, self.scan, method)
        n, cases = result.subjects or (label.n, label.n_cases)
        # Carriers are counted among all subjects, which says nothing about a fit to the triads alone.
        counted = NAN if n == cases and n != label.n else 1.0
        shared = (
            cases,
            None if cases is None else n - cases,
            label.frequency,
            label.carriers * counted,
            label.tags,
        )
        for name, test in result.tests.items():
            note = ";".join([*label.notes, *result.notes, *result.test_notes.get(name, ())]) or None
            outcome = (test.value, test.df if test.status == OK else None, NAN, NAN, n, label.r2, test.status)
            self._tests.append((*unit, name, *outcome, *shared, note))
        for model, effects in result.effects.items():
            terms = label.terms if result.columns is None else [label.terms[k] for k in result.columns]
            errors = np.sqrt(effects.covariance.diagonal()).tolist()
            for index, beta in enumerate(effects.beta.tolist()):
                modifier, column = divmod(index, len(terms))
                term = terms[column]
                groups = (NAN, NAN) if cases is None else (term.cases * counted, term.others * counted)
                self._effects.append(
                    (*unit, model, term.name + self.suffixes[modifier], label.baseline, term.frequency, beta)
                    + (errors[index], NAN, (term.cases + term.others) * counted, *groups)
                    + (effects.covariance[index, column] if modifier else NAN,)
                    + (NAN if effects.weight is None else effects.weight[index],)
                )

    def finish(self) -> ChunkResult:
        """The tables, with their p-values."""
        tests = pd.DataFrame(self._tests, columns=list(TEST_COLUMNS))
        tests = tests.astype(dict.fromkeys(("start", "end", "df", "n", "n_cases", "n_controls"), "Int64"))
        df = tests["df"].to_numpy(float, na_value=NAN)
        tests["p"], tests["neglog10p"] = chi_squared_tail(tests["statistic"].to_numpy(float), df)
        effects = pd.DataFrame(self._effects, columns=list(EFFECT_COLUMNS))
        z = effects["beta"].to_numpy(float) / effects["se"].to_numpy(float)
        effects["p"] = chi_squared_tail(z**2, np.ones(len(z)))[0]
        return ChunkResult(tests, effects)
