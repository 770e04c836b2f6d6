"""Untyped SNPs: the panel's likelihood, and the haplotypes that it shares with the study (Hu §2.6).

The untyped SNP is the last marker, after its tags.
"""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Bools, Calls, Floats, Ints
from hapscan.engine.frequencies import pooled_frequencies
from hapscan.engine.jit import kernel, loop
from hapscan.engine.phases import Pairs, Patterns, list_pairs, snp_masks, snp_patterns
from hapscan.engine.polynomial import ONE, Polynomials
from hapscan.engine.unit import PanelFamilies, Structure, Unit

_MOST_CONFIGURATIONS = 20_000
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


@loop
def _write_family(
    patterns: Patterns,
    pairs: Pairs,
    bits: Ints,
    father: int,
    mother: int,
    child: int,
    out: Polynomials,
    filled: int,
) -> int:
    """Write a monomial for each way that the parents' haplotypes can give the child's."""
    for a in range(2 * pairs.start[father], 2 * pairs.start[father + 1]):
        given, kept = pairs.first[a // 2], pairs.second[a // 2]
        if a % 2 and (child < 0 or kept in (given, ONE)):
            continue
        given, kept = (kept, given) if a % 2 else (given, kept)
        for b in range(2 * pairs.start[mother], 2 * pairs.start[mother + 1]) if child >= 0 else range(0, 1):  # noqa: PIE808
            other, other_kept = ONE, ONE
            if child >= 0:
                other, other_kept = pairs.first[b // 2], pairs.second[b // 2]
                if b % 2 and other_kept in (other, ONE):
                    continue
                other, other_kept = (other_kept, other) if b % 2 else (other, other_kept)
                if (bits[given] | bits[other]) & patterns.known[child] != patterns.seen[child]:
                    continue
            if filled < len(out.coefficient):
                out.coefficient[filled] = pairs.ways[a // 2] if child < 0 else 1.0
                out.factors[filled, 0], out.factors[filled, 1] = given, kept
                out.factors[filled, 2], out.factors[filled, 3] = other, other_kept
            filled += 1
    return filled


@kernel
def _list_configurations(
    patterns: Patterns, bits: Ints, families: Ints, counts: Floats
) -> tuple[Polynomials, Floats, Ints]:
    """Each family's probability, its count, and the markers at which someone in it has a call.

    `families` holds patterns. The last pattern is that of an absent parent, who passes on any
    haplotype. A family that has too many configurations, or none, counts as its founders.
    """
    pairs, absent = list_pairs(patterns, bits, -1), len(patterns.seen) - 1
    room = 16 * len(families)
    while True:
        out = Polynomials(
            np.zeros(2 * len(families) + 1, np.int64), np.empty(room), np.empty((room, 4), np.int64)
        )
        count, called = np.empty(2 * len(families)), np.empty(2 * len(families), np.int64)
        found = filled = np.int64(0)
        for index in range(len(families)):
            father, mother, child = families[index, 0], families[index, 1], families[index, 2]
            size = (pairs.start[father + 1] - pairs.start[father]) * (
                pairs.start[mother + 1] - pairs.start[mother]
            )
            if child != absent and size <= _MOST_CONFIGURATIONS:
                filled = _write_family(patterns, pairs, bits, father, mother, child, out, filled)
                if filled > out.start[found]:
                    called[found] = patterns.known[father] | patterns.known[mother] | patterns.known[child]
                    count[found], out.start[found + 1] = counts[index], filled
                    found += 1
                    continue
            for parent in (father, mother):
                if parent != absent:
                    filled = _write_family(patterns, pairs, bits, parent, parent, np.int64(-1), out, filled)
                    called[found], count[found], out.start[found + 1] = (
                        patterns.known[parent],
                        counts[index],
                        filled,
                    )
                    found += 1
        if filled <= room:
            whole = Polynomials(out.start[: found + 1], out.coefficient[:filled], out.factors[:filled])
            return whole, count[:found], called[:found]
        room = filled


@kernel
def _panel_copies(probability: Polynomials, count: Floats, haplotypes: int) -> Floats:
    """EM for the expected copies of each haplotype."""
    frequency, copies = np.ones(haplotypes + 1), np.zeros(haplotypes + 1)
    weight, factors = np.empty(len(probability.coefficient)), probability.factors
    for _ in range(300):
        for k in range(haplotypes):
            copies[k] = 0.0
        for family in range(len(count)):
            total = 0.0
            for row in range(probability.start[family], probability.start[family + 1]):
                weight[row] = (
                    probability.coefficient[row] * frequency[factors[row, 0]] * frequency[factors[row, 1]]
                )
                weight[row] *= frequency[factors[row, 2]] * frequency[factors[row, 3]]
                total += weight[row]
            for row in range(probability.start[family], probability.start[family + 1]):
                for place in range(4 if weight[row] > 1e-12 * total else 0):
                    copies[factors[row, place]] += count[family] * weight[row] / total
        total = change = 0.0
        for k in range(haplotypes):
            total += copies[k]
        for k in range(haplotypes):
            change = max(change, abs(copies[k] - total * frequency[k]))
            frequency[k] = max(copies[k] / total, 1e-30)
        if not change > 1e-4:
            break
    return copies[:haplotypes]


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
    found, pattern = snp_patterns(calls, people.haploid)
    absent = len(found.seen)
    patterns = Patterns(
        *(np.append(column, last) for column, last in zip(found, (0, 0, 0, True, 0), strict=True))
    )
    members = np.append(np.where(found.known[pattern] == 0, absent, pattern), absent)[people.families]
    # A child without typed parents stands for itself.
    orphans = (members[:, 0] == absent) & (members[:, 1] == absent)
    members[orphans] = members[orphans, ::-1]
    _, first, counts = np.unique(
        members @ (absent + 1) ** np.arange(3), return_index=True, return_counts=True
    )
    probability, count, called = _list_configurations(patterns, bits, members[first], counts.astype(float))
    copies = _panel_copies(probability, count * (called >> 2 * (snps - 1) != 0), len(bits))
    frequency = copies / max(copies.sum(), 1e-300)
    carried = copies > 1e-6
    r2 = stram_r2(bits[carried] & (4 ** (snps - 1) - 1), alleles[carried, -1] == 1, frequency[carried])
    return Tagged(bits, frequency, float(copies.sum()), PanelFamilies(probability, count), r2)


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
    return PanelFamilies(probability, families.count[remains])


def untyped_unit(tag_calls: Calls, haploid: Bools, tagged: Tagged, spare: bool) -> Unit:
    """The unit of an untyped SNP. With `spare`, a tag haplotype may take an allele that the panel lacks on it."""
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
