"""The engine's results as the rows of the two tables."""

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cache, cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import Floats, Ints
from hapscan.base.columns import COVARIANCE_COLUMNS, EFFECT_COLUMNS, TEST_COLUMNS
from hapscan.engine.analysis.results import Results
from hapscan.formats.results import SIGNIFICANT_DIGITS, Column, format_columns
from hapscan.formats.spelling import Repeated, join_cells, number_cells
from hapscan.scan.units import Labelled

Table = dict[str, Column]

_triangle = cache(np.tril_indices)


class Labels(NamedTuple):
    """What the tables say of a chunk that the engine does not know."""

    chrom: str
    scan: str
    exposures: Sequence[str]
    subjects: int  # Those of the analysis, which a row without a unit reports.
    cases: float | None
    units: Labelled
    snps: Sequence[str] = ()  # Those of each unit, where covariances are written.


class ChunkResult:
    """The tests and effects of a chunk, from the `results` of its consecutive stretches."""

    def __init__(self, labels: Labels, results: Sequence[Results]) -> None:
        self._results, self._tables, first = results, [], 0
        for stretch in results or [Results(0, None, "")]:
            stop = first + int(stretch.fits.unit.max(initial=-1)) + 1
            of_fits = _fit_columns(labels._replace(units=labels.units[first:stop]), stretch)
            with np.errstate(all="ignore"):
                tables = {"tests": _tests(of_fits, stretch), "effects": _effects(of_fits, stretch, labels)}
            if stretch.with_covariances:
                snps = Repeated(labels.snps[first:stop], stretch.fits.unit)
                tables["covariances"] = _covariances(
                    of_fits | {"snps": snps}, stretch, tables["effects"], labels.cases is not None
                )
            self._tables.append(tables)
            first = stop

    @cached_property
    def tests(self) -> pd.DataFrame:
        counts = ("start", "end", "df", "n", "n_cases", "n_controls")
        return self._frame("tests").astype(dict.fromkeys(counts, "Int64"))

    @cached_property
    def effects(self) -> pd.DataFrame:
        return self._frame("effects")

    def lines(self, table: str, method: str) -> bytes:
        """One method's lines of `tests`, `effects` or `covariances`."""
        parts = [tables[table] for tables in self._tables if table in tables]
        return b"".join([format_columns(_of_method(part, method)) for part in parts])

    def statuses(self, method: str) -> Counter[str]:
        """The units, counted by the status of that method's main test."""
        counts: Counter[str] = Counter()
        for results in self._results:
            methods = results.fits.method
            rows = zip(results.tests.fit.tolist(), results.tests.test, results.tests.status, strict=True)
            counts.update([status for fit, test, status in rows if test == "main" and methods[fit] == method])
        return Counter({str(status): count for status, count in counts.items()})

    def _frame(self, table: str) -> pd.DataFrame:
        parts = [
            {name: _in_full(column) for name, column in tables[table].items()} for tables in self._tables
        ]
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def _fit_columns(labels: Labels, results: Results) -> Table:
    fits, everywhere = results.fits, np.zeros(len(results.fits.unit), dtype=np.int64)
    start, end, name, r2, tags = list(zip(*labels.units, strict=True)) or [()] * 5
    is_unit = np.array(fits.baseline, dtype=object) != ""
    n = np.where(is_unit, fits.n, labels.subjects)
    cases = np.where(is_unit, fits.cases, np.nan if labels.cases is None else labels.cases)
    return {
        "chrom": Repeated([labels.chrom], everywhere),
        "start": Repeated(np.array(start, dtype=np.int64), fits.unit),
        "end": Repeated(np.array(end, dtype=np.int64), fits.unit),
        "unit": Repeated(name, fits.unit),
        "scan": Repeated([labels.scan], everywhere),
        "method": _coded(fits.method),
        "n": n,
        "n_cases": cases,
        "n_controls": n - cases,
        "r2": Repeated(np.array(r2, dtype=float), fits.unit),
        "tags": _repeat(_coded(tags), fits.unit),
        "fit": _coded(fits.kind),
        "baseline": _coded(fits.baseline),
        "frequency": fits.frequency,
        "carriers": fits.carriers,
    }


def _tests(of_fits: Table, results: Results) -> Table:
    tests, of_fit = results.tests, results.fits.notes
    notes = _coded([of_fit[fit] + notes for fit, notes in zip(tests.fit.tolist(), tests.notes, strict=True)])
    status = _coded(tests.status)
    columns: Table = {name: _repeat(column, tests.fit) for name, column in of_fits.items()}
    columns |= {
        "test": _coded(tests.test),
        "statistic": tests.statistic,
        "df": tests.df,
        "p": tests.p,
        "neglog10p": tests.neglog10p,
        "status": Repeated(list(map(str, status.values)), status.rows),
        "note": Repeated([";".join(items or ()) or None for items in notes.values], notes.rows),
        "correction": tests.correction,
    }
    return {name: columns[name] for name in TEST_COLUMNS}


