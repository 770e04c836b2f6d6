"""A fitting job: the scans and methods of some chunks that are not yet cached."""

import logging
import time
from collections import Counter
from functools import partial

from hapscan.base.layout import Layout
from hapscan.config.analysis import Method, Scan
from hapscan.formats.atomic import write_text
from hapscan.pipeline.batches import batches_of
from hapscan.pipeline.chunks import ChunkReader
from hapscan.pipeline.pieces import TABLES, account_for, outcomes, write_piece
from hapscan.pipeline.plans import AnalysisPlan, Job
from hapscan.pipeline.runtime import compile_kernels
from hapscan.study.subjects import Subjects, load_subjects

SECONDS_BETWEEN_PROGRESS_LINES = 15

log = logging.getLogger(__name__)


def fit_job(layout: Layout, name: str, job_name: str) -> None:
    """Fit a batch, or a single chunk."""
    plan = AnalysisPlan.read(layout.analysis_plan(name))
    named = {job.name: [job] for job in plan.jobs} | dict(batches_of(plan))
    wanted = {job.name for job in named[job_name]}
    subjects = load_subjects(layout.cached("subjects", plan.subjects))
    for chromosome in plan.chromosomes:
        for job in chromosome.jobs:
            if job.name in wanted:
                reader = ChunkReader(plan.configuration, plan.analysis, chromosome.sources)
                _fit_chunk(layout, reader, subjects, job)
    write_text(layout.fitted(name, job_name), "")


def _fit_chunk(layout: Layout, reader: ChunkReader, subjects: Subjects, job: Job) -> None:
    for scan, pieces in job.pieces.items():
        missing = [method for method, key in pieces.items() if not layout.cached("pieces", key).exists()]
        if not missing:
            continue
        compile_kernels(layout.work)
        log.info("Fitting %s, %s: %d units by %s.", job.name, scan, job.units[scan], ", ".join(missing))
        for method, (tables, statuses) in _fit_scan(reader, subjects, job, scan, missing).items():
            account_for(statuses, job.units[scan])
            write_piece(layout.cached("pieces", pieces[method]), tables, statuses)
            log.info("%s: %s.", method, ", ".join(f"{n} {kind}" for kind, n in outcomes(statuses).items()))


def _fit_scan(
    reader: ChunkReader, subjects: Subjects, job: Job, scan: Scan, methods: list[Method]
) -> dict[Method, tuple[dict[str, list[str]], Counter[str]]]:
    # Imported only now that numba has been told where its cache is.
    from hapscan.scan.fit import fit_chunk

    config = reader.config
    progress = _Progress(scan, job.units[scan])
    lines: dict[Method, dict[str, list[str]]] = {method: {name: [] for name in TABLES} for method in methods}
    statuses: dict[Method, Counter[str]] = {method: Counter() for method in methods}
    for chunk in reader.chunks(scan, job.spans, subjects):
        result = fit_chunk(
            chunk,
            subjects,
            reader.analysis,
            scan,
            methods,
            windows=config.windows,
            untyped=config.untyped,
            min_maf=config.qc.min_maf,
            progress=partial(progress.show, progress.done),
        )
        for method, tables in lines.items():
            statuses[method] += result.statuses(method)
            for table, texts in tables.items():
                texts.append(result.text(table, method))
    return {method: (lines[method], statuses[method]) for method in methods}


class _Progress:
    def __init__(self, scan: Scan, planned: int) -> None:
        self.scan, self.planned, self.done = scan, planned, 0
        self.last_shown = time.monotonic()

    def show(self, before_batch: int, in_batch: int, _batch_size: int) -> None:
        self.done = before_batch + in_batch
        if time.monotonic() - self.last_shown >= SECONDS_BETWEEN_PROGRESS_LINES:
            log.info("%s: %d of %d units.", self.scan, self.done, self.planned)
            self.last_shown = time.monotonic()
