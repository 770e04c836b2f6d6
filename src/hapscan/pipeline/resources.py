"""Memory and run time to ask of a cluster. Each retry doubles them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hapscan.pipeline.plans import AnalysisPlan, Job

BASE_MB = 1000
BASE_MINUTES = 15

# Several times what a typical fit takes, since a job that runs out of time is wasted.
_SECONDS_PER_UNIT_AND_SUBJECT = {"windows": 1e-4, "typed": 1e-5, "untyped": 2e-5}
_SLOW_DESIGN_FACTOR = 3
_FIT_MB_PER_OBSERVATION = 0.03
_FITS_PER_MINUTE_OF_SUMMARY = 100_000
_INPUT_MB_PER_MINUTE = 10
_MOST_READING_MB = 7000


@dataclass(frozen=True)
class Needs:
    mem_mb: float = BASE_MB
    runtime: float = BASE_MINUTES


def resources(needs: Callable[..., Needs]) -> dict[str, Callable[..., int]]:
    """A rule's resources, from a function of its wildcards."""

    def on_attempt(resource: str) -> Callable[..., int]:
        return lambda wildcards, attempt: math.ceil(getattr(needs(wildcards), resource)) * 2 ** (attempt - 1)

    return {resource: on_attempt(resource) for resource in ("mem_mb", "runtime")}


def for_reading(input_bytes: float) -> Needs:
    megabytes = input_bytes / 1e6
    return Needs(
        BASE_MB + min(4 * megabytes, _MOST_READING_MB), BASE_MINUTES + megabytes / _INPUT_MB_PER_MINUTE
    )


def for_fit(plan: AnalysisPlan, job: Job) -> Needs:
    analysis, observations = plan.analysis, plan.samples["observations"]
    seconds = observations * sum(
        _SECONDS_PER_UNIT_AND_SUBJECT[scan] * units * len(job.pieces[scan])
        for scan, units in job.units.items()
    )
    if analysis.design != "case-control" or analysis.prevalence != "rare":
        seconds *= _SLOW_DESIGN_FACTOR
    return Needs(BASE_MB + _FIT_MB_PER_OBSERVATION * observations, BASE_MINUTES + seconds / 60)


def for_summary(plan: AnalysisPlan, mem_mb: int) -> Needs:
    """For the merge and the figures, which stream the results."""
    fits = sum(job.fits for job in plan.jobs)
    return Needs(mem_mb, BASE_MINUTES + fits / _FITS_PER_MINUTE_OF_SUMMARY)
