"""Faults of the outcome and covariates that would fail every fit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.errors import InputError
from hapscan.base.wording import listed, quoted
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.study.coding import Covariate

MAX_COLUMNS = 200

_COLLINEAR = 1e-6  # The share of a column's spread that must be its own.
_LEAST_PAIRS = 10
_NEWTON_STEPS = 20


class Unfittable(InputError):
    """The data leave nothing to estimate, though they were read without a fault."""


def sort_unfitted(config: Config, reasons: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """The reasons that stop the run, and warnings of the rest: one of `outcomes` does not stop the others."""
    lists = {analysis.listed_under for name, analysis in config.analyses.items() if name not in reasons}
    fatal, warnings = [], []
    for name, reason in reasons.items():
        if config.analyses[name].listed_under in lists - {""}:
            lines = [line.removeprefix(f"Analysis {name}: ") for line in reason.splitlines()]
            warnings.append(f"Analysis {name} is not fitted: {' '.join(lines)}")
        else:
            fatal.append(reason)
    return fatal, warnings


def _refuse(problems: Iterable[str]) -> None:
    if found := list(problems):
        raise Unfittable("\n".join(found))


def check_outcome(analysis: Analysis, outcome: Floats) -> None:
    """There must be something to explain. With `traits`, `outcome` has a column for each."""
    columns = dict(zip(analysis.outcome_columns, outcome.reshape(len(outcome), -1).T, strict=True))
    _refuse(
        problem
        for name, values in columns.items()
        for problem in _outcome_faults(analysis, quoted(name), values[~np.isnan(values)])
    )
    if analysis.traits:
        _refuse(_faults_of_traits(analysis.traits, outcome))


def _outcome_faults(analysis: Analysis, name: str, outcome: Floats) -> Iterator[str]:
    count = len(outcome)
    if not count:
        yield f"no subject has a value of {name}. Remove it."
    elif not analysis.has_binary_outcome:
        if np.ptp(outcome) == 0:
            yield f"the outcome {name} is {outcome[0]:g} for all {count:,} subjects. Choose another."
    elif not outcome.any():
        kind = "has an event" if analysis.design == "cohort" else "is a case"
        yield f"by {name}, none of the {count:,} subjects {kind}. Check the column, or set `case_value`."
    elif outcome.all() and _compares_with_controls(analysis):
        remedy = "Use `methods: [transmission]`." if analysis.design == "triads" else "Check the column."
        yield f"by {name}, all {count:,} subjects are cases and none is a control. {remedy}"


def _faults_of_traits(names: Sequence[str], traits: Floats) -> Iterator[str]:
    present = ~np.isnan(traits)
    for one, other in combinations(range(len(names)), 2):
        if (count := np.count_nonzero(present[:, one] & present[:, other])) < _LEAST_PAIRS:
            yield (
                f"only {count} subjects have both {quoted(names[one])} and {quoted(names[other])}, so their "
                "correlation cannot be estimated. Remove one from `traits`, or use `outcomes`."
            )
    complete = traits[present.all(axis=1)]
    can_tell = len(complete) > len(names) + 1 and np.ptp(complete, axis=0).all()
    if can_tell and (found := _first_dependent(standardised(complete))):
        yield (
            f"the trait {quoted(names[found[0]])} is a copy or a linear combination of "
            f"{listed(names[other] for other in found[1])}. Remove one of them from `traits`."
        )


def _compares_with_controls(analysis: Analysis) -> bool:
    if analysis.design == "triads":
        return "unrelated" in analysis.chosen_methods
    return analysis.has_binary_outcome and analysis.design != "cohort"


def check_covariates(
    analysis: Analysis, covariates: Sequence[Covariate], rows: Ints, outcome: Floats
) -> None:
    """Name a covariate that is constant, follows from others, or separates the outcomes."""
    _refuse(problem for covariate in covariates for problem in _if_constant(covariate, rows))
    columns = {name: values for covariate in covariates for name, values in covariate.columns(rows).items()}
    if not columns:
        return
    if len(columns) > min(MAX_COLUMNS, len(rows) - 2):
        raise Unfittable(
            f"the covariates make {len(columns):,} columns for {len(rows):,} subjects, and the limit is "
            f"{MAX_COLUMNS}, or two fewer than the subjects. Remove covariates or merge levels."
        )
    names, scaled = list(columns), standardised(np.array(list(columns.values())).T)
    _refuse(_collinear(names, scaled))
    if not analysis.has_binary_outcome:
        for trait in outcome.reshape(len(outcome), -1).T:
            _refuse(_if_copy(names, scaled, trait))
    if analysis.design == "triads" and (outcome.all() or analysis.chosen_methods == ("transmission",)):
        return
    is_logistic = analysis.has_binary_outcome and analysis.design != "cohort"
    if analysis.has_binary_outcome or analysis.family == "poisson":
        _refuse(text for one in covariates for text in _pure_groups(one, rows, outcome, is_logistic))
    if is_logistic:
        _check_separation(names, scaled, outcome == 1)


def _if_constant(covariate: Covariate, rows: Ints) -> Iterator[str]:
    rows, name = rows[covariate.present[rows]], quoted(covariate.name)
    if not len(rows):
        yield f"no subject has a value of the covariate {name}. Remove it."
    elif np.ptp((covariate.codes[0] if covariate.is_categorical else covariate.values)[rows]) == 0:
        value = covariate.values[rows[0]]
        shown = quoted(value) if covariate.is_categorical else format(value, "g")
        yield f"the covariate {name} is constant: it is {shown} for all {len(rows):,} subjects. Remove it."


def _collinear(names: list[str], scaled: Floats) -> Iterator[str]:
    names = list(names)
    while found := _first_dependent(scaled):
        yield (
            f"the covariate {quoted(names[found[0]])} is a copy or a linear combination of "
            f"{listed(names[other] for other in found[1])} (collinear). Remove one of them."
        )
        del names[found[0]]
        scaled = np.delete(scaled, found[0], axis=1)


def _if_copy(names: list[str], scaled: Floats, trait: Floats) -> Iterator[str]:
    present = ~np.isnan(trait)
    if present.sum() < len(names) + 2:
        yield f"one of `traits` has only {present.sum()} values, too few for the covariates. Remove it."
        return
    own = scaled if present.all() else scaled[present] - scaled[present].mean(axis=0)
    columns = np.vstack([own.T, standardised(trait[present])]).T
    if (found := _first_dependent(columns)) is None:
        return
    if found[0] == len(names):
        yield f"the outcome is a copy of {listed(names[other] for other in found[1])}. Remove that covariate."
    else:
        yield (
            f"among the subjects who have one of `traits`, the covariate {quoted(names[found[0]])} is "
            "constant or follows from the others. Remove it, or use `outcomes`."
        )


def standardised(values: Floats) -> Floats:
    """With the mean in place of a missing value. Scaling comes first, so that no square underflows."""
    missing = np.isnan(values)
    scaled = np.where(missing, 0, values)
    scaled /= np.abs(scaled).max(axis=0)
    scaled -= scaled.sum(axis=0) / (len(values) - missing.sum(axis=0))
    scaled[missing] = 0
    return scaled / np.sqrt(np.mean(scaled**2, axis=0))


def _first_dependent(scaled: Floats) -> tuple[int, list[int]] | None:
    """The first column that follows from earlier ones, and which of them it needs."""
    if np.linalg.eigvalsh(scaled.T @ scaled / len(scaled))[0] > _COLLINEAR:
        return None  # Far from it, at a tenth of the cost of what follows.
    triangle = np.asarray(np.linalg.qr(scaled, mode="r"))
    own = np.abs(np.diag(triangle)) / np.sqrt(len(scaled))
    if own.min() > _COLLINEAR:
        return None
    column = int(np.argmax(own <= _COLLINEAR))
    weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
    return column, np.flatnonzero(np.abs(weights) > 1e-4).tolist()


def _groups(covariate: Covariate, rows: Ints) -> dict[str, Bools]:
    if covariate.is_categorical:
        return covariate.members(rows)
    values = covariate.values[rows]
    ends = np.nanmin(values), np.nanmax(values)
    is_binary = (np.isin(values, ends) | np.isnan(values)).all()
    return {f"{end:g}": values == end for end in ends} if is_binary else {}


def _pure_groups(covariate: Covariate, rows: Ints, outcome: Floats, is_logistic: bool) -> Iterator[str]:
    """Every level whose subjects all have the same outcome."""

    def purity(members: Bools) -> str:
        if not outcome[members].any():
            return "are controls" if is_logistic else "have no event"
        return "are cases" if is_logistic and outcome[members].all() else ""

    name = quoted(covariate.name)
    if kind := purity(covariate.present[rows]):
        yield f"all subjects with a value of the covariate {name} {kind}. Remove it."
        return
    pure = [
        f"all {members.sum():,} subjects with {quoted(level)} {kind}"
        for level, members in _groups(covariate, rows).items()
        if (kind := purity(members))
    ]
    if pure:
        yield (
            f"the covariate {name} separates the outcomes: {'; '.join(pure)}. Merge each such level with "
            "another, leave those subjects out with `without`, or remove the covariate."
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
    raise Unfittable(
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
