"""Fitting every unit of a chunk."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from hapscan.config.analysis import Analysis, Method, Scan
from hapscan.config.units import Untyped, Windows
from hapscan.engine.results import Result, Statistic
from hapscan.errors import InputError
from hapscan.panel.tags import TagChooser
from hapscan.scan.chunk import Chunk
from hapscan.scan.fit_setup import columns_of
from hapscan.scan.fit_unrelated import Outcome, UnrelatedScan
from hapscan.scan.tables import ChunkResult, Label, Tables
from hapscan.scan.units import typed_rows, untyped_rows, window_rows
from hapscan.study.subjects import Subjects

__all__ = ["ChunkResult", "fit_chunk"]

_UNSUPPORTED = ("Y", "MT")
_Job = tuple[Label, Callable[[Label], Outcome]]


class _Jobs:
    """Pairs each unit of a chunk with the call that fits it."""

    def __init__(
        self, chunk: Chunk, subjects: Subjects, analysis: Analysis, methods: Sequence[Method]
    ) -> None:
        self.chunk, self.analysis = chunk, analysis
        self.ids, self.positions = chunk.variants["id"].tolist(), chunk.variants["pos"].tolist()
        self.alleles = list(zip(chunk.variants["ref"].tolist(), chunk.variants["alt"].tolist(), strict=True))
        self.haploid = chunk.variants["haploid_males"].tolist()
        # One for the SNPs at which males are haploid, and one for all others.
        self.scanner = cache(partial(UnrelatedScan, subjects, analysis, methods))

    def typed(self) -> list[_Job]:
        def fit(row: int, label: Label) -> Outcome:
            return self.scanner(self.haploid[row]).snp(label, self.chunk.calls[row], self.alleles[row])

        rows = typed_rows(self.chunk).tolist()
        return [
            (Label(self.positions[row], self.positions[row], self.ids[row]), partial(fit, row))
            for row in rows
        ]

    def windows(self, settings: Windows) -> list[_Job]:
        def fit(rows: list[int], label: Label) -> Outcome:
            if label.end - label.start > settings.max_span and not self.analysis.window:
                return "span_too_long"
            if len({self.haploid[row] for row in rows}) > 1:
                return "mixed_ploidy"
            alleles = [self.alleles[row] for row in rows]
            return self.scanner(self.haploid[rows[0]]).window(
                label, self.chunk.calls[rows], alleles, settings.min_frequency
            )

        return [
            (
                Label(
                    self.positions[rows[0]],
                    self.positions[rows[-1]],
                    f"{self.ids[rows[0]]}..{self.ids[rows[-1]]}",
                ),
                partial(fit, rows),
            )
            for rows in window_rows(self.chunk, self.analysis, settings).tolist()
        ]

    def untyped(self, settings: Untyped, min_maf: float) -> list[_Job]:
        if (panel := self.chunk.panel) is None:
            return []
        variants = list(panel.variants.itertuples(index=False))
        study_row = {name: row for row, name in enumerate(self.ids)}
        in_study = np.array([study_row.get(name, -1) for name in panel.variants["study_id"]], dtype=np.int64)

        @cache
        def chooser(haploid: bool) -> TagChooser:
            same_ploidy = panel.variants["haploid_males"].to_numpy() == haploid
            return TagChooser(panel, np.flatnonzero((in_study >= 0) & same_ploidy), haploid)

        def fit(row: int, label: Label) -> Outcome:
            variant = variants[row]
            haploid = bool(variant.haploid_males)
            label.notes += ["approximate_position"] * bool(variant.approximate)
            if (found := chooser(haploid).choose(row, settings.tags, settings.distance)) is None:
                return "no_tags"
            tags, tagged = in_study[found[0]], found[1]
            label.r2, label.tags = tagged.r2, ",".join([self.ids[tag] for tag in tags])
            if tagged.r2 < settings.min_r2:
                return "low_r2"
            alleles = str(variant.ref), str(variant.alt)
            return self.scanner(haploid).untyped(label, self.chunk.calls[tags], tagged, alleles)

        positions, ids = panel.variants["pos"].tolist(), panel.variants["id"].tolist()
        rows = untyped_rows(self.chunk, min_maf).tolist()
        return [(Label(positions[row], positions[row], ids[row]), partial(fit, row)) for row in rows]


def _tests_of(analysis: Analysis, method: Method, has_correlated: bool) -> list[str]:
    tests = ["main", "interaction", "joint"] if analysis.interactions else ["main"]
    if method in ("dependent", "stratified") and has_correlated:
        return [*tests, "dependence"]
    return [*tests, "heterogeneity"] if method == "combined" else tests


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
) -> ChunkResult:
    """Fit each method to each unit of `scan`. A unit without a result gets rows that say why."""
    source = _Jobs(chunk, subjects, analysis, methods)
    if scan == "untyped":
        jobs = source.untyped(untyped, min_maf)
    else:
        jobs = source.typed() if scan == "typed" else source.windows(windows)
    tables = Tables(
        chunk.chrom, scan, [subjects.covariate_names[k] for k in columns_of(subjects, analysis.interactions)]
    )
    has_correlated = bool(columns_of(subjects, analysis.correlated))
    cases = int(subjects.outcome.sum()) if analysis.has_binary_outcome and not analysis.repeated else None

    for done, (label, fit) in enumerate(jobs, start=1):
        label.n, label.n_cases = len(subjects.samples), cases
        try:
            with np.errstate(all="ignore"):  # The solver tests for values that are not finite.
                outcome = "unsupported_chromosome" if chunk.chrom in _UNSUPPORTED else fit(label)
        except InputError:
            raise
        except (ArithmeticError, ValueError, IndexError) as error:
            outcome = "error"
            label.notes.append(" ".join(repr(error).replace(";", ",").split()))
        for method in methods:
            result = outcome if isinstance(outcome, str) else outcome[method]
            if isinstance(result, str):
                result = Result(dict.fromkeys(_tests_of(analysis, method, has_correlated), Statistic(result)))
            tables.add(label, method, result)
        if progress:
            progress(done, len(jobs))
    return tables.finish()
