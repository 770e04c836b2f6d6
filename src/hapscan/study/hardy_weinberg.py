"""The exact test of Hardy-Weinberg equilibrium."""

import math
from functools import lru_cache

import numpy as np

from hapscan.base.arrays import Floats, Ints

_TIE = 1e-7
_NEGLIGIBLE = 1e-18  # Of the probability of the outcome seen.
_STEPS_BETWEEN_CHECKS = 8


def hardy_weinberg_p(counts: Ints, inbreeding: Floats | float = 0.0) -> Floats:
    """P-values for rows of three genotype counts: the mass of all outcomes no likelier than the one seen.

    Outcomes are weighed against the one at the mean, walking outwards by two heterozygotes a step.
    `inbreeding` [row], under 1, is the share of the heterozygotes that the null hypothesis takes away.
    """
    copies, totals = 2 * np.minimum(counts[:, 0], counts[:, 2]) + counts[:, 1], counts.sum(axis=1)
    log_factorial = log_factorials(int(totals.max(initial=0)))

    def outcome(hets: Ints) -> Ints:
        rare = (copies - hets) // 2
        return np.stack([hets, rare, totals - hets - rare])

    # Given the alleles, an outcome depends on the genotypes' probabilities only by P(het)² / P(one) P(other).
    p = np.maximum(copies, 1) / np.maximum(2 * totals, 2)
    odds = 4 * (1 - inbreeding) ** 2 / ((1 + inbreeding * (1 - p) / p) * (1 + inbreeding * p / (1 - p)))
    mean = np.ceil((copies - copies * copies // np.maximum(2 * totals, 1)) * (1 - inbreeding)).astype(
        np.int64
    )
    middle, seen = outcome(np.abs(mean - (copies - mean) % 2)), outcome(counts[:, 1])
    logs = (seen[0] - middle[0]) * np.log(odds) / 2 - (log_factorial[seen] - log_factorial[middle]).sum(
        axis=0
    )
    limit = np.exp(logs + _TIE)
    mass, tail = np.ones(len(counts)), (limit >= 1).astype(float)
    for upwards in (True, False):
        side_mass, side_tail = _walk(middle, odds, limit, upwards)
        mass, tail = mass + side_mass, tail + side_tail
    return tail / mass


def log_factorials(largest: int) -> Floats:
    """log n! for each n up to at least `largest`."""
    return _log_factorials(2 ** largest.bit_length())


@lru_cache(maxsize=2)
def _log_factorials(count: int) -> Floats:
    return np.array([math.lgamma(number + 1) for number in range(count)])


def _walk(start: Ints, odds: Floats, limit: Floats, upwards: bool) -> Floats:
    """The weight of the outcomes on one side of `start`, and of those among them within `limit`."""
    sums, rows = np.zeros((2, len(limit))), np.arange(len(limit))
    (hets, rare, common), weight = start.astype(float), np.ones(len(limit))
    while len(rows):
        mass, tail = np.zeros((2, len(rows)))
        for _ in range(_STEPS_BETWEEN_CHECKS):
            # The first impossible outcome gets the weight 0, and so do all beyond it.
            if upwards:
                weight = weight * (odds * rare * common / ((hets + 1) * (hets + 2)))
                hets, rare, common = hets + 2, rare - 1, common - 1
            else:
                weight = weight * (hets * (hets - 1) / (odds * (rare + 1) * (common + 1)))
                hets, rare, common = hets - 2, rare + 1, common + 1
            mass += weight
            tail += weight * (weight <= limit)
        sums[:, rows] += mass, tail
        goes_on = weight > _NEGLIGIBLE * limit
        rows, weight, limit, odds = rows[goes_on], weight[goes_on], limit[goes_on], odds[goes_on]
        hets, rare, common = hets[goes_on], rare[goes_on], common[goes_on]
    return sums
