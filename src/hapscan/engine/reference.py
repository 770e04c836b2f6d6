"""Untyped SNPs: the panel's likelihood, and the haplotypes that it shares with the study (Hu §2.6).

The untyped SNP is the last marker, after its tags.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints
from hapscan.engine.frequencies import pooled_frequencies
from hapscan.engine.jit import kernel, loop
from hapscan.engine.pedigrees import expected_copies, list_configurations, with_absent_parent
from hapscan.engine.phases import snp_masks, snp_patterns
from hapscan.engine.polynomial import ONE, Polynomials
from hapscan.engine.unit import PanelFamilies, Structure, Unit

_FEWEST_COPIES = 0.01  # The panel lacks a haplotype of which it has fewer.


class PanelPeople(NamedTuple):
    """The independent families of a panel. In a phased panel each chromosome is a haploid person."""

    families: Ints  # Rows of father, mother and child, or -1. Someone unrelated is a father alone.
    haploid: Bools


class Tagged(NamedTuple):
    """What the panel says of one untyped SNP and its tags."""

    bits: Ints  # Every haplotype; the second half has the effect allele.
    frequency: Floats
    copies: float
    families: PanelFamilies
    r2: float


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
def stram_r2(tag_bits: Ints, has_allele: Bools, frequency: Floats) -> float:
    """The share of the variance of an allele's copies that the tags' unphased genotypes explain."""
    share, every_bit = 0.0, 0
    for k in range(len(frequency)):
        share, every_bit = share + frequency[k] * has_allele[k], every_bit | tag_bits[k]
    if not 1e-9 < share < 1 - 1e-9:
        return 0.0
    mass, copies = np.zeros(every_bit + 1), np.zeros(every_bit + 1)
    for k in range(len(frequency)):
        for other in range(len(frequency)):
            genotype, probability = tag_bits[k] | tag_bits[other], frequency[k] * frequency[other]
            mass[genotype] += probability
            copies[genotype] += 2 * has_allele[k] * probability
    explained = -((2 * share) ** 2)
    for genotype in range(every_bit + 1):
        if mass[genotype] > 0:
            explained += copies[genotype] ** 2 / mass[genotype]
    return min(max(explained / (2 * share * (1 - share)), 0.0), 1.0)


@cache
def _every_haplotype(snps: int) -> tuple[Ints, Ints, Bools, Ints]:
    """Their bits, their bits at the tags, who has the untyped allele, and the numbers of their tags."""
    numbers = np.arange(2**snps)
    bits = ((1 + (numbers[:, None] >> np.arange(snps) & 1)) << 2 * np.arange(snps)).sum(axis=1)
    return bits, bits & (4 ** (snps - 1) - 1), numbers >= len(bits) // 2, numbers % (len(bits) // 2)


@kernel
def _distinct_families(families: Ints, pattern: Ints, absent: int) -> tuple[Ints, Floats]:
    """The families' distinct rows of patterns, in order, with their counts."""
    keys, counts, found, base = np.empty(len(families), np.int64), np.empty(len(families)), 0, absent + 1
    for family in families:
        father, mother = pattern[family[0]], pattern[family[1]] if family[1] >= 0 else absent
        child = pattern[family[2]] if family[2] >= 0 else absent
        if father == absent and mother == absent:  # A child without typed parents stands for itself.
            father, child = child, absent
        key, low, high = father + base * (mother + base * child), 0, found
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
        if low == found or keys[low] != key:
            for place in range(found, low, -1):
                keys[place], counts[place] = keys[place - 1], counts[place - 1]
            keys[low], counts[low], found = key, 0.0, found + 1
        counts[low] += 1
    members = np.empty((found, 3), np.int64)
    for row in range(found):
        key = keys[row]
        members[row, 0], members[row, 1], members[row, 2] = (
            key % base,
            key // base % base,
            key // base // base,
        )
    return members, counts[:found]


def fit_panel(calls: Calls, people: PanelPeople) -> Tagged:
    """Estimate the panel's haplotypes from its calls at the tags and, in the last row, the untyped SNP."""
    bits, tag_bits, has_allele, tag_haplotype = _every_haplotype(len(calls))
    patterns, pattern = with_absent_parent(*snp_patterns(calls, people.haploid))
    families = _distinct_families(people.families, pattern, len(patterns.seen) - 1)
    probability, count, called, _ = list_configurations(patterns, bits, *families)
    copies = expected_copies(probability, count * (called >= 4 ** (len(calls) - 1)), len(bits))
    total = float(copies.sum())
    frequency, carried = copies / max(total, 1e-300), copies > 1e-6
    r2 = stram_r2(tag_bits[carried], has_allele[carried], frequency[carried])
    return Tagged(bits, frequency, total, PanelFamilies(probability, count, tag_haplotype), r2)


