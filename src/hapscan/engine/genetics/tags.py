"""Exhaustive search for the SNPs whose haplotypes best predict another SNP.

Going through the haplotypes for each subset would take too long. They are gone through once, for the
moments: for each subset, the weight of the haplotypes that have the rarer allele at all its SNPs. Inclusion
and exclusion then gives the weight of every combination of a subset's alleles.

A subset's score is E[P(allele | haplotype of the subset)²], which is linear in its phased R².
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.numerics.jit import as_int, inlined, kernel, unsigned
from hapscan.engine.numerics.lanes import WIDTH, add_to, load, splat, store

LEAST_GAIN = 0.001  # In R², for a tag to be worth having.
_TIE = 1e-9  # Between equals, the earlier candidates win.
_EMPTY = 1e-13  # Below this, a combination's weight is rounding error.


class _Subsets(NamedTuple):
    """Subsets in order of size. A stem is one that is small enough to take another candidate."""

    base: Ints  # [stem]: with a later candidate c, it is subset `base + c`.
    members: Ints  # [stem, place]: -1, then its candidates, then more of -1.
    start: Ints  # [size + 1]: the first subset of each size.


@cache
def _subsets(candidates: int, most: int) -> _Subsets:
    by_size = [list(combinations(range(candidates), size)) for size in range(most + 1)]
    stems = [(-1, *stem) for size in range(most) for stem in by_size[size]]
    ends = 1 + np.cumsum([candidates - 1 - stem[-1] for stem in stems])
    members = np.array([stem + (-1,) * (most - len(stem)) for stem in stems])
    return _Subsets(ends - candidates, members, np.cumsum([0, *map(len, by_size)]))


@inlined
def _add_moments(
    moments: Floats, base: Ints, alleles: Ints, weight: Floats, carried: Floats, common: Ints, stems: Ints
) -> None:
    """Fill `moments` [weight or carried, subset]. `common` [candidate] and `stems` are working memory."""
    for candidate in range(len(alleles)):
        copies = 0
        for h in range(len(weight)):
            copies += alleles[candidate, h]
        common[candidate] = 2 * copies > len(weight)
    for h in range(len(weight)):
        own_weight, own_carried, found = weight[h], carried[h], 1
        moments[0, 0] += own_weight
        moments[1, 0] += own_carried
        stems[0] = 0
        for candidate in range(len(alleles)):
            if alleles[candidate, h] != common[candidate]:
                for place in range(found):
                    subset = base[unsigned(stems[unsigned(place)])] + candidate
                    add_to(moments, 0, subset, own_weight)
                    add_to(moments, 1, subset, own_carried)
                    stems[unsigned(found)] = subset
                    found += subset < len(base)


@inlined
def _fill_cells(cells: Floats, moments: Floats, parts: Ints, offset: int, count: int) -> None:
    """Fill `cells` [part, weight or carried, lane] from the moments of subsets `parts + offset`.

    A part's cell has the haplotypes with the rarer allele at that part of a stem, and not at the rest of it.
    """
    for part in range(count):
        subset = parts[unsigned(part)] + offset
        store(cells, part, 0, 0, load(moments, 0, subset))
        store(cells, part, 1, 0, load(moments, 1, subset))
    bit = 1
    while bit < count:
        for pair in range(count >> 1):
            part = pair + (pair & -bit)  # The parts without `bit`, in order.
            store(cells, part, 0, 0, load(cells, part, 0, 0) - load(cells, part + bit, 0, 0))
            store(cells, part, 1, 0, load(cells, part, 1, 0) - load(cells, part + bit, 1, 0))
        bit *= 2


@kernel
def _search(
    alleles: Ints, weight: Floats, carried: Floats, base: Ints, members: Ints, start: Ints
) -> tuple[int, int, Floats, float]:
    """The best of the smallest subsets that leave too little to gain, as its stem and last candidate.

    Then come the scores [subset], complete for all smaller sizes, and the least gain in score. The arguments
    are those of `best_tags`, then the `_Subsets`.
    """
    candidates, most = len(alleles), len(start) - 2
    moments, score = np.zeros((2, start[-1] + WIDTH)), np.empty(start[-1] + WIDTH)
    common, stems = np.empty(candidates, np.int64), np.empty(len(base) + 1, np.int64)
    _add_moments(moments, base, alleles, weight, carried, common, stems)
    # The subsets of one stem, indexed by their places in it as bits, and the `base` of each.
    parts, bases = np.empty(1 << most, np.int64), np.empty(1 << most, np.int64)
    whole, rare = np.empty((1 << most, 2, WIDTH)), np.empty((1 << most, 2, WIDTH))
    share, best_stem, best_last = moments[1, 0], 0, -1
    least_gain = LEAST_GAIN * share * (1 - share)
    score[0] = reached = share * share
    parts[0], bases[0] = 0, base[0]
    for size in range(most):
        if reached >= share - least_gain - _TIE:
            break
        reached, count = -1.0, 1 << size
        for stem in range(start[size], start[size + 1]):
            first = members[stem, size] + 1
            if first == candidates or reached >= share - _TIE:
                continue
            for place in range(size):
                for part in range(1 << place):
                    larger = unsigned(part + (1 << place))
                    parts[larger] = bases[unsigned(part)] + members[unsigned(stem), unsigned(place + 1)]
                    bases[larger] = base[unsigned(parts[larger])]
            _fill_cells(whole, moments, parts, as_int(0), count)
            for last in range(first, candidates, WIDTH):
                _fill_cells(rare, moments, bases, last, count)
                total = splat(0.0)
                for part in range(count):  # The last candidate splits each cell in two.
                    one, one_carried = load(rare, part, 0, 0) + _EMPTY, load(rare, part, 1, 0)
                    other = whole[unsigned(part), 0, 0] + 2 * _EMPTY - one
                    other_carried = whole[unsigned(part), 1, 0] - one_carried
                    squares = one_carried * one_carried * other + other_carried * other_carried * one
                    total = total + squares / (one * other)
                store(score, base[stem] + last, total)
            for last in range(first, candidates):
                if score[unsigned(base[stem] + last)] > reached + _TIE and reached < share - _TIE:
                    reached, best_stem, best_last = score[base[stem] + last], stem, last
    return best_stem, best_last, score, least_gain


def best_tags(alleles: Ints, weight: Floats, carried: Floats, most: int) -> list[int]:
    """The `most` or fewer candidates (rows of `alleles` [candidate, haplotype]) with the highest phased R².

    `weight` [haplotype] has their frequencies, and `carried` the same where they have the allele to predict.
    """
    subsets = _subsets(len(alleles), min(most, len(alleles)))
    stem, last, scores, least_gain = _search(alleles, weight, carried, *subsets)

    def score(tags: Sequence[int]) -> float:
        subset = 0
        for tag in tags:
            subset = subsets.base.item(subset) + tag
        return float(scores.item(subset))

    tags = [tag for tag in (*subsets.members[stem].tolist(), last) if tag >= 0]
    while tags:  # Drop the tags that add too little, the latest of equals first.
        fewer = {subset: score(subset) for subset in combinations(tags, len(tags) - 1)}
        highest = max(fewer.values())
        rest = next(subset for subset in fewer if fewer[subset] > highest - _TIE)
        if score(tags) - fewer[rest] >= least_gain:
            break
        tags = list(rest)
    return tags
