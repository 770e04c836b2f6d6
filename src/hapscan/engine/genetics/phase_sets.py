"""From calls with phases to the ways in which each subject's alleles can lie on two chromosomes.

A chromosome is the bits of its alleles, as in `patterns.py`, and has none at a marker without a call. Within
a phase set the heterozygous calls are in phase. Each further set, or call without a phase, doubles the ways.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints, Phases
from hapscan.engine.genetics.frequencies import MOST_HAPLOTYPES, pooled_frequencies
from hapscan.engine.genetics.patterns import ALONE, Pairs, Patterns
from hapscan.engine.numerics.jit import inlined, kernel, unsigned

_MOST_SWAPS = 7  # With more, only the ways that have a likely haplotype are listed.
_GUIDES = 100


class Arrangements(NamedTuple):
    """The ways of each distinct pattern of calls and phases."""

    pairs: Pairs  # Of indices of `chromosomes`.
    chromosomes: Ints
    called: Floats  # [pattern]: how many subjects have it, or 0 if it has no call.
    pattern: Ints  # [subject]


@kernel
def snp_chromosomes(calls: Calls, phases: Phases, haploid: Bools) -> tuple[Ints, Bools]:
    """[2, subject], from arrays [SNP, subject], and who has heterozygous calls that are not in one set.

    A heterozygous call of a haploid counts as missing. Four SNPs are put together in bytes, which is faster.
    """
    subjects, is_haploid = len(haploid), haploid.view(np.uint8)
    both, four = np.zeros((2, subjects), np.int64), np.zeros((2, subjects), np.uint8)
    # The bits that are in the number of some heterozygous call's set, and those in the number of each.
    some, each = np.zeros(subjects, phases.dtype), np.full(subjects, -1, phases.dtype)
    mixed = np.empty(subjects, np.int8)  # All bits, or none.
    for j in range(len(calls)):
        row, sides = calls[j], phases[j]
        for i in range(subjects):  # Loops with one result each are the ones that stay in bytes.
            mixed[i] = -1 * ((row[i] == 1) & (is_haploid[i] == 0))
        for i in range(subjects):
            some[i] |= abs(sides[i]) & mixed[i]
        for i in range(subjects):
            each[i] &= abs(sides[i]) | ~mixed[i]
        for side in range(2):
            own, whole, is_second = four[side], both[side], side == 1
            for i in range(subjects):
                same = (row[i] == 0) + 2 * (row[i] == 2)
                own[i] = own[i] >> 2 | same + (mixed[i] & 1 + ((sides[i] > 0) != is_second)) << 6
            for i in range(subjects if j % 4 == 3 or j == len(calls) - 1 else 0):
                whole[i] |= own[i] >> 6 - 2 * (j % 4) << 8 * (j // 4)
    is_split = np.empty(subjects, np.bool_)
    for i in range(subjects):
        is_split[i] = (each[i] == 0) | (some[i] & ~each[i] != 0)
    return both, is_split


@inlined
def _fill_sets(keys: Ints, i: int, phases: Phases, masks: Ints) -> int:
    """Returns how many sets subject `i` has."""
    rest, sets = keys[0, i] ^ keys[1, i], 0
    for j in range(len(masks)):
        swap, own = rest & masks[j], abs(phases[j, i])
        if swap == 0:
            continue
        for k in range(j + 1, len(masks)):
            if own != 0 and abs(phases[k, i]) == own:
                swap |= rest & masks[k]
        if sets:
            keys[1 + sets, i] = swap
        if keys[0, i] & swap & -swap == 0:
            keys[0, i] ^= swap
            keys[1, i] ^= swap
        rest ^= swap
        sets += 1
    return sets


@kernel
def _keys(both: Ints, is_split: Bools, phases: Phases, haploid: Bools, masks: Ints) -> Ints:
    """[2 + swap, subject]: the chromosomes, then the bits that change sides with each further set, or 0.

    The lowest bit of each set goes to the first chromosome, so that subjects who are alike have one key.
    """
    first, second, split = both[0], both[1], 0
    for i in range(len(haploid)):
        split += is_split[i]
    keys, width = np.zeros((1 + max(len(masks) * (split > 0), 1), len(haploid)), np.int64), 2
    one, other = keys[0], keys[1]
    for i in range(len(haploid)):
        mixed = first[i] ^ second[i]
        turned = mixed if first[i] & mixed & -mixed == 0 else 0
        one[i], other[i] = first[i] ^ turned, ALONE if haploid[i] else second[i] ^ turned
    for i in range(len(haploid) if split else 0):
        if is_split[i]:
            width = max(width, 1 + _fill_sets(keys, i, phases, masks))
    return keys[:width]


@kernel
def _distinct(keys: Ints) -> tuple[Ints, Ints, Floats]:
    """The distinct columns of `keys` as rows, which of them each column is, and how often each occurs."""
    (width, count), size, found = keys.shape, 64, 0
    while size < 2 * count:
        size *= 2
    which = np.zeros(count, np.int64)  # First each column's hash.
    for row in keys:
        for i in range(count):
            which[i] = (which[i] ^ which[i] >> 32 ^ row[i]) * 0x2545F4914F6CDD1D
    table, counts = np.zeros(size, np.int32), np.zeros(count)
    distinct = np.empty((count, width), np.int64)
    for i in range(count):
        place, number, difference = which[i] >> 36, 0, 1
        while difference:
            place = (place + 1) & (size - 1)
            if not table[unsigned(place)]:
                for k in range(width):
                    distinct[found, k] = keys[k, i]
                found += 1
                table[place] = found
            number = table[unsigned(place)] - 1
            difference, k = distinct[unsigned(number), 0] ^ keys[0, i], width - 1
            while k:
                difference |= distinct[unsigned(number), unsigned(k)] ^ keys[unsigned(k), i]
                k -= 1
        which[i] = number
        counts[unsigned(number)] += 1
    return distinct[:found], which, counts[:found]


@kernel
def _patterns(
    both: Ints, is_split: Bools, phases: Phases, haploid: Bools, masks: Ints
) -> tuple[Ints, Ints, Floats, Ints]:
    """The distinct keys, each subject's, how many with a call have each, and the `_ways`."""
    keys, of_subject, called = _distinct(_keys(both, is_split, phases, haploid, masks))
    for p in range(len(keys)):
        called[p] *= keys[p, 0] != 0
    return keys, of_subject, called, _ways(keys)


