"""Genotype patterns, the pairs of haplotypes that explain them, and the chance of each pair.

Each allele of each marker has a bit, and a haplotype is the union of its alleles' bits. SNP j has
bit 2j for the other allele and bit 2j + 1 for the effect allele.
"""

from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints
from hapscan.engine.numerics.jit import as_int, inlined, kernel, unsigned

ALONE = -1  # The partner of a haploid subject's haplotype.
_BITS_OF_CALLS = 0b10_11_01_00  # From the right: those of a missing call, and of 0, 1 and 2 copies.


class Patterns(NamedTuple):
    """Distinct multi-marker genotypes. Each array is [pattern]."""

    known: Ints  # Every allele of the markers that have a call.
    seen: Ints  # The alleles in the calls.
    first: Ints  # Those on the first chromosome if the phase is known, else 0.
    haploid: Bools
    counts: Floats


class Pairs(NamedTuple):
    """Pattern p is explained by the pairs `start[p]:start[p + 1]`, of indices of haplotypes."""

    start: Ints  # [pattern + 1]
    pattern: Ints  # [pair], as are the rest.
    first: Ints
    second: Ints
    weight: Floats  # P(the pattern's data | the pair), summed over the pair's orders. For calls, 1 or 2.


def snp_masks(count: int) -> Ints:
    """The bits of each of `count` SNPs."""
    return 3 << 2 * np.arange(count)


@lru_cache(maxsize=64)
def marker_masks(*sizes: int) -> Ints:
    """The bits of each marker, given how many alleles each has."""
    return np.array([(1 << end) - (1 << start) for start, end in pairwise(accumulate(sizes, initial=0))])


@kernel
def snp_patterns(calls: Calls, haploid: Bools) -> tuple[Patterns, Ints]:
    """The patterns in `calls` [SNP, subject], and each subject's pattern.

    A heterozygous call of a haploid subject counts as missing.
    """
    snps, subjects = calls.shape
    which, is_haploid = np.zeros(subjects, np.int64), haploid.view(np.uint8)  # First each subject's key.
    for j in range(snps):
        row = calls[j]
        for i in range(subjects):
            which[i] |= (_BITS_OF_CALLS >> 2 * row[i] + 2 & 3 & ~(3 * (row[i] & is_haploid[i]))) << 2 * j
    size = 64
    while size < 2 * min(subjects, 1 << 2 * snps):
        size *= 2
    # Where the table has a place for every key, no two meet.
    spread, shift = (1, 0) if size >= 2 << 2 * snps else (0x2545F4914F6CDD1D, 32)
    table, owner = np.zeros(size, np.int64), np.empty(size, np.int64)
    seen, alone, tally = np.empty(size, np.int64), np.empty(size, np.bool_), np.zeros(size, np.int64)
    found = 0
    for i in range(subjects):
        key = 2 * which[i] + haploid[i]
        place = unsigned((key * spread >> shift) & (size - 1))
        while table[place] and owner[place] != key:
            place = unsigned((as_int(place) + 1) & (size - 1))
        if not table[place]:
            seen[found], alone[found], owner[place] = which[i], haploid[i], key
            found += 1
            table[place] = found
        number = which[i] = table[place] - 1
        tally[unsigned(number)] += 1
    count = np.empty(found)
    known = np.empty(found, np.int64)
    for p in range(found):
        known[p] = 3 * ((seen[p] | seen[p] >> 1) & 0x1555555555555555)
        count[p] = tally[p]
    return Patterns(known, seen[:found], np.zeros(found, np.int64), alone[:found], count), which


@inlined
def _fill_pairs(patterns: Patterns, haplotypes: Ints, covered: int, fitting: Ints, out: Pairs) -> int:
    """Write as many pairs as `out` has room for, and return how many there are."""
    filled, room = 0, len(out.weight)
    for p in range(len(out.start) - 1):
        known = seen = first = candidates = 0
        haploid = p > len(patterns.seen)
        if p < len(patterns.seen):
            known, seen = patterns.known[p] & covered, patterns.seen[p] & covered
            first, haploid = patterns.first[p] & covered, patterns.haploid[p]
        for k in range(len(haplotypes)):
            fitting[candidates] = k
            candidates += haplotypes[k] & known & ~seen == 0
        out.start[p] = filled
        for a in range(candidates):
            one = haplotypes[fitting[a]] & known
            stop = a + 1 if haploid else candidates
            for b in range(a, stop):
                other = haplotypes[fitting[b]] & known
                if one | other != seen:
                    continue
                orders = (first == 0 or first == one) + (a != b and (first == 0 or first == other))
                if orders and filled < room:
                    out.pattern[filled], out.first[filled], out.weight[filled] = p, fitting[a], orders
                    out.second[filled] = ALONE if haploid else fitting[b]
                filled += orders > 0
    out.start[-1] = filled
    return filled


@kernel
def list_pairs(patterns: Patterns, haplotypes: Ints, covered: int, anyone: bool) -> Pairs:
    """The pairs of `haplotypes` that explain each pattern at the markers `covered`.

    With `anyone`, those of a diploid and of a haploid subject without calls follow.
    """
    start = np.empty(len(patterns.seen) + 1 + 2 * anyone, np.int64)
    fitting = np.empty(len(haplotypes) + 1, np.int64)
    room = 16 * len(start)
    while True:
        indices = np.empty((3, room), np.int64)
        out = Pairs(start, indices[0], indices[1], indices[2], np.empty(room))
        filled = _fill_pairs(patterns, haplotypes, covered, fitting, out)
        if filled <= room:
            return Pairs(
                start, out.pattern[:filled], out.first[:filled], out.second[:filled], out.weight[:filled]
            )
        room = filled


@inlined
def fill_posterior(
    posterior: Floats, totals: Floats, pairs: Pairs, frequency: Floats, counts: Floats
) -> None:
    """Share each pattern's `counts` among its pairs, into `posterior` [pair]. This is EM's E-step.

    `frequency` [haplotype + 1] ends in a 1, for ALONE. `totals` [pattern] is working memory.
    """
    for p in range(len(counts)):
        totals[p] = 0.0
    for j in range(len(pairs.weight)):
        posterior[j] = pairs.weight[j] * frequency[unsigned(pairs.first[j])] * frequency[pairs.second[j]]
        totals[unsigned(pairs.pattern[j])] += posterior[j]
    for p in range(len(counts)):
        totals[p] = counts[p] / totals[p] if totals[p] > 0 else 0.0
    for j in range(len(pairs.weight)):
        posterior[j] *= totals[unsigned(pairs.pattern[j])]
