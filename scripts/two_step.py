#!/usr/bin/env python3
"""The level and the power of `two_step`, beside testing every interaction at Bonferroni's threshold.

A study has 2,000 cases and 2,000 controls, or a trait in 4,000 people, and a binary exposure. It prints how
the steps correlate among null SNPs, of which some affect the outcome and some the exposure, and then the
power for one interacting SNP among a million null ones.
"""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from scipy.stats import chi2

from hapscan.base.arrays import Calls, Floats
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.report.two_step import thresholds

_SIZE, _POPULATION, _GENOME, _EXPOSED = 4000, 50_000, 10**6, 0.3
METHODS = {"case-control": ["stratified", "regression"], "cross-sectional": ["stratified"]}


class Steps(NamedTuple):
    ranking: Floats  # [SNP]: the p-value of the first step.
    interaction: Floats


def both_steps(calls: Calls, exposure: Floats, outcome: Floats, design: str, method: str) -> Steps:
    no = np.zeros(len(outcome), dtype=bool)
    sample = Sample(outcome.astype(float), exposure[:, None].astype(float), no, (0,), (0,), ["e"], ["e"])
    settings = ModelSettings(design, p_values="robust", flexible=True, two_step=True)
    block = SnpBlock(calls, no, [("A", "G")] * len(calls), np.zeros(len(calls), dtype=bool))
    tests = fit_units(sample, choose_design(settings), [block], [method], Remedies(5, True, 1e-300)).tests
    is_first = np.isin(tests.test, ["main", "exposure"])
    value, df = (
        np.bincount(tests.fit, part * is_first) for part in (tests.statistic / tests.correction, tests.df)
    )
    return Steps(chi2.sf(value, df), tests.p[np.equal(tests.test, "interaction")])


def draw(
    random: np.random.Generator, design: str, main: Floats, on_exposure: Floats, interaction: Floats
) -> tuple[Calls, Floats, Floats]:
    """The calls, the exposure and the outcome, given each SNP's effects."""
    size = _POPULATION if design == "case-control" else _SIZE
    calls = (random.random((2, len(main), size), np.float32) < 0.25).sum(axis=0, dtype=np.int8)
    exposure = random.random(size) < expit(np.log(_EXPOSED / (1 - _EXPOSED)) + on_exposure @ (calls - 0.5))
    eta = main @ (calls - 0.5) + exposure * (0.4 + interaction @ calls)
    if design != "case-control":
        return calls, exposure, eta + random.normal(size=size)
    status = random.random(size) < expit(eta - 3.1)
    rows = np.concatenate([np.flatnonzero(status == kind)[: _SIZE // 2] for kind in (True, False)])
    return calls[:, rows].copy(), exposure[rows], status[rows]


def null_steps(random: np.random.Generator, design: str, method: str, studies: int) -> Steps:
    """In each study, 10 SNPs affect the outcome, 10 the exposure, 10 both, and 470 nothing."""
    main, on_exposure, parts = 0.06 * np.repeat([1, 0, 1], 10), 0.1 * np.repeat([0, 1, 1], 10), []
    for _ in range(studies):
        calls, exposure, outcome = draw(random, design, main, on_exposure, 0 * main)
        calls = np.vstack([calls, random.binomial(2, 0.25, (470, len(outcome))).astype(np.int8)])
        parts.append(both_steps(calls, exposure, outcome, design, method))
    return Steps(*np.transpose(parts, (1, 0, 2)))


def family_wise_error(steps: Steps) -> float:
    """`steps` are [study, SNP]."""
    ranks = 1 + steps.ranking.argsort(axis=1).argsort(axis=1)
    return float((steps.interaction < thresholds(ranks)).any(axis=1).mean())


def power(random: np.random.Generator, design: str, effect: float, studies: int) -> tuple[float, float]:
    """In one step and in two, for a SNP without effect on the unexposed. Its rank is that among the null."""
    zero, found = np.zeros(1), []
    for _ in range(studies):
        ranking, p = both_steps(*draw(random, design, zero, zero, zero + effect), design, "stratified")
        found.append([p[0] < 0.05 / _GENOME, p[0] < thresholds(1 + random.binomial(_GENOME, ranking))[0]])
    return tuple(np.mean(found, axis=0))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    random = np.random.default_rng(options.seed)
    for design, effect in (("case-control", np.log(1.7)), ("cross-sectional", 0.3)):
        for method in METHODS[design]:
            steps = null_steps(random, design, method, options.studies)
            correlation = np.corrcoef(np.log(steps).reshape(2, -1))[0, 1]
            error = family_wise_error(steps)
            print(f"{design}, {method}: correlation {correlation:.3f}, family-wise error {error:.3f}")
        one, two = power(random, design, effect, options.studies)
        print(f"{design}: power {one:.2f} in one step, {two:.2f} in two")


if __name__ == "__main__":
    main()
