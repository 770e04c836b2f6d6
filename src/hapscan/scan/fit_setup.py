"""Translating an analysis and its subjects into the engine's terms."""

from collections.abc import Sequence

import numpy as np

from hapscan.base.arrays import MALE, Bools
from hapscan.config.analysis import Analysis
from hapscan.engine.model import Model, Observations
from hapscan.study.subjects import Subjects


def engine_model(analysis: Analysis) -> Model:
    """The design and genetic model of `analysis`."""
    named = {"proportional-hazards": 0.0, "proportional-odds": 1.0}
    r = named[analysis.hazard] if isinstance(analysis.hazard, str) else analysis.hazard
    # The case-control part of a triad study is that of a rare disease.
    return Model(
        "case-control" if analysis.design == "triads" else analysis.design,
        analysis.family,
        analysis.mode,
        analysis.population,
        analysis.prevalence,
        analysis.prevalence_bounds,
        r,
    )


def columns_of(column_sources: Sequence[str], wanted: Sequence[str] | None) -> tuple[int, ...]:
    """The covariate columns that come from the sources `wanted`, or all of them."""
    return tuple(k for k, source in enumerate(column_sources) if wanted is None or source in wanted)


def correlated_columns(subjects: Subjects, analysis: Analysis) -> tuple[int, ...]:
    """The `correlated` columns, and always the `condition` SNPs, with which their neighbours are in LD."""
    return columns_of(
        subjects.covariate_sources,
        None if analysis.correlated is None else analysis.correlated + analysis.condition,
    )


def observations(subjects: Subjects, analysis: Analysis, kept: Bools, haploid_males: bool) -> Observations:
    """The data of the subjects `kept`."""
    rows = kept[subjects.subject]
    renumbered = (np.cumsum(kept) - 1)[subjects.subject[rows]]
    return Observations(
        subjects.outcome[rows].astype(float),
        subjects.covariates[rows].astype(float),
        columns_of(subjects.covariate_sources, analysis.interactions),
        correlated_columns(subjects, analysis),
        None if subjects.time is None else subjects.time[rows],
        None if subjects.entry is None else subjects.entry[rows],
        renumbered if analysis.repeated else None,
        subjects.sex[kept] == MALE if haploid_males else None,
    )
