"""Windows and typed SNPs of triads and controls."""

import zlib
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import MISSING, Calls, Ints
from hapscan.config.analysis import Analysis
from hapscan.engine.coding import code_copies
from hapscan.engine.phases import snp_patterns
from hapscan.engine.results import Result
from hapscan.engine.terms import MOST_HAPLOTYPES
from hapscan.engine.triads.combine import Hybrid
from hapscan.engine.triads.haplotypes import phase_families, window_hybrid
from hapscan.engine.triads.markers import Column, MarkerModel, PseudoSiblings
from hapscan.engine.triads.significance import hybrid_result
from hapscan.engine.triads.transmissions import Trios
from hapscan.engine.unit import Unit
from hapscan.scan.fit_labels import Alleles
from hapscan.scan.fit_subjects import Outcome, SubjectScan
from hapscan.scan.tables import Label
from hapscan.study.subjects import Subjects


def _scan_columns(
    mode: str, covariates: int, conditions: int, adds_sex: bool, interacting: Sequence[int]
) -> tuple[list[Column], int, int]:
    """The columns, the first tested one and the width of the main model. The tested SNP is marker 0."""
    adjusted = [Column(covariate=k) for k in range(covariates)]
    adjusted += [Column(((1 + k, (0.0, 1.0, 2.0)),)) for k in range(conditions)]
    adjusted += [Column(covariate=covariates)] * adds_sex
    codes = [(0, tuple(values)) for values in code_copies(np.arange(3)[:, None], mode).T.tolist()]
    tested = [
        Column((code, *by.codes), by.covariate)
        for by in [Column(), *(adjusted[k] for k in interacting)]
        for code in codes
    ]
    return [Column(), *adjusted, *tested], 1 + len(adjusted), 1 + len(adjusted) + len(codes)


class TriadFits(NamedTuple):
    """A unit's two parts, with who is in each."""

    hybrid: Hybrid
    subjects: tuple[int, int]  # In the case-control part, and the cases among them.
    triads: int
    has_covariates: bool

    def result(self, name: str) -> Result:
        """The result of a method."""
        result, within = hybrid_result(self.hybrid, name), name == "transmission" or not self.hybrid.unrelated
        result.subjects = (self.triads, self.triads) if within else self.subjects
        result.notes += ["covariates_not_estimable"] * (within and self.has_covariates)
        return result


class TriadScan(SubjectScan):
    """Fits the units of a triad study."""

    def __init__(self, subjects: Subjects, analysis: Analysis, chrom: str, haploid_males: bool) -> None:
        super().__init__(subjects, analysis, chrom, haploid_males)
        conditions = len(subjects.condition_sites)
        plain = self.data.covariates.shape[1] - conditions
        columns = _scan_columns(
            analysis.mode, plain, conditions, self.fitter.sample.adds_sex, self.data.interacting
        )
        covariates = np.column_stack([self.data.covariates[:, :plain], self.haploid.astype(float)])
        self.model = MarkerModel(self.data.outcome, covariates, subjects.families[self.kept], *columns)
        self.parents = [
            parent[self.kept][self.model.cases] for parent in (subjects.fathers, subjects.mothers)
        ]
        self.condition_calls = subjects.condition_calls.reshape(conditions, -1) if conditions else None
        # A conditioning SNP on X or Y is held fixed among the pseudo-siblings.
        self.is_held = np.array([False] + [site[0] in ("X", "Y", "MT") for site in subjects.condition_sites])

    def _trios(self, calls: Calls) -> Trios:
        father, mother = (
            np.where(parent < 0, np.int8(MISSING), calls.take(parent, axis=1)) for parent in self.parents
        )
        child = calls.take(self.columns[self.model.cases], axis=1)
        return Trios(child, father, mother, np.tile(self.haploid[self.model.cases], (len(calls), 1)))

    def _results(self, hybrid: Hybrid, used: Ints, triads: int) -> TriadFits:
        return TriadFits(hybrid, (len(used), int(used.sum())), triads, bool(self.analysis.covariates))

    def snp(self, label: Label, calls: Calls, alleles: tuple[str, str]) -> Outcome:
        """Fit a typed SNP, given its calls in all samples."""
        if (unit := self.snp_unit(label, calls, alleles)) is None:
            return "monomorphic"
        markers = calls[None] if self.condition_calls is None else np.vstack([calls, self.condition_calls])
        trios, imputable = self._trios(markers), ~self.is_held
        trios.haploid[1:], imputable[0] = False, not self.haploid_males
        trios.father[self.is_held] = trios.mother[self.is_held] = MISSING
        # The draws depend on the SNP alone, so that chunks and regions cannot change them.
        random = cache(lambda: np.random.default_rng([self.analysis.seed, zlib.crc32(label.name.encode())]))
        hybrid, is_called, in_triad = self.model.hybrid(
            markers.take(self.columns, axis=1),
            trios,
            imputable,
            self.analysis.imputations,
            PseudoSiblings(),
            random,
        )
        fits = self._results(hybrid, self.status[is_called], int(in_triad.sum()))
        return self.screen(label, unit, lambda _: fits)

    def window(self, label: Label, calls: Calls, alleles: Alleles, min_frequency: float) -> Outcome:
        """Fit a window's haplotypes."""
        own, trios = calls.take(self.columns, axis=1), self._trios(calls)
        phases = phase_families(
            own, self.haploid, trios, self.model.cases, self.haploid_males, MOST_HAPLOTYPES
        )
        if phases is None:
            return "too_many_haplotypes"
        # Triad studies are small, and a term needs carriers on both sides of each comparison.
        min_frequency = max(min_frequency, self.limits.least_share / 2)
        unit = self.window_unit(
            label, *snp_patterns(own, self.haploid), phases.haplotypes, alleles, min_frequency
        )
        if unit is None:
            return "monomorphic"

        def prepare(coded: Unit) -> TriadFits | str:
            if isinstance(hybrid := window_hybrid(self.fitter, self.model.family, coded, phases), str):
                return hybrid
            return self._results(hybrid, self.status, len(np.unique(phases.subject)))

        return self.screen(label, unit, prepare)
