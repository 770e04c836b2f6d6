"""The result of fitting one window or SNP."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.config.analysis import Analysis
from hapscan.engine.analysis.contrasts import Contrast, contrasts
from hapscan.engine.analysis.cross_table import CrossTable
from hapscan.engine.analysis.results import Results
from hapscan.engine.inference.estimates import Coefficients, Details
from hapscan.engine.numerics.tails import student_tails
from hapscan.report.effect_tables import overall_grid, strongest, term_grids
from hapscan.report.measures import Measure, measure_of

_TESTED_KINDS = ("intercept", "covariate", "effect", "interaction", "dependence", "rho")
_OF_COVARIATES = ("intercept", "covariate", "residual sd", "subject sd", "covariance")


class _Reading(NamedTuple):
    """What `Fit.effects` is made from, if it is asked for."""

    table: CrossTable
    coefficients: Mapping[str, Coefficients]
    measure: Measure


@dataclass(frozen=True, repr=False)
class Fit:
    """Every estimate for one unit and one method.

    Attributes:
        method: The method fitted.
        n: Subjects in the fit.
        baseline: What the genetic terms are compared with.
        tests: One row a test: `statistic`, `df`, `p`, `neglog10p`, `status` and `correction`, which
            `statistic` is divided by for `p`.
        coefficients: For `main` and `interaction`, where they could be fitted, one row a parameter:
            `kind`, `estimate`, `se` and `p`. A parameter that the method cannot estimate is NaN.
        covariance: For the same models, the covariance matrix of those parameters.
        log_likelihood: For likelihood methods, that of each model, up to a constant that they share.
        notes: Remarks on the data and the fit.
    """

    method: str
    n: int
    baseline: str
    tests: pd.DataFrame
    coefficients: dict[str, pd.DataFrame] = field(default_factory=dict)
    covariance: dict[str, pd.DataFrame] = field(default_factory=dict)
    log_likelihood: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    _reading: _Reading | None = None

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Ratios or differences with 95% intervals: overall, by level of each exposure, jointly, and RERI.

        A row is one comparison, and `table` says of which kind. See docs/effects.md.
        """
        rows = contrasts(self._reading.table, self._reading.coefficients) if self._reading else []
        return pd.DataFrame(rows, columns=Contrast._fields)

    def _effect_blocks(self) -> Iterator[str]:
        if self._reading is None or not (self.effects["table"] == "overall").any():
            return
        effects, measure = self.effects, self._reading.measure
        term, trait = strongest(effects, measure)
        for grid in overall_grid(effects, measure), *term_grids(effects, term, trait, self.baseline, measure):
            yield grid.as_text()
        if len(effects.drop_duplicates(["term", "trait"])) > 1:
            yield "That is the strongest term. `Fit.effects` and `hapscan fit --json` have the tables of all."

    def summary(self) -> str:
        """The tests, the coefficients and the effects as text."""
        baseline = f", baseline {self.baseline}" if self.baseline else ""
        blocks = [f"Method {self.method}, {self.n:,} subjects{baseline}", "Tests\n" + _as_text(self.tests)]
        for model, table in self.coefficients.items():
            blocks.append(f"Coefficients of the {model} model\n{_as_text(table)}")
            if lacking := table.index[table["estimate"].isna()].tolist():
                blocks.append(f"Not estimable by this method: {', '.join(lacking)}")
        return "\n\n".join([*blocks, *self._effect_blocks(), *(f"Note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return self.summary()


def _as_text(table: pd.DataFrame) -> str:
    return table.to_string(float_format="{:.4g}".format, na_rep="NA", index_names=False)


@lru_cache(maxsize=64)
def _shared_index(labels: tuple[str, ...], name: str) -> pd.Index:
    return pd.Index(labels, name=name)


def _table(columns: dict[str, np.ndarray], rows: Sequence[str], name: str) -> pd.DataFrame:
    """Indexes are built once: in a loop over fits they would cost as much as the fits."""
    return pd.DataFrame(columns, index=_shared_index(tuple(rows), name).copy(), copy=False)


def _coefficient_table(found: Coefficients) -> pd.DataFrame:
    names, kinds = zip(*found.labels, strict=True)
    variance = found.covariance.diagonal()
    errors = np.sqrt(np.where(variance > 0, variance, np.nan))
    p = student_tails(found.estimate / errors, found.freedom)
    columns = {
        "kind": np.array(kinds, dtype=object),
        "estimate": found.estimate.copy(),
        "se": errors,
        "p": np.where([kind in _TESTED_KINDS for kind in kinds], p, np.nan),
    }
    return _table(columns, names, "term")


def _without_errors_of_covariates(found: Coefficients) -> Coefficients:
    """The likelihood takes borrowed values as known, and so overrates what it knows of the covariates."""
    is_unsure = np.array([kind in _OF_COVARIATES for _, kind in found.labels])
    return found._replace(covariance=np.where(is_unsure | is_unsure[:, None], np.nan, found.covariance))


def fits_of(
    results: Results,
    notes: Sequence[str],
    counted: CrossTable,
    analysis: Analysis,
    has_borrowed: bool = False,
) -> dict[str, Fit]:
    """By method, the fits of the one unit in `results`. `notes` are on the data."""
    fits, tests, found = results.fits, results.tests, {}
    for k, method in enumerate(fits.method):
        rows = slice(*np.searchsorted(tests.fit, [k, k + 1]))
        columns = {name: getattr(tests, name)[rows].copy() for name in ("statistic", "df", "p", "neglog10p")}
        columns["status"] = np.array(list(map(str, tests.status[rows])), dtype=object)
        table = _table(columns | {"correction": tests.correction[rows].copy()}, tests.test[rows], "test")
        coefficients, log_likelihood = results.details.get(k, Details({}, {}))
        shown = {
            model: _without_errors_of_covariates(fitted) if has_borrowed else fitted
            for model, fitted in coefficients.items()
        }
        tables = {model: _coefficient_table(fitted) for model, fitted in shown.items()}
        covariance = {
            model: pd.DataFrame(shown[model].covariance, terms.index, terms.index)
            for model, terms in tables.items()
        }
        of_tests = zip(tests.test[rows], tests.notes[rows], strict=True)
        remarks = (
            *notes,
            *map(str, fits.notes[k]),
            *(f"{note} ({test} test)" for test, noted in of_tests for note in noted),
        )
        found[method] = Fit(
            method,
            int(fits.n[k]),
            fits.baseline[k],
            table,
            tables,
            covariance,
            dict(log_likelihood),
            remarks,
            _Reading(counted, coefficients, measure_of(analysis)),
        )
    return found
