"""From the calls of all samples in a genotype file to the unit of an analysis's subjects."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hapscan.base.arrays import MISSING, Bools, Calls, Phases
from hapscan.base.errors import InputError
from hapscan.base.statuses import Status
from hapscan.config.analysis import Analysis
from hapscan.config.units import Windows
from hapscan.engine.analysis.remedies import Safeguards
from hapscan.engine.genetics.families import phase_families
from hapscan.engine.genetics.snps import SnpBlock, exchanged
from hapscan.engine.genetics.terms import haplotype_unit, snp_genotypes
from hapscan.engine.genetics.transmissions import MarkerTrios, Trios
from hapscan.engine.genetics.unit import Alleles, NoUnit, Unit
from hapscan.engine.genetics.untyped import StudyTags, phase_tags
from hapscan.engine.model.population import POPULATIONS
from hapscan.scan.chunk import Chunk
from hapscan.scan.setup import design_of, remedies_of, sample_of, usable_subjects
from hapscan.study.subjects import Subjects


def _parse(haplotype: str, snps: Sequence[str], alleles: Alleles) -> int:
    """The bits of a haplotype given in bases."""
    bits = 0
    for place, (base, snp, pair) in enumerate(zip(haplotype.upper(), snps, alleles, strict=True)):
        if base not in pair:
            raise InputError(
                f"`haplotypes` has {haplotype}, but {snp} has the alleles {pair[0]} and {pair[1]}, "
                f"not {base}. Spell the haplotype with the study's alleles, in the order of `window`."
            )
        bits |= 1 + pair.index(base) << 2 * place
    return bits


class UnitMaker:
    """Serves the SNPs at which males are haploid, or else all others. `calls` are those `needed`."""

    def __init__(self, subjects: Subjects, analysis: Analysis, haploid_males: bool) -> None:
        self.analysis, self.sample = analysis, sample_of(subjects, analysis, haploid_males)
        self.haploid = self.sample.genotyped.haploid
        self.columns = subjects.samples[usable_subjects(subjects, haploid_males)]
        self.spare = POPULATIONS[analysis.population].wants_spare_haplotypes
        self.rough = analysis.p_values == "robust"  # Such a test holds at any frequencies.

    def needed(self, calls: Calls) -> Calls:
        """[SNP, subject], from those of all samples."""
        return calls.take(self.columns, axis=1)

    def _of_subjects(self, values: np.ndarray) -> np.ndarray:
        """From those of all samples, along the last axis."""
        if np.array_equal(self.columns, np.arange(values.shape[-1])):
            return np.ascontiguousarray(values)
        return values.take(self.columns, axis=-1)

    def snps(self, chunk: Chunk, rows: slice, alleles: Alleles, is_imputed: Bools) -> SnpBlock:
        """The chunk's typed SNPs in `rows`, of which the other arguments are."""
        calls, probabilities = self._of_subjects(chunk.calls[rows]), None
        if chunk.probabilities is not None and is_imputed.any():
            probabilities = self._of_subjects(chunk.probabilities[rows])
        block = SnpBlock(calls, self.haploid, alleles, is_imputed, probabilities)
        return block.for_minor_alleles() if self.analysis.effect_allele == "minor" else block

    def snp(
        self, chunk: Chunk, row: int, name: str, alleles: Sequence[str], is_imputed: bool
    ) -> Unit | NoUnit:
        return self.snps(chunk, slice(row, row + 1), [alleles], np.array([is_imputed])).unit(0)

    def window(
        self, calls: Calls, phases: Phases | None, alleles: Alleles, settings: Windows
    ) -> Unit | NoUnit:
        genotypes = snp_genotypes(calls, phases, self.haploid, alleles)
        if (haplotypes := genotypes.haplotypes(self.spare, self.rough)) is None:
            return NoUnit(Status.TOO_MANY_HAPLOTYPES)
        return haplotype_unit(
            genotypes, haplotypes, settings.min_frequency, self._chosen(alleles), settings.rare
        )

    def tags(self, calls: Calls, phases: Phases | None) -> StudyTags:
        return phase_tags(calls, self.haploid, self.spare, self.rough, phases)

    def _chosen(self, alleles: Alleles) -> list[int]:
        return [_parse(text, self.analysis.window, alleles) for text in self.analysis.haplotypes]


