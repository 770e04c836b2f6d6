"""Arrays and data frames as users pass them, checked and turned into the engine's arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import ValidationError

from hapscan.base.arrays import MISSING, Bools, Calls, Floats, Ints
from hapscan.base.errors import InputError
from hapscan.config.analysis import Analysis
from hapscan.study.borrowing import describe_borrowing, only_of_genotyped, with_borrowed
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


class Columns(NamedTuple):
    """Named columns, each of numbers or else of objects. A data frame's overhead exceeds most fits' cost."""

    names: list[str]
    values: list[np.ndarray]

    def take(self, rows: Ints) -> "Columns":
        return Columns(self.names, [column[rows] for column in self.values])


def _plain(column: pd.Series) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(column.dtype):
        return column.to_numpy(object)
    is_nullable = not isinstance(column.dtype, np.dtype)
    return column.to_numpy(float, na_value=np.nan) if is_nullable else column.to_numpy()


def _select(data: pd.DataFrame, names: Sequence[str], argument: str) -> Columns:
    if absent := [name for name in names if name not in data]:
        raise InputError(f"`{argument}` names {absent}, but `data` has the columns {list(data.columns)}.")
    chosen = [data[name] for name in names]
    if repeated := [name for name, values in zip(names, chosen, strict=True) if values.ndim > 1]:
        raise InputError(f"`{argument}` names {repeated}, which `data` has more than once. Rename a column.")
    return Columns(list(names), list(map(_plain, chosen)))


def _split_array(array: np.ndarray, argument: str, prefix: str) -> Columns:
    if array.ndim not in (1, 2):
        raise InputError(f"`{argument}` has the shape {array.shape}. Give a column, or rows of columns.")
    values = list(np.atleast_2d(array.T))
    if array.dtype.kind not in "biuf":
        values = [_plain(pd.Series(column).infer_objects()) for column in values]
    return Columns([f"{prefix}{k + 1}" for k in range(len(values))], values)


def as_columns(
    values: Values | None, data: pd.DataFrame | None, argument: str, prefix: str, rows: int | None = None
) -> Columns:
    """`values` as named columns. Rows are matched by position."""
    names = [values] if isinstance(values, str) else values
    if values is None or (isinstance(values, list | tuple) and not values):
        found = Columns([], [])
    elif (
        data is not None and isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    ):
        found = _select(data, names, argument)
    elif isinstance(values, str):
        raise InputError(
            f"`{argument}` is the name {values!r}, but there is no `data`. Pass one, or the values."
        )
    elif isinstance(values, pd.Series):
        found = Columns([f"{prefix}1" if values.name is None else str(values.name)], [_plain(values)])
    elif isinstance(values, pd.DataFrame):
        found = Columns(list(map(str, values.columns)), [_plain(column) for _, column in values.items()])
    else:
        found = _split_array(np.asarray(values), argument, prefix)
    if rows is not None and found.values and len(found.values[0]) != rows:
        raise InputError(
            f"`{argument}` has {len(found.values[0])} rows, but the outcome has {rows}. Give one for each."
        )
    return found


def _numbers(columns: Sequence[np.ndarray], argument: str) -> Floats:
    if len(columns) != 1 or columns[0].dtype == object:
        found = "text" if len(columns) == 1 else f"{len(columns)} columns"
        raise InputError(f"`{argument}` must be one column of numbers, not {found}.")
    numbers = columns[0].astype(float)
    if np.isinf(numbers).any():
        raise InputError(
            f"`{argument}` is infinite in row {np.isinf(numbers).argmax()}. Use NaN for a missing value."
        )
    return numbers


def as_numbers(values: Values, data: pd.DataFrame | None, argument: str, rows: int | None = None) -> Floats:
    """One column of numbers, with NaN where they are missing."""
    return _numbers(as_columns(values, data, argument, argument, rows).values, argument)


def as_outcome(
    outcome: Values | None, traits: Values | None, data: pd.DataFrame | None
) -> tuple[Floats, list[str]]:
    """The outcome [row], or else the traits [row, trait] with their names."""
    if outcome is not None and traits is None:
        return as_numbers(outcome, data, "outcome"), []
    names, columns = as_columns(traits, data, "traits", "y")
    if outcome is not None or not names:
        raise InputError("Give either `outcome` or `traits`.")
    return np.column_stack(
        [_numbers([column], name) for name, column in zip(names, columns, strict=True)]
    ), names


def as_groups(values: Values | None, data: pd.DataFrame | None, argument: str, rows: int) -> Ints:
    """Each row's group as a number, or -1 where it is missing. By default each row is alone."""
    if not (columns := as_columns(values, data, argument, "", rows).values):
        return np.arange(rows)
    return pd.factorize(columns[0])[0]


