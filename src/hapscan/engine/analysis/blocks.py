"""Screening a block of SNPs at once. Python would spend several times as long on each as the kernels do."""

from collections.abc import Iterator, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from hapscan.engine.analysis.procedure import Procedure
from hapscan.engine.analysis.proxies import MOST_UNEXPLAINED
from hapscan.engine.analysis.remedies import Safeguards
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.genetics.terms import ABSENT
from hapscan.engine.inference.estimates import ScoredSnps

# The effect allele's frequency, the carriers of the rarer allele, and the effect allele's among cases and
# among others. Then each method's name with its `_numbers`.
SettledSnp = tuple[list[float], tuple[tuple[str, Any], ...]]


def _numbers(scored: ScoredSnps) -> Iterator[Any]:
    """By SNP: its tests, its models' sizes, β, its variances, its covariances with β₀, and the matrices."""
    tests = zip(*(zip(repeat(name), test.tolist()) for name, test in scored.tests.items()), strict=True)
    models = scored.effects.values()
    sizes = [(model, fitted.shape[2]) for model, fitted in scored.effects.items()]
    beta = np.hstack([fitted[:, 0] for fitted in models])
    variance = np.hstack([fitted[:, 1:].diagonal(axis1=1, axis2=2) for fitted in models])
    with_main = np.hstack([np.insert(fitted[:, 2:, 0], 0, np.nan, axis=1) for fitted in models])
    matrices = zip(*(fitted[:, 1:] for fitted in models), strict=True)
    return zip(tests, repeat(sizes), beta.tolist(), variance.tolist(), with_main.tolist(), matrices)


def settle(
    block: SnpBlock, procedures: Mapping[str, Procedure], safeguards: Safeguards | None
) -> dict[int, SettledSnp]:
    """By row, the results of the SNPs that need nothing but every method's score tests."""
    settled: dict[int, SettledSnp] = {}
    if safeguards is None or not all(procedure.screens_blocks for procedure in procedures.values()):
        return settled
    for rows, snps in block.expected(safeguards.status == 1):
        (others, cases), frequency = snps.carriers, snps.frequency
        fewest = (others + cases).min(axis=1)
        is_plain = fewest / len(block.haploid) >= safeguards.limits.least_share
        is_plain &= np.minimum(frequency, 1 - frequency) > ABSENT
        by_method = []
        for name, procedure in procedures.items():
            scored = procedure.screen(snps)
            is_plain &= scored.is_settled & (scored.left > MOST_UNEXPLAINED * snps.squares)
            by_method.append(zip(repeat(name), _numbers(scored)))
        counts = np.column_stack([frequency, fewest, cases[:, 1], others[:, 1]]).tolist()
        found = zip(counts, zip(*by_method, strict=True), strict=True)
        settled |= {
            row: snp for row, snp, is_kept in zip(rows.tolist(), found, is_plain, strict=True) if is_kept
        }
    return settled
