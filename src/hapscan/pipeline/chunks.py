"""Cutting a chromosome's prepared data into the chunks that are fitted."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from hapscan.base.arrays import Ints
from hapscan.base.errors import InputError
from hapscan.base.layout import Layout
from hapscan.config.analysis import Analysis, Scan
from hapscan.config.root import Config
from hapscan.formats.store import Store, slices_of
from hapscan.panel.aligned import AlignedPanel
from hapscan.panel.extract import extract_panel, untyped_positions
from hapscan.pipeline.plans import Sources, Spans
from hapscan.pipeline.saved_qc import Passed
from hapscan.scan.chunk import Chunk
from hapscan.study.calls import pedigree_of, read_genotypes
from hapscan.study.genotypes import open_store, why_not_in_windows
from hapscan.study.sharing import cleaning_key, grouped, units_key
from hapscan.study.subjects import Subjects

ALIGNED = "aligned"

# A job works through its stretch in batches, so that dense data and large studies fit in memory.
MAX_BATCH_CALLS = 50_000_000
MAX_BATCH_PROBABILITIES = 2_500_000  # Of 12 bytes each. The memory of a larger batch would not be reused.
MAX_BATCH_PHASES = 10_000_000  # Of up to 5 bytes, with the call.
MAX_BATCH_SNPS = 5_000


class ChunkReader:
    """One chromosome, as one analysis sees it."""

    def __init__(self, config: Config, analysis: Analysis, sources: Sources) -> None:
        layout = Layout(config.output)
        self.config, self.analysis = config, analysis
        self._store = partial(open_store, config, sources.chrom, layout.cached("store", sources.store))
        self.passed = Passed(layout.cached("qc", sources.qc))
        self.in_windows = Passed(layout.cached("qc", sources.qc), for_windows=True)
        self.positions = self.passed.positions
        self.aligned = layout.cached("aligned", sources.aligned) / ALIGNED if sources.aligned else None

    @cached_property
    def store(self) -> Store:
        return self._store()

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

    def starts_within(self, scan: Scan, first: int, last: int) -> Ints:
        starts = self.starts(scan)
        return starts[np.searchsorted(starts, first) : np.searchsorted(starts, last, side="right")]

    def chunks(self, scan: Scan, spans: Spans, subjects: Subjects | None) -> Iterator[Chunk]:
        """Batches that together own the units of `spans`. Without subjects they hold no study calls."""
        return (chunk for chunk, _ in read_together([self], scan, spans, [subjects]))

    def batch_snps(self, scan: Scan) -> int:
        most = (
            MAX_BATCH_PROBABILITIES if scan == "typed" and self.store.has_probabilities else MAX_BATCH_CALLS
        )
        if self.analysis.uses_phases(scan):
            most = MAX_BATCH_PHASES
        return max(1, min(MAX_BATCH_SNPS, most // self.store.sample_count))

    def rows(self, scan: Scan, start: int, end: int) -> tuple[int, Ints]:
        """The store's rows that the units from `start` to `end` need, after the rank of the first."""
        margin = self.config.untyped.distance if scan == "untyped" else 0
        reach = int(self.window_positions.max(initial=end + margin)) if scan == "windows" else end + margin
        passed, further = (
            (self.passed, 0) if scan == "typed" else (self.in_windows, self.config.windows.size - 1)
        )
        first = int(np.searchsorted(passed.positions, start - margin))
        stop = int(np.searchsorted(passed.positions, reach, side="right")) + further
        rows = passed.rows[first:stop].copy()
        passed.release()
        return first, rows

    def panel(self, start: int, end: int, typed: Iterable[str]) -> AlignedPanel:
        assert self.aligned is not None
        margin = self.config.untyped.distance
        return extract_panel(self.aligned, start - margin, end + margin, set(typed))


def read_together(
    readers: Sequence[ChunkReader], scan: Scan, spans: Spans, subjects: Sequence[Subjects | None]
) -> Iterator[tuple[Chunk, list[int]]]:
    """The `chunks` of analyses that differ only in their outcomes and subjects, with the genotypes read once.

    Each comes with the places in `readers` of the analyses that it is for, which all have the same units.
    """
    size = readers[0].batch_snps(scan)
    people = [units_key(own, readers[0].analysis.design) if own else "" for own in subjects]
    for first, last in spans:
        starts = [reader.starts_within(scan, first, last) for reader in readers]
        inside = np.unique(np.concatenate(starts)) if len(starts) > 1 else starts[0]
        borders = np.unique(inside[::size]).tolist()
        for start, following in zip(borders, [*borders[1:], None], strict=False):
            end = following - 1 if following else int(inside[-1])
            yield from _read_stretch(readers, scan, start, end, subjects, people)


def _read_stretch(
    readers: Sequence[ChunkReader],
    scan: Scan,
    start: int,
    end: int,
    subjects: Sequence[Subjects | None],
    people: Sequence[str],
) -> Iterator[tuple[Chunk, list[int]]]:
    store, step = readers[0].store, readers[0].config.windows.step
    ranks, wanted = zip(*(reader.rows(scan, start, end) for reader in readers), strict=True)
    rows = np.unique(np.concatenate(wanted))
    variants = store.variants(rows)
    phases = store.phases(rows) if subjects[0] and readers[0].analysis.uses_phases(scan) else None
    haploid = variants["haploid_males"].to_numpy()

    def cleaning(k: int) -> str:
        return cleaning_key(pedigree_of(own, store), haploid) if (own := subjects[k]) else ""

    for alike in grouped(range(len(readers)), cleaning):
        calls, probabilities = np.empty((len(rows), 0), np.int8), None
        if own := subjects[alike[0]]:
            calls, probabilities = read_genotypes(store, rows, own, scan == "typed")
        for same in grouped(alike, lambda k: (people[k], wanted[k].tobytes(), ranks[k] % step)):
            reader, rank, passed = readers[same[0]], ranks[same[0]], wanted[same[0]]
            kept = slice(None) if len(passed) == len(rows) else np.searchsorted(rows, passed)
            table = variants.iloc[kept].reset_index(drop=True)
            table["imputation_r2"] = reader.passed.imputation_r2(passed)
            panel = reader.panel(start, end, table["id"]) if scan == "untyped" else None
            chances = None if probabilities is None else probabilities[kept]
            known = None if phases is None else phases[kept]
            yield Chunk(store.chrom, ((start, end),), table, calls[kept], rank, panel, chances, known), same