@kernel
def _restrict(probability: Polynomials, counts: Floats, tag_haplotype: Ints, kept: Ints) -> PanelFamilies:
    """The families' probabilities when only the haplotypes `kept` exist."""
    # Counting from 1 leaves 0 for a haplotype that is gone.
    position, rank = np.zeros(len(tag_haplotype), np.int64), np.zeros(len(tag_haplotype) + 1, np.int64)
    for place in range(len(kept)):
        position[kept[place]], rank[tag_haplotype[kept[place]] + 1] = place + 1, 1
    for tags in range(1, len(rank)):
        rank[tags] += rank[tags - 1]
    renumbered = np.empty(len(kept), np.int64)
    for place in range(len(kept)):
        renumbered[place] = rank[tag_haplotype[kept[place]]]

    start, remaining = np.zeros(len(counts) + 1, np.int64), np.empty(len(counts))
    coefficient, factors = (
        np.empty(len(probability.coefficient)),
        np.empty((len(probability.coefficient), 4), np.int64),
    )
    found = filled = 0
    for family in range(len(counts)):
        for row in range(probability.start[family], probability.start[family + 1]):
            coefficient[filled], is_possible = probability.coefficient[row], True
            for place in range(4):
                factor = probability.factors[row, place]
                factors[filled, place] = ONE if factor == ONE else position[factor] - 1
                is_possible &= factor == ONE or position[factor] > 0
            filled += is_possible
        if filled > start[found]:
            start[found + 1], remaining[found], found = filled, counts[family], found + 1
    kept_probability = Polynomials(start[: found + 1], coefficient[:filled], factors[:filled])
    return PanelFamilies(kept_probability, remaining[:found], renumbered)


@loop
def _nearest_allele(lacking: int, frequency: Floats, total: float) -> int:
    """The commoner allele on the panel's tag haplotypes that differ least from one that it lacks."""
    half, least = len(frequency) // 2, 64
    other = effect = all_other = all_effect = 0.0
    for tags in range(half):
        all_other, all_effect = all_other + frequency[tags], all_effect + frequency[half + tags]
        distance, differing = 0, tags ^ lacking
        while differing:
            distance, differing = distance + 1, differing & differing - 1
        if frequency[tags] * total + frequency[half + tags] * total >= _FEWEST_COPIES and distance <= least:
            if distance < least:
                least, other, effect = distance, 0.0, 0.0
            other, effect = other + frequency[tags] * total, effect + frequency[half + tags] * total
    return 1 if effect + 1e-3 * all_effect > other + 1e-3 * all_other else 0


@kernel
def _joint_copies(
    frequency: Floats, total: float, study_bits: Ints, study_copies: Floats, spare: bool
) -> tuple[Floats, Bools]:
    """Each haplotype's copies in panel and study together, and whether it may exist at all."""
    half = len(frequency) // 2
    in_study, is_seen = np.zeros(half), np.zeros(half, np.bool_)
    for k in range(len(study_bits)):
        tags, place = 0, 0
        while 1 << place < half:
            tags, place = tags | (study_bits[k] >> 2 * place + 1 & 1) << place, place + 1
        in_study[tags], is_seen[tags] = study_copies[k], True
    joint, possible = np.zeros(2 * half), np.zeros(2 * half, np.bool_)
    for tags in range(half):
        in_panel = frequency[tags] * total + frequency[half + tags] * total
        for own in (tags, half + tags):
            possible[own] = frequency[own] * total >= _FEWEST_COPIES / 2
            if in_panel >= _FEWEST_COPIES:
                joint[own] = frequency[own] * total / in_panel * (in_panel + in_study[tags])
                possible[own] |= spare
        if is_seen[tags] and in_panel < _FEWEST_COPIES:
            own = tags + half * _nearest_allele(tags, frequency, total)
            joint[own], possible[own] = in_panel + in_study[tags], True
    return joint, possible


def untyped_unit(tag_calls: Calls, haploid: Bools, tagged: Tagged, spare: bool) -> Unit:
    """The unit of an untyped SNP. With `spare`, each tag haplotype of the panel may take either allele."""
    patterns, pattern = snp_patterns(tag_calls, haploid)
    study = pooled_frequencies(patterns, snp_masks(len(tag_calls)), spare=spare)
    in_study = study.frequency * 2 * len(pattern)
    copies, possible = _joint_copies(tagged.frequency, tagged.copies, study.bits, in_study, bool(spare))
    kept = possible.nonzero()[0]
    kept = kept[(-copies[kept]).argsort(kind="stable")]
    group, copies = (kept >= len(copies) // 2) * 1, copies[kept]
    structure = Structure(patterns, tagged.bits[kept], group, 1, _restrict(*tagged.families, kept))
    return Unit(structure, pattern, copies / copies.sum())
