"""What counts as a hit."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hapscan.config.report import FAMILY_WISE_ERROR, Report
from hapscan.formats.results import read_batches
from hapscan.report.doubts import has_result
from hapscan.report.measures import ASSOCIATION_TESTS

ALPHA = 0.05  # For a single test.
USUAL_SUGGESTIVE = 1e-5


@dataclass(frozen=True)
class Thresholds:
    """As -log10 p."""

    significant: float
    suggestive: float
    basis: Literal["fixed", "bonferroni", "empirical"] = "fixed"  # Of `significant`.


def choose_thresholds(tests: Path, settings: Report, empirical: float | None = None) -> Thresholds:
    """Where an `empirical` threshold is wanted but could not be found, Bonferroni's stands for it."""
    wanted = settings.significance
    if wanted == "empirical" and empirical is None:
        wanted = "bonferroni"
    enough = math.inf if wanted == "bonferroni" else FAMILY_WISE_ERROR / USUAL_SUGGESTIVE
    bonferroni = FAMILY_WISE_ERROR / _count_tests(tests, enough)
    if isinstance(wanted, float):
        significant = wanted
    else:
        significant = empirical if wanted == "empirical" and empirical else bonferroni
    suggestive = max(USUAL_SUGGESTIVE, bonferroni) if settings.suggestive == "auto" else settings.suggestive
    basis = "fixed" if isinstance(wanted, float) else wanted
    return Thresholds(-math.log10(significant), -math.log10(max(significant, suggestive)), basis)


def _count_tests(tests: Path, enough: float) -> int:
    """Association tests by the method that has the most. Those set aside can be significant too."""
    counts: Counter[str] = Counter()
    for rows in read_batches(tests, ["method", "test", "status", "neglog10p"], rows=8000):
        counts.update(rows["method"][has_result(rows) & rows["test"].isin(ASSOCIATION_TESTS)].tolist())
        if max(counts.values(), default=0) > enough:
            break
    return max(counts.values(), default=1)
