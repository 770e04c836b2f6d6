"""From calls with phases to the ways in which each subject's alleles can lie on two chromosomes.

A chromosome is the bits of its alleles, as in `patterns.py`, and has none at a marker without a call. Within
a phase set the heterozygous calls are in phase. Each further set, or call without a phase, doubles the ways.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints, Phases
from hapscan.engine.genetics.frequencies import MOST_HAPLOTYPES, pooled_frequencies
from hapscan.engine.genetics.patterns import ALONE, Pairs, Patterns
from hapscan.engine.numerics.jit import as_int, inlined, kernel, unsigned

_MOST_SWAPS = 7  # With more, only the ways that have a likely haplotype are listed.
_GUIDES = 100


class Arrangements(NamedTuple):
    """The ways of each distinct pattern of calls and phases."""

    pairs: Pairs  # Of indices of `chromosomes`.
    chromosomes: Ints
    called: Floats  # [pattern]: how many subjects have it, or 0 if it has no call.
    pattern: Ints  # [subject]


@kernel
def snp_chromosomes(calls: Calls, phases: Phases, haploid: Bools) -> Ints:
    """[2, subject], from arrays [SNP, subject]. A heterozygous call of a haploid counts as missing."""
    both, is_diploid = np.zeros((2, len(haploid)), np.int64), ~haploid
    first, second = both[0], both[1]
    for j in range(len(calls)):
        row, sides = calls[j], phases[j]
        for i in range(len(row)):
            same = (row[i] == 0) + 2 * (row[i] == 2)
            is_mixed, is_first = (row[i] == 1) & is_diploid[i], sides[i] > 0
            first[i] |= (same + is_mixed * (1 + is_first)) << 2 * j
            second[i] |= (same + is_mixed * (2 - is_first)) << 2 * j
    return both


@inlined
def _fill_sets(keys: Ints, i: int, phases: Phases, masks: Ints) -> int:
    """Returns how many sets subject `i` has."""
    rest, sets = keys[i, 0] ^ keys[i, 1], 0
    for j in range(len(masks)):
        swap, own = rest & masks[j], abs(phases[j, i])
        if swap == 0:
            continue
        for k in range(j + 1, len(masks)):
            if own != 0 and abs(phases[k, i]) == own:
                swap |= rest & masks[k]
        if sets:
            keys[i, 1 + sets] = swap
        if keys[i, 0] & swap & -swap == 0:
            keys[i, 0] ^= swap
            keys[i, 1] ^= swap
        rest ^= swap
        sets += 1
    return sets


@kernel
def _keys(both: Ints, phases: Phases, haploid: Bools, masks: Ints) -> Ints:
    """[subject, 2 + swap]: the chromosomes, then the bits that change sides with each further set, or 0.

    The lowest bit of each set goes to the first chromosome, so that subjects who are alike have one key.
    """
    first, second, subjects = both[0], both[1], len(haploid)
    # The bits that are in the number of some heterozygous call's set, and those in the number of each.
    some, each = np.zeros(subjects, np.int64), np.full(subjects, -1)
    for j in range(len(masks)):
        row, mask = phases[j], masks[j]
        for i in range(subjects):
            own, is_mixed = abs(as_int(row[i])), -as_int((first[i] ^ second[i]) & mask != 0)
            some[i] |= own & is_mixed
            each[i] &= own | ~is_mixed
    split, count = np.empty(subjects + 1, np.int64), 0
    for i in range(subjects):
        split[unsigned(count)] = i
        count += (each[i] == 0) | (some[i] & ~each[i] != 0)
    keys, width = np.zeros((subjects, 1 + max(len(masks) * (count > 0), 1)), np.int64), 2
    for i in range(subjects):
        mixed = first[i] ^ second[i]
        turned = mixed * (first[i] & mixed & -mixed == 0)
        keys[i, 0], keys[i, 1] = first[i] ^ turned, second[i] ^ turned | ALONE * haploid[i]
    for i in split[:count]:
        width = max(width, 1 + _fill_sets(keys, i, phases, masks))
    return keys[:, :width]


@kernel
def _distinct_rows(rows: Ints) -> tuple[Ints, Ints, Floats]:
    """The distinct `rows`, which of them each row is, and how often each occurs."""
    (count, width), size, found = rows.shape, 64, 0
    while size < 2 * count:
        size *= 2
    which = np.zeros(count, np.int64)  # First each row's hash.
    for k in range(width):
        for i in range(count):
            which[i] = (which[i] ^ which[i] >> 32 ^ rows[i, k]) * 0x2545F4914F6CDD1D
    table, example, counts = np.zeros(size, np.int32), np.empty(count, np.int64), np.zeros(count)
    for i in range(count):
        place, number, difference = which[i] >> 36, 0, 1
        while difference:
            place = (place + 1) & (size - 1)
            if not table[unsigned(place)]:
                example[found] = i
                found += 1
                table[place] = found
            number, difference = table[unsigned(place)] - 1, 0
            other = unsigned(example[unsigned(number)])
            for k in range(width):
                difference |= rows[other, k] ^ rows[i, k]
        which[i] = number
        counts[unsigned(number)] += 1
    distinct = np.empty((found, width), np.int64)
    for number in range(found):
        for k in range(width):
            distinct[number, k] = rows[example[number], k]
    return distinct, which, counts[:found]


@kernel
def _ways(keys: Ints, start: Ints) -> Ints:
    """[way]: its first chromosome. Pattern p has the ways `start[p]:start[p + 1]`."""
    first = np.empty(start[-1], np.int64)
    for p in range(len(keys)):
        for way in range(start[p + 1] - start[p]):
            first[start[p] + way] = keys[p, 0]
            for k in range(keys.shape[1] - 2):
                first[start[p] + way] ^= keys[p, 2 + k] * (way >> k & 1)
    return first


@kernel
def _paired(keys: Ints, pattern: Ints, first: Ints) -> tuple[Pairs, Ints]:
    """The ways as pairs, and the chromosomes, given each way's `pattern` and `first` chromosome."""
    halves, weight = np.empty((2 * len(first), 1), np.int64), np.ones(len(first))
    start = np.zeros(len(keys) + 1, np.int64)
    for j in range(len(first)):
        one, other = keys[pattern[j], 0], keys[pattern[j], 1]
        halves[j, 0], halves[len(first) + j, 0] = first[j], one if other == ALONE else first[j] ^ one ^ other
        weight[j] += other != ALONE and other != one
        start[pattern[j] + 1] = j + 1
    chromosomes, which, _ = _distinct_rows(halves)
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


