"""Fitting several unlinked markers in triads and controls, from arrays or a data frame."""

from collections.abc import Sequence
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from hapscan.api import arguments
from hapscan.api.arguments import CompleteRows, Values, as_calls, as_columns, as_groups, as_numbers, counted
from hapscan.api.result import fits_of
from hapscan.base.arrays import MISSING
from hapscan.base.errors import InputError
from hapscan.engine.analysis.cross_table import carriage_at, cross_table
from hapscan.engine.analysis.results import Results
from hapscan.engine.genetics.transmissions import Trios
from hapscan.engine.inference.estimates import Coefficients, Details, Estimates
from hapscan.engine.inference.triads.combine import Hybrid
from hapscan.engine.inference.triads.markers import Column, MarkerModel, PseudoSiblings
from hapscan.engine.inference.triads.significance import hybrid_estimates
from hapscan.engine.model.effects import code_copies, column_names
from hapscan.engine.model.sample import Sample
from hapscan.scan.setup import columns_of, design_of

TriadMethod = Literal["combined", "transmission", "unrelated"]

MOST_MARKERS = 30
MOST_MARKERS_IN_FULL = 5  # A case then has 1,023 pseudo-siblings.


def _columns(
    markers: list[str], coded: CompleteRows, mode: str, pairs: Sequence[tuple[str, str]]
) -> dict[tuple[str, str], Column]:
    """Every column after the intercept, by its name and kind."""
    codes = [tuple(values) for values in code_copies(np.arange(3)[:, None], mode).T.tolist()]
    parts: dict[str, dict[str, Column]] = {source: {} for source in coded.sources}
    for index, (source, name) in enumerate(zip(coded.sources, coded.names, strict=True)):
        parts[source][name] = Column(covariate=index)
    for index, marker in enumerate(markers):
        parts[marker] = {
            name: Column(((index, code),))
            for name, code in zip(column_names([marker], mode), codes, strict=True)
        }
    columns = {
        (name, "effect" if column.codes else "covariate"): column
        for part in parts.values()
        for name, column in part.items()
    }
    for pair in pairs:
        if len(pair) != 2 or pair[0] not in markers or pair[1] not in parts or pair[0] == pair[1]:
            raise InputError(
                f"`interactions` has {pair!r}. Each is a marker of {markers}, then another or a covariate."
            )
        for (name, one), (by, other) in product(parts[pair[0]].items(), parts[pair[1]].items()):
            columns[f"{name}:{by}", "interaction"] = Column(one.codes + other.codes, other.covariate)
    return columns


def _pseudo_siblings(kind: str, count: int, markers: int) -> PseudoSiblings:
    if kind not in ("all", "counter-matched", "random"):
        raise InputError(f"`pseudo_siblings` is {kind!r}. Choose all, counter-matched or random.")
    if markers > (most := MOST_MARKERS_IN_FULL if kind == "all" else MOST_MARKERS):
        raise InputError(
            f"{markers} markers are more than the {most} that `pseudo_siblings={kind!r}` takes. "
            "Use a subset of either."
        )
    if count < 1 or (kind == "counter-matched" and count % 2 == 0):
        raise InputError(
            f"`siblings` is {count}. It is 1 or more, and odd if counter-matched: "
            "the case's opposite, then pairs."
        )
    return PseudoSiblings(kind, count)


def _fit(hybrid: Hybrid, method: str, labels: list[tuple[str, str]]) -> tuple[Estimates, Details | None]:
    """`labels` names the columns after the intercept."""
    estimates = hybrid_estimates(hybrid, method)
    whole = {model: hybrid.reported(method, model) for model in estimates.effects}
    named = {
        model: Coefficients(labels[: len(fit.beta)], fit.beta, fit.covariance) for model, fit in whole.items()
    }
    return estimates, Details(named, {})


