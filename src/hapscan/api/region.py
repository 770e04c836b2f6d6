"""Fitting one window or SNP of unrelated subjects, from arrays or a data frame."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hapscan.api import arguments
from hapscan.api.arguments import Columns, Values, as_columns, as_groups, as_numbers
from hapscan.api.result import fits_of
from hapscan.api.units import marker_unit, reference_unit, ungenotyped_rows
from hapscan.base.arrays import Floats, Ints
from hapscan.base.errors import InputError
from hapscan.config.analysis import Method
from hapscan.engine.analysis.cross_table import carriage_of, cross_table
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.model.sample import Sample
from hapscan.scan.setup import columns_of, design_of


def fit(
    genotypes: Values,
    outcome: Values | None = None,
    covariates: Values | None = None,
    *,
    data: pd.DataFrame | None = None,
    interactions: Sequence[str] = (),
    correlated: Sequence[str] | None = None,
    method: Method | Sequence[Method] = "dependent",
    design: Literal["case-control", "cross-sectional", "cohort"] = "case-control",
    mode: Literal["additive", "dominant", "recessive", "codominant"] = "additive",
    population: Literal["hwe", "inbreeding", "niu", "free"] = "hwe",
    haplotypes: Sequence[str] = (),
    correlated_haplotypes: Sequence[str] = (),
    min_frequency: float = 0.01,
    prevalence: Literal["rare", "estimate"] | float = "rare",
    prevalence_bounds: tuple[float, float] = (0.001, 0.5),
    family: Literal["gaussian", "binomial", "poisson"] = "gaussian",
    subject: Values | None = None,
    time: Values | None = None,
    entry: Values | None = None,
    hazard: Literal["proportional-hazards", "proportional-odds"] | float = "proportional-hazards",
    haploid: Values | None = None,
    reference: ArrayLike | pd.DataFrame | None = None,
    reference_parents: ArrayLike | None = None,
    p_values: Literal["model", "robust"] = "model",
    flexible: bool = False,
    rare: Literal["pooled", "nearest"] = "pooled",
    traits: Values | None = None,
    ungenotyped: Literal["exclude", "include"] = "exclude",
    missing_covariates: Literal["exclude", "model"] = "exclude",
    phase: Literal["ignore", "use"] | None = None,
) -> Any:
    """Fit the haplotypes of a few markers, one marker, or an untyped SNP.

    Options that are not described here mean what they do in the configuration.

    Args:
        genotypes: A column for each marker, in order along the chromosome. Either copies of the effect
            allele (0, 1, 2 or NaN), in which case haplotypes are spelled like `01100`, or text such as
            `A/G` and `120/124`. `A|G` gives the phase.
        outcome: The status or event (0 or 1), or the trait.
        covariates: Text and categorical columns have levels, of which the first in sorted order is the
            reference. An array's columns are `x1`, `x2`, ...
        data: A data frame, whose columns the other arguments may name.
        method: One method, or a list of methods, which then share the work that they have in common.
        haplotypes: Haplotypes to test against all others. By default, every common one has a term.
        correlated_haplotypes: Besides `haplotypes`, those that may affect the `correlated` covariates.
            They have a ζ, and no effect on the outcome.
        subject: For repeated measurements, each row's subject.
        haploid: True for a male, where the markers are on X.
        reference: For an untyped SNP, the panel's copies at the same markers, then at the untyped one.
        reference_parents: For each person of the panel, the rows of the father and the mother, or -1.
        traits: In place of `outcome`, a column for each of several traits. An array's are `y1`, `y2`, ...
        ungenotyped: Rows without any call stay in the likelihood either way. With `include` the tests also
            allow for the others having been chosen for genotyping by their outcome or covariates.
        phase: `use` takes every phase that `A|G` gives, in windows of any size, and `ignore` none. By default
            a subject's phases are used if all are given. With `reference`, write the tags like `0|1`.

    Returns:
        A `Fit`, or for a list of methods a dictionary with the `Fit` of each.

    Raises:
        InputError: The data or the options cannot be fitted. A fit that fails has a status instead.
    """
    y, trait_names = arguments.as_outcome(outcome, traits, data)
    calls = as_columns(genotypes, data, "genotypes", "g", len(y))
    adjusted = as_columns(covariates, data, "covariates", "x", len(y))
    scan = "untyped" if reference is not None else "typed" if len(calls.names) == 1 else "windows"
    analysis = arguments.settings(
        design=design,
        **({"traits": trait_names} if trait_names else {"outcome": "the outcome"}),
        covariates=adjusted.names,
        interactions=interactions,
        correlated=correlated,
        scans=[scan],
        methods=[method] if isinstance(method, str) else method,
        mode=mode,
        population=population,
        prevalence=prevalence,
        prevalence_bounds=prevalence_bounds,
        family=family,
        repeated=subject is not None,
        hazard=hazard,
        p_values=p_values,
        flexible=flexible,
        ungenotyped=ungenotyped,
        missing_covariates=missing_covariates,
        phase="ignore" if phase is None else phase,
        time=None if time is None else "the time",
        entry=None if entry is None else "the entry",
    )
    if analysis.design == "triads":
        raise InputError("`fit` is for unrelated subjects. For triads use `fit_triads`.")
    if rare not in ("pooled", "nearest"):
        raise InputError(f"`rare` is {rare!r}. Choose 'pooled' or 'nearest'.")
    if correlated_haplotypes and (not haplotypes or reference is not None):
        raise InputError("`correlated_haplotypes` adds to `haplotypes` of typed markers. Name those too.")
    times = {
        name: as_numbers(values, data, name, len(y))
        for name, values in (("time", time), ("entry", entry))
        if values is not None
    }
    males = np.zeros(len(y)) if haploid is None else as_numbers(haploid, data, "haploid", len(y))
    owner = as_groups(subject, data, "subject", len(y))
    usable = ~np.isnan(sum(times.values()) + males) & (owner >= 0)
    has_calls = ~ungenotyped_rows(calls) if ungenotyped == "include" else np.ones(len(y), dtype=bool)
    people = arguments.People(owner, has_calls, list(times.values()))
    coded = arguments.complete_rows(analysis, y, arguments.as_covariates(adjusted), usable, people)
    _check_times(times, coded.rows)

    if subject is not None:
        _check_same_genotypes(calls, coded.rows, owner[coded.rows])
    lacks_calls = ~coded.is_genotyped
    owner = owner + len(y) * lacks_calls  # They come last.
    order = np.argsort(owner[coded.rows], kind="stable")
    rows = coded.rows[order]
    _, first, numbered = np.unique(owner[rows], return_index=True, return_inverse=True)
    sample = Sample(
        y[rows],
        coded.matrix[order],
        males[rows[first]] != 0,
        columns_of(coded.sources, interactions),
        columns_of(coded.sources, correlated),
        coded.names,
        coded.sources,
        time=None if time is None else times["time"][rows],
        entry=None if entry is None else times["entry"][rows],
        subject=None if subject is None else numbered,
        traits=trait_names,
        ungenotyped=int(lacks_calls[rows[first]].sum()),
        borrowed=coded.borrowed,
    )
    calls, is_haploid = calls.take(rows[first][: sample.genotyped.size]), sample.genotyped.haploid
    if reference is None:
        unit = marker_unit(
            calls, is_haploid, analysis, haplotypes, min_frequency, correlated_haplotypes, rare, phase
        )
    else:
        panel = as_columns(reference, None, "reference", "g")
        unit = reference_unit(calls, is_haploid, analysis, panel, reference_parents, phase)
    sampling = design_of(analysis)
    results = fit_units(sample, sampling, [unit], analysis.chosen_methods, None, with_details=True)
    table = cross_table(sample, sampling, carriage_of(unit, sample), coded.reference_levels)
    found = fits_of(results, coded.notes, table, analysis, bool(sample.borrowed))
    return found[method] if isinstance(method, str) else found


def _check_times(times: dict[str, Floats], rows: Ints) -> None:
    if "entry" in times and len(wrong := rows[times["entry"][rows] >= times["time"][rows]]):
        raise InputError(
            f"Row {wrong[0]} has `entry` {times['entry'][wrong[0]]:g}, which is not before its `time`."
        )


def _check_same_genotypes(calls: Columns, rows: Ints, owner: Ints) -> None:
    _, first, numbered = np.unique(owner, return_index=True, return_inverse=True)
    first_rows = rows[first][numbered]
    codes = np.column_stack([pd.factorize(column)[0] for column in calls.values])
    if len(wrong := np.flatnonzero((codes[rows] != codes[first_rows]).any(axis=1))):
        raise InputError(
            f"Rows {first_rows[wrong[0]]} and {rows[wrong[0]]} have one `subject` but different genotypes."
        )
