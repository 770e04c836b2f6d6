"""Which chunks one process fits. Starting it takes as long as fitting a thousand SNPs."""

import math
from itertools import accumulate, groupby
from typing import NamedTuple

from hapscan.config.execution import AUTO
from hapscan.pipeline.keys import key_of
from hapscan.pipeline.plans import AnalysisPlan, Job

# A batch is expected to take between this and twice as long.
BATCH_SECONDS = 30

_SECONDS_PER_UNIT = {"windows": 8e-4, "typed": 1e-4, "untyped": 1.5e-3}
_SECONDS_PER_UNIT_AND_SUBJECT = {"windows": 4e-6, "typed": 3e-7, "untyped": 8e-7}
_SLOW_DESIGN_FACTOR = 3


class Batch(NamedTuple):
    """Consecutive chunks, which are one job to Snakemake."""

    name: str
    jobs: list[Job]


def expected_seconds(plan: AnalysisPlan, job: Job) -> float:
    """A rough guess at the time that a chunk takes to fit."""
    analysis, observations = plan.analysis, plan.samples["observations"]
    seconds = sum(
        (_SECONDS_PER_UNIT[scan] + observations * _SECONDS_PER_UNIT_AND_SUBJECT[scan])
        * units
        * len(job.pieces[scan])
        for scan, units in job.units.items()
    )
    is_slow = analysis.design != "case-control" or analysis.prevalence != "rare"
    return float(seconds * (_SLOW_DESIGN_FACTOR if is_slow else 1))


def batches_of(plan: AnalysisPlan) -> list[Batch]:
    """They depend on the plan alone, so that every node of a cluster and every later run finds the same."""
    jobs = plan.jobs
    if plan.configuration.execution.chunk_size != AUTO or len(jobs) <= 2:
        return [_batch([job]) for job in jobs]
    seconds = [expected_seconds(plan, job) for job in jobs]
    total = sum(seconds)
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
