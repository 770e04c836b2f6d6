"""Cutting a chromosome's prepared data into the chunks that are fitted."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hapscan.base.arrays import Ints
from hapscan.base.errors import InputError
from hapscan.base.layout import Layout
from hapscan.config.analysis import Analysis, Scan
from hapscan.config.root import Config
from hapscan.formats.store import slices_of
from hapscan.panel.extract import extract_panel, untyped_positions
from hapscan.pipeline.plans import Sources, Spans
from hapscan.pipeline.saved_qc import Passed
from hapscan.scan.chunk import Chunk
from hapscan.study.calls import read_genotypes
from hapscan.study.genotypes import open_store, why_not_in_windows
from hapscan.study.subjects import Subjects

ALIGNED = "aligned"

# A job works through its stretch in batches, so that dense data and large studies fit in memory.
MAX_BATCH_CALLS = 50_000_000
MAX_BATCH_PROBABILITIES = 5_000_000  # Of 12 bytes each.
MAX_BATCH_PHASES = 10_000_000  # Of up to 5 bytes, with the call.
MAX_BATCH_SNPS = 5_000


class ChunkReader:
    """One chromosome, as one analysis sees it."""

    def __init__(self, config: Config, analysis: Analysis, sources: Sources) -> None:
        layout = Layout(config.output)
        self.config, self.analysis = config, analysis
        self.store = open_store(config, sources.chrom, layout.cached("store", sources.store))
        self.passed = Passed(layout.cached("qc", sources.qc))
        self.in_windows = Passed(layout.cached("qc", sources.qc), for_windows=True)
        self.positions = self.passed.positions
        self.aligned = layout.cached("aligned", sources.aligned) / ALIGNED if sources.aligned else None

    @cached_property
    def window_positions(self) -> Ints:
        """Where the SNPs of an explicit window lie. Empty if they are on another chromosome."""
        wanted = self.analysis.window
        if not wanted:
            return self.positions[:0]
        rows = {
            snp: row
            for part in slices_of(len(self.store))
            for row, snp in enumerate(self.store.names(part), part.start)
            if snp in wanted
        }
        for snp in wanted if rows else ():
            if snp not in rows or rows[snp] not in self.in_windows:
                fault = "failed QC; relax `qc`, or" if snp in rows else "is not a usable SNP there, so"
                if snp in rows and rows[snp] in self.passed:
                    fault = f"{why_not_in_windows(self.store, rows[snp])}, or"
                raise InputError(
                    f"{self.config.genotypes}: the `window` {', '.join(wanted)} lies on chromosome "
                    f"{self.store.chrom}, but {snp} {fault} take it out of the window."
                )
        return self.store.column("pos", np.array(sorted(rows.values()), dtype=np.int64))

    @cached_property
    def _untyped_positions(self) -> Ints:
        return self.positions[:0] if self.aligned is None else untyped_positions(self.aligned)

    def starts(self, scan: Scan) -> Ints:
        """Every position at which a unit of the scan may start, in order."""
        if scan == "untyped":
            return self._untyped_positions
        if scan == "windows" and self.analysis.window:
            return self.window_positions[:1]
        return self.positions if scan == "typed" else self.in_windows.positions

    def chunks(self, scan: Scan, spans: Spans, subjects: Subjects | None) -> Iterator[Chunk]:
        """Batches that together own the units of `spans`. Without subjects they hold no study calls."""
        starts = self.starts(scan)
        most = (
            MAX_BATCH_PROBABILITIES if scan == "typed" and self.store.has_probabilities else MAX_BATCH_CALLS
        )
        if self.analysis.uses_phases(scan):
            most = MAX_BATCH_PHASES
        size = max(1, min(MAX_BATCH_SNPS, most // self.store.sample_count))
        for first, last in spans:
            inside = starts[np.searchsorted(starts, first) : np.searchsorted(starts, last, side="right")]
            borders = np.unique(inside[::size]).tolist()
            for start, following in zip(borders, [*borders[1:], None], strict=False):
                yield self._chunk(scan, start, following - 1 if following else int(inside[-1]), subjects)

    def _chunk(self, scan: Scan, start: int, end: int, subjects: Subjects | None) -> Chunk:
        margin = self.config.untyped.distance if scan == "untyped" else 0
        reach = int(self.window_positions.max(initial=end + margin)) if scan == "windows" else end + margin
        passed, further = (
            (self.passed, 0) if scan == "typed" else (self.in_windows, self.config.windows.size - 1)
        )
        first = int(np.searchsorted(passed.positions, start - margin))
        stop = int(np.searchsorted(passed.positions, reach, side="right")) + further
        rows = passed.rows[first:stop].copy()
        passed.release()
        variants = self.store.variants(rows).assign(imputation_r2=passed.imputation_r2(rows))
        panel = None
        if scan == "untyped":
            assert self.aligned is not None
            panel = extract_panel(self.aligned, start - margin, end + margin, set(variants["id"]))
        calls, probabilities = np.empty((len(rows), 0), np.int8), None
        if subjects:
            calls, probabilities = read_genotypes(self.store, rows, subjects, scan == "typed")
        phases = self.store.phases(rows) if subjects and self.analysis.uses_phases(scan) else None
        return Chunk(self.store.chrom, ((start, end),), variants, calls, first, panel, probabilities, phases)
