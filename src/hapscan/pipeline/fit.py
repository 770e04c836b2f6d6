"""A fitting job: the scans and methods of some chunks that are not yet cached."""

import logging
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from hapscan.base.layout import Layout
from hapscan.config.analysis import Method, Scan
from hapscan.formats.atomic import write_text
from hapscan.pipeline.attempts import count_fitted
from hapscan.pipeline.batches import batches_of
from hapscan.pipeline.chunks import ChunkReader
from hapscan.pipeline.pieces import TABLES, PieceWriter, account_for, outcomes, write_piece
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
        null = job.nulls.get(scan)
        null_piece = (
            layout.cached("pieces", null) if null and not layout.cached("pieces", null).exists() else None
        )
        if not (missing or null_piece):
            continue
        compile_kernels(layout.work)
        log.info("Fitting %s, %s: %d units by %s.", job.name, scan, job.units[scan], ", ".join(missing))
        with ExitStack() as stack:
            writers = {
                method: stack.enter_context(write_piece(layout.cached("pieces", pieces[method])))
                for method in missing
            }
            _fit_scan(reader, subjects, job, scan, writers, null_piece)
            for method, writer in writers.items():
                account_for(writer.statuses, job.units[scan])
                counts = outcomes(writer.statuses).items()
                log.info("%s: %s.", method, ", ".join(f"{count} {kind}" for kind, count in counts))


def _fit_scan(
    reader: ChunkReader,
    subjects: Subjects,
    job: Job,
    scan: Scan,
    writers: dict[Method, PieceWriter],
    null_piece: Path | None,
) -> None:
    # Imported only now that numba has been told where its cache is.
    from hapscan.engine.inference.family_wise import NullMaxima
    from hapscan.scan.fit import fit_chunk

    config, analysis = reader.config, reader.analysis
    null = NullMaxima(analysis.mode, len(analysis.traits) or 1, analysis.seed) if null_piece else None
    progress = _Progress(scan, job.units[scan])
    for chunk in reader.chunks(scan, job.spans, subjects):
        result = fit_chunk(
            chunk,
            subjects,
            analysis,
            scan,
            list(writers),
            windows=config.windows,
            untyped=config.untyped,
            min_maf=config.qc.min_maf,
            progress=partial(progress.show, progress.done),
            null=null,
        )
        for method, writer in writers.items():
            writer.statuses += result.statuses(method)
            for table in TABLES:
                writer.add(table, result.lines(table, method))
    if null and null_piece:
        with write_piece(null_piece) as piece:
            piece.add("null", "".join(f"{p:.6g}\n" for p in null.least_p()).encode())


class _Progress:
    def __init__(self, scan: Scan, planned: int) -> None:
        self.scan, self.planned, self.done = scan, planned, 0
        self.last_shown = time.monotonic()

    def show(self, before_batch: int, in_batch: int, _batch_size: int) -> None:
        count_fitted(before_batch + in_batch - self.done)
        self.done = before_batch + in_batch
        if time.monotonic() - self.last_shown >= SECONDS_BETWEEN_PROGRESS_LINES:
            log.info("%s: %d of %d units.", self.scan, self.done, self.planned)
            self.last_shown = time.monotonic()
