"""Windows, typed SNPs and untyped SNPs of unrelated subjects."""

from functools import cached_property, partial

import numpy as np

from hapscan.base.arrays import Calls, Floats
from hapscan.engine.fitter import UnitFits
from hapscan.engine.frequencies import pooled_frequencies
from hapscan.engine.phases import snp_masks, snp_patterns
from hapscan.engine.reference import Tagged, untyped_unit
from hapscan.engine.terms import MOST_HAPLOTYPES
from hapscan.engine.unit import Unit
from hapscan.scan.fit_guards import is_foreign_panel
from hapscan.scan.fit_labels import Alleles
from hapscan.scan.fit_subjects import Outcome, SubjectScan
from hapscan.scan.tables import Label


class UnrelatedScan(SubjectScan):
    """Fits the units of a case-control, cross-sectional or cohort study."""

    def _fit(self, label: Label, unit: Unit | None) -> Outcome:
        return "monomorphic" if unit is None else self.screen(label, unit, partial(UnitFits, self.fitter))

    def snp(self, label: Label, calls: Calls, alleles: tuple[str, str]) -> Outcome:
        """Fit a typed SNP, given its calls in all samples."""
        return self._fit(label, self.snp_unit(label, calls, alleles))

    def window(self, label: Label, calls: Calls, alleles: Alleles, min_frequency: float) -> Outcome:
        """Fit a window's haplotypes."""
        patterns, pattern = snp_patterns(calls.take(self.columns, axis=1), self.haploid)
        spare = self.fitter.wants_spare_haplotypes
        haplotypes = pooled_frequencies(
            patterns, snp_masks(len(calls)), spare=spare, most=4 * MOST_HAPLOTYPES
        )
        if len(haplotypes.bits) > MOST_HAPLOTYPES:
            return "too_many_haplotypes"
        return self._fit(
            label, self.window_unit(label, patterns, pattern, haplotypes, alleles, min_frequency)
        )

    def untyped(self, label: Label, tag_calls: Calls, tagged: Tagged) -> Outcome:
        """Fit an untyped SNP jointly with the panel."""
        unit = untyped_unit(
            tag_calls.take(self.columns, axis=1), self.haploid, tagged, self.fitter.wants_spare_haplotypes
        )
        if not 1e-6 < unit.frequency @ unit.structure.group < 1 - 1e-6:
            return "monomorphic"
        self.describe(label, unit, label.alleles[-1][0], [label.alleles[-1][1]])
        fits = self.screen(label, unit, partial(UnitFits, self.fitter))
        if self.analysis.design != "case-control":  # No other design compares frequencies.
            return fits
        return fits._replace(has_foreign_panel=is_foreign_panel(unit, tagged, self._population_weights))

    @cached_property
    def _population_weights(self) -> Floats:
        """The controls stand for the population, with the cases if the prevalence is known."""
        prevalence = 0.0 if isinstance(self.analysis.prevalence, str) else self.analysis.prevalence
        return np.array([1 - prevalence, prevalence])[self.status] / np.bincount(self.status)[self.status]
