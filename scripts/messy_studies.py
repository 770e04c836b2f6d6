#!/usr/bin/env python3
"""Do the p-values of `defaults: 2` hold on null studies that break the model?

It prints a Markdown table, and fails if a test is inflated, deflated or has too heavy a tail. The loci are
unlinked, so the counts are Poisson. Robust p-values do not depend on the exact fits, which are left out.
"""

import argparse
import sys
import zlib
from collections.abc import Sequence
from itertools import islice

import numpy as np
from messy.genotypes import SCANS, draw_units
from messy.studies import STUDIES
from scipy.stats import chi2, poisson

from hapscan.base.statuses import OK
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.model.designs.table import choose_design

TESTS, THRESHOLDS = ("main", "interaction", "joint"), (1e-3, 1e-4, 1e-5, 1e-6)
_UNITS_A_STUDY = 4000  # Then the people are drawn anew.
_STUDIES_A_DRAW = (
    25  # Genotypes that do not depend on the people serve this many, which saves over half the time.
)
_INFLATION, _TAIL, _CHANCE = 0.05, 1.5, 1e-4  # What is allowed, besides an error that has this chance.


def null_p_values(name: str, scan: str, units: int, seed: int) -> dict[str, np.ndarray]:
    """By test, those of every unit with a result, whatever its notes."""
    found: dict[str, list[np.ndarray]] = {test: [] for test in TESTS}
    for first in range(0, units, _UNITS_A_STUDY):
        random = np.random.default_rng([seed, zlib.crc32(f"{name} {scan}".encode()), first])
        study = STUDIES[name](random)
        study = study.shuffled(random) if study.is_exchangeable else study
        sample, design = study.sample, choose_design(study.model)
        if first % (_UNITS_A_STUDY * _STUDIES_A_DRAW) == 0 or not study.is_exchangeable:
            drawn = list(
                islice(
                    draw_units(random, study.heredity, sample.genotyped.haploid, scan),
                    min(_UNITS_A_STUDY, units),
                )
            )
        tests = fit_units(
            sample, design, drawn[: units - first], ["stratified"], Remedies(5, True, 1e-300)
        ).tests
        names = np.where([status is OK for status in tests.status], tests.test, "")
        for test in TESTS:
            found[test].append(tests.p[names == test])
    return {test: np.concatenate(parts) for test, parts in found.items()}


def level(p: np.ndarray) -> dict[str, float]:
    """The inflation of the median χ², and the count under each threshold."""
    counts = {f"{threshold:.0e}": int(np.sum(p < threshold)) for threshold in THRESHOLDS}
    return {"tests": len(p), "inflation": chi2.isf(np.median(p), 1) / chi2.isf(0.5, 1), **counts}


def holds(p: np.ndarray) -> bool:
    error = np.sqrt(chi2.isf(_CHANCE, 1) / len(p)) * 2.33  # The last is the inflation's error for one test.
    return abs(level(p)["inflation"] - 1) <= _INFLATION + error and all(
        np.sum(p < threshold) <= poisson.isf(_CHANCE, _TAIL * threshold * len(p)) for threshold in THRESHOLDS
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--scans", nargs="+", choices=SCANS, default=SCANS)
    parser.add_argument("--units", type=int, default=20_000, help="of each study and scan")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()}. Choose from: {' '.join(STUDIES)}")
    headings, verdicts = (
        ["Study", "Scan", "Test", "Tests", "Inflation", *(f"p < {p:.0e}" for p in THRESHOLDS), "Holds"],
        [],
    )
    print("|", " | ".join(headings), "|\n|", "--- | " * len(headings))
    for name in options.studies:
        for scan in options.scans:
            for test, p in null_p_values(name, scan, options.units, options.seed).items():
                count, inflation, *below = level(p).values()
                verdicts.append(holds(p))
                cells = [
                    name,
                    scan,
                    test,
                    f"{count:,}",
                    f"{inflation:.2f}",
                    *below,
                    "yes" if verdicts[-1] else "NO",
                ]
                print("|", " | ".join(map(str, cells)), "|", flush=True)
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
