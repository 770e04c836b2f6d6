"""Running simulations in batches, each with a seed and a file of its own."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.loci import QC, WINDOWS, draw_chunk
from calibration.people import draw_people, subjects_of
from calibration.scenarios import Scenario
from hapscan.base.arrays import UNKNOWN_SEX
from hapscan.config.analysis import Scan
from hapscan.formats.atomic import atomic_path
from hapscan.scan.fit import fit_chunk
from hapscan.study.calls import Pedigree, blank_mendel_errors

UNITS_A_STUDY = {"typed": 250, "windows": 50, "untyped": 50}
_KEPT = ["scan", "method", "test", "status", "df", "p", "r2", "note"]


class Batch(NamedTuple):
    """A simulation that gives a table."""

    name: str
    simulate: Callable[[np.random.Generator], pd.DataFrame]

    def path(self, folder: Path) -> Path:
        return folder / f"{self.name}.tsv.gz"

    def run(self, folder: Path, seed: int) -> None:
        """Write its table to `folder`, unless that has it."""
        if (path := self.path(folder)).exists():
            return
        table = self.simulate(np.random.default_rng([seed, zlib.crc32(self.name.encode())]))
        with atomic_path(path) as unfinished:
            table.to_csv(unfinished, sep="\t", index=False, float_format="%.6g")


def scan_study(scenario: Scenario, scan: Scan, units: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw subjects and unlinked units, and return the scan's tests."""
    analysis, people = scenario.analysis, draw_people(rng, scenario.world)
    subjects, chunk = subjects_of(people, analysis), draw_chunk(rng, scenario.world, people, scan, units)
    if scenario.world.triads:
        samples = chunk.calls.shape[1]
        parents = (
            np.pad(own, (0, samples - len(own)), constant_values=-1)
            for own in (subjects.fathers, subjects.mothers)
        )
        pedigree = Pedigree(np.full(samples, UNKNOWN_SEX), *parents)
        blank_mendel_errors(chunk.calls, np.zeros(len(chunk.calls), dtype=bool), pedigree)
    result = fit_chunk(
        chunk,
        subjects,
        analysis,
        scan,
        scenario.methods,
        windows=WINDOWS,
        untyped=scenario.untyped,
        min_maf=QC.min_maf,
    )
    return result.tests[_KEPT]


def scenario_batches(name: str, scenario: Scenario, scans: list[Scan], share: float) -> list[Batch]:
    """The studies that give that share of the scenario's units."""
    return [
        Batch(f"{name}/{scan}-{number}", partial(scan_study, scenario, scan, UNITS_A_STUDY[scan]))
        for scan, units in scenario.units.items()
        if scan in scans
        for number in range(int(np.ceil(share * units / UNITS_A_STUDY[scan])))
    ]


def read_batches(batches: list[Batch], folder: Path) -> pd.DataFrame:
    """The rows of those that have been run."""
    paths = [batch.path(folder) for batch in batches if batch.path(folder).exists()]
    # The word `null` is a value here.
    tables = [
        pd.read_csv(path, sep="\t", keep_default_na=False, na_values=[""], dtype={"note": str})
        for path in paths
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
