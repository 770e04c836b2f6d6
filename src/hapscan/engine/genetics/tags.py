"""Exhaustive search for the SNPs whose haplotypes best predict another SNP.

Going through the haplotypes for each subset would take too long. They are gone through once, for the
moments: for each subset, the weight of the haplotypes that have the rarer allele at all its SNPs. Inclusion
and exclusion then gives the weight of every combination of a subset's alleles.
"""

import math
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.numerics.jit import as_int, inlined, kernel, unsigned

LEAST_GAIN = 0.001  # In R², for a tag to be worth having.
_TIE = 1e-9  # Between equals, the earlier candidates win.
_EMPTY = 1e-13  # Below this, a combination's weight is rounding error.
_BLOCK = 96  # Subsets that are scored together, in loops that vectorise.


class _Moments(NamedTuple):
    """Subset 0 is empty, and subset s with a later candidate c is subset `base[s] + c`."""

    base: Ints
    weight: Floats
    carried: Floats


class _Block(NamedTuple):
    """Columns are subsets. Rows of `weight` and `carried` are the parts of a subset, as bits."""

    members: Ints
    weight: Floats
    carried: Floats
    value: Floats


@inlined
def _number_subsets(base: Ints, last: Ints, candidates: int) -> None:
    """Breadth first, so that the subsets that extend one lie together."""
    last[0], filled = -1, 1
    for subset in range(len(base)):
        base[subset] = filled - last[subset] - 1
        for candidate in range(last[subset] + 1, candidates):
            if filled < len(last):
                last[filled] = candidate
            filled += 1


@inlined
def _add_haplotype(moments: _Moments, rare: Ints, weight: float, carried: float, path: Ints) -> None:
    """Add to every small enough subset of `rare`. A row of `path` is a subset and its next place there."""
    moments.weight[0] += weight
    moments.carried[0] += carried
    depth, path[0, 0], path[0, 1] = as_int(0), 0, 0
    while depth >= 0:
        base, place = moments.base[path[depth, 0]], path[depth, 1]
        if depth + 1 == len(path):
            for later in range(place, len(rare)):
                subset = unsigned(base + rare[unsigned(later)])
                moments.weight[subset] += weight
                moments.carried[subset] += carried
            depth -= 1
        elif place == len(rare):
            depth -= 1
        else:
            moments.weight[base + rare[place]] += weight
            moments.carried[base + rare[place]] += carried
            path[depth, 1] = path[depth + 1, 1] = place + 1
            depth += 1
            path[depth, 0] = base + rare[place]


@inlined
def _exclude(sums: Floats, size: int, count: int) -> None:
    """From the weight with at least a part's rarer alleles, to that with exactly those."""
    for place in range(size):
        for part in range(1 << size):
            if not part >> place & 1:
                smaller, larger = sums[part], sums[part | 1 << place]
                for column in range(count):
                    smaller[column] -= larger[column]


@inlined
def _keep_best(block: _Block, count: int, best: Ints, most: float, perfect: float) -> float:
    """Score a block's subsets. `best` and `most` change to the earliest that does better."""
    _exclude(block.weight, len(best), count)
    _exclude(block.carried, len(best), count)
    value = block.value
    for column in range(count):
        value[column] = 0.0
    for part in range(1 << len(best)):
        weight, carried = block.weight[part], block.carried[part]
        for column in range(count):
            value[column] += carried[column] * carried[column] / max(weight[column], _EMPTY)
    for column in range(count):
        if value[column] > most + _TIE and most < perfect - _TIE:
            most = value[column]
            for place in range(len(best)):
                best[place] = block.members[place, column]
    return most


@inlined
def _extend(moments: _Moments, parts: Ints, chosen: Ints, candidates: int, block: _Block, count: int) -> int:
    """Add to the block every subset that is `chosen`, but with its last candidate or any later one."""
    last = len(chosen) - 1
    half = 1 << last
    for candidate in range(chosen[last], candidates):
        column = unsigned(count)
        for part in range(half):
            subset = unsigned(parts[part])
            larger, within = unsigned(moments.base[subset] + candidate), unsigned(part + half)
            block.weight[part, column] = moments.weight[subset]
            block.carried[part, column] = moments.carried[subset]
            block.weight[within, column] = moments.weight[larger]
            block.carried[within, column] = moments.carried[larger]
        for place in range(last):
            block.members[place, column] = chosen[place]
        block.members[last, column] = candidate
        count += 1
    return count


