"""Untyped SNPs: the panel's likelihood, and the haplotypes that it shares with the study (Hu §2.6).

The untyped SNP is the last marker, after its tags.
"""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Bools, Calls, Floats, Ints
from hapscan.engine.frequencies import pooled_frequencies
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


def stram_r2(tag_bits: Ints, has_allele: Bools, frequency: Floats) -> float:
    """The share of the variance of an allele's copies that the tags' unphased genotypes explain."""
    share = float(frequency @ has_allele)
    if not 1e-9 < share < 1 - 1e-9:
        return 0.0
    genotype, probability = (tag_bits[:, None] | tag_bits).ravel(), np.outer(frequency, frequency)
    mass = np.bincount(genotype, probability.ravel())
    copies = np.bincount(genotype, (probability * (2 * has_allele[:, None])).ravel())
    explained = np.sum(copies[mass > 0] ** 2 / mass[mass > 0]) - (2 * share) ** 2
    return float(min(max(explained / (2 * share * (1 - share)), 0.0), 1.0))


def fit_panel(calls: Calls, people: PanelPeople) -> Tagged:
    """Estimate the panel's haplotypes from its calls at the tags and, in the last row, the untyped SNP."""
    snps = len(calls)
    alleles = np.arange(2**snps)[:, None] >> np.arange(snps) & 1
    bits = ((1 + alleles) << 2 * np.arange(snps)).sum(axis=1)
    patterns, pattern = with_absent_parent(*snp_patterns(calls, people.haploid))
    absent = len(patterns.seen) - 1
    members = np.append(pattern, absent)[people.families]
    # A child without typed parents stands for itself.
    orphans = (members[:, 0] == absent) & (members[:, 1] == absent)
    members[orphans] = members[orphans, ::-1]
    _, first, counts = np.unique(
        members @ (absent + 1) ** np.arange(3), return_index=True, return_counts=True
    )
    probability, count, called, _ = list_configurations(patterns, bits, members[first], counts.astype(float))
    copies = expected_copies(probability, count * (called >> 2 * (snps - 1) != 0), len(bits))
    frequency = copies / max(copies.sum(), 1e-300)
    carried = copies > 1e-6
    r2 = stram_r2(bits[carried] & (4 ** (snps - 1) - 1), alleles[carried, -1] == 1, frequency[carried])
    return Tagged(
        bits,
        frequency,
        float(copies.sum()),
        PanelFamilies(probability, count, np.arange(len(bits)) % (len(bits) // 2)),
        r2,
    )


def _restrict(families: PanelFamilies, kept: Ints, haplotypes: int) -> PanelFamilies:
    """The families' probabilities when only the haplotypes `kept` exist."""
    position = np.full(haplotypes + 1, -2)
    position[kept], position[ONE] = np.arange(len(kept)), ONE
    factors = position[families.probability.factors]
    possible = (factors != -2).all(axis=1)
    start = np.concatenate([[0], np.cumsum(possible)])[families.probability.start]
    remains = start[1:] > start[:-1]
    probability = Polynomials(
        np.append(0, start[1:][remains]), families.probability.coefficient[possible], factors[possible]
    )
    tag_haplotype = np.unique(families.tag_haplotype[kept], return_inverse=True)[1]
    return PanelFamilies(probability, families.counts[remains], tag_haplotype)


def untyped_unit(tag_calls: Calls, haploid: Bools, tagged: Tagged, spare: bool) -> Unit:
    """The unit of an untyped SNP. With `spare`, each tag haplotype of the panel may take either allele."""
    tags, half = len(tag_calls), len(tagged.bits) // 2
    patterns, pattern = snp_patterns(tag_calls, haploid)
    study = pooled_frequencies(patterns, snp_masks(tags), spare=spare)
    index = ((study.bits[:, None] >> (2 * np.arange(tags) + 1) & 1) << np.arange(tags)).sum(axis=1)
    copies = tagged.frequency.reshape(2, half) * tagged.copies
    in_panel = copies.sum(axis=0) >= _FEWEST_COPIES
    share = copies * in_panel / np.maximum(copies.sum(axis=0), _FEWEST_COPIES)
    possible = (copies >= _FEWEST_COPIES / 2) | (in_panel & spare)
    present = np.flatnonzero(in_panel)
    for lacking in index[~in_panel[index]].tolist():
        distance = np.bitwise_count(present ^ lacking)
        votes = copies[:, present[distance == distance.min()]].sum(axis=1) + 1e-3 * tagged.frequency.reshape(
            2, half
        ).sum(axis=1)
        share[votes.argmax(), lacking] = possible[votes.argmax(), lacking] = True

    pooled = copies.sum(axis=0)
    pooled[index] += study.frequency * 2 * len(pattern)
    frequency = (share * pooled).ravel()
    kept = np.flatnonzero(possible)
    kept = kept[np.argsort(-frequency[kept], kind="stable")]
    panel = _restrict(tagged.families, kept, 2 * half)
    structure = Structure(patterns, tagged.bits[kept], (kept >= half) * 1, 1, panel)
    return Unit(structure, pattern, frequency[kept] / frequency[kept].sum())
