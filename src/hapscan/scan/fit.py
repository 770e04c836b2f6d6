"""Fitting every unit of a chunk."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from hapscan.config.analysis import Analysis, Method, Scan
from hapscan.config.units import Untyped, Windows
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.family_wise import NullMaxima
from hapscan.engine.model.sample import Sample
from hapscan.scan.chunk import Chunk
from hapscan.scan.rows import ChunkResult, Labels
from hapscan.scan.setup import columns_of, design_of, remedies_of
from hapscan.scan.units import ChunkUnits, Site
from hapscan.study.subjects import Subjects


def fit_chunk(
    chunk: Chunk,
    subjects: Subjects,
    analysis: Analysis,
    scan: Scan,
    methods: Sequence[Method],
    *,
    windows: Windows,
    untyped: Untyped,
    min_maf: float,
    progress: Callable[[int, int], None] | None = None,
    null: NullMaxima | None = None,
) -> ChunkResult:
    """Fit each method to each unit of `scan`. A unit without a result gets rows that say why.

    Each unit also enters `null`, if the threshold is to be found from them.
    """
    source, design = ChunkUnits(chunk, subjects, analysis), design_of(analysis)
    sites = source.sites(scan, windows, untyped, min_maf)
    exposures = [
        subjects.covariate_names[k] for k in columns_of(subjects.covariate_sources, analysis.interactions)
    ]
    has_cases = analysis.has_binary_outcome and not analysis.repeated
    groups = [group for group in (subjects, subjects.ungenotyped) if group is not None]
    cases = sum(group.outcome.sum() for group in groups) if has_cases else None
    labels = Labels(chunk.chrom, scan, exposures, sum(len(group.sex) for group in groups), cases, [])
    if analysis.covariances:
        labels = labels._replace(snps=source.snps(scan, windows, min_maf))

    def units(sample: Sample, stretch: Iterator[Site]) -> Iterator[Unit | NoUnit | SnpBlock]:
        for found, labelled in source.find_all(list(stretch)):
            labels.units.extend(labelled)
            if progress:
                progress(len(labels.units), len(sites))
            if null is not None and not isinstance(found, NoUnit):
                null.add(sample, found)
            yield found

    results = [
        fit_units(
            maker.sample,
            design,
            units(maker.sample.genotyped, stretch),
            methods,
            remedies_of(analysis),
            with_covariances=analysis.covariances,
        )
        for maker, stretch in groupby(sites, source.maker)
    ]
    return ChunkResult(labels, results)
