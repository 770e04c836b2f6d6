"""The haplotypes and diplotypes of subjects whose phases are given: Spinka §2.1.

Under equilibrium the two chromosomes of a way are independent. So the missing calls of each are summed over
by themselves, and pairs of haplotypes are listed only once the haplotypes are few.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints, Phases
from hapscan.engine.genetics.frequencies import (
    FEWEST_COPIES,
    LEAST_GROWTH,
    Haplotypes,
    split_off_certain,
)
from hapscan.engine.genetics.patterns import ALONE, Pairs, fill_posterior, marker_masks
from hapscan.engine.genetics.phase_sets import Arrangements, arrange, snp_chromosomes
from hapscan.engine.genetics.unit import Alleles, Diplotypes, Explained, Panel
from hapscan.engine.numerics.jit import inlined, kernel, unsigned

MOST_APART = 64  # Of more haplotypes, those of one term are merged.
_MOST_COMPLETIONS = 16
_MOST_STEPS = 500


class Matches(NamedTuple):
    """Chromosome c may be any of the haplotypes `haplotype[start[c]:start[c + 1]]`."""

    start: Ints
    haplotype: Ints


@inlined
def _next_fitting(own: int, free: int, least: int) -> int:
    """The first number from `least` on that is `own` with some of the bits `free`, or 0."""
    lower = (least ^ own) & ~free  # Becomes the highest bit that is wrong, and all below it.
    for shift in (1, 2, 4, 8, 16, 32):
        lower |= lower >> shift
    if least & (lower ^ lower >> 1) == 0:
        return least & ~lower | own
    carried = ((least | lower | ~free) + 1) & free
    return carried | own if carried else 0


@kernel
def _match(chromosomes: Ints, masks: Ints, bits: Ints) -> Matches:
    """The haplotypes `bits` may have further markers. They are searched in order, which allows leaps."""
    order = np.argsort(bits)
    ordered, start = np.empty(len(bits), np.int64), np.zeros(len(chromosomes) + 1, np.int64)
    found, every = [0 for _ in range(0)], 0
    for k in range(len(bits)):
        ordered[k] = bits[order[k]]
        every |= bits[k]
    for c, own in enumerate(chromosomes):
        low, least, free = 0, max(own, 1), every
        for mask in masks:
            free &= ~(mask * (own & mask != 0))
        while least and low < len(bits):
            high = len(bits)
            while low < high:
                middle = (low + high) >> 1
                is_below = ordered[unsigned(middle)] < least
                low, high = low + is_below * (middle + 1 - low), middle + is_below * (high - middle)
            if low < len(bits):
                if ordered[low] & own == own:
                    found.append(order[low])
                least = _next_fitting(own, free, ordered[low] + 1)
        start[c + 1] = len(found)
    return Matches(start, np.array(found))


@kernel
def _estimate(
    ways: Pairs, counts: Floats, matches: Matches, frequency: Floats, tolerance: float
) -> tuple[Floats, float]:
    """EM, in place on `frequency`. Returns each one's last factor of change, and the chromosomes' number."""
    start, haplotype = matches
    certain, mass, growth = np.zeros(len(start)), np.ones(len(start)), np.empty(len(frequency))
    ambiguous, whole = split_off_certain(ways, counts, certain), 0.0
    expected, totals = np.empty(len(ambiguous.weight)), np.empty(len(counts))
    for _ in range(_MOST_STEPS):
        for c in range(len(start) - 1):
            mass[c] = 0.0
            for j in range(start[c], start[c + 1]):
                mass[c] += frequency[unsigned(haplotype[unsigned(j)])]
        copies = certain.copy()
        if len(expected):
            fill_posterior(expected, totals, ambiguous, mass, counts)
        for j in range(len(expected)):
            copies[ambiguous.first[j]] += expected[j]
            copies[ambiguous.second[j]] += expected[j]
        growth.fill(0.0)
        whole = change = 0.0
        for c in range(len(start) - 1):
            whole += copies[c]
            for j in range(start[c], start[c + 1]):
                growth[unsigned(haplotype[unsigned(j)])] += copies[c] / mass[c]
        if whole == 0:  # Nobody has a call.
            return growth, 1.0
        for k in range(len(frequency)):
            growth[k] /= whole
            change = max(change, abs(growth[k] - 1) * frequency[k] * whole)
            frequency[k] = max(frequency[k] * growth[k], 1e-100)
        if change < tolerance:
            break
    return growth, whole


@kernel
def _haplotypes(
    ways: Pairs, chromosomes: Ints, called: Floats, masks: Ints, bits: Ints, tolerance: float, growth: float
) -> tuple[Ints, Floats]:
    """Those of the sorted `bits` that are carried or have that much `growth`, and their frequencies.

    If some chromosomes are none of `bits`, it returns those instead, and no frequencies.
    """
    matches = _match(chromosomes, masks, bits)
    unmatched = chromosomes[matches.start[1:] == matches.start[:-1]]
    if len(unmatched):
        return unmatched, np.empty(0)
    frequency = np.full(len(bits), 1 / len(bits))
    change, whole = _estimate(ways, called, matches, frequency, tolerance)
    # Those dropped have under one copy in all, so every subject keeps a pair.
    kept = np.flatnonzero((frequency * whole >= min(FEWEST_COPIES, 0.5 / len(bits))) | (change >= growth))
    kept = kept[np.argsort(-frequency[kept], kind="mergesort")]
    return bits[kept], frequency[kept] / frequency[kept].sum()


@kernel
def _merge(matches: Matches, merged: Ints, share: Floats, size: int) -> tuple[Matches, Floats]:
    """The matches among `size` merged haplotypes, and the share of each that fits the chromosome."""
    start, haplotype = np.zeros(len(matches.start), np.int64), np.empty(len(matches.haplotype), np.int64)
    shares, place, filled = np.zeros(len(haplotype)), np.full(size, -1), 0
    for c in range(len(start) - 1):
        for j in range(matches.start[c], matches.start[c + 1]):
            k = merged[matches.haplotype[j]]
            if place[k] < start[c]:
                place[k], haplotype[filled] = filled, k
                filled += 1
            shares[place[k]] += share[matches.haplotype[j]]
        start[c + 1] = filled
    return Matches(start, haplotype), shares


@kernel
def _list_pairs(
    ways: Pairs, called: Floats, matches: Matches, shares: Floats, size: int
) -> tuple[Pairs, Floats, Ints]:
    """The pairs of `size` haplotypes, `called`, and each pattern's new number.

    Patterns that leave no doubt about their one pair become one. Those of anyone follow, as in `list_pairs`.
    """
    (start, haplotype), shift = matches, 1  # A pair's cell has its two numbers, with `size` for ALONE.
    while 1 << shift <= size:
        shift += 1
    place, sure = np.full(size << shift, -1), np.full(size << shift, -1)
    number, counts, patterns = np.empty(len(called), np.int64), np.zeros(len(called)), 0
    starts, filled, room = np.zeros(len(called) + 3, np.int64), 0, size * (size + 3) // 2  # That for anyone.
    for p in range(len(called)):
        combinations = 0
        for way in range(ways.start[p], ways.start[p + 1]):
            one, other = ways.first[way], ways.second[way]
            partners = 1 if other == ALONE else start[other + 1] - start[other]
            combinations += (start[one + 1] - start[one]) * partners
        room += min(combinations, size * (size + 1) // 2)
    indices, weight = np.empty((3, room), np.int64), np.empty(room)
    pattern, first, second = indices[0], indices[1], indices[2]
    for p in range(len(called)):
        for way in range(ways.start[p], ways.start[p + 1]):
            one, other = ways.first[way], ways.second[way]
            low, high = (0, 1) if other == ALONE else (start[other], start[other + 1])
            for a in range(start[one], start[one + 1]):
                for b in range(low, high):
                    partner, share = (size, 1.0) if other == ALONE else (haplotype[b], shares[b])
                    least, most = min(haplotype[a], partner), max(haplotype[a], partner)
                    j = place[least << shift | most]
                    most_or_alone = ALONE if most == size else most
                    if not (
                        starts[patterns] <= j < filled and first[j] == least and second[j] == most_or_alone
                    ):
                        j = place[least << shift | most] = filled
                        pattern[j], first[j], second[j], weight[j] = patterns, least, most_or_alone, 0.0
                        filled += 1
                    weight[j] += ways.weight[way] * shares[a] * share
        number[p], j = patterns, starts[patterns]
        if filled == j + 1 and called[p] > 0:
            cell = first[j] << shift | (size if second[j] == ALONE else second[j])
            weight[j] = 1.0 + (first[j] != second[j] and second[j] != ALONE)
            if sure[cell] < 0:
                sure[cell] = patterns
            else:
                number[p], filled = sure[cell], j
        counts[number[p]] += called[p]
        patterns += number[p] == patterns
        starts[patterns] = filled
    for one in range(size):
        for other in range(one, size):
            pattern[filled], first[filled], second[filled] = patterns, one, other
            weight[filled] = 1 + (one != other)
            filled += 1
    starts[patterns + 1] = filled
    for one in range(size):
        pattern[filled], first[filled], second[filled], weight[filled] = patterns + 1, one, ALONE, 1.0
        filled += 1
    starts[patterns + 2] = filled
    pairs = Pairs(starts[: patterns + 3], pattern[:filled], first[:filled], second[:filled], weight[:filled])
    return pairs, counts[:patterns], number


class PhasedGenotypes(NamedTuple):
    """The calls of some markers, with their phases. It stands where `Genotypes` does."""

    ways: Arrangements | None  # None if there are too many.
    masks: Ints
    alleles: Alleles

    @staticmethod
    def of_snps(calls: Calls, phases: Phases, haploid: Bools, alleles: Alleles) -> "PhasedGenotypes":
        """`calls` and `phases` are [SNP, subject]."""
        chromosomes, masks = snp_chromosomes(calls, phases, haploid), marker_masks(*[2] * len(calls))
        return PhasedGenotypes(arrange(*chromosomes, phases, haploid, masks), masks, alleles)

    def haplotypes(self, spare: bool, rough: bool = False) -> Haplotypes | None:
        """Those of all subjects pooled, commonest first. See `pooled_frequencies` for the options."""
        if self.ways is None:
            return None
        pairs, chromosomes, called, _ = self.ways
        bits = chromosomes[np.bitwise_count(chromosomes) == len(self.masks)]
        bits.sort()
        given = pairs, chromosomes, called, self.masks
        options = 1e-2 if rough else 1e-5, LEAST_GROWTH if spare else np.inf
        found, frequency = _haplotypes(*given, bits, *options)
        if not len(frequency):
            bits = np.union1d(bits, self._completions(chromosomes, found))
            found, frequency = _haplotypes(*given, bits, *options)
        return Haplotypes(found, frequency)

    def _completions(self, chromosomes: Ints, chosen: Ints) -> list[int]:
        """Haplotypes for the `chosen` chromosomes. Of many missing calls, most take the commonest allele."""
        by_marker = []
        for mask in self.masks.tolist():
            alleles, counts = np.unique(chromosomes[chromosomes & mask != 0] & mask, return_counts=True)
            by_marker.append((mask, alleles[(-counts).argsort(kind="stable")].tolist() or [mask & -mask]))
        found: list[int] = []
        for own in chosen.tolist():
            choices, count = [], 1
            for mask, seen in by_marker:
                if not own & mask:
                    count *= len(seen)
                    choices.append(seen if count <= _MOST_COMPLETIONS else seen[:1])
            found += [own + sum(added) for added in product(*choices)]
        return found

    def explained(self, found: Haplotypes, group: Ints, terms: int, panel: Panel | None = None) -> Explained:
        """By the haplotypes `found`. Merged ones keep their pooled proportions within their term."""
        assert self.ways is not None
        (ways, chromosomes, called, pattern), (bits, frequency) = self.ways, found
        matches = _match(chromosomes, self.masks, bits)
        shares = np.ones(len(matches.haplotype))
        if len(bits) > MOST_APART and panel is None:
            # The commonest stays apart, so that a window with one term is not taken for a SNP.
            labels = np.append(-1, group[1:])
            _, leading, merged, sizes = np.unique(labels, True, True, True)
            together = np.bincount(merged, frequency).astype(float)
            matches, shares = _merge(matches, merged, frequency / together[merged], len(leading))
            bits, group = np.where(sizes > 1, ~bits[leading], bits[leading]), group[leading]
            frequency = together
        pairs, called, number = _list_pairs(ways, called, matches, shares, len(bits))
        if len(called) < len(number):
            pattern = number.take(pattern)
        return Explained(Diplotypes(pairs, called, bits, group, terms, panel), pattern, frequency)
