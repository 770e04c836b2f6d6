"""One analysis's columns of the phenotype tables, as numbers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.errors import InputError
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.formats.cells import DATE_ADVICE, Column
from hapscan.study.coding import Covariate, code_covariate
from hapscan.study.estimable import Unfittable, check_outcome
from hapscan.study.missing_codes import code_warnings
from hapscan.study.phenotypes import FAM, Phenotypes
from hapscan.study.status import code_status
from hapscan.study.subsets import unchosen_rows

_IF_MISSING = "Mend it, or list it under `table.missing`."


@dataclass
class Measurements:
    """One value per row of the table, with NaN or an empty level for missing."""

    samples: Ints
    outcome: Floats  # With `traits`, a column for each.
    time: Floats | None = None
    entry: Floats | None = None
    covariates: list[Covariate] = field(default_factory=list)
    # Rows, by reason: those that `where` and `without` leave out, and those that lack something.
    unchosen: dict[str, Bools] = field(default_factory=dict)
    unusable: dict[str, Bools] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    outcome_cells: list[Column] = field(default_factory=list)


def measure(config: Config, analysis: Analysis, phenotypes: Phenotypes, rows: Ints) -> Measurements:
    """Read the outcome, the times and the covariates in some rows. An error names every faulty column."""
    found = Measurements(phenotypes.samples[rows], np.empty(0), warnings=list(phenotypes.warnings))
    errors: list[InputError] = []

    @contextmanager
    def noting_errors() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(error)

    with noting_errors():
        unchosen, found.remarks = unchosen_rows(analysis, phenotypes)
        found.unchosen = {reason: left_out[rows] for reason, left_out in unchosen.items()}
        if not analysis.repeated:
            phenotypes.check_unique(~np.any(list(unchosen.values()), axis=0) if unchosen else None)
    found.remarks += [
        f"{name} is not in `phenotypes`, and is taken from the genotypes' own list of samples."
        for name in analysis.columns
        if config.tables and name.casefold() != FAM and not phenotypes.files.holding(name)
    ]
    # A fault in a row that is not chosen does no harm. Triads need the status of all, to find the families.
    chosen = np.where(np.any(list(found.unchosen.values()), axis=0), -1, rows)
    rows, outcome_rows = chosen, rows if analysis.design == "triads" else chosen
    outcomes, times = [], {}
    for name in analysis.outcome_columns:
        with noting_errors():
            outcomes.append(_outcome(found, analysis, phenotypes, phenotypes.column(name, outcome_rows)))
    for name in filter(None, (analysis.time, analysis.entry)):
        with noting_errors():
            times[name] = _times(found, phenotypes.column(name, rows))
    for name in analysis.covariates:
        with noting_errors():
            found.covariates.append(_covariate(found, phenotypes, name, name in analysis.categorical, rows))
    if errors:
        kind = Unfittable if all(isinstance(error, Unfittable) for error in errors) else InputError
        raise kind("\n".join(dict.fromkeys(map(str, errors))))

    found.outcome = np.column_stack(outcomes) if analysis.traits else outcomes[0]
    lacks_all = np.logical_and.reduce(np.isnan(outcomes))
    found.unusable[f"no value of {' or '.join(analysis.outcome_columns)}"] = lacks_all
    found.unusable |= {f"no value of {name}": np.isnan(values) for name, values in times.items()}
    found.time, found.entry = times.get(analysis.time or ""), times.get(analysis.entry or "")
    if analysis.entry and found.entry is not None and found.time is not None:
        if (late := found.entry > found.time).any():
            _refuse(phenotypes.column(analysis.entry, rows), late, f"comes after {analysis.time}. Mend it.")
        found.unusable["no time at risk"] = found.entry == found.time
    if analysis.missing_covariates == "exclude":
        found.unusable |= {f"no value of {one.name}": ~one.present for one in found.covariates}
    return found


def _outcome(found: Measurements, analysis: Analysis, phenotypes: Phenotypes, cells: Column) -> Floats:
    found.outcome_cells.append(cells)
    is_from_plink = phenotypes.is_from_plink(cells)
    if analysis.has_binary_outcome:
        status, reading = code_status(cells, analysis, is_from_plink, found.warnings)
        found.remarks.append(reading)
        return status
    values = cells.numbers()
    found.warnings += code_warnings(cells.name, values)
    if analysis.family == "poisson":
        _refuse(cells, values < 0, f"is not a count. {_IF_MISSING}")
        _refuse(cells, values % 1 > 0, "is not a count. Mend it, or use `family: gaussian`.")
    if is_from_plink and (values == 2).any() and np.isin(values[~np.isnan(values)], (0, 1, 2)).all():
        found.warnings.append(
            f"{cells.name} is analysed as a quantity, but has only PLINK's codes of a status, of which 0 "
            "means missing. For a status, use `design: case-control` or `family: binomial`."
        )
    if analysis.case_value is not None or analysis.control_values:
        found.warnings.append(
            f"{cells.name} is analysed as a quantity, so `case_value` and `control_values` are not used. "
            "For a status, set `family: binomial`."
        )
    return values


def _times(found: Measurements, cells: Column) -> Floats:
    values = cells.numbers()
    _refuse(cells, values < 0, f"is a negative time. {_IF_MISSING}")
    years, months, days = values // 10_000, values // 100 % 100, values % 100
    is_date = (abs(years - 2000) <= 100) & (months >= 1) & (months <= 12) & np.isin(days, range(1, 32))
    if (is_date | np.isnan(values)).all():
        _refuse(cells, is_date, DATE_ADVICE)
    found.warnings += code_warnings(cells.name, values)
    return values


def _covariate(
    found: Measurements, phenotypes: Phenotypes, name: str, is_declared: bool, rows: Ints
) -> Covariate:
    key = (name, is_declared, rows.tobytes())
    if key not in phenotypes.coded:
        warnings: list[str] = []
        phenotypes.coded[key] = code_covariate(phenotypes.column(name, rows), is_declared, warnings), warnings
    covariate, warnings = phenotypes.coded[key]
    found.warnings += warnings
    return covariate


def _refuse(column: Column, bad: Bools, problem: str) -> None:
    if bad.any():
        raise column.error_at(int(bad.argmax()), problem)


def transformed(analysis: Analysis, found: Measurements, rows: Ints) -> Measurements:
    """With the outcome checked and transformed over the analysis's final rows."""
    check_outcome(analysis, found.outcome[rows])
    if analysis.transform != "none":
        traits = found.outcome.reshape(len(found.outcome), -1)
        values = np.full_like(traits, np.nan)
        for place, cells in enumerate(found.outcome_cells):
            own = rows[~np.isnan(traits[rows, place])]
            values[own, place] = _on_new_scale(analysis, traits[own, place], cells, own)
        scale = "its natural logarithm" if analysis.transform == "log" else "the normal scores of its ranks"
        remarks = [f"{name} is analysed as {scale}." for name in analysis.outcome_columns]
        found = replace(found, outcome=values.reshape(found.outcome.shape), remarks=found.remarks + remarks)
    return found


def _on_new_scale(analysis: Analysis, values: Floats, cells: Column, rows: Ints) -> Floats:
    if analysis.transform == "rank-normal":
        from scipy.special import ndtri

        return np.asarray(ndtri((pd.Series(values).rank().to_numpy() - 0.5) / len(values)))
    if len(bad := rows[values <= 0]):
        problem = (
            f"has no logarithm. Values of 0 or less: {len(bad):,}. Use `transform: rank-normal`, or if they "
            "mean missing, list them under `table.missing`."
        )
        raise Unfittable(str(cells.error_at(int(bad[0]), problem)))
    return np.log(values)
