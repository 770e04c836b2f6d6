"""Faults of the outcome and covariates that would fail every fit."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.errors import InputError
from hapscan.base.wording import listed, quoted
from hapscan.config.analysis import Analysis
from hapscan.study.coding import Covariate

MAX_COLUMNS = 200

_COLLINEAR = 1e-6  # The share of a column's spread that must be its own.
_NEWTON_STEPS = 20


def check_outcome(analysis: Analysis, outcome: Floats) -> None:
    """There must be something to explain."""
    name, count = quoted(analysis.outcome), len(outcome)
    if not analysis.has_binary_outcome:
        if np.ptp(outcome) == 0:
            raise InputError(
                f"the outcome {name} is {outcome[0]:g} for all {count:,} subjects. Choose another."
            )
    elif not outcome.any():
        kind = "has an event" if analysis.design == "cohort" else "is a case"
        raise InputError(
            f"by {name}, none of the {count:,} subjects {kind}. Check the column, or set `case_value`."
        )
    elif outcome.all() and _compares_with_controls(analysis):
        remedy = "Use `methods: [transmission]`." if analysis.design == "triads" else "Check the column."
        raise InputError(f"by {name}, all {count:,} subjects are cases and none is a control. {remedy}")


def _compares_with_controls(analysis: Analysis) -> bool:
    if analysis.design == "triads":
        return "unrelated" in analysis.chosen_methods
    return analysis.has_binary_outcome and analysis.design != "cohort"


def check_covariates(
    analysis: Analysis, covariates: Sequence[Covariate], rows: Ints, outcome: Floats
) -> None:
    """Name a covariate that is constant, follows from others, or separates the outcomes."""
    for covariate in covariates:
        if len(values := pd.unique(covariate.values[rows])) == 1:
            value = values[0]
            raise InputError(
                f"the covariate {quoted(covariate.name)} is constant: it is "
                f"{quoted(value) if covariate.is_categorical else format(value, 'g')} for all {len(rows):,} "
                "subjects. Remove it."
            )
    columns = {name: values for covariate in covariates for name, values in covariate.columns(rows).items()}
    if not columns:
        return
    if len(columns) > min(MAX_COLUMNS, len(rows) - 2):
        raise InputError(
            f"the covariates make {len(columns):,} columns for {len(rows):,} subjects, and the limit is "
            f"{MAX_COLUMNS}, or two fewer than the subjects. Remove covariates or merge levels."
        )
    names, scaled = list(columns), _standardised(np.column_stack(list(columns.values())))
    if found := _first_dependent(scaled):
        raise InputError(
            f"the covariate {quoted(names[found[0]])} is a copy or a linear combination of "
            f"{listed(names[other] for other in found[1])} (collinear). Remove one of them."
        )
    if not analysis.has_binary_outcome and (
        found := _first_dependent(np.column_stack([scaled, _standardised(outcome)]))
    ):
        raise InputError(
            f"the outcome is a copy of {listed(names[other] for other in found[1])}. Remove that covariate."
        )
    if analysis.design == "triads" and (outcome.all() or analysis.chosen_methods == ("transmission",)):
        return
    is_logistic = analysis.has_binary_outcome and analysis.design != "cohort"
    if analysis.has_binary_outcome or analysis.family == "poisson":
        _check_groups(covariates, rows, outcome, is_logistic)
    if is_logistic:
        _check_separation(names, scaled, outcome == 1)


def _standardised(values: Floats) -> Floats:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _first_dependent(scaled: Floats) -> tuple[int, list[int]] | None:
    """The first column that follows from earlier ones, and which of them it needs."""
    triangle = np.asarray(np.linalg.qr(scaled, mode="r"))
    own = np.abs(np.diag(triangle)) / np.sqrt(len(scaled))
    if own.min() > _COLLINEAR:
        return None
    column = int(np.argmax(own <= _COLLINEAR))
    weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
    return column, np.flatnonzero(np.abs(weights) > 1e-4).tolist()


def _groups(covariates: Sequence[Covariate], rows: Ints) -> Iterator[tuple[str, str, Bools]]:
    for covariate in covariates:
        values = covariate.values[rows]
        levels = np.sort(pd.unique(values))
        if covariate.is_categorical or len(levels) == 2:
            for level in levels:
                yield covariate.name, level if covariate.is_categorical else f"{level:g}", values == level


def _check_groups(covariates: Sequence[Covariate], rows: Ints, outcome: Floats, is_logistic: bool) -> None:
    for name, level, members in _groups(covariates, rows):
        if not outcome[members].any():
            kind = "are controls" if is_logistic else "have no event"
        elif is_logistic and outcome[members].all():
            kind = "are cases"
        else:
            continue
        raise InputError(
            f"the covariate {quoted(name)} separates the outcomes: all {members.sum():,} subjects with "
            f"{quoted(level)} {kind}. Merge that level with another, leave those subjects out, or remove it."
        )


def _check_separation(names: list[str], scaled: Floats, cases: Bools) -> None:
    signed = np.where(cases, 1.0, -1.0)[:, None] * np.column_stack([np.ones(len(scaled)), scaled])
    if _logistic_converges(signed) or not _separates(signed):
        return
    needed = list(range(len(names)))
    for column in range(len(names)):
        others = [other for other in needed if other != column]
        if others and _separates(signed[:, [0, *(other + 1 for other in others)]]):
            needed = others
    subject = "the covariate {} separates" if len(needed) == 1 else "together, the covariates {} separate"
    raise InputError(
        f"{subject.format(listed(names[column] for column in needed))} the cases from the controls, so no "
        "odds ratio can be estimated. Remove what was measured because of the outcome."
    )


def _logistic_converges(signed: Floats) -> bool:
    """A quick proof that nothing separates. Under separation each step moves some logit by about 1."""
    logits = np.zeros(len(signed))
    for _ in range(_NEWTON_STEPS):
        wrong = np.exp(-np.logaddexp(0, logits))
        try:
            step = signed @ np.linalg.solve(
                signed.T @ (signed * (wrong * (1 - wrong))[:, None]), signed.T @ wrong
            )
        except np.linalg.LinAlgError:
            return False
        if np.abs(step).max() < 1e-3:
            return True
        logits += step
    return False


def _separates(signed: Floats) -> bool:
    """Whether some direction puts no subject on the wrong side."""
    from scipy.optimize import linprog

    distinct = np.unique(signed, axis=0)
    best = linprog(-distinct.sum(axis=0), A_ub=-distinct, b_ub=np.zeros(len(distinct)), bounds=(-1, 1))
    return bool(best.success and -best.fun > 1e-4)
