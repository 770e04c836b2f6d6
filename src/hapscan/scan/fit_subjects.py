"""What the scans of every design share: the subjects, and units with their labels."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hapscan.base.arrays import UNKNOWN_SEX, Bools, Calls, Ints
from hapscan.config.analysis import Analysis
from hapscan.engine.fitter import Fitter
from hapscan.engine.frequencies import Haplotypes
from hapscan.engine.phases import Patterns
from hapscan.engine.terms import SnpUnits, chosen_terms, common_terms, expected_carriers
from hapscan.engine.unit import Structure, Unit
from hapscan.scan.fit_carriers import column_shares, smallest_groups
from hapscan.scan.fit_guards import Guarded
from hapscan.scan.fit_labels import Alleles, describe_terms, parse, spell, term_names
from hapscan.scan.fit_setup import engine_model, observations
from hapscan.scan.fit_sparse import Fits, Limits, Screened
from hapscan.scan.tables import Label
from hapscan.study.subjects import Subjects

_LINKED = 2_000_000  # Bases within which two SNPs cannot be taken as independent.

Outcome = Guarded | str  # Or the status of a unit that no method can fit.


def usable_subjects(subjects: Subjects, haploid_males: bool) -> Bools:
    """Everyone, or on X those whose sex is known."""
    return (subjects.sex != UNKNOWN_SEX) | (not haploid_males)


class SubjectScan:
    """Serves the units in which males are haploid, or else those in which they are not."""

    def __init__(self, subjects: Subjects, analysis: Analysis, chrom: str, haploid_males: bool) -> None:
        self.analysis, self.haploid_males = analysis, haploid_males
        self.kept = usable_subjects(subjects, haploid_males)
        self.columns = subjects.samples[self.kept]
        self.data = observations(subjects, analysis, self.kept, haploid_males)
        self.haploid = (
            np.zeros(len(self.columns), dtype=bool) if self.data.haploid is None else self.data.haploid
        )
        has_status = analysis.has_binary_outcome and not analysis.repeated
        self.status = (self.data.outcome if has_status else np.zeros(len(self.columns))).astype(np.int64)
        self.cases = int(self.status.sum()) if has_status else None
        self._condition_sites = [position for site, position in subjects.condition_sites if site == chrom]
        groups = smallest_groups(self.data, self.status, subjects.covariate_sources)
        self.limits = Limits(analysis.min_carriers, groups, may_pool=not analysis.haplotypes)
        self._snp_units = SnpUnits(self.haploid)

    @cached_property
    def fitter(self) -> Fitter:
        """The engine, for these subjects."""
        return Fitter(self.data, engine_model(self.analysis))

    def describe(self, label: Label, unit: Unit, baseline: str, names: list[str]) -> Unit:
        """Fill in the label of `unit`."""
        label.n, label.n_cases, label.baseline = len(self.columns), self.cases, baseline
        frequency = np.bincount(unit.structure.group, unit.frequency, len(names) + 1).astype(float)
        describe_terms(label, names, frequency, expected_carriers(unit, self.status), self.analysis.mode)
        return unit

    def screen(self, label: Label, unit: Unit, prepare: Callable[[Unit], Fits | str]) -> Guarded:
        """The unit's fits, watched for terms with few carriers and for linkage to a `condition` SNP."""
        mode, terms = self.analysis.mode, unit.structure.terms
        first_recessive = 0 if mode == "recessive" else terms
        fits = Screened(prepare, unit, column_shares(label, terms, mode), first_recessive, self.limits)
        is_linked = any(label.start - _LINKED < site < label.end + _LINKED for site in self._condition_sites)
        return Guarded(fits, is_linked)

    def snp_unit(self, label: Label, calls: Calls, alleles: tuple[str, str]) -> Unit | None:
        """The unit of a typed SNP, given its calls in all samples; None if it is monomorphic."""
        label.alleles = [alleles]
        unit = self._snp_units(calls.take(self.columns))
        return None if unit is None else self.describe(label, unit, alleles[0], [alleles[1]])

    def window_unit(
        self,
        label: Label,
        patterns: Patterns,
        pattern: Ints,
        haplotypes: Haplotypes,
        alleles: Alleles,
        min_frequency: float,
    ) -> Unit | None:
        """The unit of a window; None if it has no term."""
        label.alleles = alleles
        bits, chosen = haplotypes.bits.tolist(), self.analysis.haplotypes
        if chosen:
            terms = chosen_terms(haplotypes, [parse(text, self.analysis.window, alleles) for text in chosen])
            label.notes += ["chosen_haplotype_absent"] * (terms.size < len(chosen))
        else:
            terms = common_terms(haplotypes, min_frequency)
            label.notes += ["terms_capped"] * terms.capped
        if terms.size == 0 or haplotypes.frequency[terms.group == 0].sum() < 1e-6:
            return None
        unit = Unit(
            Structure(patterns, haplotypes.bits, terms.group, terms.size), pattern, haplotypes.frequency
        )
        return self.describe(
            label, unit, "others" if chosen else spell(bits[0], alleles), term_names(terms, bits, alleles)
        )