def fit_triads(
    genotypes: Values,
    fathers: Values,
    mothers: Values,
    outcome: Values,
    covariates: Values | None = None,
    *,
    data: pd.DataFrame | None = None,
    interactions: Sequence[tuple[str, str]] = (),
    method: TriadMethod | Sequence[TriadMethod] = "combined",
    mode: Literal["additive", "dominant", "recessive", "codominant"] = "additive",
    families: Values | None = None,
    imputations: int = 10,
    pseudo_siblings: Literal["all", "counter-matched", "random"] = "all",
    siblings: int = 1,
    seed: int = 1,
) -> Any:
    """Fit unlinked autosomal markers in one model, to cases with their parents and unrelated controls.

    The tests are of all markers together. Options that are not described here mean what they do in `fit`
    and in the configuration.

    Args:
        genotypes: Copies of each marker's effect allele (0, 1, 2 or NaN), a row for each case or control.
        fathers: The same for each row's father: NaN where he is not genotyped, and for controls.
            Columns are matched by name if they have the markers' names, and otherwise by position.
        mothers: The same for each row's mother.
        interactions: Pairs of a marker and either a covariate or another marker.
        families: Each row's family, where some cases are siblings.
        pseudo_siblings: Compare a case with every genotype that it might have inherited, or with a subset.
        siblings: The size of that subset.

    Returns:
        A `Fit`, or for a list of methods a dictionary with the `Fit` of each.
    """
    y = as_numbers(outcome, data, "outcome")
    given = as_columns(genotypes, data, "genotypes", "g", len(y))
    adjusted = as_columns(covariates, data, "covariates", "x", len(y))
    markers = given.names
    analysis = arguments.settings(
        design="triads",
        outcome="the outcome",
        covariates=adjusted.names,
        condition=markers,
        methods=[method] if isinstance(method, str) else method,
        mode=mode,
        imputations=imputations,
        seed=seed,
    )
    subset = _pseudo_siblings(pseudo_siblings, siblings, len(markers))
    family = as_groups(families, data, "families", len(y))
    coded = arguments.complete_rows(analysis, y, arguments.as_covariates(adjusted), family >= 0)
    calls, status = as_calls(given, "genotypes")[:, coded.rows], y[coded.rows]
    parents = []
    for name, values in (("fathers", fathers), ("mothers", mothers)):
        parent = as_columns(values, data, name, "g", len(y))
        order = (
            list(map(parent.names.index, markers)) if sorted(parent.names) == sorted(markers) else slice(None)
        )
        parents.append(as_calls(parent, name)[order][:, coded.rows[status == 1]])
        if len(parents[-1]) != len(markers):
            raise InputError(f"`{name}` has {len(parents[-1])} columns, but `genotypes` has {len(markers)}.")
    trios = Trios(calls[:, status == 1], parents[0], parents[1], np.zeros(parents[0].shape, dtype=bool))
    errors = trios.mendel_errors()
    trios.child[errors] = trios.father[errors] = trios.mother[errors] = MISSING
    calls[:, status == 1] = trios.child

    columns = _columns(markers, coded, mode, interactions)
    main_width = 1 + sum(kind != "interaction" for _, kind in columns)
    model = MarkerModel(
        status,
        coded.matrix,
        family[coded.rows],
        [Column(), *columns.values()],
        1 + len(coded.names),
        main_width,
    )
    random = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        hybrid = model.hybrid(calls, trios, np.ones(len(markers), bool), imputations, subset, lambda: random)
        results = Results(len(status), int(status.sum()), mode)
        results.add(
            0,
            "no copies",
            (),
            None,
            {name: _fit(hybrid, name, list(columns)) for name in analysis.chosen_methods},
        )
    notes = coded.notes + counted(errors.sum(), "Mendel errors were made missing.")
    notes += counted(
        len(status) - hybrid.people.unrelated[0], "rows without a call at every marker were left out."
    )
    exposures = columns_of(coded.sources, [by for _, by in interactions])
    sample = Sample(
        status, coded.matrix, np.zeros(len(status), bool), exposures, (), coded.names, coded.sources
    )
    table = cross_table(
        sample, design_of(analysis), carriage_at(markers, calls, trios), coded.reference_levels
    )
    found = fits_of(results, notes, table, analysis)
    return found[method] if isinstance(method, str) else found