def _effects(of_fits: Table, results: Results, labels: Labels) -> Table:
    effects, terms, names = results.effects, results.terms, _coded(results.terms.name)
    traits = [f"@{trait}" for trait in results.traits] or [""]
    suffixes = [own + trait for own in ("", *(f":{name}" for name in labels.exposures)) for trait in traits]
    suffix = effects.modifier * len(traits) + terms.trait[effects.term]
    spelled = [f"{term}{suffix}" for term in names.values for suffix in suffixes]
    by_status = np.nan if labels.cases is None else 1.0
    columns: Table = {
        name: _repeat(column, effects.fit) for name, column in of_fits.items() if name in EFFECT_COLUMNS
    }
    columns |= {
        "model": _repeat(_coded(effects.models), effects.of_model),
        "term": Repeated(spelled, names.rows[effects.term] * len(suffixes) + suffix),
        "frequency": Repeated(terms.frequency, effects.term),
        "beta": effects.beta,
        "se": effects.se,
        "p": effects.p,
        "carriers": Repeated(terms.cases + terms.others, effects.term),
        "case_carriers": Repeated(terms.cases * by_status, effects.term),
        "control_carriers": Repeated(terms.others * by_status, effects.term),
        "cov_main": effects.with_main,
        "weight": effects.weight,
    }
    return {name: columns[name] for name in EFFECT_COLUMNS}


def _covariances(of_fits: Table, results: Results, effects: Table, has_cases: bool) -> Table:
    models = results.models
    fit, sizes, each = models.fit, models.size.tolist(), np.arange(len(models.size))
    columns: Table = {name: _repeat(of_fits[name], fit) for name in COVARIANCE_COLUMNS if name in of_fits}
    lists = {
        "terms": _joined(_in_full(effects["term"]), sizes),
        "betas": _joined(_spelled(results.effects.beta), sizes),
        "covariance": _listed(list(map(_lower_triangle, models.covariance))),
    }
    columns |= {"model": _coded(models.model)} | {
        name: Repeated(texts, each) for name, texts in lists.items()
    }
    columns |= _haplotype_scores(results, has_cases)
    return {name: columns[name] for name in COVARIANCE_COLUMNS}


def _haplotype_scores(results: Results, has_cases: bool) -> Table:
    """The columns of the covariances that only some windows have."""
    found = list(map(results.haplotype_scores.get, results.models.fit.tolist()))
    given = [(own, *own.models[model]) for own, model in zip(found, results.models.model, strict=True) if own]
    counts = [np.array(own.carriers)[:, 1:] for own, *_ in given]
    lists: dict[str, Sequence[str | None]] = {
        "haplotypes": [",".join(own.names) for own, *_ in given],
        "frequencies": _listed([frequency for frequency, *_ in counts]),
        "haplotype_carriers": _listed([others + cases for _, others, cases in counts]),
        "haplotype_cases": _listed([cases for *_, cases in counts]) if has_cases else [None] * len(given),
        "scores": _listed([scores for _, scores, _ in given]),
        "information": _listed([_lower_triangle(matrix) for *_, matrix in given]),
    }
    is_given = np.array([own is not None for own in found], dtype=bool)
    return {name: Repeated([None, *texts], is_given.cumsum() * is_given) for name, texts in lists.items()}


def _lower_triangle(matrix: Floats) -> Floats:
    return matrix[_triangle(len(matrix))]


def _listed(arrays: Sequence[Floats]) -> list[str]:
    return _joined(_spelled(np.concatenate([[], *arrays])), list(map(len, arrays)))


def _spelled(numbers: Floats) -> list[str]:
    return join_cells([number_cells(numbers, SIGNIFICANT_DIGITS)]).decode().split()


def _joined(texts: Sequence[str], sizes: Sequence[int]) -> list[str]:
    remaining = iter(texts)
    return [",".join(islice(remaining, size)) for size in sizes]


def _of_method(table: Table, method: str) -> Table:
    names, codes = table["method"]
    if set(names) == {method}:
        return table
    rows = np.flatnonzero(np.array([name == method for name in names], dtype=bool)[codes])
    return {
        name: _repeat(column, rows) if isinstance(column, Repeated) else column[rows]
        for name, column in table.items()
    }


def _coded(values: Sequence[Hashable]) -> Repeated:
    codes: dict[Any, int] = {value: code for code, value in enumerate(dict.fromkeys(values))}
    return Repeated(list(codes), np.fromiter(map(codes.__getitem__, values), np.int64, len(values)))


def _repeat(column: Column, rows: Ints) -> Repeated:
    return (
        Repeated(column.values, column.rows[rows]) if isinstance(column, Repeated) else Repeated(column, rows)
    )


def _in_full(column: Column) -> Any:
    if not isinstance(column, Repeated):
        return column
    values, rows = column
    return values[rows] if isinstance(values, np.ndarray) else [values[row] for row in rows.tolist()]
