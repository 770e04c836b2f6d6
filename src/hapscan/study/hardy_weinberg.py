"""The exact test of Hardy-Weinberg equilibrium."""

import math

import numpy as np

from hapscan.arrays import Floats, Ints

# Counts of heterozygotes this many times sqrt(n) from their mean have no probability in double precision.
_REACH = 25
_TIE = 1e-7


def hardy_weinberg_p(counts: Ints) -> Floats:
    """P-values for rows of three genotype counts: the mass of all outcomes no likelier than the one seen."""
    rare = 2 * np.minimum(counts[:, 0], counts[:, 2]) + counts[:, 1]
    totals = counts.sum(axis=1)
    log_factorial = np.array([math.lgamma(number + 1) for number in range(int(totals.max(initial=0)) + 1)])
    p_values = np.ones(len(counts))
    for row in np.flatnonzero(rare > 1).tolist():
        total, copies, seen = int(totals[row]), int(rare[row]), int(counts[row, 1])
        mean, reach = copies - copies * copies // (2 * total), _REACH * math.isqrt(total) + 2
        lowest = max(0, min(seen, mean - reach))
        hets = np.arange(lowest + (lowest - copies) % 2, min(copies, max(seen, mean + reach)) + 1, 2)
        rare_pairs = (copies - hets) // 2
        logs = hets * math.log(2) - log_factorial[hets] - log_factorial[rare_pairs]
        logs -= log_factorial[total - hets - rare_pairs]
        weights = np.exp(logs - logs.max())
        p_values[row] = weights[logs <= logs[(seen - hets[0]) // 2] + _TIE].sum() / weights.sum()
    return p_values