@inlined
def _best_subset(
    moments: _Moments, candidates: int, block: _Block, parts: Ints, chosen: Ints, best: Ints, perfect: float
) -> float:
    """Try every subset of the size of `best`, in order, and leave the best there."""
    size, depth, count, most = len(best), as_int(0), as_int(0), -1.0
    chosen[0], parts[0] = -1, 0
    while depth >= 0 and most < perfect - _TIE:
        chosen[depth] += 1
        if chosen[depth] > candidates - size + depth:
            depth -= 1
        elif depth + 1 < size:
            for part in range(1 << depth):
                parts[part + (1 << depth)] = moments.base[parts[part]] + chosen[depth]
            depth += 1
            chosen[depth] = chosen[depth - 1]
        else:
            count = _extend(moments, parts, chosen[:size], candidates, block, count)
            depth -= 1
        if count >= _BLOCK or depth < 0:
            most, count = _keep_best(block, count, best, most, perfect), as_int(0)
    return most


@kernel
def _search(alleles: Ints, weight: Floats, carried: Floats, counts: Ints, share: float) -> tuple[Ints, float]:
    """The best of the smallest subsets that leave too little to gain, and its `_mean_square`.

    `alleles` marks the rarer allele, and `counts[k]` is the number of subsets with at most k candidates.
    """
    candidates, most = len(alleles), len(counts) - 1
    moments = _Moments(np.empty(counts[-2], np.int64), np.zeros(counts[-1]), np.zeros(counts[-1]))
    _number_subsets(moments.base, np.empty(counts[-2], np.int64), candidates)
    rare, path = np.empty(candidates, np.int64), np.empty((most, 2), np.int64)
    for h in range(len(weight)):
        count = 0
        for candidate in range(candidates):
            rare[count] = candidate
            count += alleles[candidate, h]
        _add_haplotype(moments, rare[:count], weight[h], carried[h], path)

    room, parts = _BLOCK + candidates, np.empty(1 << most, np.int64)
    sums, chosen, best = np.empty((2, 1 << most, room)), np.empty(most, np.int64), np.empty(most, np.int64)
    block = _Block(np.empty((most, room), np.int64), sums[0], sums[1], np.empty(room))
    size, reached = as_int(0), share * share
    while size < most and reached < share - LEAST_GAIN * share * (1 - share) - _TIE:
        size += 1
        reached = _best_subset(moments, candidates, block, parts, chosen, best[:size], share)
    return best[:size], reached


def _mean_square(alleles: Ints, weight: Floats, carried: Floats) -> float:
    """E[P(allele | haplotype of the tags)²], for the tags' `alleles` [tag, haplotype]."""
    combination = (1 << np.arange(len(alleles))) @ alleles
    return float(np.sum(np.bincount(combination, carried) ** 2 / (np.bincount(combination, weight) + 1e-300)))


def best_tags(alleles: Ints, weight: Floats, carried: Floats, most: int) -> Ints:
    """The `most` or fewer candidates (rows of `alleles` [candidate, haplotype]) with the highest phased R².

    `weight` [haplotype] has their frequencies, and `carried` the same where they have the allele to predict.
    """
    share, is_common = float(carried.sum()), 2 * alleles.sum(axis=1, keepdims=True) > len(weight)
    counts = np.cumsum([math.comb(len(alleles), size) for size in range(min(most, len(alleles)) + 1)])
    tags, reached = _search(np.ascontiguousarray(alleles ^ is_common), weight, carried, counts, share)
    while len(tags):  # Drop the tags that add too little, the latest of equals first.
        without = np.array([_mean_square(alleles[tags[tags != tag]], weight, carried) for tag in tags])
        weakest = np.flatnonzero(without > without.max() - _TIE)[-1]
        if reached - without[weakest] >= LEAST_GAIN * share * (1 - share):
            break
        tags, reached = np.delete(tags, weakest), without[weakest]
    return tags
