"""Arrays and data frames as users pass them, checked and turned into the engine's arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import ValidationError

from hapscan.arrays import MISSING, Bools, Calls, Floats, Ints
from hapscan.config.analysis import Analysis
from hapscan.errors import InputError
from hapscan.study.coding import Covariate
from hapscan.study.estimable import check_covariates, check_outcome

# Values, or with `data` the name of a column or a list of names.
Values = ArrayLike | pd.Series | pd.DataFrame | str | Sequence[str]


def settings(**options: Any) -> Analysis:
    """Check the options by the rules of the configuration."""
    try:
        return Analysis(**options)
    except ValidationError as error:
        first = error.errors()[0]
        place = f"`{first['loc'][0]}` is {first['input']!r}: " if first["loc"] else ""
        raise InputError(place + first["msg"].removeprefix("Value error, ")) from None


def as_frame(
    values: Values, data: pd.DataFrame | None, argument: str, prefix: str, rows: int | None = None
) -> pd.DataFrame:
    """`values` as named columns. Rows are matched by position."""
    names = [values] if isinstance(values, str) else values
    if data is not None and isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        if absent := [name for name in names if name not in data]:
            raise InputError(f"`{argument}` names {absent}, but `data` has the columns {list(data.columns)}.")
        frame = data[list(names)]
    elif isinstance(values, str):
        raise InputError(
            f"`{argument}` is the name {values!r}, but there is no `data`. Pass one, or the values."
        )
    elif isinstance(values, pd.Series):
        frame = values.to_frame(f"{prefix}1" if values.name is None else values.name)
    elif isinstance(values, pd.DataFrame):
        frame = values
    else:
        frame = pd.DataFrame(np.asarray(values)).infer_objects()
        frame.columns = pd.Index([f"{prefix}{k + 1}" for k in range(frame.shape[1])])
    if rows is not None and len(frame) != rows:
        raise InputError(
            f"`{argument}` has {len(frame)} rows, but the outcome has {rows}. Give one for each."
        )
    return frame.rename(columns=str)


def as_numbers(values: Values, data: pd.DataFrame | None, argument: str, rows: int | None = None) -> Floats:
    """One column of numbers, with NaN where they are missing."""
    frame = as_frame(values, data, argument, argument, rows)
    if frame.shape[1] != 1 or not pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
        raise InputError(
            f"`{argument}` must be one column of numbers, not {frame.dtypes.astype(str).tolist()}."
        )
    numbers = frame.iloc[:, 0].to_numpy(float, na_value=np.nan)
    if np.isinf(numbers).any():
        raise InputError(
            f"`{argument}` is infinite in row {np.isinf(numbers).argmax()}. Use NaN for a missing value."
        )
    return numbers


def as_calls(frame: pd.DataFrame, argument: str) -> Calls:
    """Copies of the effect allele, markers by people. NaN and -1 are missing."""
    values = np.array([as_numbers(frame.iloc[:, k], None, argument) for k in range(frame.shape[1])])
    values = np.nan_to_num(values, nan=MISSING)
    if len(wrong := np.argwhere(~np.isin(values, (MISSING, 0, 1, 2)))):
        marker, row = wrong[0]
        raise InputError(
            f"`{argument}` has {values[marker, row]:g} in row {row} of {frame.columns[marker]}. "
            "Calls are 0, 1, 2 or "
            "NaN. Dosages are not taken: pass the tags and a `reference` instead."
        )
    return values.astype(np.int8)


def as_covariates(frame: pd.DataFrame) -> list[Covariate]:
    """Text and categorical columns have levels; others are numbers."""
    found = []
    for name, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            found.append(Covariate(str(name), as_numbers(column, None, str(name)), is_categorical=False))
        else:
            levels = np.array(["" if pd.isna(level) else str(level) for level in column], dtype=object)
            found.append(Covariate(str(name), levels, is_categorical=True))
    return found


class Design(NamedTuple):
    """The covariates of the complete rows."""

    rows: Ints
    matrix: Floats
    names: list[str]
    sources: list[str]
    notes: list[str]


def complete_design(
    analysis: Analysis, outcome: Floats, covariates: list[Covariate], usable: Bools
) -> Design:
    """Leave out incomplete rows, and refuse an outcome or a covariate that cannot be fitted."""
    rows = np.flatnonzero(
        np.logical_and.reduce([usable, ~np.isnan(outcome), *(own.present for own in covariates)])
    )
    values = outcome[rows]
    if analysis.has_binary_outcome and len(wrong := rows[~np.isin(values, (0, 1))]):
        raise InputError(
            f"The outcome is {outcome[wrong[0]]:g} in row {wrong[0]}. A status or an event is 0 or 1."
        )
    if analysis.family == "poisson" and len(wrong := rows[(values < 0) | (values % 1 != 0)]):
        raise InputError(
            f"The outcome is {outcome[wrong[0]]:g} in row {wrong[0]}. A count is a whole number from 0 up."
        )
    if not len(rows):
        raise InputError("No row has the outcome and every covariate.")
    check_outcome(analysis, values)
    check_covariates(analysis, covariates, rows, values)
    coded = [(own.name, *item) for own in covariates for item in own.columns(rows).items()]
    matrix = np.array([column for _, _, column in coded]).reshape(len(coded), len(rows)).T
    notes = [f"{len(outcome) - len(rows):,} incomplete rows were left out."] * (len(rows) < len(outcome))
    return Design(rows, matrix, [name for _, name, _ in coded], [source for source, _, _ in coded], notes)
