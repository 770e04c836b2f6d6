"""Untyped SNPs: the haplotypes that a reference panel shares with the study.

The untyped SNP is the last marker, after its tags.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints, Phases
from hapscan.base.statuses import Status
from hapscan.engine.genetics.frequencies import Haplotypes
from hapscan.engine.genetics.patterns import Patterns, snp_patterns
from hapscan.engine.genetics.pedigrees import (
    Configurations,
    expected_copies,
    list_configurations,
    with_absent_parent,
)
from hapscan.engine.genetics.phased import PhasedGenotypes
from hapscan.engine.genetics.snps import is_major
from hapscan.engine.genetics.terms import ABSENT, Genotypes, snp_genotypes
from hapscan.engine.genetics.unit import Alleles, NoUnit, Panel, Unit
from hapscan.engine.numerics.jit import kernel
from hapscan.engine.numerics.polynomial import Logarithms

_FEWEST_COPIES = 0.01  # The panel lacks a haplotype of which it has fewer.


class PanelPeople(NamedTuple):
    """The independent families of a panel. In a phased panel each chromosome is a haploid person."""

    families: Ints  # Rows of father, mother and child, or -1. Someone unrelated is a father alone.
    haploid: Bools


class Tagged(NamedTuple):
    """What the panel says of one untyped SNP and its tags."""

    bits: Ints  # Every haplotype; the second half has the effect allele.
    copies: Floats  # [haplotype]
    families: Callable[[], Logarithms]
    r2: float


class StudyTags(NamedTuple):
    """What the study says of some tags, whichever SNP they predict."""

    genotypes: Genotypes | PhasedGenotypes
    subjects: int
    haplotypes: Haplotypes


def independent_families(fathers: Ints, mothers: Ints) -> Ints:
    """Trios, then duos, then unrelated founders, so that no founder's chromosome counts twice.

    Further children carry no new chromosomes, and are left out.
    """
    is_founder = (fathers < 0) & (mothers < 0)
    used, families = np.zeros(len(fathers), dtype=bool), []
    for needed in (2, 1):
        for child in np.flatnonzero(~is_founder):
            parents = [parent for parent in (fathers[child], mothers[child]) if parent >= 0]
            if len(parents) == needed and is_founder[parents].all() and not used[parents].any():
                used[parents] = True
                families.append([*parents, -1][:2] + [child])
    families += [[person, -1, -1] for person in np.flatnonzero(is_founder & ~used)]
    return np.array(families, dtype=np.int64).reshape(-1, 3)


@kernel
def stram_r2(tag_bits: Ints, has_allele: Bools, copies: Floats) -> float:
    """The share of an allele's variance that unphased tags explain. Each array is [haplotype]."""
    total, carried, genotypes = 1e-300, 0.0, 0
    for k in range(len(copies)):
        total += copies[k]
        carried += copies[k] * has_allele[k]
        genotypes |= tag_bits[k]
    share = carried / total
    if min(share, 1 - share) <= 1e-9:
        return 0.0
    sums = np.zeros((2, genotypes + 1))
    for k in range(len(copies)):
        if copies[k] > 0:
            for partner in range(len(copies)):
                genotype, mass = tag_bits[k] | tag_bits[partner], copies[k] * copies[partner] / total**2
                sums[0, genotype] += mass
                sums[1, genotype] += 2 * has_allele[k] * mass
    explained = -((2 * share) ** 2)
    for genotype in range(genotypes + 1):
        if sums[0, genotype] > 0:
            explained += sums[1, genotype] ** 2 / sums[0, genotype]
    return min(max(explained / (2 * share * (1 - share)), 0.0), 1.0)


@cache
def _every_haplotype(snps: int) -> tuple[Ints, Ints, Bools]:
    """Their bits, their bits at the tags, and which have the untyped allele."""
    numbers = np.arange(2**snps)
    bits = ((1 + (numbers[:, None] >> np.arange(snps) & 1)) << 2 * np.arange(snps)).sum(axis=1)
    return bits, bits & (4 ** (snps - 1) - 1), numbers >= len(bits) // 2


def is_phased(patterns: Patterns, snps: int) -> bool:
    """Whether each pattern is one whole haplotype, so that counting does for EM."""
    return bool(np.count_nonzero(patterns.haploid & (patterns.known == 4**snps - 1)) == len(patterns.known))


def _list_families(found: Patterns, pattern: Ints, families: Ints, bits: Ints) -> Configurations:
    """Those of the distinct `families` [family, 3], given each person's `pattern`."""
    (patterns, pattern), absent = with_absent_parent(found, pattern), len(found.seen)
    father, mother, child = np.concatenate((pattern, [absent]))[families.T].tolist()
    distinct = Counter(zip(father, mother, child, strict=True))
    # A child without typed parents stands for itself.
    members = [family[::-1] if family[0] == family[1] == absent else family for family in distinct]
    counts = np.array([*distinct.values()], dtype=float)
    return list_configurations(patterns, bits, np.array(members, dtype=np.int64).reshape(-1, 3), counts)


