"""Fitting every unit of a chunk, for one analysis or for several outcomes of the same subjects."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hapscan.config.analysis import Analysis, Method, Scan
from hapscan.config.units import Untyped, Windows
from hapscan.engine.analysis.fit import fit_units, prepare
from hapscan.engine.analysis.results import Results
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.family_wise import NullMaxima
from hapscan.engine.model.sample import Sample
from hapscan.scan.chunk import Chunk
from hapscan.scan.genotypes import unit_maker
from hapscan.scan.rows import ChunkResult, Labels
from hapscan.scan.setup import columns_of, design_of, remedies_of
from hapscan.scan.units import ChunkUnits, Labelled, Site
from hapscan.study.subjects import Subjects

# Units that several outcomes share are kept until the last has had them.
_UNITS_KEPT, _PATTERNS_KEPT = 2000, 10_000_000

Found = tuple[Unit | NoUnit | SnpBlock, Labelled]


class Fitter:
    """One analysis. Its samples and estimators are prepared at their first use, and serve every chunk."""

    def __init__(self, subjects: Subjects, analysis: Analysis) -> None:
        self.subjects, self.analysis, self._design = subjects, analysis, design_of(analysis)
        self._maker, self._prepared = cache(partial(unit_maker, subjects, analysis)), cache(prepare)

    def units(self, chunk: Chunk) -> ChunkUnits:
        return ChunkUnits(chunk, self.subjects, self.analysis, self._maker)

    def labels(self, chrom: str, scan: Scan, snps: Sequence[str]) -> Labels:
        """Without units as yet."""
        subjects, analysis = self.subjects, self.analysis
        exposures = [
            subjects.covariate_names[k] for k in columns_of(subjects.covariate_sources, analysis.interactions)
        ]
        has_cases = analysis.has_binary_outcome and not analysis.repeated
        groups = [group for group in (subjects, subjects.ungenotyped) if group is not None]
        cases = sum(group.outcome.sum() for group in groups) if has_cases else None
        return Labels(chrom, scan, exposures, sum(len(group.sex) for group in groups), cases, [], snps)

    def fit(
        self, sample: Sample, units: Iterable[Unit | NoUnit | SnpBlock], methods: Sequence[Method]
    ) -> Results:
        with np.errstate(all="ignore"):  # The solver tests for values that are not finite.
            shared = self._prepared(sample, self._design)
        return fit_units(
            sample,
            self._design,
            units,
            methods,
            remedies_of(self.analysis),
            with_covariances=self.analysis.covariances,
            shared=shared,
        )


class Wanted(NamedTuple):
    """What one analysis asks of a chunk. Each unit also enters `null`, if a threshold is to be found."""

    fitter: Fitter
    methods: Sequence[Method]
    null: NullMaxima | None = None


_fitter = lru_cache(maxsize=1)(Fitter)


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
    null: NullMaxima | None = None,
) -> ChunkResult:
    """Fit each method to each unit of `scan`. A unit without a result gets rows that say why."""
    wanted = Wanted(_fitter(subjects, analysis), methods, null)
    parts = list(_fit_parts(chunk, [wanted], scan, windows, untyped, min_maf, None))
    labels = wanted.fitter.labels(chunk.chrom, scan, [snps for _, own, _ in parts for snps in own.snps])
    labels.units.extend(unit for _, own, _ in parts for unit in own.units)
    return ChunkResult(labels, [results for _, _, results in parts])


def fit_together(
    chunk: Chunk,
    wanted: Sequence[Wanted],
    scan: Scan,
    *,
    windows: Windows,
    untyped: Untyped,
    min_maf: float,
    progress: Callable[[int], None] | None = None,
) -> Iterator[tuple[int, ChunkResult]]:
    """The same for analyses that have the same units, which are made once.

    Yields the results in parts, each after its place in `wanted`. `progress` is told of each further unit.
    """
    for k, labels, results in _fit_parts(chunk, wanted, scan, windows, untyped, min_maf, progress):
        yield k, ChunkResult(labels, [results])


def _fit_parts(
    chunk: Chunk,
    wanted: Sequence[Wanted],
    scan: Scan,
    windows: Windows,
    untyped: Untyped,
    min_maf: float,
    progress: Callable[[int], None] | None,
) -> Iterator[tuple[int, Labels, Results]]:
    sources = [one.fitter.units(chunk) for one in wanted]
    source = sources[0]
    sites = source.sites(scan, windows, untyped, min_maf)
    snps = source.snps(scan, windows, min_maf) if source.analysis.covariances else []
    most = max(1, min(_UNITS_KEPT, _PATTERNS_KEPT // len(source.subjects.sex)))
    is_shared, first = len(wanted) > 1, 0
    for _, run in groupby(sites, source.maker):
        stretch = list(run)
        size = most if is_shared else len(stretch)
        for part in (stretch[start : start + size] for start in range(0, len(stretch), size)):
            found = list(source.find_all(part)) if is_shared else source.find_all(part)
            for k, (one, own) in enumerate(zip(wanted, sources, strict=True)):
                labels = one.fitter.labels(chunk.chrom, scan, snps[first : first + len(part)])
                yield k, labels, _fit(one, own, part[0], found, labels, progress)
            first += len(part)


def _fit(
    wanted: Wanted,
    source: ChunkUnits,
    site: Site,
    found: Iterable[Found],
    labels: Labels,
    progress: Callable[[int], None] | None,
) -> Results:
    """The units `found` from `site` on, which are added to `labels`."""
    sample = source.maker(site).sample

    def units() -> Iterator[Unit | NoUnit | SnpBlock]:
        for unit, labelled in found:
            labels.units.extend(labelled)
            if progress:
                progress(len(labelled))
            if wanted.null is not None and not isinstance(unit, NoUnit):
                wanted.null.add(sample.genotyped, unit)
            yield unit

    if wanted.methods:
        return wanted.fitter.fit(sample, units(), wanted.methods)
    deque(units(), maxlen=0)  # Only `null` is wanted.
    return Results(0, None, "")
