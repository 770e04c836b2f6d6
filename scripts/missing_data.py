#!/usr/bin/env python3
"""Bias, coverage, level and power with ungenotyped subjects, missing exposures and several traits.

Each study has one SNP that raises both the exposure and the outcome. It is drawn with and without an
interaction, and fitted as a scan with `defaults: 2` fits a hit. The tables are Markdown.
"""

import argparse
import shutil
import subprocess
import sys
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from messy.studies import with_donors
from scipy.special import expit, ndtr
from scipy.stats import chi2

from hapscan.base.arrays import Bools, Calls, Floats
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.snps import snp_unit
from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings

Random = np.random.Generator
Population = Callable[[Random, int, Floats], tuple[Calls, Floats, Floats]]
NAMES, ALLELES = ("dose", "age", *(f"PC{k}" for k in range(1, 11))), ("A", "G")
_CCH = """library(survival)
d <- read.table(file("stdin"), col.names = c("study", "t", "y", "g", "x", "z", "sub"))
for (s in split(d, d$study)) {
  s$id <- seq_len(nrow(s))
  f <- cch(Surv(t, y) ~ g + I(g * x) + x + z, s, ~sub, ~id, cohort.size = %d, method = "LinYing")
  cat(coef(f)[1:2], sqrt(diag(vcov(f)))[1:2], "\\n")
}"""
_COHORT, _SUBCOHORT = 4000, 400


class Study(NamedTuple):
    """Everyone's calls, components and exposure, of which only those marked are known."""

    sample: Sample
    design: Design
    calls: Calls
    is_genotyped: Bools
    has_dose: Bools

    def only(self, rows: Bools) -> "Study":
        return Study(self.sample.among(rows), self.design, *(own[rows] for own in self[2:]))

    def complete(self) -> "Study":
        """The subjects who lack nothing."""
        has_outcome = np.isfinite(self.sample.outcome.reshape(len(self.calls), -1)).all(axis=1)
        return self.only(self.is_genotyped & self.has_dose & has_outcome)

    def unadjusted(self) -> "Study":
        """Without the components."""
        own = {"covariates": self.sample.covariates[:, :2], "names": NAMES[:2], "sources": NAMES[:2]}
        return self._replace(sample=replace(self.sample, correlated=(0, 1), **own))

    def without_gaps(self) -> "Study":
        """As if nobody lacked the exposure, which no analysis can better."""
        return self._replace(has_dose=np.ones(len(self.calls), bool))

    def arranged(self) -> tuple[Sample, Calls]:
        """What is known, with the ungenotyped last."""
        sample, order = self.sample, np.argsort(~self.is_genotyped, kind="stable")
        covariates = sample.covariates.copy()
        covariates[~self.has_dose, 0] = np.nan
        arrays = {
            "outcome": sample.outcome,
            "covariates": covariates,
            "time": sample.time,
            "entry": sample.entry,
        }
        moved = {name: values[order] for name, values in arrays.items() if values is not None}
        sample = replace(sample, **moved, ungenotyped=int(np.sum(~self.is_genotyped)))
        return with_donors(sample, sample.names[2:]), self.calls[self.is_genotyped]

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


def _population(
    random: Random, size: int, effects: Floats, link: float = 0.3
) -> tuple[Calls, Floats, Floats]:
    """Calls, covariates and the linear predictor. `link` is the exposure's slope on the other covariate."""
    calls, age = random.binomial(2, 0.3, size).astype(np.int8), random.normal(size=size)
    dose = 0.3 * (calls - 0.6) + link * age + np.sqrt(1.09 - link**2) * random.normal(size=size)
    return (
        calls,
        np.column_stack([dose, age]),
        calls * (effects[0] + effects[1] * dose) + 0.4 * dose + 0.3 * age,
    )


def _mixed(random: Random, size: int, effects: Floats) -> tuple[Calls, Floats, Floats]:
    """Two ancestries, of frequencies 0.15 and 0.55, and a gradient. Both raise exposure and outcome."""
    origin, age = (random.random(size) < 0.4) - 0.4, random.normal(size=size)
    components = random.normal(size=(size, 10))
    components[:, 0], gradient = origin + 0.03 * components[:, 0], components[:, 1]
    calls = random.binomial(2, expit(2 * origin + 0.2 * gradient - 1)).astype(np.int8)
    dose = 0.3 * (calls - 0.6) + 0.3 * age + 0.5 * origin + 0.1 * gradient + random.normal(size=size)
    predictor = calls * (effects[0] + effects[1] * dose) + 0.4 * dose + 0.3 * age + origin + 0.3 * gradient
    return calls, np.column_stack([dose, age, components]), predictor - 0.4


