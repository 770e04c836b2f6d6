"""Exhaustive search for the SNPs whose haplotypes best predict another SNP."""

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine.jit import as_int, kernel, loop
from hapscan.engine.vector_math import at

LEAST_GAIN = 0.001  # In R², for a tag to be worth having.
_TIE = 1e-9  # Between equals, the earlier candidates win.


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
def _best_subset(
    alleles: Ints,
    weight: Floats,
    carried: Floats,
    cell: Ints,
    sums: Floats,
    chosen: Ints,
    best: Ints,
    perfect: float,
) -> float:
    """Try every subset of the size of `best`, in order, and leave the best there."""
    size, candidates = len(best), alleles.shape[0]
    depth, most = as_int(0), -1.0
    chosen[0] = -1
    while depth >= 0 and most < perfect - _TIE:
        chosen[depth] += 1
        if chosen[depth] > candidates - size + depth:
            depth -= 1
            continue
        _split(cell, depth, alleles, chosen[depth])
        if depth + 1 < size:
            depth += 1
            chosen[depth] = chosen[depth - 1]
            continue
        value = _mean_square(cell, size, weight, carried, sums)
        if value > most + _TIE:
            most = value
            for place in range(size):
                best[place] = chosen[place]
    return most


@kernel
def best_tags(alleles: Ints, weight: Floats, carried: Floats, most: int) -> Ints:
    """The `most` or fewer candidates (rows of `alleles`) with the highest phased R².

    Columns are haplotypes, with their frequencies in `weight`, and in `carried` where they have the
    allele to predict.
    """
    share = 0.0
    for value in carried:
        share += value
    least_gain, most = LEAST_GAIN * share * (1 - share), min(most, alleles.shape[0])
    cell, sums = np.zeros((most + 1, len(weight)), np.int64), np.empty((1 << most, 2))
    chosen, best = np.empty(most, np.int64), np.empty(most, np.int64)
    size, reached = as_int(0), share * share
    while size < most and reached < share - least_gain - _TIE:
        size += 1
        reached = _best_subset(alleles, weight, carried, cell, sums, chosen, best[:size], share)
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