def fit_panel(calls: Calls, people: PanelPeople) -> Tagged:
    """Estimate the panel's haplotypes from its `calls` [SNP, person]: the tags, then the untyped SNP."""
    bits, tag_bits, has_allele = _every_haplotype(len(calls))
    patterns, pattern = snp_patterns(calls, people.haploid)
    families = partial(_list_families, patterns, pattern, people.families, bits)
    if is_phased(patterns, len(calls)):
        copies = np.zeros(len(bits))
        copies[bits.searchsorted(patterns.seen)] = patterns.counts
    else:
        probability, count, called, _ = families()
        copies = expected_copies(probability, count * (called >= 4 ** (len(calls) - 1)), len(bits))
    r2 = stram_r2(tag_bits, has_allele, copies * (copies > 1e-6))
    return Tagged(bits, copies, lambda: Logarithms(*families()[:2]), r2)


@kernel
def _joint_copies(
    tag_bits: Ints, in_panel: Floats, seen: Ints, in_study: Floats, spare: bool
) -> tuple[Floats, float, float]:
    """[haplotype]: its copies in panel and study together, or -1 if it may not exist.

    Then come the panel's copies of the other and of the effect allele. `tag_bits` and `in_panel` are
    [haplotype]. The study has `in_study` copies of the tag haplotypes `seen`.
    """
    half, joint, others, effects = len(in_panel) // 2, np.empty(len(in_panel)), 0.0, 0.0
    for k in range(half):
        others, effects = others + in_panel[k], effects + in_panel[k + half]
    for k in range(half):
        of_tags, is_seen = in_panel[k] + in_panel[k + half], False
        both, is_known = of_tags, of_tags >= _FEWEST_COPIES
        for j in range(len(seen)):
            if seen[j] == tag_bits[k]:
                both, is_seen = both + in_study[j], True
        for h in range(k, len(joint), half):
            is_possible = in_panel[h] >= _FEWEST_COPIES / 2 or (is_known and spare)
            joint[h] = in_panel[h] / max(of_tags, _FEWEST_COPIES) * both * is_known if is_possible else -1.0
        if is_seen and not is_known:  # It takes the commoner allele of the nearest that the panel has.
            nearest, lead = 64, 0.0
            for j in range(half):
                distance, unlike = 0, j ^ k
                while unlike:
                    distance, unlike = distance + 1, unlike & (unlike - 1)
                if distance <= nearest and in_panel[j] + in_panel[j + half] >= _FEWEST_COPIES:
                    nearest, lead = (
                        distance,
                        lead * (distance == nearest) + (in_panel[j + half] - in_panel[j]),
                    )
            joint[k + half * (lead + 1e-3 * (effects - others) / (effects + others) > 0)] = both
    return joint, others, effects


def phase_tags(
    calls: Calls, haploid: Bools, spare: bool, rough: bool = False, phases: Phases | None = None
) -> StudyTags:
    """From the study's `calls` [tag, subject]. See `pooled_frequencies` for the options."""
    return study_tags(snp_genotypes(calls, phases, haploid, ["01"] * len(calls)), len(haploid), spare, rough)


def study_tags(genotypes: Genotypes | PhasedGenotypes, subjects: int, spare: bool, rough: bool) -> StudyTags:
    found = genotypes.haplotypes(spare, rough)
    assert found is not None  # Tags are few.
    return StudyTags(genotypes, subjects, found)


def untyped_unit(study: StudyTags, tagged: Tagged, alleles: Alleles, spare: bool) -> Unit | NoUnit:
    """The unit of an untyped SNP. With `spare`, each tag haplotype of the panel may take either allele."""
    genotypes, subjects, (seen, of_tags) = study
    copies, others, effects = _joint_copies(
        _every_haplotype(len(alleles))[1], tagged.copies, seen, of_tags * (2 * subjects), spare
    )
    kept = (-copies).argsort(kind="stable")[: np.count_nonzero(copies >= 0)]
    (group, tags), copies = np.divmod(kept, len(copies) // 2), copies[kept]
    frequency = copies / copies.sum()
    if not ABSENT < frequency.dot(group) < 1 - ABSENT:
        return NoUnit(Status.MONOMORPHIC)
    panel = Panel(tagged.families, kept, tags, effects / (others + effects), others + effects)
    explained = genotypes.explained(Haplotypes(tagged.bits[kept], frequency), group, 1, panel)
    return Unit(*explained, alleles, alleles[-1][0], alleles[-1][1:])


def for_minor_allele(unit: Unit) -> Unit:
    """The unit of an untyped SNP, with the rarer allele as its effect allele."""
    diplotypes, panel = unit.diplotypes, unit.diplotypes.panel
    if panel is None or not is_major(float(unit.frequency @ diplotypes.group), unit.alleles[-1]):
        return unit
    turned = replace(
        diplotypes, group=1 - diplotypes.group, panel=panel._replace(frequency=1 - panel.frequency)
    )
    return replace(unit, diplotypes=turned, baseline=unit.term_names[0], term_names=[unit.baseline])
