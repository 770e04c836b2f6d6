"""What counts as a hit."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hapscan.base.statuses import OK, SET_ASIDE
from hapscan.config.report import Report
from hapscan.formats.results import read_batches
from hapscan.report.measures import ASSOCIATION_TESTS

ALPHA = 0.05
USUAL_SUGGESTIVE = 1e-5


@dataclass(frozen=True)
class Thresholds:
    """As -log10 p."""

    significant: float
    suggestive: float


def note_against(notes: str) -> str | None:
    """The first of a result's notes that sets it aside."""
    return next((note for note in SET_ASIDE if note in notes), None)


def is_set_aside(rows: pd.DataFrame) -> pd.Series:
    notes = rows["note"]
    return notes.isin([text for text in notes.dropna().unique() if note_against(text)])


def is_usable(rows: pd.DataFrame) -> pd.Series:
    """Whether a test has a p-value that may be plotted and ranked."""
    return (rows["status"] == OK) & rows["neglog10p"].notna() & ~is_set_aside(rows)


def choose_thresholds(tests: Path, settings: Report) -> Thresholds:
    needs_all = settings.significance == "bonferroni"
    bonferroni = ALPHA / _count_tests(tests, math.inf if needs_all else ALPHA / USUAL_SUGGESTIVE)
    significant = bonferroni if settings.significance == "bonferroni" else settings.significance
    suggestive = max(USUAL_SUGGESTIVE, bonferroni) if settings.suggestive == "auto" else settings.suggestive
    return Thresholds(-math.log10(significant), -math.log10(max(significant, suggestive)))


def _count_tests(tests: Path, enough: float) -> int:
    """Association tests by the method that has the most."""
    counts: Counter[str] = Counter()
    for rows in read_batches(tests, ["method", "test", "status", "neglog10p", "note"], rows=20_000):
        counts.update(rows["method"][is_usable(rows) & rows["test"].isin(ASSOCIATION_TESTS)].tolist())
        if max(counts.values(), default=0) > enough:
            break
    return max(counts.values(), default=1)
