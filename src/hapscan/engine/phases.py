"""Genotype patterns, the haplotype pairs that explain them, and starting frequencies.

Each allele of each marker has a bit, and a haplotype is the union of its alleles' bits. SNP j has
bit 2j for the other allele and bit 2j + 1 for the effect allele.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints
from hapscan.engine.jit import kernel, loop

ALONE = -1  # The partner of a haploid subject's haplotype.


class Patterns(NamedTuple):
    """Distinct multi-marker genotypes."""

    known: Ints  # Every allele of the markers that have a call.
    seen: Ints  # The alleles in the calls.
    first: Ints  # Those on the first chromosome if the phase is known, else 0.
    haploid: Bools
    counts: Floats


class Pairs(NamedTuple):
    """Pattern p is explained by the pairs `start[p]:start[p + 1]`, of indices of haplotypes."""

    start: Ints
    first: Ints
    second: Ints
    ways: Floats  # Orders of the two that fit the pattern.


def snp_masks(count: int) -> Ints:
    """The bits of each of `count` SNPs."""
    return 3 << 2 * np.arange(count)


@kernel
def snp_patterns(calls: Calls, haploid: Bools) -> tuple[Patterns, Ints]:
    """The patterns in calls (SNPs by subjects), and each subject's pattern.

    A heterozygous call of a haploid subject counts as missing.
    """
    snps, subjects = calls.shape
    keys = np.zeros(subjects, np.int64)
    for j in range(snps):
        for i in range(subjects):
            call = calls[j, i]
            bits = (call == 0) + 2 * (call == 2) + 3 * ((call == 1) & (not haploid[i]))
            keys[i] |= bits << 2 * j
    size = 64
    while size < 2 * min(subjects, 2 << 2 * snps):
        size *= 2
    table = np.zeros(size, np.int64)
    which = np.empty(subjects, np.int64)
    seen, alone, count = np.empty(subjects, np.int64), np.empty(subjects, np.bool_), np.zeros(subjects)
    found = 0
    for i in range(subjects):
        place = (((2 * keys[i] + haploid[i]) * 0x2545F4914F6CDD1D) >> 32) & (size - 1)
        while table[place] and (seen[table[place] - 1] != keys[i] or alone[table[place] - 1] != haploid[i]):
            place = (place + 1) & (size - 1)
        if not table[place]:
            seen[found], alone[found] = keys[i], haploid[i]
            found += 1
            table[place] = found
        which[i] = table[place] - 1
        count[which[i]] += 1
    known = np.empty(found, np.int64)
    for p in range(found):
        known[p] = 3 * ((seen[p] | seen[p] >> 1) & 0x1555555555555555)
    return Patterns(known, seen[:found], np.zeros(found, np.int64), alone[:found], count[:found]), which


@loop
def _fill_pairs(patterns: Patterns, haplotypes: Ints, covered: int, fitting: Ints, out: Pairs) -> int:
    """Write as many pairs as `out` has room for, and return how many there are."""
    filled, room = 0, len(out.ways)
    for p in range(len(patterns.seen)):
        known, seen, first = (
            patterns.known[p] & covered,
            patterns.seen[p] & covered,
            patterns.first[p] & covered,
        )
        candidates = 0
        for k in range(len(haplotypes)):
            fitting[candidates] = k
            candidates += haplotypes[k] & known & ~seen == 0
        out.start[p] = filled
        for a in range(candidates):
            one = haplotypes[fitting[a]] & known
            for b in range(a, a + 1 if patterns.haploid[p] else candidates):
                other = haplotypes[fitting[b]] & known
                if one | other != seen:
                    continue
                ways = (first == 0 or first == one) + (a != b and (first == 0 or first == other))
                if ways and filled < room:
                    out.first[filled], out.ways[filled] = fitting[a], ways
                    out.second[filled] = ALONE if patterns.haploid[p] else fitting[b]
                filled += ways > 0
    out.start[len(patterns.seen)] = filled
    return filled


@kernel
def list_pairs(patterns: Patterns, haplotypes: Ints, covered: int) -> Pairs:
    """The pairs of `haplotypes` that explain each pattern at the markers `covered`."""
    start, fitting = np.empty(len(patterns.seen) + 1, np.int64), np.empty(len(haplotypes) + 1, np.int64)
    room = 16 * len(start)
    while True:
        out = Pairs(start, np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
        filled = _fill_pairs(patterns, haplotypes, covered, fitting, out)
        if filled <= room:
            return Pairs(start, out.first[:filled], out.second[:filled], out.ways[:filled])
        room = filled
