#!/usr/bin/env python3
"""Of the units with an exact p < 1e-5, how many does the score screen refit?

Each study has one planted effect, sized to bring its p-value near that threshold, where a miss is likeliest.
It prints a Markdown table, and fails if under 99% are refitted.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.patterns import snp_patterns
from hapscan.engine.genetics.snps import snp_unit
from hapscan.engine.genetics.terms import Genotypes, haplotype_unit
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.genetics.untyped import (
    PanelPeople,
    fit_panel,
    independent_families,
    phase_tags,
    untyped_unit,
)
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.effects import code_copies
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings

HIT, EXACT_BELOW, LEAST_RECALL = 1e-5, 1e-4, 0.99
SUBJECTS, POOL, SNPS = 2000, 16_000, 4
KINDS = ("common", "rare", "rare protective", "interaction", "dependence", "dominant", "recessive")
DESIGNS = ("case-control", "few cases", "gaussian", "poisson", "cohort")
SCANS = ("typed", "windows", "untyped", "typed on X", "windows on X")
ALLELES = [("A", "G")] * SNPS


def haplotypes(random: np.random.Generator, causal: float) -> tuple[Ints, Floats]:
    """[haplotype, SNP] and their frequencies. Only the first has the causal allele, at the last SNP."""
    tags = random.permutation(2 ** (SNPS - 1))[:6]
    alleles = np.column_stack([tags[:, None] >> np.arange(SNPS - 1) & 1, np.arange(6) == 0])
    return alleles, np.r_[causal, (1 - causal) * random.dirichlet(np.full(5, 1.5))]


def outcome(random: np.random.Generator, design: str, eta: Floats) -> tuple[Ints, Floats, Floats | None]:
    """Who of the pool is in the study, with their outcomes and any times."""
    rows = np.arange(SUBJECTS)
    if design == "gaussian":
        return rows, random.normal(eta[rows]), None
    if design == "poisson":
        return rows, random.poisson(np.exp(eta[rows])).astype(float), None
    if design == "cohort":
        time = random.exponential(np.exp(-eta[rows]))
        return rows, (time < 1).astype(float), np.minimum(time, 1)
    cases, odds = SUBJECTS // (2 if design == "case-control" else 10), np.exp(eta[SUBJECTS:])
    rows[:cases] = SUBJECTS + random.choice(len(odds), cases, p=odds / odds.sum())
    return rows, (np.arange(SUBJECTS) < cases).astype(float), None


def study(
    random: np.random.Generator, kind: str, design: str, scan: str
) -> tuple[Sample, ModelSettings, Unit | NoUnit]:
    mode = kind if kind in ("dominant", "recessive") else "additive"
    causal = random.uniform(0.012, 0.04) if kind.startswith("rare") else random.uniform(0.15, 0.45)
    alleles, frequency = haplotypes(random, causal)
    male, pairs = random.random(POOL) < 0.5, random.choice(6, (POOL, 2), p=frequency)
    haploid = male & scan.endswith("X")
    pairs[haploid, 1] = pairs[haploid, 0]
    calls = alleles[pairs].sum(axis=1)
    term = code_copies(calls[:, -1:], mode)[:, 0]
    information = SUBJECTS * {"case-control": 0.25, "few cases": 0.09, "cohort": 0.6}.get(design, 1.0)
    size = np.sqrt(random.uniform(20, 45) / information) / term.std() * random.choice([-1, 1])
    size = {"rare": abs(size) * 0.8, "rare protective": -abs(size) * 1.5}.get(kind, size)
    dose = random.gamma(4, 0.5, POOL) - 2
    if kind == "dependence":
        dose, size = dose + size * np.sqrt(information / SUBJECTS) * term, 0.0
    covariates = np.column_stack([dose, male, random.normal(size=POOL)])
    centred = (term - term.mean()) * (dose if kind == "interaction" else 1.0)
    rows, y, time = outcome(random, design, covariates @ [0.3, 0.2, 0.2] + size * centred)

    names = ("dose", "male", "age")
    sample = Sample(y, covariates[rows], haploid[rows], (0,), (0, 1, 2), names, names, time=time)
    named = {"gaussian": "cross-sectional", "poisson": "cross-sectional", "few cases": "case-control"}
    settings = ModelSettings(
        named.get(design, design), "poisson" if design == "poisson" else "gaussian", mode
    )
    typed = np.where(random.random((SNPS, SUBJECTS)) < 0.02, -1, calls[rows].T).astype(np.int8, order="C")
    if scan.startswith("typed"):
        return sample, settings, snp_unit(typed[-1], sample.haploid, ALLELES[0])
    if scan == "untyped":
        panel = alleles[random.choice(6, (2, 300), p=frequency)].sum(axis=0).T.astype(np.int8, order="C")
        people = PanelPeople(independent_families(*np.full((2, 300), -1)), np.zeros(300, dtype=bool))
        tags = phase_tags(typed[:-1], sample.haploid, spare=True)
        return sample, settings, untyped_unit(tags, fit_panel(panel, people), ALLELES, spare=True)
    genotypes = Genotypes(*snp_patterns(typed, sample.haploid), ALLELES)
    found = genotypes.haplotypes(spare=True)
    assert found is not None
    return sample, settings, haplotype_unit(genotypes, found, 0.01)


def trials(studies: int, seed: int) -> Iterator[dict[str, object]]:
    """A row for each study whose exact fit is a hit."""
    for number in range(studies):
        random = np.random.default_rng([seed, number])
        kind, design, scan = (str(random.choice(choices)) for choices in (KINDS, DESIGNS, SCANS))
        sample, settings, unit = study(random, kind, design, scan)
        methods = ["dependent", "stratified", "independent", *(["model-free"] if "case" in design else [])]
        method, chosen = str(random.choice(methods)), choose_design(settings)
        exact = fit_units(sample, chosen, [unit], [method], Remedies(5, True))
        if (exact.tests.p < HIT).any():
            screened = fit_units(sample, chosen, [unit], [method], Remedies(5, True, EXACT_BELOW))
            labels = {"Effect": kind, "Design": design, "Scan": scan, "Method": method}
            yield labels | {"number": number, "refitted": screened.fits.kind[0] == "exact"}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    hits = pd.DataFrame(trials(options.studies, options.seed))
    print("| Units | Exact p < 1e-5 | Not refitted |\n| --- | --- | --- |")
    print(f"| All | {len(hits):,} | {(~hits['refitted']).sum()} |")
    for column in ("Effect", "Design", "Scan", "Method"):
        for name, rows in hits.groupby(column):
            print(f"| {column}: {name} | {len(rows):,} | {(~rows['refitted']).sum()} |")
    return int(hits["refitted"].mean() < LEAST_RECALL)


if __name__ == "__main__":
    sys.exit(main())
