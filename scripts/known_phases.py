#!/usr/bin/env python3
"""What `phase: use` does to the level, the power and the time of a window scan, with `defaults: 2`.

It prints a Markdown table. Windows are unlinked, with the linkage disequilibrium of `hapscan simulate`.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from messy.genotypes import with_switches
from messy_studies import level
from scipy.stats import chi2

from hapscan.base.arrays import MISSING, Calls, Phases
from hapscan.base.statuses import OK, Status
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.terms import haplotype_unit, snp_genotypes
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.simulate.genome import draw_ancestry, draw_stretch

# The chance of a switch error in cases and in controls.
SWITCHES = {
    "ignored": None,
    "true": (0, 0),
    "1% errors": (0.01, 0.01),
    "1% in cases, 0.5% in controls": (0.01, 0.005),
    "1% in cases only": (0.01, 0),
}
_DESIGN = choose_design(ModelSettings(p_values="robust", flexible=True))
_MISSING, _RAREST = 0.01, 0.01


def _sample(random: np.random.Generator, size: int) -> Sample:
    """The first half are cases."""
    covariates = np.column_stack([random.gamma(3, 5, size), random.normal(size=(size, 2))])
    status, names = 1.0 * (np.arange(size) < size // 2), ("dose", "PC1", "PC2")
    return Sample(status, covariates, np.zeros(size, bool), (0,), (0, 1, 2), names, names, components=(1, 2))


def _window(random: np.random.Generator, size: int, options: argparse.Namespace) -> tuple[Calls, Phases]:
    """The third commonest haplotype has the odds ratio."""
    stretch = draw_stretch(random, "1", 0, 0, options.snps, 0, None)
    pool = stretch.haplotypes(random, draw_ancestry(random, 2 * size))
    pool ^= random.random(pool.shape, np.float32) < options.miscalled
    numbers = 2 ** np.arange(options.snps) @ pool
    is_causal = numbers == (-np.bincount(numbers, minlength=3)).argsort(kind="stable")[2]
    odds = np.where(is_causal, options.odds_ratio, 1)
    drawn = random.integers(2 * size, size=(2, size))
    drawn[:, : size // 2] = random.choice(2 * size, (2, size // 2), p=odds / odds.sum())
    first, second = pool.take(drawn[0], axis=1), pool.take(drawn[1], axis=1)
    calls = np.where(random.random(first.shape, np.float32) < _MISSING, np.int8(MISSING), first + second)
    return calls, first - second


def _unit(sample: Sample, calls: Calls, phases: Phases | None, rare: str) -> Unit | NoUnit:
    genotypes = snp_genotypes(calls, phases, sample.haploid, [("A", "G")] * len(calls))
    if (found := genotypes.haplotypes(spare=True, rough=True)) is None:
        return NoUnit(Status.TOO_MANY_HAPLOTYPES)
    return haplotype_unit(genotypes, found, _RAREST, rare=rare)


def rows(options: argparse.Namespace) -> Iterator[list[str]]:
    random = np.random.default_rng(options.seed)
    sample, remedies = _sample(random, options.subjects), Remedies(5, True, options.exact_below)
    found: dict[tuple[str, str], list[float]] = defaultdict(list)
    seconds = dict.fromkeys(options.phases, 0.0)
    batch = max(1, 10**6 // options.subjects)
    for first in range(-batch, options.windows, batch):
        # The first window loads the kernels, and is not counted.
        windows = [_window(random, options.subjects, options) for _ in range(batch if first >= 0 else 1)]
        for name in options.phases:
            given: list[Phases | None] = [None] * len(windows)
            if (chances := SWITCHES[name]) is not None:
                chance = np.where(sample.outcome == 1, *chances)
                given = [with_switches(random, phases, chance) for _, phases in windows]
            started = time.process_time()
            units = (
                _unit(sample, own[0], phases, options.rare)
                for own, phases in zip(windows, given, strict=True)
            )
            tests = fit_units(sample, _DESIGN, units, ["stratified"], remedies).tests
            seconds[name] += (time.process_time() - started) * (first >= 0)
            for test, status, p in zip(tests.test, tests.status, tests.p, strict=True):
                found[name, test] += [p if status is OK else np.nan] * (first >= 0)
    for name in options.phases:
        main, interaction = (np.array(found[name, test]) for test in ("main", "interaction"))
        fitted = main[~np.isnan(main)]
        cells = [name, f"{len(fitted):,}", f"{1000 * seconds[name] / len(main):.2f}"]
        if len(fitted):
            cells += [f"{level(p[~np.isnan(p)])['inflation']:.2f}" for p in (main, interaction)]
            cells += [f"{chi2.isf(fitted, 1).mean():.2f}", f"{np.mean(fitted < 1e-3):.2%}"]
        yield cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=2000)
    parser.add_argument("--snps", type=int, default=5)
    parser.add_argument("--windows", type=int, default=4000)
    parser.add_argument("--odds-ratio", type=float, default=1.0, help="of one haplotype")
    parser.add_argument(
        "--miscalled", type=float, default=0.0, help="share of alleles; makes rare haplotypes"
    )
    parser.add_argument("--rare", choices=["nearest", "pooled"], default="nearest")
    parser.add_argument("--exact-below", type=float, default=1e-300)
    parser.add_argument("--phases", nargs="+", choices=SWITCHES, default=list(SWITCHES))
    parser.add_argument("--seed", type=int, default=1)
    headings = ["Phases", "Windows", "ms", "Inflation", "Of interaction", "Mean χ²", "p < 0.001"]
    options = parser.parse_args()
    print("|", " | ".join(headings), "|\n|", "--- | " * len(headings))
    for cells in rows(options):
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