def _study(design: str, outcome: Floats, people: Floats, calls: Calls, chosen: Bools | bool, **more) -> Study:
    names, everyone = NAMES[: people.shape[1]], np.ones(len(calls), bool)
    sample = Sample(1.0 * outcome, people, ~everyone, (0,), tuple(range(len(names))), names, names, **more)
    kinds = {"has_traits": "traits" in more, "delayed_entry": "entry" in more}
    settings = ModelSettings(design, p_values="robust", flexible=True, **kinds)
    return Study(sample, choose_design(settings), calls, everyone & chosen, everyone)


def _cohort(random: Random, effects: Floats, population: Population = _population) -> Study:
    calls, people, predictor = population(random, _COHORT, effects)
    onset, end = random.exponential(np.exp(-predictor) / 0.05), random.uniform(0.5, 1, _COHORT)
    return _study("cohort", onset < end, people, calls, onset < end, time=np.minimum(onset, end))


def case_cohort(random: Random, effects: Floats, population: Population = _population) -> Study:
    """Of 4,000, about 270 cases and the first 400 are genotyped."""
    study = _cohort(random, effects, population)
    return study._replace(is_genotyped=study.is_genotyped | (np.arange(_COHORT) < _SUBCOHORT))


def nested_case_control(random: Random, effects: Floats) -> Study:
    """Each case has two controls who were still at risk."""
    study = _cohort(random, effects)
    order, chosen = np.argsort(study.sample.time), study.is_genotyped.copy()
    ranks = np.flatnonzero(chosen[order])
    chosen[order[random.integers(ranks, _COHORT, (2, len(ranks)))]] = True
    return study._replace(is_genotyped=chosen)


def extreme_trait(random: Random, effects: Floats, population: Population = _population) -> Study:
    """Of 3,000, the lowest and the highest tenth are genotyped."""
    calls, people, predictor = population(random, 3000, effects)
    trait = random.normal(predictor, 2)
    return _study("cross-sectional", trait, people, calls, np.abs(trait.argsort().argsort() - 1499.5) > 1200)


def _case_control(
    random: Random, effects: Floats, cases: int, controls: int, population: Population = _population
) -> Study:
    calls, people, predictor = population(random, controls + 40 * cases, effects)
    odds = np.exp(predictor[controls:])
    rows = np.r_[controls + random.choice(len(odds), cases, p=odds / odds.sum()), :controls]
    return _study("case-control", rows >= controls, people[rows], calls[rows], True)


def two_phase(random: Random, effects: Floats, population: Population = _population) -> Study:
    """Of 600 cases and 2,400 controls, the cases of low dose and the controls of high dose are favoured."""
    study = _case_control(random, effects, 600, 2400, population)
    is_case, is_high = study.sample.outcome == 1, study.sample.covariates[:, 0] > 0.5
    chance = np.where(is_case, np.where(is_high, 0.4, 0.9), np.where(is_high, 0.35, 0.1))
    return study._replace(is_genotyped=random.random(3000) < chance)


def missing_exposure(random: Random, effects: Floats, population: Population = _population) -> Study:
    """Of 500 cases and 500 controls, 40% and 20% lack the exposure."""
    study = _case_control(random, effects, 500, 500, population)
    return study._replace(has_dose=random.random(1000) > 0.2 + 0.2 * study.sample.outcome)


def missing_with_proxy(random: Random, effects: Floats) -> Study:
    """The same, where the other covariate has a correlation of 0.8 with the exposure."""
    return missing_exposure(random, effects, partial(_population, link=0.85))


def missing_by_trait(random: Random, effects: Floats) -> Study:
    """Of 1,000, about 30% lack the exposure, more often those with a high trait."""
    calls, people, predictor = _population(random, 1000, effects)
    trait = random.normal(predictor, 2)
    study = _study("cross-sectional", trait, people, calls, True)
    return study._replace(has_dose=random.random(1000) > expit(trait / 2 - 1.2))


