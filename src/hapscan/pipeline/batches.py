"""Which chunks one process fits. Starting it takes as long as screening several thousand SNPs."""

import math
from itertools import accumulate, groupby
from typing import NamedTuple

from hapscan.config.analysis import Analysis, Method, Scan
from hapscan.config.combinations import SCREENED_METHODS
from hapscan.config.execution import AUTO
from hapscan.pipeline.keys import key_of
from hapscan.pipeline.plans import AnalysisPlan, Job

# A batch is expected to take between this and twice as long.
BATCH_SECONDS = 30
# A second job would spend longer on loading the kernels than it takes off a shorter scan.
SECONDS_WORTH_SHARING = 1

# Seconds for a unit, and more for each subject.
_SCREEN = {"windows": (5e-4, 3e-8), "typed": (1e-4, 1.5e-8), "untyped": (1e-3, 3e-8)}
_EXACT = {"windows": (8e-4, 4e-6), "typed": (1e-4, 3e-7), "untyped": (1.5e-3, 8e-7)}
# What each `correlated` covariate after the first adds to an exact fit, as a share of it.
_PER_CORRELATED = {"windows": 2.5, "typed": 0.4, "untyped": 0.4}
_SLOW_DESIGN_FACTOR = 3
_TESTS = 4


class Batch(NamedTuple):
    """Consecutive chunks, which are one job to Snakemake."""

    name: str
    jobs: list[Job]


def unit_seconds(analysis: Analysis, observations: int, scan: Scan, method: Method) -> float:
    screen, exact = (fixed + observations * each for fixed, each in (_SCREEN[scan], _EXACT[scan]))
    if method in ("dependent", "stratified", "eb-dependent"):
        correlated = analysis.covariates if analysis.correlated is None else analysis.correlated
        exact *= 1 + _PER_CORRELATED[scan] * max(len(correlated) + analysis.components - 1, 0)
    if analysis.design != "case-control" or analysis.prevalence != "rare":
        exact *= _SLOW_DESIGN_FACTOR
    refitted = _TESTS * analysis.exact_below if method in SCREENED_METHODS else 1.0
    return exact if refitted >= 1 else screen + refitted * exact


def expected_seconds(plan: AnalysisPlan, job: Job) -> float:
    """A rough guess at the time that a chunk takes to fit."""
    return sum(
        units * unit_seconds(plan.analysis, plan.samples["observations"], scan, method)
        for scan, units in job.units.items()
        for method in job.pieces[scan]
    )


def batches_of(plan: AnalysisPlan) -> list[Batch]:
    """They depend on the plan alone, so that every node of a cluster and every later run finds the same."""
    jobs = plan.jobs
    if plan.configuration.execution.chunk_size != AUTO or len(jobs) <= 2:
        return [_batch([job]) for job in jobs]
    seconds = [expected_seconds(plan, job) for job in jobs]
    total = sum(seconds)
    if total < SECONDS_WORTH_SHARING:
        return [_batch(jobs)]
    # Equal batches in a power of two leave none of the usual numbers of cores idle.
    count = 2 ** max(1, math.floor(math.log2(total / BATCH_SECONDS)))
    places = [
        int(count * (end - own / 2) / total) for own, end in zip(seconds, accumulate(seconds), strict=True)
    ]
    return [
        _batch([jobs[k] for k in members]) for _, members in groupby(range(len(jobs)), places.__getitem__)
    ]


def _batch(jobs: list[Job]) -> Batch:
    if len(jobs) == 1:
        return Batch(jobs[0].name, jobs)
    place = jobs[0].name.rpartition("-")[0]
    return Batch(f"{place}-{key_of([job.name for job in jobs])[:12]}", jobs)
