"""Unlinked loci, each of five SNPs on a few haplotypes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints, Phases
from hapscan.engine.genetics.kinship import RelatedPairs
from hapscan.engine.genetics.snps import snp_unit
from hapscan.engine.genetics.terms import haplotype_unit, snp_genotypes
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.genetics.untyped import (
    PanelPeople,
    fit_panel,
    independent_families,
    phase_tags,
    untyped_unit,
)

SCANS = ("typed", "windows", "untyped")
_SNPS, _HAPLOTYPES, _PANEL, _SLOTS = 5, 10, 200, 1024
_ALLELES = [("A", "G")] * _SNPS
_RAREST, _MISSING, _LEAST_R2 = 0.01, 0.01, 0.3


@dataclass(frozen=True)
class Heredity:
    """How the subjects come by their genotypes."""

    # [subject]: the chance that a chromosome is of a second population. It may stand for ancestry, or follow
    # an exposure that genes affect.
    origin: Floats | None = None
    fst: float = 0.1
    inbreeding: float = 0.0
    siblings: int = 0  # Subjects 2k and 2k + 1, for that many k.
    miscalled: Floats | None = None  # [subject]: the chance that a heterozygote loses an allele.
    foreign_panel: bool = False
    # [subject]: the chance of a switch error from one heterozygous call to the next. If given, phases count.
    switched: Floats | None = None

    @property
    def related(self) -> RelatedPairs | None:
        elder = 2 * np.arange(self.siblings)
        return RelatedPairs(elder, elder + 1, np.full(self.siblings, 0.25)) if self.siblings else None


def _populations(random: np.random.Generator, heredity: Heredity) -> Ints:
    """[2 × slot]: the haplotypes of two populations as numbers, each as often as it occurs."""
    while True:
        haplotypes = random.choice(2**_SNPS, _HAPLOTYPES, replace=False)
        weights = random.standard_gamma(0.6, _HAPLOTYPES)
        weights = np.vstack(
            [weights, random.standard_gamma(weights / weights.sum() * (1 / heredity.fst - 1))]
        )
        weights /= weights.sum(axis=1, keepdims=True)
        if abs(weights[0] @ (haplotypes >> _SNPS - 1) - 0.5) < 0.5 - _RAREST:
            slots = (np.arange(_SLOTS) + 0.5) / _SLOTS
            return haplotypes[np.concatenate([row.cumsum().searchsorted(slots) for row in weights])]


def with_switches(random: np.random.Generator, phases: Phases, chance: Floats | float) -> Phases:
    """`phases` [SNP, subject] with switch errors."""
    switches = ((phases != 0) & (random.random(phases.shape) < chance)).cumsum(axis=0)
    return np.where(switches % 2, -phases, phases)


def _calls(
    random: np.random.Generator, heredity: Heredity, haploid: Bools, slots: Ints, snps: Ints
) -> tuple[Calls, Phases | None]:
    size = len(haploid)
    drawn = random.integers(_SLOTS, size=(2, size), dtype=np.int16)
    if heredity.origin is not None:
        drawn[random.random(drawn.shape) < heredity.origin] += _SLOTS
    if heredity.siblings:
        elder, younger = drawn[:, : 2 * heredity.siblings : 2], drawn[:, 1 : 2 * heredity.siblings : 2]
        np.copyto(younger, elder, where=random.random(elder.shape) < 0.5)
    np.copyto(
        drawn[1],
        drawn[0],
        where=haploid | (heredity.inbreeding > 0 and random.random(size) < heredity.inbreeding),
    )
    alleles = (slots >> snps[:, None] & 1).astype(np.int8)
    calls = alleles.take(drawn[0], axis=1) + alleles.take(drawn[1], axis=1)
    if heredity.miscalled is not None:
        is_wrong = (calls == 1) & (random.random(calls.shape) < heredity.miscalled)
        calls[is_wrong] = 2 * random.integers(2, size=is_wrong.sum())
    calls.flat[random.integers(calls.size, size=int(_MISSING * calls.size))] = -1
    if heredity.switched is None:
        return calls, None
    sides = alleles.take(drawn[0], axis=1) - alleles.take(drawn[1], axis=1)
    return calls, with_switches(random, sides, heredity.switched)


def draw_units(
    random: np.random.Generator, heredity: Heredity, haploid: Bools, scan: str
) -> Iterator[Unit | NoUnit]:
    """Without end. The last SNP of a locus is the typed one, or the untyped one."""
    every = np.arange(_SNPS)
    people = PanelPeople(independent_families(*np.full((2, _PANEL), -1)), np.ones(_PANEL, dtype=bool))
    while True:
        slots = _populations(random, heredity)
        calls, phases = _calls(random, heredity, haploid, slots, every[-1:] if scan == "typed" else every)
        if scan == "typed":
            yield snp_unit(calls[0], haploid, _ALLELES[0])
        elif scan == "windows":
            genotypes = snp_genotypes(calls, phases, haploid, _ALLELES)
            if found := genotypes.haplotypes(spare=True, rough=True):
                yield haplotype_unit(genotypes, found, _RAREST, rare="nearest")
        else:
            panel = slots[random.integers(_SLOTS, size=_PANEL) + _SLOTS * heredity.foreign_panel]
            tagged = fit_panel(2 * (panel >> every[:, None] & 1).astype(np.int8), people)
            if tagged.r2 >= _LEAST_R2:
                of_tags = None if phases is None else phases[:-1]
                study = phase_tags(calls[:-1], haploid, spare=True, rough=True, phases=of_tags)
                yield untyped_unit(study, tagged, _ALLELES, spare=True)
