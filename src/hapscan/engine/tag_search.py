"""Exhaustive search for the SNPs whose haplotypes best predict another SNP.

Going through the haplotypes for each subset would take too long. They are gone through once, for the
moments: for each subset, the weight of the haplotypes that have the rarer allele at all its SNPs. Inclusion
and exclusion then gives the weight of every combination of a subset's alleles.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.jit import as_int, kernel, loop
from hapscan.engine.vector_math import at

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


@loop
def _split(cell: Ints, depth: int, alleles: Ints, candidate: int) -> None:
    for h in range(alleles.shape[1]):
        cell[depth + 1, h] = 2 * cell[depth, h] + alleles[candidate, h]


@loop
def _mean_square(cell: Ints, depth: int, weight: Floats, carried: Floats, sums: Floats) -> float:
    """E[P(allele | haplotype of the tags)²], where `cell[depth]` numbers those haplotypes."""
    for c in range(1 << depth):
        sums[c, 0], sums[c, 1] = 1e-300, 0.0
    for h in range(len(weight)):
        own = at(cell[depth, h], 0)
        sums[own, 0] += weight[h]
        sums[own, 1] += carried[h]
    total = 0.0
    for c in range(1 << depth):
        total += sums[c, 1] ** 2 / sums[c, 0]
    return total


@loop
def _number_subsets(base: Ints, last: Ints, candidates: int) -> None:
    """Breadth first, so that the subsets that extend one lie together."""
    last[0], filled = -1, 1
    for subset in range(len(base)):
        base[subset] = filled - last[subset] - 1
        for candidate in range(last[subset] + 1, candidates):
            if filled < len(last):
                last[filled] = candidate
            filled += 1


@loop
def _add_haplotype(moments: _Moments, rare: Ints, weight: float, carried: float, path: Ints) -> None:
    """Add to every small enough subset of `rare`. A row of `path` is a subset and its next place there."""
    moments.weight[0] += weight
    moments.carried[0] += carried
    depth, path[0, 0], path[0, 1] = as_int(0), 0, 0
    while depth >= 0:
        base, place = moments.base[path[depth, 0]], path[depth, 1]
        if depth + 1 == len(path):
            for later in range(place, len(rare)):
                subset = at(base, rare[at(later, 0)])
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


@loop
def _exclude(sums: Floats, size: int, count: int) -> None:
    """From the weight with at least a part's rarer alleles, to that with exactly those."""
    for place in range(size):
        for part in range(1 << size):
            if not part >> place & 1:
                own, larger = sums[part], sums[part | 1 << place]
                for column in range(count):
                    own[column] -= larger[column]


@loop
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


@loop
def _extend(moments: _Moments, parts: Ints, chosen: Ints, candidates: int, block: _Block, count: int) -> int:
    """Add to the block every subset that is `chosen`, but with its last candidate or any later one."""
    last = len(chosen) - 1
    half = 1 << last
    for candidate in range(chosen[last], candidates):
        column = at(count, 0)
        for part in range(half):
            subset = at(parts[part], 0)
            larger, within = at(moments.base[subset], candidate), at(part, half)
            block.weight[part, column], block.carried[part, column] = (
                moments.weight[subset],
                moments.carried[subset],
            )
            block.weight[within, column] = moments.weight[larger]
            block.carried[within, column] = moments.carried[larger]
        for place in range(last):
            block.members[place, column] = chosen[place]
        block.members[last, column] = candidate
        count += 1
    return count


@loop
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


@loop
def _count_subsets(candidates: int, most: int) -> int:
    total = of_size = 1
    for size in range(most):
        of_size = of_size * (candidates - size) // (size + 1)
        total += of_size
    return total


@loop
def _fill_moments(
    moments: _Moments, alleles: Ints, weight: Floats, carried: Floats, common: Ints, rare: Ints, path: Ints
) -> None:
    candidates, haplotypes = alleles.shape
    for candidate in range(candidates):
        copies = 0
        for h in range(haplotypes):
            copies += alleles[candidate, h]
        common[candidate] = 2 * copies > haplotypes
    for h in range(haplotypes):
        count = 0
        for candidate in range(candidates):
            rare[count] = candidate
            count += alleles[candidate, h] != common[candidate]
        _add_haplotype(moments, rare[:count], weight[h], carried[h], path)


@kernel
def best_tags(alleles: Ints, weight: Floats, carried: Floats, most: int) -> Ints:
    """The `most` or fewer candidates (rows of `alleles`) with the highest phased R².

    Columns are haplotypes, with their frequencies in `weight`, and in `carried` where they have the
    allele to predict.
    """
    share = 0.0
    for value in carried:
        share += value
    candidates = alleles.shape[0]
    least_gain, most = LEAST_GAIN * share * (1 - share), min(most, candidates)
    chosen, best = np.empty(most, np.int64), np.empty(most, np.int64)
    if most == 0:
        return best
    subsets, extended = _count_subsets(candidates, most), _count_subsets(candidates, most - 1)
    moments = _Moments(np.empty(extended, np.int64), np.zeros(subsets), np.zeros(subsets))
    _number_subsets(moments.base, np.empty(extended, np.int64), candidates)
    common, rare = np.empty(candidates, np.int64), np.empty(candidates, np.int64)
    _fill_moments(moments, alleles, weight, carried, common, rare, np.empty((most, 2), np.int64))

    room, parts = _BLOCK + candidates, np.empty(1 << most, np.int64)
    block = _Block(
        np.empty((most, room), np.int64),
        np.empty((1 << most, room)),
        np.empty((1 << most, room)),
        np.empty(room),
    )
    size, reached = as_int(0), share * share
    while size < most and reached < share - least_gain - _TIE:
        size += 1
        reached = _best_subset(moments, candidates, block, parts, chosen, best[:size], share)
    cell, sums = np.zeros((most + 1, len(weight)), np.int64), np.empty((1 << most, 2))
    while size > 0:
        weakest, without = 0, -1.0
        for left_out in range(size):
            for place in range(size - 1):
                _split(cell, place, alleles, best[place + (place >= left_out)])
            value = _mean_square(cell, size - 1, weight, carried, sums)
            if value > without - _TIE:
                weakest, without = left_out, value
        if reached - without >= least_gain:
            break
        size, reached = size - 1, without
        for place in range(weakest, size):
            best[place] = best[place + 1]
    return best[:size]
