"""Which chunks one process fits. Starting it takes as long as screening several thousand SNPs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, groupby
from typing import Any, NamedTuple, Self

from hapscan.base.layout import Layout, read_json
from hapscan.config.analysis import Analysis, Method, Scan
from hapscan.config.combinations import SCREENED_METHODS
from hapscan.config.execution import AUTO
from hapscan.pipeline.keys import key_of
from hapscan.pipeline.plans import AnalysisPlan, Job

# A batch is expected to take between this and twice as long.
BATCH_SECONDS = 30
# A second job would spend longer on loading the kernels than it takes off a shorter scan.
SECONDS_WORTH_SHARING = 1
# Outcomes that share a job are all in its memory.
MOST_OUTCOMES, MOST_OBSERVATIONS = 32, 500_000
# Sharing makes jobs long only where it leaves about this many.
_ENOUGH_JOBS = 100

# Seconds for a unit, and more for each subject.
_SCREEN = {"windows": (5e-4, 3e-8), "typed": (1e-4, 1.5e-8), "untyped": (1e-3, 3e-8)}
_EXACT = {"windows": (8e-4, 4e-6), "typed": (1e-4, 3e-7), "untyped": (1.5e-3, 8e-7)}
# What each `correlated` covariate after the first adds to an exact fit, as a share of it.
_PER_CORRELATED = {"windows": 2.5, "typed": 0.4, "untyped": 0.4}
_SLOW_DESIGN_FACTOR = 3
_TESTS = 4
_COMPLETIONS = 15  # The values that a missing covariate is summed over.
_THINNED = 3  # The rows of a thinned cohort, for each genotyped one.


class Batch(NamedTuple):
    """Consecutive chunks of some of a group's analyses, which are one job to Snakemake."""

    name: str
    jobs: list[Job]  # Those of one chunk are neighbours.


def group_of(name: str, analysis: Analysis) -> str:
    """The analysis's name as the user wrote it."""
    return analysis.listed_under or name


def members_of(analyses: Mapping[str, Analysis]) -> dict[str, list[str]]:
    """The analyses' names, by group."""
    members = defaultdict(list)
    for name, analysis in analyses.items():
        members[group_of(name, analysis)].append(name)
    return dict(members)


class Group:
    """Analyses that are fitted together: one, or those of a list of `outcomes`."""

    def __init__(self, name: str, plans: dict[str, AnalysisPlan]) -> None:
        self.name, self.plans = name, plans
        self.batches = {batch.name: batch for batch in batches_of(*plans.values())}
        self._owners = {job.name: member for member, plan in plans.items() for job in plan.jobs}

    @classmethod
    def read(cls, layout: Layout, name: str) -> Self:
        members = read_json(layout.members(name))
        return cls(name, {member: AnalysisPlan.read(layout.analysis_plan(member)) for member in members})

    def parts(self, batch: Batch) -> dict[str, list[Job]]:
        """Its jobs, by analysis."""
        parts = defaultdict(list)
        for job in batch.jobs:
            parts[self.owner(job)].append(job)
        return dict(parts)

    def batches_with(self, member: str) -> list[tuple[Batch, list[Job]]]:
        """Each with the jobs that the analysis has in it."""
        own = {job.name for job in self.plans[member].jobs}
        found = [(batch, [job for job in batch.jobs if job.name in own]) for batch in self.batches.values()]
        return [(batch, jobs) for batch, jobs in found if jobs]

    def owner(self, job: Job) -> str:
        """The analysis that it is of."""
        return self._owners[job.name]

    def seconds(self, batch: Batch) -> float:
        return sum(expected_seconds(self.plans[self.owner(job)], job) for job in batch.jobs)


def genotyped_rows(samples: Mapping[str, Any]) -> int:
    """The observations that a unit has, by an account of the subjects."""
    others = samples["ungenotyped"]["subjects"] / samples["subjects"] if samples.get("ungenotyped") else 0
    return round(samples["observations"] * (1 - others))


