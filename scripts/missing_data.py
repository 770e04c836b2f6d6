#!/usr/bin/env python3
"""Bias, coverage, level, power and cost with ungenotyped subjects, missing exposures and several traits.

Each study has one SNP that raises both the exposure and the outcome. It is drawn with and without an
interaction, and fitted as a scan with `defaults: 2` fits a hit. The tables are Markdown.
"""

import argparse
import shutil
import subprocess
import sys
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from messy.genotypes import Heredity, draw_units
from messy.studies import two_ancestries
from scipy.special import expit, ndtr

from hapscan.base.arrays import Bools, Calls, Floats
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.snps import SnpBlock, snp_unit
from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings

Random = np.random.Generator
NAMES, ALLELES = ("dose", "age"), ("A", "G")
_CCH = """library(survival)
d <- read.table(file("stdin"), col.names = c("study", "t", "y", "g", "x", "z", "sub"))
for (s in split(d, d$study)) {
  s$id <- seq_len(nrow(s))
  f <- cch(Surv(t, y) ~ g + I(g * x) + x + z, s, ~sub, ~id, cohort.size = %d, method = "LinYing")
  cat(coef(f)[1:2], sqrt(diag(vcov(f)))[1:2], "\\n")
}"""
_COHORT, _SUBCOHORT = 4000, 400


class Study(NamedTuple):
    """Everyone's calls, of which only those marked are known."""

    sample: Sample
    design: Design
    calls: Calls
    is_genotyped: Bools

    def only(self, rows: Bools) -> "Study":
        sample, times = self.sample, None if self.sample.time is None else self.sample.time[rows]
        arrays = {name: getattr(sample, name)[rows] for name in ("outcome", "covariates", "haploid")}
        return Study(
            replace(sample, **arrays, time=times), self.design, self.calls[rows], self.is_genotyped[rows]
        )

    def complete(self) -> "Study":
        """The subjects who lack nothing."""
        table = np.column_stack([self.sample.outcome, self.sample.covariates])
        return self.only(self.is_genotyped & ~np.isnan(table).any(axis=1))

    def arranged(self) -> tuple[Sample, Calls]:
        sample, _, calls, is_genotyped = self.only(np.argsort(~self.is_genotyped, kind="stable"))
        return replace(sample, ungenotyped=int(np.sum(~is_genotyped))), calls[is_genotyped]

    def fit(self) -> list[float]:
        """The effect and the interaction (on the first trait), their errors, and two tests' p-values."""
        sample, calls = self.arranged()
        unit = snp_unit(calls, sample.genotyped.haploid, ALLELES)
        results = fit_units(sample, self.design, [unit], ["stratified"], Remedies(5, True))
        effects, traits = results.effects, len(sample.traits) or 1
        if len(effects.beta) < 3 * traits:
            return [np.nan] * 6
        rows = [traits, 2 * traits]
        return [*effects.beta[rows], *effects.se[rows], *results.tests.p[[1, 0]]]


def _population(random: Random, size: int, effects: Floats) -> tuple[Calls, Floats, Floats]:
    """Calls, covariates and the linear predictor."""
    calls, age = random.binomial(2, 0.3, size).astype(np.int8), random.normal(size=size)
    dose = 0.3 * (calls - 0.6) + 0.3 * age + random.normal(size=size)
    return (
        calls,
        np.column_stack([dose, age]),
        calls * (effects[0] + effects[1] * dose) + 0.4 * dose + 0.3 * age,
    )


def _study(design: str, outcome: Floats, people: Floats, calls: Calls, chosen: Bools | bool, **more) -> Study:
    sample = Sample(1.0 * outcome, people, np.zeros(len(calls), bool), (0,), (0, 1), NAMES, NAMES, **more)
    settings = ModelSettings(design, p_values="robust", flexible=True, has_traits="traits" in more)
    return Study(sample, choose_design(settings), calls, np.broadcast_to(chosen, len(calls)))


def _cohort(random: Random, effects: Floats, size: int = _COHORT, rate: float = 0.05) -> Study:
    calls, people, predictor = _population(random, size, effects)
    onset, end = random.exponential(np.exp(-predictor) / rate), random.uniform(0.5, 1, size)
    return _study("cohort", onset < end, people, calls, onset < end, time=np.minimum(onset, end))


def case_cohort(random: Random, effects: Floats) -> Study:
    """Of 4,000, about 270 cases and the first 400 are genotyped."""
    study = _cohort(random, effects)
    return study._replace(is_genotyped=study.is_genotyped | (np.arange(_COHORT) < _SUBCOHORT))