@kernel
def _ways(keys: Ints) -> Ints:
    """[2, way]: its pattern and its first chromosome. A pattern with too many ways has none here."""
    sizes, filled = np.ones(len(keys), np.int64), 0
    for p in range(len(keys)):
        for k in range(2, keys.shape[1]):
            if keys[p, k]:
                sizes[p] *= 2 * (k < 2 + _MOST_SWAPS)
        filled += sizes[p]
    ways, filled = np.empty((2, filled), np.int64), 0
    for p in range(len(keys)):
        for way in range(sizes[p]):
            ways[0, filled], ways[1, filled] = p, keys[p, 0]
            for k in range(keys.shape[1] - 2):
                ways[1, filled] ^= keys[p, 2 + k] * (way >> k & 1)
            filled += 1
    return ways


@kernel
def _paired(keys: Ints, ways: Ints) -> tuple[Pairs, Ints]:
    """The `ways` as pairs, and the chromosomes."""
    pattern, first = ways[0], ways[1]
    halves, weight = np.empty((1, 2 * len(first)), np.int64), np.ones(len(first))
    start = np.zeros(len(keys) + 1, np.int64)
    for j in range(len(first)):
        one, other = keys[pattern[j], 0], keys[pattern[j], 1]
        halves[0, j], halves[0, len(first) + j] = first[j], one if other == ALONE else first[j] ^ one ^ other
        weight[j] += other != ALONE and other != one
        start[pattern[j] + 1] = j + 1
    chromosomes, which, _ = _distinct(halves)
    for j in range(len(first)):
        if keys[pattern[j], 1] == ALONE:
            which[len(first) + j] = ALONE
    return Pairs(start, pattern, which[: len(first)], which[len(first) :], weight), chromosomes.ravel()


def _likely_ways(key: Ints, known: int, likely: Ints) -> Ints:
    """The first chromosomes of the ways that have one of the haplotypes `likely`.

    If none of those keeps to the phases, the pattern counts as unphased. If none fits, any way will do.
    """
    first, second, *swaps = key.tolist()
    mixed = first ^ second
    fitting = likely[likely & known & ~(first | second) == 0] & known
    fitting = np.unique(np.where(fitting & mixed & -mixed, fitting, fitting ^ mixed))
    sets = np.array([mixed - sum(swaps), *swaps])
    moved = (fitting[:, None] ^ first) & sets
    in_phase = ((moved == 0) | (moved == sets)).all(axis=1)
    return next(ways for ways in (fitting[in_phase], fitting, key[:1]) if len(ways))


def _with_likely_ways(keys: Ints, counts: Floats, masks: Ints, listed: Ints) -> Ints | None:
    """The `_ways` that are `listed`, with those of the patterns that have too many to list.

    Likely are the haplotypes that others are known to have, and those that EM finds without the phases.
    """
    wide, known = np.flatnonzero(keys[:, 2 + _MOST_SWAPS]), (keys[:, :1] & masks != 0) @ masks
    is_certain = (keys[:, 2] == 0) & (known == masks.sum())
    halves = keys[is_certain, :2].ravel()
    likely, which = np.unique(halves[halves != ALONE], return_inverse=True)
    copies = np.bincount(which, counts[is_certain].repeat(2)[halves != ALONE], len(likely))
    guides = (-copies).argsort(kind="stable")[:_GUIDES]  # They join as haploid subjects.
    seen = np.append(keys[wide, 0] | keys[wide, 1], likely[guides])
    unphased = Patterns(
        np.append(known[wide], np.full(len(guides), masks.sum())),
        seen,
        np.zeros_like(seen),
        np.arange(len(seen)) >= len(wide),
        np.append(counts[wide], copies[guides]),
    )
    found = pooled_frequencies(unphased, masks, rough=True, most=4 * MOST_HAPLOTYPES).bits
    if len(found) <= 4 * MOST_HAPLOTYPES:
        likely = np.union1d(likely, found)
    elif counts[wide].sum() > counts[is_certain].sum():
        return None
    ways = [_likely_ways(keys[p], known[p], likely) for p in wide]
    pattern = np.append(listed[0], wide.repeat(list(map(len, ways))))
    return np.array([pattern, np.concatenate([listed[1], *ways])]).take(
        pattern.argsort(kind="stable"), axis=1
    )


def arrange(both: Ints, is_split: Bools, phases: Phases, haploid: Bools, masks: Ints) -> Arrangements | None:
    """From the chromosomes `both` [2, subject] and the `phases` [marker, subject], whose signs do not matter.

    Only diploid subjects who may have several sets or lack a phase need be marked in `is_split`.
    None if so many calls lack a phase that there are too many haplotypes to search.
    """
    keys, of_subject, called, ways = _patterns(both, is_split, phases, haploid, masks)
    if keys.shape[1] > 2 + _MOST_SWAPS:
        if (likely := _with_likely_ways(keys, called, masks, ways)) is None:
            return None
        ways = likely
    return Arrangements(*_paired(keys, ways), called, of_subject)