def likelihood_rows(analysis: Analysis, samples: Mapping[str, Any]) -> int:
    """The observations, with several for each that lacks a covariate."""
    patterns = samples.get("missing_patterns") or ()
    lacking = sum(one["count"] for one in patterns if set(one["missing"]) - set(analysis.traits))
    return int(samples["observations"] + _COMPLETIONS * lacking)


def unit_seconds(analysis: Analysis, samples: Mapping[str, Any], scan: Scan, method: Method) -> float:
    genotyped, rows = genotyped_rows(samples), likelihood_rows(analysis, samples)
    is_plain = rows == samples["observations"] and not (analysis.traits or analysis.repeated)
    if analysis.p_values == "robust" and is_plain:  # A large ungenotyped cohort is thinned.
        rows = min(rows, _THINNED * genotyped)
    screen, exact = _SCREEN[scan][0] + genotyped * _SCREEN[scan][1], _EXACT[scan][0] + rows * _EXACT[scan][1]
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
        units * unit_seconds(plan.analysis, plan.samples, scan, method)
        for scan, units in job.units.items()
        for method in job.pieces[scan]
    )


def batches_of(*plans: AnalysisPlan) -> list[Batch]:
    """They depend on the plans alone, so that every node of a cluster and every later run finds the same."""
    seconds = {job.name: expected_seconds(plan, job) for plan in plans for job in plan.jobs}
    is_auto = plans[0].configuration.execution.chunk_size == AUTO
    batches = []
    for team in _teams(plans, seconds):
        chunks = _by_chunk(team)
        costs = [sum(seconds[job.name] for job in jobs) for jobs in chunks]
        places = _places(costs) if is_auto and len(chunks) > 2 else range(len(chunks))
        for _, own in groupby(range(len(chunks)), places.__getitem__):
            batches.append(_batch([job for k in own for job in chunks[k]]))
    return batches


def _teams(plans: Sequence[AnalysisPlan], seconds: dict[str, float]) -> Iterator[list[AnalysisPlan]]:
    """The analyses that read the genotypes together: as many as memory allows, unless cores would be idle."""
    longest = max(2 * BATCH_SECONDS, sum(seconds.values()) / _ENOUGH_JOBS)
    heaviest = max(seconds.values(), default=longest)
    observations = max(plan.samples["observations"] for plan in plans)
    size = max(1, min(MOST_OUTCOMES, MOST_OBSERVATIONS // observations, int(longest / heaviest)))
    count = math.ceil(len(plans) / size)
    for k in range(count):
        yield list(plans[k * len(plans) // count : (k + 1) * len(plans) // count])


def _by_chunk(plans: Sequence[AnalysisPlan]) -> list[list[Job]]:
    """An analysis has no job where none of its SNPs passed QC."""
    chunks = defaultdict(list)
    for plan in plans:
        for rank, chromosome in enumerate(plan.chromosomes):
            for job in chromosome.jobs:
                chunks[rank, job.spans, job.place].append(job)
    return [chunks[key] for key in sorted(chunks, key=lambda key: key[:2])]


def _places(seconds: list[float]) -> Sequence[int]:
    """The batch of each chunk."""
    total = sum(seconds)
    if total < SECONDS_WORTH_SHARING:
        return [0] * len(seconds)
    # Equal batches in a power of two leave none of the usual numbers of cores idle.
    count = 2 ** max(1, math.floor(math.log2(total / BATCH_SECONDS)))
    return [
        int(count * (end - own / 2) / total) for own, end in zip(seconds, accumulate(seconds), strict=True)
    ]


def _batch(jobs: list[Job]) -> Batch:
    if len(jobs) == 1:
        return Batch(jobs[0].name, jobs)
    return Batch(f"{jobs[0].place}-{key_of([job.name for job in jobs])[:12]}", jobs)