def as_calls(markers: Columns, argument: str) -> Calls:
    """Copies of the effect allele, markers by people. NaN and -1 are missing."""
    if not markers.values:
        raise InputError(f"`{argument}` has no columns. Give one for each marker.")
    values = np.array([_numbers([column], argument) for column in markers.values])
    values[np.isnan(values)] = MISSING
    if (is_wrong := (values != np.clip(values, MISSING, 2).round())).any():
        marker, row = np.argwhere(is_wrong)[0]
        raise InputError(
            f"`{argument}` has {values[marker, row]:g} in row {row} of {markers.names[marker]}. "
            "Calls are 0, 1, 2 or NaN. Dosages are not taken: pass the tags and a `reference` instead."
        )
    return values.astype(np.int8)


def as_covariates(columns: Columns) -> list[Covariate]:
    """Text and categorical columns have levels; others are numbers."""
    found = []
    for name, column in zip(*columns, strict=True):
        if column.dtype == object:
            levels = np.array(list(map(str, np.where(pd.isna(column), "", column))), dtype=object)
            found.append(Covariate(name, levels, is_categorical=True))
        else:
            found.append(Covariate(name, _numbers([column], name), is_categorical=False))
    return found


def counted(count: int, remark: str) -> list[str]:
    """A note on that many things, unless there are none."""
    return [f"{count:,} {remark}"] if count else []


class People(NamedTuple):
    """What `ungenotyped: include` needs to know of each row."""

    owner: Ints
    is_genotyped: Bools
    times: list[Floats]


class CompleteRows(NamedTuple):
    """The covariates of the rows that are fitted."""

    rows: Ints
    matrix: Floats
    names: list[str]
    sources: list[str]
    notes: list[str]
    reference_levels: dict[str, str]
    borrowed: list[str]  # The sources that only the genotyped have.
    is_genotyped: Bools  # [row of the data]


def complete_rows(
    analysis: Analysis,
    outcome: Floats,
    covariates: list[Covariate],
    usable: Bools,
    people: People | None = None,
) -> CompleteRows:
    """Leave out rows that lack what they need, and refuse an outcome or a covariate that cannot be fitted."""
    usable = usable & ~np.isnan(outcome.reshape(len(outcome), -1)).all(axis=1)
    owner, typed, times = people or People(np.arange(len(outcome)), np.ones(len(outcome), dtype=bool), [])
    lacked = only_of_genotyped(analysis, covariates, usable & typed, usable & ~typed)
    leaving = typed & np.isin(owner, owner[usable & np.any([~one.present for one in lacked], axis=0)])
    borrowed, typed = [one.name for one in lacked], typed & ~leaving
    needed = [one.present for one in covariates if one.name not in borrowed]
    rows = np.flatnonzero(
        np.all([usable, *(needed if analysis.missing_covariates == "exclude" else ())], axis=0)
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
    if not typed[rows].any():
        raise InputError("No complete row has a call in `genotypes`.")
    check_outcome(analysis, values)
    if borrowed:
        covariates = with_borrowed(covariates, borrowed, [outcome, *times], rows, owner, typed, analysis.seed)
    check_covariates(analysis, covariates, rows, values)
    coded = [(covariate.name, *item) for covariate in covariates for item in covariate.columns(rows).items()]
    matrix = np.array([column for _, _, column in coded]).reshape(len(coded), len(rows)).T
    notes = counted(len(outcome) - len(rows), "incomplete rows were left out.")
    notes += counted(
        int(np.isnan(matrix).any(axis=1).sum()), "rows lack a covariate, and were summed over its values."
    )
    if borrowed:
        notes.append(describe_borrowing(borrowed))
        notes += counted(int(leaving[rows].sum()), "rows with calls lack them too, and count as ungenotyped.")
    levels = {one.name: one.levels(rows)[0] for one in covariates if one.is_categorical}
    return CompleteRows(
        rows,
        matrix,
        [name for _, name, _ in coded],
        [source for source, _, _ in coded],
        notes,
        levels,
        borrowed,
        typed,
    )
