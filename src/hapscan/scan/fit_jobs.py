"""Each unit of a chunk, with the call that prepares it for fitting."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from hapscan.base.statuses import Note
from hapscan.config.analysis import Analysis, Scan
from hapscan.config.units import Untyped, Windows
from hapscan.panel.tags import TagChooser
from hapscan.scan.chunk import Chunk
from hapscan.scan.fit_subjects import Outcome, usable_subjects
from hapscan.scan.fit_triads import TriadScan
from hapscan.scan.fit_unrelated import UnrelatedScan
from hapscan.scan.tables import Label
from hapscan.scan.units import typed_rows, untyped_rows, window_rows
from hapscan.study.subjects import Subjects

_UNSUPPORTED = ("Y", "MT")
Job = tuple[Label, Callable[[Label], Outcome]]


class _Jobs:
    """Pairs each unit of a chunk with the call that fits it."""

    def __init__(self, chunk: Chunk, subjects: Subjects, analysis: Analysis) -> None:
        self.chunk, self.analysis = chunk, analysis
        self.ids, self.positions = chunk.variants["id"].tolist(), chunk.variants["pos"].tolist()
        self.alleles = list(zip(chunk.variants["ref"].tolist(), chunk.variants["alt"].tolist(), strict=True))
        self.haploid = chunk.variants["haploid_males"].tolist()
        # One for the SNPs at which males are haploid, and one for all others.
        kind = TriadScan if analysis.design == "triads" else UnrelatedScan
        self.scanner: Callable[[bool], Any] = cache(partial(kind, subjects, analysis, chunk.chrom))
        self.lacks_sexes = 2 * usable_subjects(subjects, haploid_males=True).sum() <= len(subjects.sex)

    def typed(self) -> list[Job]:
        def fit(row: int, label: Label) -> Outcome:
            if self.ids[row] in self.analysis.condition:
                return "is_condition"
            if self.haploid[row] and self.lacks_sexes:
                return "sex_unknown"
            return self.scanner(self.haploid[row]).snp(label, self.chunk.calls[row], self.alleles[row])

        rows = typed_rows(self.chunk).tolist()
        return [
            (Label(self.positions[row], self.positions[row], self.ids[row]), partial(fit, row))
            for row in rows
        ]

    def windows(self, settings: Windows) -> list[Job]:
        def fit(rows: list[int], label: Label) -> Outcome:
            if label.end - label.start > settings.max_span and not self.analysis.window:
                return "span_too_long"
            if any(self.ids[row] in self.analysis.condition for row in rows):
                return "is_condition"
            if len({self.haploid[row] for row in rows}) > 1:
                return "mixed_ploidy"
            if self.haploid[rows[0]] and self.lacks_sexes:
                return "sex_unknown"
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

    def untyped(self, settings: Untyped, min_maf: float) -> list[Job]:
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
            label.notes += [Note.APPROXIMATE_POSITION] * bool(variant.approximate)
            if haploid and self.lacks_sexes:
                return "sex_unknown"
            if (found := chooser(haploid).choose(row, settings.tags, settings.distance)) is None:
                return "no_tags"
            tags, tagged = in_study[found[0]], found[1]
            label.r2, label.tags = tagged.r2, ",".join([self.ids[tag] for tag in tags])
            if tagged.r2 < settings.min_r2:
                return "low_r2"
            label.alleles = [*(self.alleles[tag] for tag in tags), (str(variant.ref), str(variant.alt))]
            return self.scanner(haploid).untyped(label, self.chunk.calls[tags], tagged)

        positions, ids = panel.variants["pos"].tolist(), panel.variants["id"].tolist()
        rows = untyped_rows(self.chunk, min_maf).tolist()
        return [(Label(positions[row], positions[row], ids[row]), partial(fit, row)) for row in rows]


def unit_jobs(
    chunk: Chunk,
    subjects: Subjects,
    analysis: Analysis,
    scan: Scan,
    windows: Windows,
    untyped: Untyped,
    min_maf: float,
) -> list[Job]:
    """The units of `scan`, in order. A unit's call fills in its label."""
    source = _Jobs(chunk, subjects, analysis)
    if scan == "untyped":
        jobs = source.untyped(untyped, min_maf)
    else:
        jobs = source.typed() if scan == "typed" else source.windows(windows)
    if chunk.chrom in _UNSUPPORTED:
        return [(label, lambda _: "unsupported_chromosome") for label, _ in jobs]
    return jobs