def _with_likely_ways(keys: Ints, counts: Floats, masks: Ints, pattern: Ints, first: Ints) -> Ints | None:
    """[2, way]: `pattern` and `first`, with the ways of the patterns that have too many to list.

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
    pattern = np.append(pattern, wide.repeat(list(map(len, ways))))
    return np.array([pattern, np.concatenate([first, *ways])]).take(pattern.argsort(kind="stable"), axis=1)


def arrange(both: Ints, phases: Phases, haploid: Bools, masks: Ints) -> Arrangements | None:
    """From the chromosomes `both` [2, subject] and the `phases` [marker, subject], whose signs do not matter.

    None if so many calls lack a phase that there are too many haplotypes to search.
    """
    keys, of_subject, counts = _distinct_rows(np.ascontiguousarray(_keys(both, phases, haploid, masks)))
    pattern, first = np.arange(len(keys)), keys[:, 0].copy()
    if keys.shape[1] > 2:
        swaps = np.count_nonzero(keys[:, 2:], axis=1)
        sizes = np.where(swaps > _MOST_SWAPS, 0, 1 << swaps)
        pattern, first = pattern.repeat(sizes), _ways(keys, np.append(0, sizes.cumsum()))
        if not sizes.all():
            if (ways := _with_likely_ways(keys, counts, masks, pattern, first)) is None:
                return None
            pattern, first = ways
    return Arrangements(*_paired(keys, pattern, first), counts * (keys[:, 0] != 0), of_subject)
