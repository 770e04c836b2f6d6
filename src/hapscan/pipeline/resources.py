"""Memory and run time to ask of a cluster. Each retry doubles them, the time up to its cap."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath

from hapscan.pipeline.batches import Batch, Group, expected_seconds, likelihood_rows
from hapscan.pipeline.plans import AnalysisPlan, Job

BASE_MB = 1000
BASE_MINUTES = 15

# A job that runs out of time is wasted, and some models take much longer than expected.
_TIME_MARGIN = 30
_FIT_MB_PER_OBSERVATION = 0.005
_MB_PER_FURTHER_OUTCOME = 20
_FITS_PER_MINUTE_OF_SUMMARY = 100_000
_MB_PER_MINUTE, _USUAL_MB_PER_MINUTE = {".bed": 500}, 10  # A .bed is copied, and not decoded.
_MOST_READING_MB = 7000
_MEMORY_PER_BYTE, _USUAL_MEMORY_PER_BYTE = {".bed": 0, ".bim": 20}, 4
_MEMORY_PER_PHENOTYPE_BYTE = 25  # Each cell is a string.
# CPU time to start a run, and for an analysis's report.
_FIXED_SECONDS, _SECONDS_PER_ANALYSIS = 5, 1
# To write, merge and survey a fit's rows, and to read and check a call.
_SECONDS_PER_FIT, _SECONDS_PER_CALL = 1.5e-4, 1e-8


@dataclass(frozen=True)
class Needs:
    mem_mb: float = BASE_MB
    runtime: float = BASE_MINUTES


def resources(needs: Callable[..., Needs], max_runtime: int) -> dict[str, Callable[..., int]]:
    """A rule's resources, from a function of its wildcards."""

    def mem_mb(wildcards: object, attempt: int) -> int:
        return math.ceil(needs(wildcards).mem_mb) * 2 ** (attempt - 1)

    def runtime(wildcards: object, attempt: int) -> int:
        return min(math.ceil(needs(wildcards).runtime) * 2 ** (attempt - 1), max_runtime)

    return {"mem_mb": mem_mb, "runtime": runtime}


def reading_mb(path: str, size: int) -> float:
    """Aligning a panel holds the study's SNPs. A file's size is all that is known before it is read."""
    return size / 1e6 * _MEMORY_PER_BYTE.get(PurePath(path).suffix, _USUAL_MEMORY_PER_BYTE)


def reading_minutes(path: str, size: int) -> float:
    return size / 1e6 / _MB_PER_MINUTE.get(PurePath(path).suffix, _USUAL_MB_PER_MINUTE)


def for_reading(megabytes: float, minutes: float) -> Needs:
    return Needs(BASE_MB + min(megabytes, _MOST_READING_MB), BASE_MINUTES + minutes)


def for_validation(megabytes: float, minutes: float, phenotype_bytes: int) -> Needs:
    return for_reading(megabytes + phenotype_bytes / 1e6 * _MEMORY_PER_PHENOTYPE_BYTE, minutes)


def for_fit(plan: AnalysisPlan, *jobs: Job) -> Needs:
    seconds = _TIME_MARGIN * sum(expected_seconds(plan, job) for job in jobs)
    return Needs(
        BASE_MB + _FIT_MB_PER_OBSERVATION * likelihood_rows(plan.analysis, plan.samples),
        BASE_MINUTES + seconds / 60,
    )


def for_batch(group: Group, batch: Batch) -> Needs:
    """Its analyses are in memory together, and take their turns."""
    parts = [for_fit(group.plans[name], *jobs) for name, jobs in group.parts(batch).items()]
    return Needs(
        BASE_MB + sum(part.mem_mb - BASE_MB for part in parts) + _MB_PER_FURTHER_OUTCOME * (len(parts) - 1),
        BASE_MINUTES + sum(part.runtime - BASE_MINUTES for part in parts),
    )


def seconds_beside_fits(analyses: int, fits: float, calls: float) -> float:
    """What a run is expected to take apart from its fits."""
    return (
        _FIXED_SECONDS
        + analyses * _SECONDS_PER_ANALYSIS
        + fits * _SECONDS_PER_FIT
        + calls * _SECONDS_PER_CALL
    )


def for_summary(plan: AnalysisPlan) -> Needs:
    """For the merge and the figures, which stream the results and fit the top loci again."""
    fits = sum(job.fits for job in plan.jobs)
    return Needs(for_fit(plan).mem_mb, BASE_MINUTES + fits / _FITS_PER_MINUTE_OF_SUMMARY)
