"""Dividing a chromosome into fitting jobs with fixed borders."""

from collections.abc import Iterator

import numpy as np

from hapscan.base.arrays import Ints
from hapscan.base.errors import InputError
from hapscan.base.layout import Layout, read_json
from hapscan.config.analysis import Scan
from hapscan.config.root import Config
from hapscan.formats.atomic import write_json
from hapscan.formats.tabix import MAX_POSITION
from hapscan.pipeline import keys
from hapscan.pipeline.chunks import ChunkReader
from hapscan.pipeline.plans import Job, Sources, Spans
from hapscan.pipeline.request import scans_of
from hapscan.scan.sites import count_units


def plan_jobs(
    config: Config, name: str, sources: Sources, subjects: str, code: str
) -> tuple[list[Job], bool]:
    """The jobs that have units, and whether the analysis's explicit window lies on this chromosome."""
    analysis, size = config.analyses[name], config.execution.chunk_bases
    reader = ChunkReader(config, analysis, sources)
    if (furthest := reader.positions[-1:].max(initial=0)) >= MAX_POSITION:
        raise InputError(
            f"{config.genotypes}: chromosome {sources.chrom} has a SNP at {furthest}, beyond "
            f"the {MAX_POSITION - 1} that a tabix index can address. Split the chromosome in two."
        )
    # The key of the QC stands for the genotypes too.
    common = keys.key_of(code, sources.qc, subjects, analysis.model_dump(exclude={"scans", "methods"}))
    scan_keys = {scan: keys.key_of(common, scan, _settings(reader, scan)) for scan in scans_of(config, name)}
    wanted = config.spans(sources.chrom)
    indexes = {index for scan in scan_keys for index in _occupied(reader.starts(scan), size)}

    jobs, is_empirical = [], config.report.significance == "empirical"
    for index in sorted(indexes):
        spans = _clip(wanted, index * size + 1, (index + 1) * size)
        counts = {scan: _count(reader, scan, spans, key) for scan, key in scan_keys.items() if spans}
        units = {scan: count for scan, count in counts.items() if count}
        pieces = {
            scan: {method: keys.key_of(scan_keys[scan], spans, method) for method in analysis.chosen_methods}
            for scan in units
        }
        nulls = {scan: keys.key_of(scan_keys[scan], spans) for scan in units if is_empirical}
        if units:
            label = f"{keys.plain_name(sources.chrom)}-{index * size + 1}-{keys.key_of(pieces, nulls)[:12]}"
            jobs.append(Job(name=label, spans=spans, units=units, pieces=pieces, nulls=nulls))
    return jobs, len(reader.window_positions) > 0


def _occupied(positions: Ints, size: int) -> Iterator[int]:
    """The chunks that hold any of some sorted positions, found without reading them all."""
    place = 0
    while place < len(positions):
        yield (index := (int(positions[place]) - 1) // size)
        place = int(np.searchsorted(positions, (index + 1) * size, side="right"))


def _settings(reader: ChunkReader, scan: Scan) -> object:
    """What one scan depends on and the others do not."""
    config = reader.config
    if scan == "windows":
        return config.windows.model_dump()
    if scan == "untyped" and reader.aligned is not None:
        return config.untyped.model_dump(), keys.checksum(Layout(config.output), reader.aligned)
    return None


def _clip(spans: Spans, first: int, last: int) -> Spans:
    return tuple(
        (max(start, first), min(end, last)) for start, end in spans if start <= last and end >= first
    )


def _count(reader: ChunkReader, scan: Scan, spans: Spans, scan_key: str) -> int:
    config = reader.config
    if scan == "typed":
        return sum(len(reader.starts_within(scan, first, last)) for first, last in spans)

    def count() -> int:
        return sum(
            count_units(
                chunk,
                reader.analysis,
                scan,
                windows=config.windows,
                untyped=config.untyped,
                min_maf=config.qc.min_maf,
            )
            for chunk in reader.chunks(scan, spans, None)
        )

    if scan == "windows":
        return count()
    # Counting untyped SNPs reads the panel's calls, which is worth doing only once.
    memo = Layout(config.output).cached("counts", keys.key_of(scan_key, spans))
    if not memo.exists():
        write_json(memo, count())
    return int(read_json(memo))
