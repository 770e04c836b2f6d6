"""The result of fitting one window or SNP."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd

from hapscan.engine.analysis.results import Results
from hapscan.engine.inference.estimates import Coefficients, Details
from hapscan.engine.numerics.tails import normal_tails

_TESTED_KINDS = ("intercept", "covariate", "effect", "interaction", "dependence", "rho")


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

    def summary(self) -> str:
        """The tests and coefficients as text."""
        baseline = f", baseline {self.baseline}" if self.baseline else ""
        blocks = [f"Method {self.method}, {self.n:,} subjects{baseline}", "Tests\n" + _as_text(self.tests)]
        for model, table in self.coefficients.items():
            blocks.append(f"Coefficients of the {model} model\n{_as_text(table)}")
            if lacking := table.index[table["estimate"].isna()].tolist():
                blocks.append(f"Not estimable by this method: {', '.join(lacking)}")
        return "\n\n".join([*blocks, *(f"Note: {note}" for note in self.notes)])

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
    p = normal_tails(found.estimate / errors)
    columns = {
        "kind": np.array(kinds, dtype=object),
        "estimate": found.estimate.copy(),
        "se": errors,
        "p": np.where([kind in _TESTED_KINDS for kind in kinds], p, np.nan),
    }
    return _table(columns, names, "term")


def fits_of(results: Results, notes: Sequence[str]) -> dict[str, Fit]:
    """By method, the fits of the one unit in `results`. `notes` are on the data."""
    fits, tests, found = results.fits, results.tests, {}
    for k, method in enumerate(fits.method):
        rows = slice(*np.searchsorted(tests.fit, [k, k + 1]))
        columns = {name: getattr(tests, name)[rows].copy() for name in ("statistic", "df", "p", "neglog10p")}
        columns["status"] = np.array(list(map(str, tests.status[rows])), dtype=object)
        table = _table(columns | {"correction": tests.correction[rows].copy()}, tests.test[rows], "test")
        coefficients, log_likelihood = results.details.get(k, Details({}, {}))
        tables = {model: _coefficient_table(fitted) for model, fitted in coefficients.items()}
        covariance = {
            model: pd.DataFrame(coefficients[model].covariance, terms.index, terms.index)
            for model, terms in tables.items()
        }
        of_tests = zip(tests.test[rows], tests.notes[rows], strict=True)
        remarks = (
            *notes,
            *map(str, fits.notes[k]),
            *(f"{note} ({test} test)" for test, noted in of_tests for note in noted),
        )
        found[method] = Fit(
            method, int(fits.n[k]), fits.baseline[k], table, tables, covariance, dict(log_likelihood), remarks
        )
    return found
