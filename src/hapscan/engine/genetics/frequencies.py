"""Haplotype frequencies of all subjects pooled, by EM under equilibrium.

They decide a window's terms and start the fit. Long windows grow one marker at a time, dropping
the haplotypes that nobody needs, so that memory does not double with each SNP.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.genetics.patterns import ALONE, Pairs, Patterns, fill_posterior, list_pairs
from hapscan.engine.numerics.jit import as_bool, as_int, inlined, kernel, unsigned

MOST_HAPLOTYPES = 600  # Where the phases are unknown.
_LISTED_IN_FULL = 32
FEWEST_COPIES = 1e-3
# EM multiplies a frequency by its growth. At zero frequency, growth above 1 means that the likelihood
# wants the haplotype, so one that is close to it may yet be wanted once effects are in the model.
LEAST_GROWTH = 0.8
_PLAIN_ROUND = 16  # Rounds up to this long choose the peak and the haplotypes. Longer ones are accelerated.
_FARTHEST = 30.0  # In steps of EM.


class Haplotypes(NamedTuple):
    """Haplotypes as bits, with their frequencies."""

    bits: Ints  # [haplotype]
    frequency: Floats


NO_MARKERS = Haplotypes(np.zeros(1, dtype=np.int64), np.ones(1))


@kernel
def split_off_certain(pairs: Pairs, counts: Floats, certain: Floats) -> Pairs:
    """Add to `certain` the copies in patterns with one pair, which never change. Returns the other pairs."""
    indices, weight, kept = np.empty((3, len(pairs.weight)), np.int64), np.empty(len(pairs.weight)), 0
    for j in range(len(weight)):
        p, first, second = pairs.pattern[j], pairs.first[j], pairs.second[j]
        if pairs.start[p + 1] - pairs.start[p] == 1:
            certain[first] += counts[p]
            certain[second] += counts[p]
        else:
            indices[0, kept], indices[1, kept], indices[2, kept] = p, first, second
            weight[kept] = pairs.weight[j]
            kept += 1
    return Pairs(pairs.start, indices[0][:kept], indices[1][:kept], indices[2][:kept], weight[:kept])


@inlined
def _extrapolate(frequency: Floats, before: Floats, growth: Floats) -> None:
    """SQUAREM (Varadhan and Roland 2008) on the logarithms, from the growth in the last two steps."""
    length = bend = 0.0
    for k in range(len(frequency) - 1):
        length += frequency[k] * (before[k] - 1) ** 2
        bend += frequency[k] * (growth[k] - before[k]) ** 2
    reach = min(max(np.sqrt(length / max(bend, 1e-300)), 1.0), _FARTHEST)
    for k in range(len(frequency) - 1):
        change = 2 * (reach - 1) * (before[k] - 1) + (reach**2 - 1) * (growth[k] - before[k])
        frequency[k] *= np.exp(min(max(change, -1.0), 1.0))


@kernel
def _em_steps(
    pairs: Pairs, counts: Floats, frequency: Floats, growth: Floats, steps: int, tolerance: float
) -> bool:
    """Update `frequency` [haplotype + 1], whose last element is 1 and serves ALONE. True if it has settled.

    `growth` gets each frequency's last factor of change, and then the number of chromosomes.
    """
    size = len(frequency)
    certain, totals, copies = np.zeros(size), np.empty(len(counts)), np.empty((2, size))
    ambiguous = split_off_certain(pairs, counts, certain)
    expected, before = np.empty(len(ambiguous.weight)), np.empty(size)
    for step in range(steps):
        fill_posterior(expected, totals, ambiguous, frequency, counts)
        for k in range(size):
            copies[0, k], copies[1, k] = certain[k], 0.0
        for j in range(len(expected)):
            copies[0, unsigned(ambiguous.first[j])] += expected[j]
            copies[1, ambiguous.second[j]] += expected[j]
        whole = change = 0.0
        for k in range(size - 1):
            copies[0, k] += copies[1, k]
            whole += copies[0, k]
        for k in range(size - 1):
            before[k], growth[k] = growth[k], copies[0, k] / (whole * frequency[k])
            change = max(change, abs(copies[0, k] - frequency[k] * whole))
            frequency[k] = max(copies[0, k] / whole, 1e-100)
        growth[-1] = whole
        if change < tolerance:
            return True
        if steps > _PLAIN_ROUND and step % 4 == 2:
            _extrapolate(frequency, before, growth)
    return False


@inlined
def _mark_needed(pairs: Pairs, frequency: Floats, growth: Floats, least_growth: float, needed: Bools) -> None:
    for k in range(len(frequency) - 1):
        needed[k] = frequency[k] * growth[-1] >= FEWEST_COPIES or growth[k] >= least_growth
    for p in range(len(pairs.start) - 1):  # Every subject keeps its likeliest pair.
        best, likeliest = -1.0, pairs.start[p]
        for j in range(pairs.start[p], pairs.start[p + 1]):
            probability = pairs.weight[j] * frequency[pairs.first[j]] * frequency[pairs.second[j]]
            if probability > best:
                best, likeliest = probability, j
        needed[pairs.first[likeliest]] = needed[pairs.second[likeliest]] = True


@inlined
def _keep_pairs(pairs: Pairs, needed: Bools, place: Ints) -> int:
    """Move the pairs of `needed` haplotypes to the front, renumbered by `place`, and count them."""
    needed[ALONE], left, stop = True, 0, 0
    for p in range(len(pairs.start) - 1):
        start, stop = stop, pairs.start[p + 1]
        for j in range(start, stop):
            first, second = pairs.first[j], pairs.second[j]
            pairs.pattern[left], pairs.weight[left] = p, pairs.weight[j]
            pairs.first[left], pairs.second[left] = place[first], place[second]
            left += needed[first] & needed[second]
        pairs.start[p + 1] = left
    return left


@kernel
def _refine(
    patterns: Patterns, found: Haplotypes, covered: int, tolerance: float, least_growth: float
) -> Haplotypes:
    """Run EM on the markers `covered`, in rounds between which needless haplotypes are dropped."""
    bits, size = found.bits.copy(), len(found.bits)
    frequency, growth, needed = np.ones(size + 1), np.empty(size + 1), np.empty(size + 1, np.bool_)
    for k in range(size):
        frequency[k] = found.frequency[k]
    place = np.empty(size + 1, np.int64)
    place[ALONE] = ALONE
    pairs, steps = list_pairs(patterns, bits, covered, as_bool(False)), as_int(8)
    for _ in range(9):
        settled = _em_steps(
            pairs, patterns.counts, frequency[: size + 1], growth[: size + 1], steps, tolerance
        )
        _mark_needed(pairs, frequency[: size + 1], growth[: size + 1], least_growth, needed[: size + 1])
        kept = 0
        for k in range(size):
            bits[kept], frequency[kept], place[k] = bits[k], frequency[k], kept
            kept += needed[k]
        frequency[kept] = 1.0
        if kept < size and not settled:
            left = _keep_pairs(pairs, needed[: size + 1], place)
            pairs = Pairs(
                pairs.start,
                pairs.pattern[:left],
                pairs.first[:left],
                pairs.second[:left],
                pairs.weight[:left],
            )
        size, steps = kept, 2 * steps
        if settled:
            break
    return Haplotypes(bits[:size], frequency[:size])


@kernel
def _extend(patterns: Patterns, found: Haplotypes, masks: Ints) -> tuple[Haplotypes, int]:
    """Each haplotype with each observed allele of more markers, in linkage equilibrium.

    It takes `masks` until the haplotypes are too many to list in full, and returns how many it took.
    """
    alleles, shares, taken = np.empty(63, np.int64), np.empty(63), 0
    while taken < len(masks) and (taken == 0 or 2 * len(found.bits) <= _LISTED_IN_FULL):
        mask = rest = masks[taken]
        count, total, taken = 0, 0.0, taken + 1
        while rest:
            bit, share = rest & -rest, 0.0
            for p in range(len(patterns.seen)):
                share += patterns.counts[p] * (
                    (patterns.seen[p] & bit != 0) + (patterns.seen[p] & mask == bit)
                )
            alleles[count], shares[count] = bit, share
            count, total, rest = count + (share > 0), total + share, rest ^ bit
        if count == 0:  # Nobody has a call: the first allele stands in.
            alleles[0], shares[0], total, count = mask & -mask, 1.0, 1.0, 1
        out = Haplotypes(np.empty(count * len(found.bits), np.int64), np.empty(count * len(found.bits)))
        for k in range(len(found.bits)):
            for a in range(count):
                out.bits[k * count + a] = found.bits[k] | alleles[a]
                out.frequency[k * count + a] = found.frequency[k] * shares[a] / total
        found = out
    return found, taken


def pooled_frequencies(
    patterns: Patterns,
    masks: Ints,
    found: Haplotypes = NO_MARKERS,
    *,
    spare: bool = True,
    rough: bool = False,
    most: int = 10**9,
) -> Haplotypes:
    """The haplotypes over the markers of `found` and `masks` [marker], commonest first.

    `spare` keeps those that nobody is estimated to carry but a model with effects might want. `rough`
    stops at a hundredth of a copy, in half the time.
    The search is abandoned as soon as there are more than `most`.
    """
    if np.count_nonzero(patterns.known) < len(patterns.known):  # Subjects without a call fit every pair.
        patterns = Patterns(*(column[patterns.known != 0] for column in patterns))
    while len(masks) and len(found.bits) <= most:
        found, taken = _extend(patterns, found, masks)
        masks = masks[taken:]
        if len(patterns.counts):
            tolerance, covered = 1e-2 if rough or len(masks) else 1e-5, ~sum(masks.tolist())
            found = _refine(patterns, found, covered, tolerance, LEAST_GROWTH if spare else np.inf)
    order = (-found.frequency).argsort(kind="stable")
    return Haplotypes(found.bits[order], found.frequency[order] / found.frequency.sum())
