"""What an analysis did, as opposed to what it was asked to do."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hapscan.base.layout import QC
from hapscan.base.statuses import OK, SET_ASIDE
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.formats.results import select_rows
from hapscan.report.measures import SCANS
from hapscan.report.survey import Series
from hapscan.study.subjects import Subjects

FAMILY_METHODS = ("combined", "transmission")


@dataclass(frozen=True)
class Run:
    config: Config
    name: str
    accounts: dict[str, Any]
    subjects: Subjects
    fates: Mapping[Series, Counter[str]]

    @property
    def analysis(self) -> Analysis:
        return self.config.analyses[self.name]

    @property
    def samples(self) -> dict[str, Any]:
        """An earlier version's account lacks the newer keys."""
        samples: dict[str, Any] = self.accounts["samples"]
        return samples

    @cached_property
    def fitted(self) -> list[Series]:
        """The series with a result, even one that was set aside."""
        return [one for one, fates in self.fates.items() if any(fates[fate] for fate in (OK, *SET_ASIDE))]

    @property
    def scans(self) -> list[str]:
        return [scan for scan in SCANS if any(one.scan == scan for one in self.fitted)]

    @property
    def methods(self) -> list[str]:
        return [
            name for name in self.analysis.chosen_methods if any(one.method == name for one in self.fitted)
        ]

    @property
    def tests(self) -> set[str]:
        return {one.test for one in self.fitted}

    @property
    def adjusted(self) -> tuple[str, ...]:
        """All the covariates of the model."""
        return (*self.analysis.covariates, *self.subjects.computed_components, *self.analysis.condition)

    @property
    def curved(self) -> list[str]:
        """The exposures that entered as a spline."""
        analysis, subjects = self.analysis, self.subjects
        if not analysis.flexible or analysis.design == "triads":
            return []
        return [
            name
            for name, values in zip(subjects.covariate_names, subjects.covariates.T, strict=True)
            if name in analysis.interactions and len(np.unique(values[~np.isnan(values)])) > 2
        ]

    @property
    def set_aside(self) -> dict[str, int]:
        """How many results each reason set aside."""
        counts = {why: sum(fates[note] for fates in self.fates.values()) for note, why in SET_ASIDE.items()}
        return {why: count for why, count in counts.items() if count}

    @property
    def uses_families(self) -> bool:
        return any(method in FAMILY_METHODS for method in self.methods)

    @cached_property
    def imputes_parents(self) -> bool:
        """Only the typed scan does, where a parent is absent or may lack a call."""
        if not (self.uses_families and self.analysis.imputations and "typed" in self.scans):
            return False
        passed = select_rows(self.config.output / self.name / QC, ["call_rate"], {"status": [OK]})
        return bool(self.samples["families"]["dyads"]) or any(
            (part["call_rate"].astype(float) < 1).any() for part in passed
        )