def nested_case_control(random: Random, effects: Floats) -> Study:
    """Each case has two controls who were still at risk."""
    study = _cohort(random, effects)
    order, chosen = np.argsort(study.sample.time), study.is_genotyped.copy()
    ranks = np.flatnonzero(chosen[order])
    chosen[order[random.integers(ranks, _COHORT, (2, len(ranks)))]] = True
    return study._replace(is_genotyped=chosen)


def extreme_trait(random: Random, effects: Floats) -> Study:
    """Of 3,000, the lowest and the highest tenth are genotyped."""
    calls, people, predictor = _population(random, 3000, effects)
    trait = random.normal(predictor, 2)
    return _study("cross-sectional", trait, people, calls, np.abs(trait.argsort().argsort() - 1499.5) > 1200)


def _case_control(random: Random, effects: Floats, cases: int, controls: int) -> Study:
    calls, people, predictor = _population(random, controls + 40 * cases, effects)
    odds = np.exp(predictor[controls:])
    rows = np.r_[controls + random.choice(len(odds), cases, p=odds / odds.sum()), :controls]
    return _study("case-control", rows >= controls, people[rows], calls[rows], True)


def two_phase(random: Random, effects: Floats) -> Study:
    """Of 600 cases and 2,400 controls, the cases of low dose and the controls of high dose are favoured."""
    study = _case_control(random, effects, 600, 2400)
    is_case, is_high = study.sample.outcome == 1, study.sample.covariates[:, 0] > 0.5
    chance = np.where(is_case, np.where(is_high, 0.4, 0.9), np.where(is_high, 0.35, 0.1))
    return study._replace(is_genotyped=random.random(3000) < chance)


def missing_exposure(random: Random, effects: Floats) -> Study:
    """Of 500 cases and 500 controls, 40% and 20% lack the exposure."""
    study = _case_control(random, effects, 500, 500)
    study.sample.covariates[random.random(1000) < 0.2 + 0.2 * study.sample.outcome, 0] = np.nan
    return study


def missing_by_trait(random: Random, effects: Floats) -> Study:
    """Of 1,000, about 30% lack the exposure, more often those with a high trait."""
    calls, people, predictor = _population(random, 1000, effects)
    trait = random.normal(predictor, 2)
    people[random.random(1000) < expit(trait / 2 - 1.2), 0] = np.nan
    return _study("cross-sectional", trait, people, calls, True)


def two_traits(random: Random, effects: Floats) -> Study:
    """Of 1,000, about 30% lack the trait that has the effects, more often those with a high second one."""
    calls, people, predictor = _population(random, 1000, effects)
    second = random.normal(size=1000)
    first = random.normal(predictor + 1.2 * second, 1.6)
    first[random.random(1000) < expit(second - 1)] = np.nan
    return _study("cross-sectional", np.column_stack([first, second]), people, calls, True, traits=("a", "b"))


STUDIES: dict[str, Callable[[Random, Floats], Study]] = {
    make.__name__.replace("_", "-"): make
    for make in (
        case_cohort,
        nested_case_control,
        extreme_trait,
        two_phase,
        missing_exposure,
        missing_by_trait,
        two_traits,
    )
}
EFFECTS = np.array([[0.4, 0.0], [0.4, 0.2]])  # The SNP's, without and with an interaction.


def by_cch(studies: list[Study]) -> Floats:
    """As `Study.fit`, by Lin and Ying's estimator in R. It has no use for the ungenotyped."""
    tables = [
        np.column_stack(
            [
                np.full(_COHORT, k),
                sample.time,
                sample.outcome,
                calls,
                sample.covariates,
                np.arange(_COHORT) < _SUBCOHORT,
            ]
        )[chosen]
        for k, (sample, _, calls, chosen) in enumerate(studies)
    ]
    text = "\n".join(" ".join(map(str, row)) for row in np.vstack(tables).tolist())
    run = subprocess.run(
        ["Rscript", "-e", _CCH % _COHORT], input=text, text=True, capture_output=True, check=True
    )
    found = np.array(run.stdout.split(), float).reshape(-1, 4)
    return np.column_stack([found, 2 * ndtr(-np.abs(found[:, 1::-1] / found[:, :1:-1]))])


