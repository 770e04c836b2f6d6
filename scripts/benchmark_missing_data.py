#!/usr/bin/env python3
"""Whole runs, as SNPs and windows, with an ungenotyped cohort and with a missing exposure, and without."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from benchmarks.scans import run_scan, simulated

_GENOTYPED, _COHORT = 3000, 100_000
Run = tuple[pd.DataFrame, dict[str, Any]]


def case_cohort(table: pd.DataFrame) -> tuple[Run, Run]:
    """The subjects of `table` become the 1,500 cases and a subcohort. Their components are computed."""
    random = np.random.default_rng(1)
    cohort = table[["cigarettes", "age", "sex"]].sample(_COHORT, replace=True, random_state=1)
    onset = random.exponential(np.exp(-0.03 * cohort["cigarettes"] - 0.02 * (cohort["age"] - 58)) * 800)
    end = random.uniform(5, 10, _COHORT)
    cohort = cohort.assign(event=1 * (onset < end), years=np.minimum(onset, end).round(3))
    cohort = cohort.iloc[np.argsort(-cohort["event"].to_numpy() - random.random(_COHORT))]
    for name in table.columns.intersection(["FID", "IID"]):
        cohort[name] = [*random.permutation(table[name]), *(f"other{k}" for k in range(_GENOTYPED, _COHORT))]
    settings = {"design": "cohort", "outcome": "event", "time": "years", "components": 10}
    settings["covariates"] = ["cigarettes", "age", "sex"]
    return (cohort[:_GENOTYPED], settings), (cohort, settings | {"ungenotyped": "include"})


def missing_exposure(table: pd.DataFrame) -> tuple[Run, Run]:
    """With 13 covariates. The exposure is missing in 40% of the cases and 20% of the controls."""
    is_missing = np.random.default_rng(1).random(len(table)) < 0.2 + 0.2 * table["case"]
    gappy = table.assign(cigarettes=table["cigarettes"].mask(is_missing))
    return (table, {}), (gappy, {"missing_covariates": "model"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snps", type=int, default=50_000)
    parser.add_argument("--folder", type=Path, help="keep the study and its results here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = arguments.folder or Path(name)
        folder.mkdir(parents=True, exist_ok=True)
        small, study = (simulated(folder, snps, subjects=_GENOTYPED) for snps in (20, arguments.snps))
        for make in (case_cohort, missing_exposure):
            runs = make(pd.read_csv(study / "phenotypes.tsv", sep="\t"))
            _seconds(small, runs[1][0], runs[1][1] | {"components": 0, "exact_below": 0.1})  # Compiles.
            before, after = (_seconds(study, *run) for run in runs)
            print(f"{make.__name__}: {after:.0f} s of CPU against {before:.0f} s", flush=True)


def _seconds(study: Path, table: pd.DataFrame, settings: dict[str, Any]) -> float:
    path = study / "phenotypes.tsv"
    original = path.read_bytes()
    try:
        table.to_csv(path, sep="\t", index=False, na_rep="NA")
        return run_scan(study, ["windows", "typed"], **settings)[0].cpu
    finally:
        path.write_bytes(original)


if __name__ == "__main__":
    main()
