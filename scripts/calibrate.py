#!/usr/bin/env python3
"""Scan simulated null studies and masked SNPs, and print the tables of docs/validation.md.

Each study is kept in the output folder, so a run that was stopped carries on where it was. Use a new folder
after changing the code. `masking` needs Debian's beagle and plink2.
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
from calibration import masking
from calibration.batches import Batch, read_batches, scenario_batches
from calibration.scenarios import HARD, NULL
from calibration.tables import level_table, masking_table, r2_band
from calibration.verdicts import levels

from hapscan.config.analysis import Scan
from hapscan.config.units import Untyped
from hapscan.report.measures import ASSOCIATION_TESTS

SCENARIOS = NULL | HARD
GROUPS = {"null": list(NULL), "hard": list(HARD)}
MASKING_ROUNDS = 3  # Studies for each masked SNP and truth.


def _masking_batches(folder: Path, seed: int, share: float) -> list[Batch]:
    def simulate(truth: str, rng: np.random.Generator) -> pd.DataFrame:
        (work := folder / "masking" / "work").mkdir(parents=True, exist_ok=True)
        return masking.masked_studies(rng, work, masking.imputed_pool(work, seed), truth)

    rounds = range(int(np.ceil(share * MASKING_ROUNDS)))
    return [
        Batch(f"masking/{truth}-{k}", partial(simulate, truth)) for k in rounds for truth in masking.TRUTHS
    ]


def _print_levels(results: dict[str, pd.DataFrame], folder: Path) -> None:
    rows = pd.concat(
        [own.assign(study=SCENARIOS[name].title) for name, own in results.items()], ignore_index=True
    )
    by_r2 = rows["study"] == HARD["low-r2"].title
    rows.loc[by_r2, "study"] = "r² " + r2_band(rows[by_r2]).astype(str)
    is_null, is_association = rows["study"] == "null", rows["test"].isin(ASSOCIATION_TESTS)
    for own, keys in (
        (rows[is_null & is_association], ["method"]),
        (rows[is_null & is_association].sort_values("scan", kind="stable"), ["scan", "method"]),
        (rows[is_null & ~is_association].sort_values("method", kind="stable"), ["method", "scan"]),
        (rows[~is_null & is_association], ["study", "scan", "method"]),
    ):
        if len(own):
            print(level_table(own, keys), end="\n\n")
    levels(rows, ["study", "scan", "method", "test"]).to_csv(
        folder / "levels.tsv", sep="\t", float_format="%.4g"
    )


def _print_masking(rows: pd.DataFrame) -> None:
    rows = rows[rows["r2"] >= Untyped().min_r2]
    print(masking_table(rows, ["truth", "test", "fit"]), end="\n\n")
    banded = (
        rows.assign(r2=r2_band(rows)).query("truth != 'null'").sort_values(["truth", "r2"], kind="stable")
    )
    print(masking_table(banded, ["truth", "r2", "fit"]))


def main() -> None:
    known = [*GROUPS, "masking", *SCENARIOS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*GROUPS, "masking"], help=f"any of: {' '.join(known)}")
    parser.add_argument(
        "--output", type=Path, default=Path("build/calibration"), help="the folder of results"
    )
    parser.add_argument("--scans", nargs="+", choices=get_args(Scan), default=list(get_args(Scan)))
    parser.add_argument("--share", type=float, default=1.0, help="of the planned units; over 1 gives more")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--tables-only", action="store_true", help="use the studies that are done, and run none"
    )
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.parts) - set(known)):
        parser.error(f"there is no part {unknown[0]}. Choose from: {' '.join(known)}")
    folder = arguments.output.resolve() / f"seed-{arguments.seed}"

    results = {}
    for name in [name for part in arguments.parts for name in GROUPS.get(part, [part])]:
        if name == "masking":
            batches = _masking_batches(folder, arguments.seed, arguments.share)
        else:
            batches = scenario_batches(name, SCENARIOS[name], arguments.scans, arguments.share)
        for batch in [] if arguments.tables_only else batches:
            batch.run(folder, arguments.seed)
        done = sum(batch.path(folder).exists() for batch in batches)
        print(f"{name}: {done} of {len(batches)} batches", file=sys.stderr)
        if done:
            results[name] = read_batches(batches, folder)
    masked = results.pop("masking", None)
    if results:
        _print_levels(results, folder)
    if masked is not None:
        _print_masking(masked)


if __name__ == "__main__":
    main()