def missing_after_entry(random: Random, effects: Floats, size: int = 1250) -> Study:
    """About 1,000 live to a delayed entry. The exposure is missing in 40% with an event, and 20% without."""
    calls, people, predictor = _population(random, size, effects)
    onset, entry = random.exponential(np.exp(-predictor) / 0.3), random.random(size)
    times = {"time": np.minimum(onset, entry + 1), "entry": entry}
    study = _study("cohort", onset < entry + 1, people, calls, True, **times)
    has_dose = random.random(size) > 0.2 + 0.2 * study.sample.outcome
    return study._replace(has_dose=has_dose).only(onset > entry)


def two_traits(random: Random, effects: Floats) -> Study:
    """Of 1,000, about 30% lack the trait that has the effects, more often those with a high second one."""
    calls, people, predictor = _population(random, 1000, effects)
    second = random.normal(size=1000)
    first = random.normal(predictor + 1.2 * second, 1.6)
    first[random.random(1000) < expit(second - 1)] = np.nan
    return _study("cross-sectional", np.column_stack([first, second]), people, calls, True, traits=("a", "b"))


def two_traits_missing_exposure(random: Random, effects: Floats) -> Study:
    """The same, and about 30% lack the exposure, more often those with a low second trait."""
    study = two_traits(random, effects)
    return study._replace(has_dose=random.random(1000) > expit(-study.sample.outcome[:, 1] - 1))


STUDIES: dict[str, Callable[[Random, Floats], Study]] = {
    make.__name__.replace("_", "-"): make
    for make in (
        case_cohort,
        nested_case_control,
        extreme_trait,
        two_phase,
        missing_exposure,
        missing_with_proxy,
        missing_by_trait,
        missing_after_entry,
        two_traits,
        two_traits_missing_exposure,
    )
} | {
    "mixed-" + make.__name__.replace("_", "-"): partial(make, population=_mixed)
    for make in (case_cohort, extreme_trait, two_phase)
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
        for k, (sample, _, calls, chosen, _) in enumerate(studies)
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
    if with_peers and len(studies[0].sample.names) > 2:
        found["everyone, no components"] = [study.unadjusted().fit() for study in studies]
    if with_peers and name in ("missing-exposure", "missing-with-proxy"):
        found["no gaps"] = [study.without_gaps().fit() for study in studies]
    if with_peers and name == "case-cohort" and shutil.which("Rscript"):
        found["survival::cch"] = by_cch(studies)
    return {way: np.reshape(fits, (len(EFFECTS), repeats, -1)) for way, fits in found.items()}


def summarise(fits: Floats) -> dict[str, Floats]:
    """The first three are of the effect and the interaction, the last is without and with an interaction."""
    errors = fits[:, :, :2] - EFFECTS[:, None]
    return {
        "bias": np.nanmean(errors, axis=(0, 1)),
        "sd": np.sqrt(np.nanvar(errors, axis=1).mean(axis=0)),
        "coverage": np.mean(np.abs(errors) < 1.96 * fits[:, :, 2:4], axis=(0, 1)),
        "rejected": np.mean(fits[:, :, 4] < 0.05, axis=1),
    }


def _gains(fits: Floats, complete: Floats) -> list[str]:
    """Each test's mean χ² where there is an interaction, and its excess over that of the complete cases."""
    own, other = (chi2.isf(np.maximum(found[1, :, :3:-1], 1e-300), 1) for found in (fits, complete))
    errors = np.nanstd(own - other, axis=0) / np.sqrt(len(own))
    cells = zip(np.nanmean(own, axis=0), np.nanmean(own - other, axis=0), errors, strict=True)
    return [f"{mean:.2f} ({gain:+.2f} ± {error:.2f})" for mean, gain, error in cells]


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_estimates(names: Sequence[str], repeats: int, seed: int) -> None:
    tests = "Interaction, p < 0.05", "Main, mean χ²", "Interaction, mean χ²"
    _row("Study", "Subjects used", "Bias", "SD", "Coverage", *tests, "Failed")
    _row(*["---"] * 9)
    for name in names:
        found = simulate(name, repeats, seed)
        for way, fits in found.items():
            pairs = [f"{first:.3f}, {second:.3f}" for first, second in summarise(fits).values()]
            _row(name, way, *pairs, *_gains(fits, found["complete cases"]), np.isnan(fits).any(axis=2).sum())


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--repeats", type=int, default=300, help="with an interaction, and as many without")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()}. Choose from: {' '.join(STUDIES)}")
    print_estimates(options.studies, options.repeats, options.seed)
    return 0


if __name__ == "__main__":
    sys.exit(main())
