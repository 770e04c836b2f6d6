"""The result of fitting one window or SNP."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from hapscan.engine.coefficients import Coefficients
from hapscan.engine.results import Result
from hapscan.engine.tails import chi_squared_tail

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


def _coefficient_table(found: Coefficients, labels: Sequence[tuple[str, str]]) -> pd.DataFrame:
    names, kinds = zip(*labels, strict=True)
    variance = found.covariance.diagonal()
    errors = np.sqrt(np.where(variance > 0, variance, np.nan))
    p = chdtrc(1, (found.estimate / errors) ** 2)
    columns = {
        "kind": np.array(kinds, dtype=object),
        "estimate": found.estimate.copy(),
        "se": errors,
        "p": np.where([kind in _TESTED_KINDS for kind in kinds], p, np.nan),
    }
    return _table(columns, names, "term")


def assemble(
    method: str,
    n: int,
    baseline: str,
    result: Result,
    models: Mapping[str, tuple[Coefficients, Sequence[tuple[str, str]]]],
    log_likelihood: dict[str, float],
    notes: Sequence[str],
) -> Fit:
    """A `Fit` from the engine's result and, for each model, its parameters with their names and kinds."""
    statistic = np.array([test.value for test in result.tests.values()], dtype=float)
    df = np.array([test.df or np.nan for test in result.tests.values()], dtype=float)
    correction = np.array([test.correction if test.df else np.nan for test in result.tests.values()])
    p, neglog10p = chi_squared_tail(statistic / correction, df)
    status = np.array([test.status for test in result.tests.values()], dtype=object)
    columns = {"statistic": statistic, "df": df, "p": p, "neglog10p": neglog10p, "status": status}
    tests = _table(columns | {"correction": correction}, list(result.tests), "test")
    tables = {model: _coefficient_table(*found) for model, found in models.items()}
    covariance = {
        model: pd.DataFrame(models[model][0].covariance, table.index, table.index)
        for model, table in tables.items()
    }
    flagged = [f"{note} ({test} test)" for test, own in result.test_notes.items() for note in own]
    return Fit(
        method, n, baseline, tests, tables, covariance, log_likelihood, (*notes, *result.notes, *flagged)
    )
