"""Two-step tests (Murcray 2009, Am J Epidemiol 169:219; Gauderman 2013, Genet Epidemiol 37:603).

Units are ranked by tests that are independent of the test of interaction: the main test, and in a
case-control study the test `exposure`. The first five then share half of the family-wise error, the next ten
a quarter, and so on (Ionita-Laza 2007, Am J Hum Genet 81:607).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import Floats
from hapscan.config.report import FAMILY_WISE_ERROR
from hapscan.engine.numerics.tails import chi_squared_tail
from hapscan.formats.results import read_batches
from hapscan.report.doubts import has_result

_FIRST_BIN = 5
_LARGEST_P = 0.01  # No unit with a larger p-value is near its threshold.
_NAMES = ["chrom", "start", "end", "unit", "scan", "method"]
TWO_STEP_COLUMNS = [*_NAMES, "rank", "ranking_p", "p", "threshold", "significant", "note"]


def thresholds(ranks: np.ndarray, error: float = FAMILY_WISE_ERROR) -> Floats:
    """For units with these `ranks`, counted from 1. Over all units they sum to less than `error`."""
    bins = np.floor(np.log2((ranks - 1) // _FIRST_BIN + 1))
    return error / 2 ** (bins + 1) / (_FIRST_BIN * 2**bins)


def _whole_fits(tests: Path) -> Iterator[pd.DataFrame]:
    """In batches that part no unit's rows, of which `main` is the first."""
    columns = [*_NAMES, "test", "statistic", "df", "correction", "p", "neglog10p", "status", "note"]
    held: list[pd.DataFrame] = []
    for batch in read_batches(tests, columns):
        rows = pd.concat([*held, batch], ignore_index=True)
        last = np.flatnonzero(rows["test"] == "main").max(initial=0)
        held = [rows.iloc[last:]]
        yield rows.iloc[:last]
    yield from held


def _ranked(rows: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """The tests of interaction, each with the `evidence` of its unit's first step, as -log10 p."""
    rows = rows.assign(fit=(rows["test"] == "main").cumsum(), value=rows["statistic"] / rows["correction"])
    rows = rows[has_result(rows) & rows["method"].isin(methods)]
    first = rows[rows["test"].isin(["main", "exposure"])].groupby("fit")[["value", "df"]].sum()
    evidence = pd.Series(chi_squared_tail(*first.to_numpy(float).T)[1], first.index, name="evidence")
    return rows[rows["test"] == "interaction"].join(evidence, on="fit", how="inner")


def two_step_tests(tests: Path, methods: Sequence[str], shown: int) -> pd.DataFrame:
    """Every significant unit, and for each scan and method at least the `shown` nearest their thresholds.

    Each scan is ranked apart, and the scans share the family-wise error equally.
    """
    evidence, candidates = defaultdict(list), []
    for rows in _whole_fits(tests):
        ranked = _ranked(rows, methods)
        for series, own in ranked.groupby(["scan", "method"]):
            evidence[series].append(own["evidence"].to_numpy())
        candidates.append(ranked[ranked["p"] < _LARGEST_P])
    scans, found = len({scan for scan, _ in evidence}), []
    for series, own in pd.concat(candidates).groupby(["scan", "method"]):
        everyone = np.sort(np.concatenate(evidence[series]))
        # Units that tie, as those in complete LD do, all take the last of their ranks.
        ranks = len(everyone) - np.searchsorted(everyone, own["evidence"])
        limits = thresholds(ranks, FAMILY_WISE_ERROR / scans)
        own = own.assign(
            rank=ranks, ranking_p=10 ** -own["evidence"], threshold=limits, significant=own["p"] < limits
        )
        own = own.iloc[np.argsort(-own["neglog10p"].to_numpy() - np.log10(limits), kind="stable")]
        found.append(own.head(max(shown, own["significant"].sum())))
    return (
        pd.concat(found, ignore_index=True)[TWO_STEP_COLUMNS]
        if found
        else pd.DataFrame(columns=TWO_STEP_COLUMNS)
    )