class TriadUnitMaker(UnitMaker):
    """Its units have the parents' calls too."""

    def __init__(self, subjects: Subjects, analysis: Analysis, haploid_males: bool) -> None:
        super().__init__(subjects, analysis, haploid_males)
        self.haploid_males, self.cases = haploid_males, np.flatnonzero(self.sample.outcome == 1)
        kept = usable_subjects(subjects, haploid_males)
        self.parents = [parent[kept][self.cases] for parent in (subjects.fathers, subjects.mothers)]
        self.condition_calls = list(subjects.condition_calls) if subjects.condition_sites else []
        # A conditioning SNP on X or Y is held fixed among the pseudo-siblings.
        self.is_held = np.array([False] + [site[0] in ("X", "Y", "MT") for site in subjects.condition_sites])
        # Triad studies are small, and a term needs carriers on both sides of each comparison.
        self.least_frequency = (
            Safeguards(self.sample, design_of(analysis), remedies_of(analysis)).limits.least_share / 2
        )

    def needed(self, calls: Calls) -> Calls:
        return calls

    def _trios(self, calls: Calls) -> Trios:
        father, mother = (
            np.where(parent < 0, np.int8(MISSING), calls.take(parent, axis=1)) for parent in self.parents
        )
        child = calls.take(self.columns[self.cases], axis=1)
        return Trios(child, father, mother, np.tile(self.haploid[self.cases], (len(calls), 1)))

    def snp(
        self, chunk: Chunk, row: int, name: str, alleles: Sequence[str], is_imputed: bool
    ) -> Unit | NoUnit:
        """A transmission is counted from calls, so an imputed SNP has its confident ones."""
        if isinstance(unit := super().snp(chunk, row, name, alleles, False), NoUnit):
            return unit
        calls = chunk.calls[row] if unit.baseline == alleles[0] else exchanged(chunk.calls[row])
        markers = np.array([calls, *self.condition_calls])
        trios, imputable = self._trios(markers), ~self.is_held
        trios.haploid[1:], imputable[0] = False, not self.haploid_males
        trios.father[self.is_held] = trios.mother[self.is_held] = MISSING
        # The draws depend on the SNP alone, so that chunks and regions cannot change them.
        seed = [self.analysis.seed, zlib.crc32(name.encode())]
        return replace(unit, triads=MarkerTrios(markers.take(self.columns, axis=1), trios, imputable, seed))

    def window(
        self, calls: Calls, phases: Phases | None, alleles: Alleles, settings: Windows
    ) -> Unit | NoUnit:
        of_subjects, trios = calls.take(self.columns, axis=1), self._trios(calls)
        if (
            phased := phase_families(of_subjects, self.haploid, trios, self.cases, self.haploid_males)
        ) is None:
            return NoUnit(Status.TOO_MANY_HAPLOTYPES)
        (haplotypes, triads), min_frequency = phased, max(settings.min_frequency, self.least_frequency)
        genotypes = snp_genotypes(of_subjects, None, self.haploid, alleles)
        unit = haplotype_unit(genotypes, haplotypes, min_frequency, self._chosen(alleles), settings.rare)
        return unit if isinstance(unit, NoUnit) else replace(unit, triads=triads)


@lru_cache(maxsize=2)  # The engine prepares its estimators once for each sample, so chunks share theirs.
def unit_maker(subjects: Subjects, analysis: Analysis, haploid_males: bool) -> UnitMaker:
    return (TriadUnitMaker if analysis.design == "triads" else UnitMaker)(subjects, analysis, haploid_males)
