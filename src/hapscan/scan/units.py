"""The windows and SNPs of a chunk, each with the call that makes its unit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Calls, Phases
from hapscan.base.statuses import Note, Status
from hapscan.config.analysis import Analysis, Scan
from hapscan.config.units import Untyped, Windows
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.genetics.untyped import StudyTags, for_minor_allele, untyped_unit
from hapscan.engine.inference.estimator import attempt
from hapscan.panel.tags import TagChooser
from hapscan.scan.chunk import Chunk
from hapscan.scan.genotypes import UnitMaker, unit_maker
from hapscan.scan.setup import usable_subjects
from hapscan.scan.sites import typed_rows, untyped_rows, window_rows
from hapscan.study.subjects import Subjects

_UNSUPPORTED = ("Y", "MT")
_LINKED = 2_000_000  # Bases within which two SNPs cannot be taken as independent.
_CALLS_IN_BLOCK, _FEWEST_IN_BLOCK = 1 << 19, 4  # So that a block stays in the processor's cache.


Labelled = list[tuple[int, int, str, float, str | None]]  # The start, end, name, R² and tags of some units.


class Found(NamedTuple):
    """A unit, with the R² of an imputed or untyped SNP, and the tags of the latter."""

    unit: Unit | NoUnit
    r2: float = np.nan
    tags: str | None = None


class Site(NamedTuple):
    """A window or SNP."""

    start: int
    end: int
    name: str
    haploid_males: bool
    find: Callable[[UnitMaker], Found]
    notes: tuple[Note, ...] = ()
    row: int | None = None  # In the chunk, of a typed SNP that may join its neighbours in a block.


class ChunkUnits:
    """Those of one analysis."""

    def __init__(
        self,
        chunk: Chunk,
        subjects: Subjects,
        analysis: Analysis,
        maker: Callable[[bool], UnitMaker] | None = None,
    ) -> None:
        self.chunk, self.subjects, self.analysis, variants = chunk, subjects, analysis, chunk.variants
        self.ids, self.positions, self.haploid = (
            variants[name].tolist() for name in ("id", "pos", "haploid_males")
        )
        self.alleles = list(zip(variants["ref"].tolist(), variants["alt"].tolist(), strict=True))
        self._r2 = variants["imputation_r2"].to_numpy(float)
        self._is_imputed = ~np.isnan(self._r2) & (chunk.probabilities is not None)
        self._lacks_sexes = 2 * usable_subjects(subjects, haploid_males=True).sum() <= len(subjects.sex)
        self._conditions = [position for chrom, position in subjects.condition_sites if chrom == chunk.chrom]
        self._maker = maker or cache(partial(unit_maker, subjects, analysis))
        self._calls = lru_cache(maxsize=1)(lambda maker: maker.needed(chunk.calls))
        self._phases = lru_cache(maxsize=1)(lambda maker: maker.needed(chunk.phases))

    def sites(self, scan: Scan, windows: Windows, untyped: Untyped, min_maf: float) -> list[Site]:
        if scan == "untyped":
            return self._untyped(untyped, min_maf)
        return self._typed() if scan == "typed" else self._windows(windows)

    def snps(self, scan: Scan, windows: Windows, min_maf: float) -> list[str]:
        """For each of the `sites`, the position and the alleles of its SNPs."""
        chunk = self.chunk
        if scan == "untyped" and chunk.panel is not None:
            variants, rows = chunk.panel.variants, untyped_rows(chunk, min_maf)[:, None]
        elif scan == "windows":
            variants, rows = chunk.variants, window_rows(chunk, self.analysis, windows)
        else:
            variants, rows = chunk.variants, typed_rows(chunk)[:, None]
        spelled = list(map("{}:{}:{}".format, *(variants[name].tolist() for name in ("pos", "ref", "alt"))))
        return [",".join([spelled[row] for row in own]) for own in rows.tolist()]

    def maker(self, site: Site) -> UnitMaker:
        """The one whose sample the site's unit is of."""
        return self._maker(site.haploid_males and not self._lacks_sexes)

    def find(self, site: Site) -> Found:
        """The site's unit, or why it has none."""
        if self.chunk.chrom in _UNSUPPORTED:
            return Found(NoUnit(Status.UNSUPPORTED_CHROMOSOME))
        found = attempt(site.find, self.maker(site))
        found = Found(found) if isinstance(found, NoUnit) else found
        if isinstance(unit := found.unit, NoUnit):
            return found._replace(unit=unit._replace(notes=(*site.notes, *unit.notes)))
        is_near = self._is_near_condition(site.start, site.end)
        if is_near or site.notes:
            return found._replace(
                unit=replace(unit, is_near_condition=is_near, notes=(*site.notes, *unit.notes))
            )
        return found

    def find_all(self, sites: Sequence[Site]) -> Iterator[tuple[Unit | NoUnit | SnpBlock, Labelled]]:
        """The units of consecutive sites that have one `maker`. Few at a time, as their arrays are long."""
        maker = self.maker(sites[0])
        size = max(_CALLS_IN_BLOCK // len(maker.columns), _FEWEST_IN_BLOCK)
        # Rows are consecutive as long as they keep in step with the count.
        for offset, run in groupby(
            enumerate(sites), lambda at: None if at[1].row is None else at[1].row - at[0]
        ):
            numbered = list(run)
            if offset is None:
                for _, site in numbered:
                    unit, r2, tags = self.find(site)
                    yield unit, [(site.start, site.end, site.name, r2, tags)]
                continue
            first, stop = numbered[0][0] + offset, numbered[-1][0] + offset + 1
            for start in range(first, stop, size):
                rows = slice(start, min(start + size, stop))
                block = maker.snps(self.chunk, rows, self.alleles[rows], self._is_imputed[rows])
                named = zip(self.positions[rows], self.ids[rows], self._r2[rows].tolist(), strict=True)
                yield block, [(position, position, name, r2, None) for position, name, r2 in named]

    def _markers(self, maker: UnitMaker, rows: Sequence[int]) -> tuple[Calls, Phases | None]:
        """[SNP, subject]: the calls in some rows, and their phases if those are used."""
        phases = self._phases(maker).take(rows, axis=0) if self.analysis.phase == "use" else None
        return self._calls(maker).take(rows, axis=0), phases

    def _is_near_condition(self, start: int, end: int) -> bool:
        return any(start - _LINKED < position < end + _LINKED for position in self._conditions)

    def _objection(self, rows: list[int]) -> Status | None:
        """Why these typed SNPs cannot be fitted together."""
        if self.analysis.condition and any(self.ids[row] in self.analysis.condition for row in rows):
            return Status.IS_CONDITION
        if len({self.haploid[row] for row in rows}) > 1:
            return Status.MIXED_PLOIDY
        return Status.SEX_UNKNOWN if self.haploid[rows[0]] and self._lacks_sexes else None

    def _typed(self) -> list[Site]:
        def find(row: int, maker: UnitMaker) -> Found:
            if status := self._objection([row]):
                return Found(NoUnit(status))
            unit = maker.snp(self.chunk, row, self.ids[row], self.alleles[row], self._is_imputed[row])
            return Found(unit, self._r2[row])

        def site(row: int) -> Site:
            position, haploid = self.positions[row], self.haploid[row]
            is_alone = (haploid and self._lacks_sexes) or (
                self._conditions and self._is_near_condition(position, position)
            )
            joins = row if has_blocks and not is_alone else None
            return Site(position, position, self.ids[row], haploid, partial(find, row), (), joins)

        has_blocks = self.chunk.chrom not in _UNSUPPORTED and self.analysis.design != "triads"
        return list(map(site, typed_rows(self.chunk).tolist()))

    def _windows(self, settings: Windows) -> list[Site]:
        def find(rows: list[int], maker: UnitMaker) -> Found:
            if (
                self.positions[rows[-1]] - self.positions[rows[0]] > settings.max_span
                and not self.analysis.window
            ):
                return Found(NoUnit(Status.SPAN_TOO_LONG))
            if status := self._objection(rows):
                return Found(NoUnit(status))
            alleles = [self.alleles[row] for row in rows]
            return Found(maker.window(*self._markers(maker, rows), alleles, settings))

        def site(rows: list[int]) -> Site:
            first, last = rows[0], rows[-1]
            name = f"{self.ids[first]}..{self.ids[last]}"
            return Site(
                self.positions[first], self.positions[last], name, self.haploid[first], partial(find, rows)
            )

        return list(map(site, window_rows(self.chunk, self.analysis, settings).tolist()))

    def _untyped(self, settings: Untyped, min_maf: float) -> list[Site]:
        if (panel := self.chunk.panel) is None:
            return []
        ids, positions, ref, alt, haploid, is_approximate = (
            panel.variants[name].tolist()
            for name in ("id", "pos", "ref", "alt", "haploid_males", "approximate")
        )
        study_row = {name: row for row, name in enumerate(self.ids)}
        in_study = np.array([study_row.get(name, -1) for name in panel.variants["study_id"]], dtype=np.int64)

        @cache
        def chooser(haploid_males: bool) -> TagChooser:
            return TagChooser(
                panel, np.flatnonzero((in_study >= 0) & np.equal(haploid, haploid_males)), haploid_males
            )

        @lru_cache(maxsize=16)  # Neighbours often have the same tags.
        def study_tags(maker: UnitMaker, *tags: int) -> StudyTags:
            return maker.tags(*self._markers(maker, tags))

        def find(row: int, maker: UnitMaker) -> Found:
            if haploid[row] and self._lacks_sexes:
                return Found(NoUnit(Status.SEX_UNKNOWN))
            if (chosen := chooser(haploid[row]).choose(row, settings.tags, settings.distance)) is None:
                return Found(NoUnit(Status.NO_TAGS))
            tags, tagged = in_study[chosen[0]].tolist(), chosen[1]
            unit: Unit | NoUnit = NoUnit(Status.LOW_R2)
            if tagged.r2 >= settings.min_r2:
                alleles = [*(self.alleles[tag] for tag in tags), (ref[row], alt[row])]
                unit = untyped_unit(study_tags(maker, *tags), tagged, alleles, maker.spare)
            if isinstance(unit, Unit) and self.analysis.effect_allele == "minor":
                unit = for_minor_allele(unit)
            return Found(unit, tagged.r2, ",".join([self.ids[tag] for tag in tags]))

        def site(row: int) -> Site:
            notes = (Note.APPROXIMATE_POSITION,) if is_approximate[row] else ()
            return Site(positions[row], positions[row], ids[row], haploid[row], partial(find, row), notes)

        return list(map(site, untyped_rows(self.chunk, min_maf).tolist()))
