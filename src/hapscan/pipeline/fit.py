"""A fitting job: the scans and methods of some chunks that are not yet cached."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from hapscan.base.layout import Layout
from hapscan.config.analysis import Method, Scan
from hapscan.formats.atomic import write_text
from hapscan.pipeline.attempts import count_fitted
from hapscan.pipeline.batches import Group
from hapscan.pipeline.chunks import ChunkReader, read_together
from hapscan.pipeline.pieces import TABLES, account_for, outcomes, write_piece
from hapscan.pipeline.plans import AnalysisPlan, Job
from hapscan.pipeline.runtime import compile_kernels
from hapscan.study.subjects import load_subjects

if TYPE_CHECKING:  # The engine is imported only once numba has been told where its cache is.
    from hapscan.engine.inference.family_wise import NullMaxima
    from hapscan.scan.fit import Fitter

SECONDS_BETWEEN_PROGRESS_LINES = 15

log = logging.getLogger(__name__)


class _Member:
    """One analysis, with what all its chunks share."""

    def __init__(self, layout: Layout, name: str, plan: AnalysisPlan) -> None:
        self.layout, self.name, self.plan = layout, name, plan
        self._sources = {job.name: part.sources for part in plan.chromosomes for job in part.jobs}

    def reader(self, job: Job) -> ChunkReader:
        return ChunkReader(self.plan.configuration, self.plan.analysis, self._sources[job.name])

    @cached_property
    def fitter(self) -> "Fitter":
        from hapscan.scan.fit import Fitter

        return Fitter(load_subjects(self.layout.cached("subjects", self.plan.subjects)), self.plan.analysis)

    @cached_property
    def null(self) -> "NullMaxima":
        from hapscan.engine.inference.family_wise import NullMaxima

        analysis = self.plan.analysis
        return NullMaxima(analysis.mode, len(analysis.traits) or 1, analysis.seed)

    def task(self, job: Job, scan: Scan) -> "_Task":
        def missing(key: str | None) -> Path | None:
            return path if key and not (path := self.layout.cached("pieces", key)).exists() else None

        pieces = {method: path for method, key in job.pieces.get(scan, {}).items() if (path := missing(key))}
        return _Task(self, job, pieces, missing(job.nulls.get(scan)))


class _Task(NamedTuple):
    """The pieces that one analysis lacks of one scan of one chunk."""

    member: _Member
    job: Job
    pieces: dict[Method, Path]
    null_piece: Path | None


def fit_job(layout: Layout, name: str, job_name: str) -> None:
    """Fit a batch of the group `name`, or a single chunk. An outcome's error waits for the others."""
    group = Group.read(layout, name)
    members = {member: _Member(layout, member, plan) for member, plan in group.plans.items()}
    single = [job for plan in group.plans.values() for job in plan.jobs if job.name == job_name]
    errors: dict[str, Exception] = {}
    for _, of_chunk in groupby(single or group.batches[job_name].jobs, lambda job: job.place):
        jobs = list(of_chunk)
        for scan in dict.fromkeys(scan for job in jobs for scan in job.pieces):
            tasks = [members[own].task(job, scan) for job in jobs if (own := group.owner(job)) not in errors]
            errors |= _fit_each(layout, scan, [task for task in tasks if task.pieces or task.null_piece])
    for error in errors.values():
        raise error
    write_text(layout.fitted(name, job_name), "")


def _fit_each(layout: Layout, scan: Scan, tasks: Sequence[_Task]) -> dict[str, Exception]:
    """Together if that works, and otherwise one by one. Returns the errors, by analysis."""
    if not tasks:
        return {}
    compile_kernels(layout.work)
    try:
        _fit_together(scan, tasks)
    except Exception as error:
        if len(tasks) == 1:
            log.info("%s is not fitted further: %r.", tasks[0].member.name, error)
            return {tasks[0].member.name: error}
        log.info("Fitting the outcomes one by one, after %r.", error)
    else:
        return {}
    return {name: error for task in tasks for name, error in _fit_each(layout, scan, [task]).items()}


def _fit_together(scan: Scan, tasks: Sequence[_Task]) -> None:
    from hapscan.scan.fit import Wanted, fit_together

    config, readers = tasks[0].member.plan.configuration, [task.member.reader(task.job) for task in tasks]
    wanted = [Wanted(own.fitter, list(pieces), own.null if null else None) for own, _, pieces, null in tasks]
    subjects = [one.fitter.subjects for one in wanted]
    progress = _Progress(scan, sum(task.job.units[scan] for task in tasks))
    with ExitStack() as stack:
        writers = []
        for member, job, pieces, null_piece in tasks:
            log.info("Fitting %s, %s: %d units by %s.", job.name, scan, job.units[scan], ", ".join(pieces))
            writers.append({method: stack.enter_context(write_piece(pieces[method])) for method in pieces})
            if null_piece:
                member.null.clear()
        for chunk, places in read_together(readers, scan, tasks[0].job.spans, subjects):
            for k, result in fit_together(
                chunk,
                [wanted[place] for place in places],
                scan,
                windows=config.windows,
                untyped=config.untyped,
                min_maf=config.qc.min_maf,
                progress=progress.add,
            ):
                for method, writer in writers[places[k]].items():
                    writer.statuses += result.statuses(method)
                    for table in TABLES:
                        writer.add(table, result.lines(table, method))
        for (member, job, _, null_piece), own in zip(tasks, writers, strict=True):
            if null_piece:
                with write_piece(null_piece) as piece:
                    piece.add("null", "".join(f"{p:.6g}\n" for p in member.null.least_p()).encode())
            for method, writer in own.items():
                account_for(writer.statuses, job.units[scan])
                counts = ", ".join(f"{count} {kind}" for kind, count in outcomes(writer.statuses).items())
                log.info("%s, %s: %s.", member.name, method, counts)


class _Progress:
    def __init__(self, scan: Scan, planned: int) -> None:
        self.scan, self.planned, self.done = scan, planned, 0
        self.last_shown = time.monotonic()

    def add(self, units: int) -> None:
        count_fitted(units)
        self.done += units
        if time.monotonic() - self.last_shown >= SECONDS_BETWEEN_PROGRESS_LINES:
            log.info("%s: %d of %d units.", self.scan, self.done, self.planned)
            self.last_shown = time.monotonic()
