#!/usr/bin/env python3
"""The share of null SNPs with a robust p-value under 1e-6 and 5e-8, by importance sampling.

Counting such p-values takes billions of SNPs. Here the genotypes are drawn leaning on the test's own column,
and weighted back. It prints each share over what is due, with its standard error. Interactions are tested
as for a SNP without a main effect.
"""

import argparse

import numpy as np
from messy.studies import STUDIES
from scipy.special import expit, logit, logsumexp
from scipy.stats import chi2

from hapscan.base.arrays import Floats
from hapscan.engine.genetics.snps import snp_unit
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.estimator import SharedFits
from hapscan.engine.inference.score_columns import robust_columns
from hapscan.engine.inference.screen import ScoreTests
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.splines import with_splines

THRESHOLDS = np.array([1e-6, 5e-8])
_LEANS = np.array([-7, -6, -5, -4, -3, 3, 4, 5, 6, 7])  # In standard deviations of the score.
_SNPS_A_STUDY = 500


def weighted_hits(random: np.random.Generator, name: str, test: str) -> Floats:
    """[SNP, threshold], for one draw of the people. Allele frequencies are uniform from 1% to 50%."""
    study = STUDIES[name](random)
    shared = SharedFits(NullModel(with_splines(study.sample), choose_design(study.model)))
    screen = ScoreTests(shared, robust_columns(shared.null, None))
    column, found = screen.columns.tested[:, int(test != "main")], np.zeros((_SNPS_A_STUDY, len(THRESHOLDS)))
    for row in found:
        frequency = random.uniform(0.01, 0.5)
        chances = expit(
            logit(frequency) + np.outer(_LEANS / np.sqrt(2 * frequency * (1 - frequency)), column)
        )
        calls = random.binomial(2, random.choice(chances))
        ratios = np.log(chances / frequency) @ calls + np.log((1 - chances) / (1 - frequency)) @ (2 - calls)
        if isinstance(unit := snp_unit(calls.astype(np.int8), screen.null.sample.haploid, "AG"), Unit):
            result = screen.score(unit).tests[test]
            p = chi2.sf(result.value / result.correction, 1)
            row[:] = (p < THRESHOLDS) * np.exp(np.log(len(_LEANS)) - logsumexp(ratios))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=8, help="of the people of each study")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    random = np.random.default_rng(options.seed)
    print("| Study | Test | p < 10⁻⁶ | p < 5 × 10⁻⁸ |\n| --- | --- | --- | --- |")
    for name in ("balanced", "few-cases", "rare-exposure", "outliers"):
        for test in ("main", "interaction"):
            ratios = np.vstack([weighted_hits(random, name, test) for _ in range(options.draws)]) / THRESHOLDS
            cells = [f"{own.mean():.2f} ± {own.std() / np.sqrt(len(own)):.2f}" for own in ratios.T]
            print("|", " | ".join([name, test, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
