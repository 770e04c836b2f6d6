"""Covariates that only the genotyped have, such as principal components. The others borrow them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.errors import InputError
from hapscan.base.wording import listed
from hapscan.config.analysis import Analysis
from hapscan.engine.model.donors import draw_donors
from hapscan.study.coding import Covariate
from hapscan.study.subjects import is_component


def only_of_genotyped(
    analysis: Analysis, covariates: Sequence[Covariate], genotyped: Bools, others: Bools
) -> list[Covariate]:
    """Those that most `genotyped` rows have and most `others` lack, and components that any of those lack.

    `missing_covariates: model` sums over all but the components, which have too many combinations.
    """
    if not (others.any() and genotyped.any()):
        return []

    def is_lacked(one: Covariate) -> bool:
        if is_component(one.name):
            return not one.present[others].all()
        is_lopsided = one.present[others].mean() < 0.5 <= one.present[genotyped].mean()
        return bool(is_lopsided) and analysis.missing_covariates == "exclude"

    lacked = [one for one in covariates if is_lacked(one)]
    if exposures := [one.name for one in lacked if one.name in analysis.interactions]:
        remedy = (
            "Remove" if any(map(is_component, exposures)) else "Set `missing_covariates: model`, or remove"
        )
        raise InputError(
            f"the subjects without genotypes lack {listed(exposures)}, and borrowed values would pass for "
            f"evidence of an interaction. {remedy} `ungenotyped: include`."
        )
    return lacked


def with_borrowed(
    covariates: Sequence[Covariate],
    names: Sequence[str],
    outcomes: Sequence[Floats],
    rows: Ints,
    person: Ints,
    is_genotyped: Bools,
    seed: int,
) -> list[Covariate]:
    """`covariates`, in which the ungenotyped among `rows` have a donor's values of those in `names`.

    `outcomes`, with any times, have a value for each row of the table, as have `person` and `is_genotyped`.
    """
    _, first, subject = np.unique(person[rows], return_index=True, return_inverse=True)

    def means(columns: list[Floats]) -> Floats:
        """[subject, k], over its visits."""
        totals = [np.bincount(subject, column) for column in np.column_stack(columns).T]
        return np.column_stack(totals) / np.bincount(subject)[:, None]

    known, lacked = [outcome[rows] for outcome in outcomes], [np.zeros(len(rows))]
    for one in covariates:
        (lacked if one.name in names else known).extend(one.columns(rows).values())
    donors = draw_donors(means(known), means(lacked), is_genotyped[rows[first]], seed)
    source = np.arange(len(person))
    source[rows] = np.where(is_genotyped[rows], rows, rows[first[donors[subject]]])
    return [replace(one, values=one.values[source]) if one.name in names else one for one in covariates]


def describe_borrowing(names: Sequence[str]) -> str:
    return (
        f"Only the genotyped have {listed(names, 20)}. Each of the others borrows the values of a genotyped "
        "subject, drawn given the outcome and the other covariates."
    )
