"""What a scan adds to the fits: the screen, and remedies where a method's assumptions are known to fail."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import Note, Status
from hapscan.engine.analysis.carriers import Carriers, column_shares, smallest_groups
from hapscan.engine.analysis.sparse_terms import Sparseness, SparseTerms
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.estimates import Estimates
from hapscan.engine.inference.estimator import Estimator, attempt
from hapscan.engine.inference.methods import MethodEntry
from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.sample import Sample

_MISMATCH = 10.83  # The 99.9% point of chi-squared on one degree of freedom.


@dataclass(frozen=True)
class Remedies:
    """The user's settings for them."""

    min_carriers: float
    may_pool: bool  # Not if the user chose the terms.
    exact_below: float = 1.0  # Units whose score tests all have larger p-values keep those tests.


def status_or_zeros(sample: Sample, design: Design) -> Ints:
    """[subject]: 1 for a case or an event. Where the outcome is no status, everyone is in one group."""
    status = design.status(sample)
    return np.zeros(sample.size, dtype=np.int64) if status is None else status


class Safeguards:
    """The remedies, prepared for one sample and design."""

    def __init__(self, sample: Sample, design: Design, remedies: Remedies) -> None:
        self.sample, self.design, self.status = sample, design, status_or_zeros(sample, design)
        self.exact_below = remedies.exact_below
        self.limits = Sparseness(
            remedies.min_carriers, smallest_groups(sample, self.status), remedies.may_pool
        )

    def watch(self, unit: Unit | NoUnit, carriers: Carriers | None) -> SparseTerms | NoUnit:
        """What `fit` needs of a unit, whatever the method."""
        if isinstance(unit, NoUnit):
            return unit
        assert carriers is not None
        mode = self.design.settings.mode
        return SparseTerms(unit, column_shares(carriers, self.sample.size, mode), mode, self.limits)

    def fit(
        self, method: MethodEntry, estimator: Estimator, block: list[SparseTerms | NoUnit]
    ) -> list[Estimates]:
        """The estimates of each unit: refused, refitted or noted where the method cannot bear its faults."""
        shared, fitted = estimator.shared, dict[int, Estimates]()
        screen = shared.prepared(method.screen, shared) if method.screen and self.exact_below < 1 else None
        exact: dict[int, SparseTerms] = {}
        for k, terms in enumerate(block):
            if isinstance(terms, NoUnit):
                fitted[k] = estimator.or_status(terms)
            elif terms.unit.is_near_condition and not method.allows_linkage:
                fitted[k] = estimator.or_status(NoUnit(Status.LINKED_TO_CONDITION))
            elif screen and isinstance(
                scored := attempt(terms.screened, screen, estimator, self.exact_below), Estimates
            ):
                fitted[k] = scored
            else:
                exact[k] = terms
        firsts = estimator.fit([terms.first_choice(estimator) for terms in exact.values()])
        for (k, terms), first in zip(exact.items(), firsts, strict=True):
            fitted[k] = estimator.or_status(attempt(self._mend, method, estimator, terms, first))
        return [fitted[k] for k in range(len(block))]

    def _mend(
        self, method: MethodEntry, estimator: Estimator, terms: SparseTerms, first: Estimates
    ) -> Estimates:
        estimates = terms.mend(estimator, first)
        if estimates.unit and not method.allows_foreign_panel and self._has_foreign_panel(terms.unit):
            return estimates.noting(Note.PANEL_MISMATCH, ("main", "joint"))
        return estimates

    @cached_property
    def _population_weights(self) -> Floats:
        """[subject], summing to 1. Controls stand for the population, with cases if their share is known."""
        prevalence = self.design.settings.prevalence
        share = 0.0 if isinstance(prevalence, str) else prevalence
        return np.array([1 - share, share])[self.status] / np.bincount(self.status)[self.status]

    def _has_foreign_panel(self, unit: Unit) -> bool:
        """Whether the tags give the untyped allele another frequency in the population than the panel has."""
        panel = unit.diplotypes.panel
        if panel is None or not self.design.is_retrospective:  # No other design compares frequencies.
            return False
        weights, tag = self._population_weights, panel.tag_haplotype
        carried = np.bincount(tag, unit.frequency * unit.diplotypes.group)
        whole = np.bincount(tag, unit.frequency)
        spread = carried @ (carried / np.maximum(whole, 1e-300)) - carried.sum() ** 2
        in_study = weights @ unit.phasing.copies[:, 1].take(unit.pattern) / 2
        variance = spread * (1 / panel.chromosomes + weights @ weights / 2)
        return bool((in_study - panel.frequency) ** 2 > _MISMATCH * variance)
