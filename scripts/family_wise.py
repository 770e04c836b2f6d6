#!/usr/bin/env python3
"""How often does a null study have a test under `significance: empirical`?

The genotypes are those of a PLINK file, with their LD. Each study draws its people anew: a skewed exposure
with never-smokers, twelve covariates, and a status or a skewed trait. SNPs and five-SNP windows are scanned
with the tests of `defaults: 2`. It fails if the error is outside 0.03 to 0.07, and further from 0.05 than
chance explains.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pgenlib
from scipy.special import expit
from scipy.stats import binomtest

from hapscan.base.arrays import Calls
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.patterns import snp_patterns
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.genetics.terms import Genotypes, haplotype_unit
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.family_wise import NullMaxima
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings

_ALLELES, _SIZE, _STUDIES_A_THRESHOLD = ("A", "G"), 5, 20
_TESTS = ("main", "interaction", "joint")


def read_bed(path: Path) -> Calls:
    """The SNPs with a minor allele frequency of at least 0.01."""
    subjects = len(path.with_suffix(".fam").read_text().splitlines())
    with pgenlib.PgenReader(bytes(path), raw_sample_ct=subjects) as reader:
        calls = np.empty((reader.get_variant_ct(), subjects), np.int8)
        reader.read_range(0, len(calls), calls)
    frequency = np.ma.masked_less(calls, 0).mean(axis=1) / 2
    return np.maximum(calls, -1)[np.abs(frequency - 0.5) <= 0.49]


def units_of(calls: Calls) -> list[Unit | SnpBlock]:
    haploid = np.zeros(calls.shape[1], dtype=bool)
    units = [SnpBlock(calls, haploid, [_ALLELES] * len(calls), np.zeros(len(calls), dtype=bool))]
    for first in range(len(calls) - _SIZE + 1):
        genotypes = Genotypes(*snp_patterns(calls[first : first + _SIZE], haploid), [_ALLELES] * _SIZE)
        unit = haplotype_unit(genotypes, genotypes.haplotypes(spare=True, rough=True), 0.01, rare="nearest")
        units += [unit] if isinstance(unit, Unit) else []
    return units


def null_people(random: np.random.Generator, size: int, has_trait: bool) -> tuple[Sample, ModelSettings]:
    smoking = random.gamma(2, 8, size) * (random.random(size) < 0.6)
    covariates = np.column_stack([smoking, random.integers(2, size=size), random.normal(size=(size, 11))])
    eta = 0.04 * smoking + 0.3 * covariates[:, 1] + 0.2 * covariates[:, 2] - 0.6
    outcome = (
        np.exp(eta / 2 + 0.5 * random.normal(size=size)) if has_trait else random.binomial(1, expit(eta))
    )
    names, every = [f"x{k}" for k in range(covariates.shape[1])], tuple(range(covariates.shape[1]))
    sample = Sample(outcome.astype(float), covariates, np.zeros(size, dtype=bool), (0,), every, names, names)
    return sample, ModelSettings(
        "cross-sectional" if has_trait else "case-control", p_values="robust", flexible=True
    )


def least_and_thresholds(calls: Calls, studies: int, seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """[study]: its least p-value and its threshold. Then the tests in a study."""
    units, least, thresholds = units_of(calls), [], []
    for study in range(studies):
        sample, model = null_people(np.random.default_rng([seed, study]), calls.shape[1], study % 2 == 1)
        if (
            study % _STUDIES_A_THRESHOLD == 0
        ):  # It depends on the genotypes and the draws, and hardly on the people.
            null = NullMaxima(model.mode, 1, seed + study)
            for unit in units:
                null.add(sample, unit)
            threshold = np.quantile(null.least_p(), 0.05)
        tests = fit_units(
            sample, choose_design(model), units, ["stratified"], Remedies(5, True, 1e-300)
        ).tests
        p = tests.p[np.isin(tests.test, _TESTS)]
        least.append(np.nanmin(p))
        thresholds.append(threshold)
    return np.array(least), np.array(thresholds), len(p)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bed", type=Path)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    least, thresholds, tests = least_and_thresholds(read_bed(options.bed), options.studies, options.seed)
    errors = binomtest(int(np.sum(least < thresholds)), len(least), 0.05)
    print(f"{tests:,} tests in each of {len(least)} studies")
    print(f"Empirical: p < {np.median(thresholds):.2g}, family-wise error {errors.statistic:.3f}")
    print(f"Bonferroni: p < {0.05 / tests:.2g}, family-wise error {np.mean(least < 0.05 / tests):.3f}")
    return int(abs(errors.statistic - 0.05) > 0.02 and errors.pvalue < 0.01)


if __name__ == "__main__":
    sys.exit(main())
