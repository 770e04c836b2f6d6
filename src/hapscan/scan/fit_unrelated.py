"""Windows, typed SNPs and untyped SNPs of unrelated subjects."""

from collections.abc import Mapping, Sequence

import numpy as np

from hapscan.arrays import UNKNOWN_SEX, Calls
from hapscan.config.analysis import Analysis, Method
from hapscan.engine.fitter import Fitter
from hapscan.engine.frequencies import pooled_frequencies
from hapscan.engine.phases import snp_masks, snp_patterns
from hapscan.engine.reference import Tagged, untyped_unit
from hapscan.engine.results import Result
from hapscan.engine.terms import MOST_HAPLOTYPES, SnpUnits, chosen_terms, common_terms, expected_carriers
from hapscan.engine.unit import Structure, Unit
from hapscan.scan.fit_labels import Alleles, describe_terms, group_frequencies, parse, spell, term_names
from hapscan.scan.fit_setup import engine_model, observations
from hapscan.scan.tables import Label
from hapscan.study.subjects import Subjects

# A status for the whole unit, or for each method its result or a status.
Outcome = str | Mapping[str, Result | str]


class UnrelatedScan:
    """Fits units in which males are haploid, or else units in which they are not."""

    def __init__(
        self, subjects: Subjects, analysis: Analysis, methods: Sequence[Method], haploid_males: bool
    ) -> None:
        self.analysis, self.methods = analysis, methods
        kept = (subjects.sex != UNKNOWN_SEX) | (not haploid_males)
        self.columns = subjects.samples[kept]
        self.fitter = None
        if (
            len(self.columns)
            and np.ptp(subjects.outcome[kept[subjects.subject]]) + (subjects.time is not None) > 0
        ):
            data = observations(subjects, analysis, kept, haploid_males)
            self.fitter = Fitter(data, engine_model(analysis))
            self.haploid = self.fitter.sample.haploid
            self.has_status = analysis.has_binary_outcome and not analysis.repeated
            self.status = (data.outcome if self.has_status else np.zeros(len(self.columns))).astype(np.int64)
            self.cases = int(self.status.sum()) if self.has_status else None
            self.snp_unit = SnpUnits(self.haploid)

    def _fit(self, label: Label, unit: Unit, names: list[str]) -> Outcome:
        assert self.fitter is not None
        label.n, label.n_cases = len(self.columns), self.cases
        frequency = group_frequencies(unit.structure.group, unit.frequency, len(names))
        describe_terms(label, names, frequency, expected_carriers(unit, self.status), self.analysis.mode)
        return self.fitter.fit(unit, self.methods)

    def snp(self, label: Label, calls: Calls, alleles: tuple[str, str]) -> Outcome:
        """Fit a typed SNP, given its calls in all samples."""
        if self.fitter is None:
            return "sex_unknown"
        if (unit := self.snp_unit(calls[self.columns])) is None:
            return "monomorphic"
        label.baseline = alleles[0]
        return self._fit(label, unit, [alleles[1]])

    def window(self, label: Label, calls: Calls, alleles: Alleles, min_frequency: float) -> Outcome:
        """Fit a window's haplotypes."""
        if self.fitter is None:
            return "sex_unknown"
        patterns, pattern = snp_patterns(calls.take(self.columns, axis=1), self.haploid)
        spare = self.fitter.wants_spare_haplotypes
        haplotypes = pooled_frequencies(
            patterns, snp_masks(len(calls)), spare=spare, most=4 * MOST_HAPLOTYPES
        )
        if len(haplotypes.bits) > MOST_HAPLOTYPES:
            return "too_many_haplotypes"
        bits = haplotypes.bits.tolist()
        if self.analysis.haplotypes:
            terms = chosen_terms(
                haplotypes, [parse(text, self.analysis.window, alleles) for text in self.analysis.haplotypes]
            )
            label.baseline = "others"
            label.notes += ["chosen_haplotype_absent"] * (terms.count < len(self.analysis.haplotypes))
        else:
            terms = common_terms(haplotypes, min_frequency)
            label.baseline = spell(bits[0], alleles)
            label.notes += ["terms_capped"] * terms.capped
        if terms.count == 0 or haplotypes.frequency[terms.group == 0].sum() < 1e-6:
            return "monomorphic"
        unit = Unit(
            Structure(patterns, haplotypes.bits, terms.group, terms.count), pattern, haplotypes.frequency
        )
        return self._fit(label, unit, term_names(terms, bits, alleles))

    def untyped(self, label: Label, tag_calls: Calls, tagged: Tagged, alleles: tuple[str, str]) -> Outcome:
        """Fit an untyped SNP jointly with the panel."""
        if self.fitter is None:
            return "sex_unknown"
        unit = untyped_unit(
            tag_calls.take(self.columns, axis=1), self.haploid, tagged, self.fitter.wants_spare_haplotypes
        )
        if not 1e-6 < unit.frequency @ unit.structure.group < 1 - 1e-6:
            return "monomorphic"
        label.baseline = alleles[0]
        return self._fit(label, unit, [alleles[1]])
