"""Translating an analysis and its subjects into the engine's terms."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from hapscan.base.arrays import MALE, UNKNOWN_SEX, Bools, Floats
from hapscan.config.analysis import Analysis
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.study.subjects import Observations, Subjects, is_component

_TRANSFORMATIONS = {"proportional-hazards": 0.0, "proportional-odds": 1.0}


def design_of(analysis: Analysis) -> Design:
    shared = analysis.model_dump(include={field.name for field in fields(ModelSettings)})
    r = _TRANSFORMATIONS[analysis.hazard] if isinstance(analysis.hazard, str) else analysis.hazard
    shared |= {"delayed_entry": analysis.entry is not None, "has_traits": bool(analysis.traits)}
    return choose_design(ModelSettings(**shared, r=r))


def remedies_of(analysis: Analysis) -> Remedies:
    return Remedies(analysis.min_carriers, may_pool=not analysis.haplotypes, exact_below=analysis.exact_below)


def columns_of(column_sources: Sequence[str], wanted: Sequence[str] | None) -> tuple[int, ...]:
    """The covariate columns that come from the sources `wanted`, or all of them."""
    return tuple(k for k, source in enumerate(column_sources) if wanted is None or source in wanted)


def usable_subjects(subjects: Subjects | Observations, haploid_males: bool) -> Bools:
    """[subject]: everyone, or on X those whose sex is known."""
    return (subjects.sex != UNKNOWN_SEX) | (not haploid_males)


def sample_of(subjects: Subjects, analysis: Analysis, haploid_males: bool) -> Sample:
    """The `usable_subjects`, and after them any usable ones without genotypes."""
    groups = [group for group in (subjects, subjects.ungenotyped) if group is not None]

    def joined(field: str) -> Floats:
        return np.concatenate([getattr(group, field) for group in groups], dtype=float)

    sources, sex = subjects.covariate_sources, joined("sex")
    visits = np.concatenate([np.bincount(group.subject) for group in groups])
    # A `condition` SNP is in LD with its neighbours, and a computed component is made of the genotypes.
    always = analysis.condition + subjects.computed_components
    everyone = Sample(
        joined("outcome"),
        joined("covariates"),
        (sex == MALE) & haploid_males,
        columns_of(sources, analysis.interactions),
        columns_of(sources, None if analysis.correlated is None else analysis.correlated + always),
        subjects.covariate_names,
        sources,
        time=None if subjects.time is None else joined("time"),
        entry=None if subjects.entry is None else joined("entry"),
        subject=np.repeat(np.arange(len(visits)), visits) if analysis.repeated else None,
        family=subjects.families,
        related=subjects.related,
        conditions=len(subjects.condition_sites),
        components=tuple(k for k, source in enumerate(sources) if is_component(source)),
        traits=analysis.traits,
        ungenotyped=len(visits) - len(subjects.sex),
        borrowed=subjects.borrowed,
    )
    return everyone.among(np.concatenate([usable_subjects(group, haploid_males) for group in groups]))
