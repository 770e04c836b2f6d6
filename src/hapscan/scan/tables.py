"""Turning the engine's results into the rows of the two tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats
from hapscan.base.statuses import OK
from hapscan.engine.results import Result
from hapscan.engine.tails import chi_squared_tail, normal_tails
from hapscan.formats.results import Column
from hapscan.formats.spelling import Repeated
from hapscan.scan.chunk_result import ChunkResult, coded, repeat, take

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


class Tables:
    """Collects rows, in the order in which they are added. What rows share is kept once."""

    def __init__(self, chrom: str, scan: str, interactions: list[str]) -> None:
        self.chrom, self.scan = chrom, scan
        self.suffixes = ["", *(f":{name}" for name in interactions)]
        self._fits: list[tuple[Any, ...]] = []  # A unit by a method.
        self._tests: list[tuple[Any, ...]] = []
        self._models: list[tuple[int, str, int, int, int]] = []
        self._terms: list[Term] = []
        self._beta: list[float] = []
        self._variance: list[float] = []
        self._with_main: list[float] = []
        self._weight: list[float] = []

    def add(self, label: Label, method: str, result: Result) -> None:
        """Add one method's rows for one unit. Nothing is kept of `result` but copies."""
        fit = len(self._fits)
        n, cases = result.subjects or (label.n, label.n_cases)
        # Carriers are counted among all subjects, which says nothing about a fit to the triads alone.
        counted = NAN if n == cases and n != label.n else 1.0
        self._fits.append(
            (label.start, label.end, label.name, method, n, cases, counted)
            + (label.r2, label.frequency, label.carriers, label.tags, label.baseline)
        )
        notes, own_notes = [*label.notes, *result.notes], result.test_notes
        shared = ";".join(notes)
        self._tests += [
            (fit, name, ";".join([*notes, *own_notes[name]]) if name in own_notes else shared) + test
            for name, test in result.tests.items()
        ]
        if not result.effects:
            return
        terms = label.terms if result.columns is None else [label.terms[k] for k in result.columns]
        count = len(terms)
        for model, effects in result.effects.items():
            beta, covariance = effects.beta.tolist(), effects.covariance
            self._models.append((fit, model, len(self._terms), count, len(beta)))
            self._beta += beta
            self._variance += covariance.diagonal().tolist()
            self._weight += [NAN] * len(beta) if effects.weight is None else effects.weight.tolist()
            for first in range(count, len(beta), count or 1):
                self._with_main += covariance.diagonal(-first)[:count].tolist()
        self._terms += terms

    def finish(self) -> ChunkResult:
        """The tables, with their p-values."""
        start, end, unit, method, *numbers, tags, baseline = _transposed(self._fits, 12)
        n, cases, counted, r2, frequency, carriers = (np.array(column, dtype=float) for column in numbers)
        everywhere = np.zeros(len(self._fits), dtype=np.int64)
        units: dict[str, Column] = {
            "chrom": Repeated([self.chrom], everywhere),
            "start": np.array(start, dtype=np.int64),
            "end": np.array(end, dtype=np.int64),
            "unit": coded(unit),
            "scan": Repeated([self.scan], everywhere),
            "method": coded(method),
        }
        of_tests = {"n": n, "r2": r2, "n_cases": cases, "n_controls": n - cases, "frequency": frequency}
        return ChunkResult(
            self._test_columns(units | of_tests | {"carriers": carriers * counted, "tags": coded(tags)}),
            self._effect_columns(units | {"baseline": coded(baseline)}, counted, ~np.isnan(cases)),
        )

    def _test_columns(self, of_fits: dict[str, Column]) -> dict[str, Column]:
        fit, test, note, status, values, degrees, divisors = _transposed(self._tests, 7)
        fits, statuses, statistic = (
            np.array(fit, dtype=np.int64),
            coded(status),
            np.array(values, dtype=float),
        )
        is_ok = np.array([name == OK for name in statuses.values], dtype=bool)[statuses.rows]
        df, notes = np.where(is_ok, degrees, NAN), coded(note)
        correction = np.where(is_ok, divisors, NAN)
        p, neglog10p = chi_squared_tail(statistic / correction, df)
        return {name: repeat(column, fits) for name, column in of_fits.items()} | {
            "test": coded(test),
            "statistic": statistic,
            "df": df,
            "p": p,
            "neglog10p": neglog10p,
            "status": statuses,
            "note": Repeated([text or None for text in notes.values], notes.rows),
            "correction": correction,
        }

    def _effect_columns(
        self, of_fits: dict[str, Column], counted: Floats, has_cases: Bools
    ) -> dict[str, Column]:
        fit, model, *numbers = _transposed(self._models, 5)
        owner, first_term, count, size = (np.array(column, dtype=np.int64) for column in (fit, *numbers))
        models = np.repeat(np.arange(len(size)), size)
        modifier, place = np.divmod(np.arange(len(models)) - (np.cumsum(size) - size)[models], count[models])
        fits, terms = owner[models], first_term[models] + place

        name, *numbers = _transposed(self._terms, 4)
        frequency, cases, others = (np.array(column, dtype=float) for column in numbers)
        names, (scale, group_scale) = coded(name), np.full((2, len(name)), NAN)
        scale[terms], group_scale[terms] = counted[fits], np.where(has_cases, counted, NAN)[fits]
        spelled = [f"{term}{suffix}" for term in names.values for suffix in self.suffixes]

        beta, se, with_main = np.array(self._beta), np.sqrt(self._variance), np.full(len(models), NAN)
        with_main[modifier > 0] = self._with_main
        return {name: repeat(column, fits) for name, column in of_fits.items()} | {
            "model": take(coded(model), models),
            "term": Repeated(spelled, names.rows[terms] * len(self.suffixes) + modifier),
            "frequency": Repeated(frequency, terms),
            "beta": beta,
            "se": se,
            "p": normal_tails(beta / se),
            "carriers": Repeated((cases + others) * scale, terms),
            "case_carriers": Repeated(cases * group_scale, terms),
            "control_carriers": Repeated(others * group_scale, terms),
            "cov_main": with_main,
            "weight": np.array(self._weight),
        }


def _transposed(rows: Sequence[tuple[Any, ...]], width: int) -> list[Any]:
    return list(zip(*rows, strict=True)) or [()] * width
