"""Fitting every unit of a chunk."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from hapscan.base.errors import InputError
from hapscan.config.analysis import Analysis, Method, Scan
from hapscan.config.units import Untyped, Windows
from hapscan.engine.results import Result, Statistic
from hapscan.scan.chunk import Chunk
from hapscan.scan.fit_jobs import unit_jobs
from hapscan.scan.fit_setup import columns_of, correlated_columns
from hapscan.scan.tables import ChunkResult, Tables
from hapscan.study.subjects import Subjects

__all__ = ["ChunkResult", "fit_chunk"]

Value = TypeVar("Value")


def _attempt(step: Callable[[Any], Value], argument: object) -> tuple[Value | str, list[str]]:
    """What `step` gives, or the status `error` with a note. One failed fit never ends a scan."""
    try:
        return step(argument), []
    except InputError:
        raise
    except (ArithmeticError, ValueError, LookupError) as error:
        return "error", [" ".join(repr(error).replace(";", ",").split())]


def _tests_of(analysis: Analysis, method: Method, has_correlated: bool) -> list[str]:
    tests = ["main", "interaction", "joint"] if analysis.interactions else ["main"]
    if method in ("dependent", "stratified") and has_correlated:
        return [*tests, "dependence"]
    return [*tests, "heterogeneity"] if method == "combined" else tests


def fit_chunk(
    chunk: Chunk,
    subjects: Subjects,
    analysis: Analysis,
    scan: Scan,
    methods: Sequence[Method],
    *,
    windows: Windows,
    untyped: Untyped,
    min_maf: float,
    progress: Callable[[int, int], None] | None = None,
) -> ChunkResult:
    """Fit each method to each unit of `scan`. A unit without a result gets rows that say why."""
    jobs = unit_jobs(chunk, subjects, analysis, scan, windows, untyped, min_maf)
    tables = Tables(
        chunk.chrom,
        scan,
        [subjects.covariate_names[k] for k in columns_of(subjects.covariate_sources, analysis.interactions)],
    )
    has_correlated = bool(correlated_columns(subjects, analysis))
    cases = int(subjects.outcome.sum()) if analysis.has_binary_outcome and not analysis.repeated else None

    with np.errstate(all="ignore"):  # The solver tests for values that are not finite.
        for done, (label, prepare) in enumerate(jobs, start=1):
            label.n, label.n_cases = len(subjects.samples), cases
            outcome, unit_fault = _attempt(prepare, label)
            for method in methods:
                result, fault = (
                    (outcome, unit_fault) if isinstance(outcome, str) else _attempt(outcome.result, method)
                )
                if isinstance(result, str):
                    tests = _tests_of(analysis, method, has_correlated)
                    result = Result(dict.fromkeys(tests, Statistic(result)), notes=fault)
                tables.add(label, method, result)
            if progress:
                progress(done, len(jobs))
    return tables.finish()
