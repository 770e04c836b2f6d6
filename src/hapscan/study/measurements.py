"""One analysis's columns of the phenotype table, as numbers."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.errors import InputError
from hapscan.base.wording import listed
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.formats.cells import Column
from hapscan.study.coding import Covariate, code_covariate, code_status, warn_of_codes
from hapscan.study.phenotypes import FAM, Phenotypes, outcome_column


@dataclass
class Measurements:
    """One value per row of the table, with NaN or an empty level for missing."""

    samples: Ints
    outcome: Floats
    time: Floats | None = None
    entry: Floats | None = None
    covariates: list[Covariate] = field(default_factory=list)
    unusable: dict[str, Bools] = field(default_factory=dict)  # Rows, by reason.
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def measure(
    config: Config, analysis: Analysis, phenotypes: Phenotypes, samples: pd.DataFrame, rows: Ints
) -> Measurements:
    """Read the outcome, the times and the covariates in some rows of the table."""
    needed = [
        name for name in (analysis.outcome, analysis.time, analysis.entry, *analysis.covariates) if name
    ]
    if config.phenotypes is None and (absent := [name for name in needed if name.casefold() != FAM]):
        raise InputError(
            f"there is no table to hold {listed(absent)}. Set `phenotypes`, or use `outcome: {FAM}` for the "
            "phenotype in the genotype file."
        )

    def column(name: str) -> Column:
        return Column(phenotypes.table, name, rows.tolist(), config.table)

    cells, is_fam = outcome_column(config, phenotypes, samples, analysis.outcome, rows)
    if analysis.has_binary_outcome:
        outcome, reading = code_status(cells, analysis, is_fam)
        found = Measurements(phenotypes.samples[rows], outcome, remarks=[reading])
    else:
        found = Measurements(phenotypes.samples[rows], cells.numbers())
        warn_of_codes(analysis.outcome, found.outcome, found.warnings)
        if analysis.family == "poisson":
            bad = (found.outcome < 0) | (found.outcome % 1 > 0)
            _refuse(cells, bad, "is not a count. Mend it, or use `family: gaussian`.")
    found.unusable[f"no value of {analysis.outcome}"] = np.isnan(found.outcome)

    if analysis.design == "cohort" and analysis.time is not None:
        found.time = column(analysis.time).numbers()
        _refuse(column(analysis.time), found.time < 0, "is a negative time. Mend it.")
        found.unusable[f"no value of {analysis.time}"] = np.isnan(found.time)
        if analysis.entry is not None:
            found.entry = column(analysis.entry).numbers()
            _refuse(column(analysis.entry), found.entry < 0, "is a negative time. Mend it.")
            _refuse(
                column(analysis.entry), found.entry > found.time, f"comes after {analysis.time}. Mend it."
            )
            found.unusable[f"no value of {analysis.entry}"] = np.isnan(found.entry)
            found.unusable["no time at risk"] = found.entry == found.time

    for name in analysis.covariates:
        found.covariates.append(code_covariate(column(name), name in analysis.categorical, found.warnings))
        found.unusable[f"no value of {name}"] = ~found.covariates[-1].present
    return found


def _refuse(column: Column, bad: Bools, problem: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise Column(column.table, column.name, [column.rows[row]], column.settings).error(
            column.cells[row], problem
        )