def simulate(name: str, repeats: int, seed: int, with_peers: bool = True) -> dict[str, Floats]:
    """By way of analysing it, [row of EFFECTS, repeat, result of `Study.fit`]."""
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    studies = [STUDIES[name](random, effects) for effects in EFFECTS for _ in range(repeats)]
    found = {"everyone": [study.fit() for study in studies]}
    if with_peers:
        found["complete cases"] = [study.complete().fit() for study in studies]
    if with_peers and name == "case-cohort" and shutil.which("Rscript"):
        found["survival::cch"] = by_cch(studies)
    return {way: np.reshape(fits, (len(EFFECTS), repeats, -1)) for way, fits in found.items()}


def summarise(fits: Floats) -> dict[str, Floats]:
    """The first three are of the effect and the interaction, the others without and with an interaction."""
    errors = fits[:, :, :2] - EFFECTS[:, None]
    return {
        "bias": np.nanmean(errors, axis=(0, 1)),
        "sd": np.sqrt(np.nanvar(errors, axis=1).mean(axis=0)),
        "coverage": np.mean(np.abs(errors) < 1.96 * fits[:, :, 2:4], axis=(0, 1)),
        "rejected": np.mean(fits[:, :, 4] < 0.05, axis=1),
        "main found": np.mean(fits[:, :, 5] < 1e-4, axis=1),
    }


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_estimates(names: Sequence[str], repeats: int, seed: int) -> None:
    _row(
        "Study",
        "Subjects used",
        "Bias",
        "SD",
        "Coverage",
        "Interaction, p < 0.05",
        "Main, p < 1e-4",
        "Failed",
    )
    _row(*["---"] * 8)
    for name in names:
        for way, fits in simulate(name, repeats, seed).items():
            pairs = [f"{first:.3f}, {second:.3f}" for first, second in summarise(fits).values()]
            _row(name, way, *pairs, np.isnan(fits).any(axis=2).sum())


def _scan_seconds(sample: Sample, design: Design, scan: str, count: int, seed: int) -> float:
    """The CPU time of null units from their calls to their results, with the analysis's preparation."""
    random, haploid, start = np.random.default_rng(seed), sample.genotyped.haploid, time.process_time()
    if scan == "typed":
        calls = random.binomial(2, random.uniform(0.05, 0.5, (1000, 1)), (1000, len(haploid))).astype(np.int8)
        blocks = (calls[:, random.permutation(len(haploid))].copy() for _ in range(count // 1000))
        units = [SnpBlock(block, haploid, [ALLELES] * 1000, np.zeros(1000, bool), None) for block in blocks]
        start = time.process_time()
    else:
        units = islice(draw_units(random, Heredity(), haploid, scan), count)
    fit_units(replace(sample), design, units, ["stratified"], Remedies(5, True, 1e-4))
    return time.process_time() - start


def print_costs(units: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    cohort = _cohort(random, np.zeros(2), 100_000, 0.017)
    ranks = np.argsort(-(cohort.is_genotyped + random.random(100_000))).argsort()
    whole = cohort._replace(is_genotyped=ranks < 3000).arranged()[0]
    study = two_ancestries(random)
    gaps = study.covariates.copy()
    gaps[random.random(len(gaps)) < 0.2 + 0.2 * study.outcome, 0] = np.nan
    pairs = {
        "3,000 genotyped of 100,000": (whole.genotyped, whole, cohort.design),
        "30% lack the exposure": (
            study.sample,
            replace(study.sample, covariates=gaps),
            choose_design(study.model),
        ),
    }
    _row("Study", "Scan", "Units", "Seconds, complete data", "Seconds", "Ratio")
    _row(*["---"] * 6)
    for name, (complete, sample, design) in pairs.items():
        for scan, count in (("typed", 5 * units), ("windows", units)):
            warm = replace(sample)  # Loads the kernels.
            fit_units(
                warm,
                design,
                islice(draw_units(random, Heredity(), warm.genotyped.haploid, scan), 1),
                ["stratified"],
                Remedies(5, True),
            )
            _scan_seconds(complete, design, scan, 1000, seed)
            before, after = (_scan_seconds(own, design, scan, count, seed) for own in (complete, sample))
            _row(name, scan, f"{count:,}", f"{before:.1f}", f"{after:.1f}", f"{after / before:.1f}")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--repeats", type=int, default=300, help="with an interaction, and as many without")
    parser.add_argument("--cost", type=int, metavar="WINDOWS", help="time that many, and five times the SNPs")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()}. Choose from: {' '.join(STUDIES)}")
    if options.cost:
        print_costs(options.cost, options.seed)
    else:
        print_estimates(options.studies, options.repeats, options.seed)
    return 0


if __name__ == "__main__":
    sys.exit(main())
