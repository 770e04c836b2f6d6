"""Which SNPs of a chromosome an analysis uses."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from hapscan.base.arrays import FEMALE, MALE, UNKNOWN_SEX, Bools, Calls, Floats, Ints
from hapscan.base.statuses import OK
from hapscan.config.analysis import Analysis
from hapscan.config.inputs import Qc
from hapscan.formats.packing import GroupCounter, Packed, pack, unpack
from hapscan.formats.probabilities import are_present, dosages_of
from hapscan.formats.store import Store, blocks_of, slices_of
from hapscan.study.calls import Faults, clean_calls, imputed_blocks, pedigree_of
from hapscan.study.hardy_weinberg import hardy_weinberg_p
from hapscan.study.sharing import cleaning_key, grouped
from hapscan.study.snp_tests import hardy_weinberg_given_ancestry, missingness_p
from hapscan.study.subjects import Subjects

REASONS = {
    "unknown_sex": "The SNP is on X and the sex of no subject is known.",
    "heterozygous_males": "Many males are heterozygous on X: a pseudo-autosomal SNP, or wrong sexes.",
    "low_call_rate": "The call rate is below `qc.min_call_rate`.",
    "low_maf": "The minor allele frequency is below `qc.min_maf`.",
    "low_r2": "The imputation R² is below `qc.min_imputation_r2`.",
    "hwe": "The Hardy-Weinberg p-value is below `qc.min_hwe_p`.",
    "missingness": "Cases' and controls' call rates differ, with a p-value below `qc.min_missingness_p`.",
}

# These are never fitted. They pass, so that each gets a row that says so.
_NOT_SCANNED = ("Y", "MT")


def genotype_counts(calls: Calls, people: Bools) -> Ints:
    """SNPs by 3: how many of `people` have 0, 1 and 2 copies."""
    chosen = calls if people.all() else calls.compress(people, axis=1)
    return np.stack(
        [
            np.bitwise_count(np.packbits(chosen == copies, axis=1)).sum(axis=1, dtype=np.int64)
            for copies in range(3)
        ],
        axis=1,
    )


def run_qc(store: Store, subjects: Subjects, settings: Qc, analysis: Analysis) -> pd.DataFrame:
    """A row for each SNP of the store, with its statistics and its `status`."""
    checker = SnpChecker(store, subjects, settings, analysis)
    return pd.concat(map(checker.table, qc_rows(store)), ignore_index=True)


def qc_rows(store: Store) -> Iterator[Ints]:
    """The store's rows in parts, so that memory does not grow with the chromosome."""
    return (np.arange(part.start, part.stop) for part in slices_of(len(store)))


def sites_of(store: Store, rows: Ints) -> pd.DataFrame:
    """The first columns of the table, which are the same for any subjects."""
    table = store.variants(rows)
    table.insert(0, "chrom", store.chrom)
    return table


class _Counts(NamedTuple):
    """One value or row for each SNP."""

    called: Ints  # Everyone with a call, which of a SNP with probabilities is a confident one.
    present: Ints  # Everyone with a call or probabilities.
    alleles: Floats  # The founders' expected copies of each.
    genotypes: Ints  # The calls that the Hardy-Weinberg test takes.
    r2: Floats
    faults: Faults

    @classmethod
    def none(cls, size: int) -> Self:
        called, present, hets, errors = np.zeros((4, size), dtype=np.int64)
        faults = Faults(hets, np.zeros(size, dtype=bool), errors)
        return cls(
            called, present, np.zeros((size, 2)), np.zeros((size, 3), np.int64), np.full(size, np.nan), faults
        )


class SnpChecker:
    """Judges SNPs after blanking the genotypes that the analysis blanks."""

    def __init__(self, store: Store, subjects: Subjects, settings: Qc, analysis: Analysis) -> None:
        self._store, self._subjects, self._settings, self._analysis = store, subjects, settings, analysis
        self._pedigree = pedigree_of(subjects, store)
        sex = self._pedigree.sex
        everyone, founders, self._tested = _groups(subjects, analysis, store.sample_count)
        self._people, self._sexed = int(everyone.sum()), int((everyone & (sex != UNKNOWN_SEX)).sum())
        self._count = GroupCounter([everyone, founders, self._tested])
        self._count_on_x = GroupCounter([founders & (sex == MALE), self._tested & (sex == FEMALE)])
        self._groups = np.array([everyone, founders, founders & (sex == MALE)], dtype=np.float64).T

    def table(self, rows: Ints) -> pd.DataFrame:
        """`status` is for the typed scan. Windows and tags take the SNPs that are also `in_windows`."""
        return sites_of(self._store, rows).assign(**next(self.columns_of_each([self], rows)))

    @classmethod
    def columns_of_each(cls, checkers: Sequence[Self], rows: Ints) -> Iterator[dict[str, np.ndarray]]:
        """The columns that follow the sites', for checkers of one store, whose genotypes are read once."""
        store = checkers[0]._store
        haploid, imputed = store.column("haploid_males", rows), store.are_imputed(rows)
        counts = [_Counts.none(len(rows)) for _ in checkers]
        for alike in grouped(range(len(checkers)), lambda k: cleaning_key(checkers[k]._pedigree, haploid)):
            cls._count_each([(checkers[k], counts[k]) for k in alike], rows, haploid, imputed)
        for checker, own in zip(checkers, counts, strict=True):
            yield checker._judge(rows, haploid, imputed, own)

    def _judge(self, rows: Ints, haploid: Bools, imputed: Bools, counts: _Counts) -> dict[str, np.ndarray]:
        store, settings, is_scanned = self._store, self._settings, self._store.chrom not in _NOT_SCANNED
        people = np.where(haploid, max(1, self._sexed), self._people)
        has_calls = counts.called / people >= settings.min_call_rate
        # Transmissions are counted from calls.
        call_rate = (counts.called if self._analysis.design == "triads" else counts.present) / people
        total = counts.alleles.sum(axis=1)
        maf = counts.alleles.min(axis=1) / np.maximum(total, 1)
        hwe_p, missing_p = np.full((2, len(rows)), np.nan)
        if is_scanned:
            hwe_p[~imputed | has_calls] = self._hardy_weinberg(rows, counts.genotypes, ~imputed | has_calls)
            if settings.min_missingness_p:
                missing_p[~imputed] = missingness_p(store, rows[~imputed], self._subjects, self._analysis)
        is_out_of_equilibrium = hwe_p < settings.min_hwe_p
        failures = {
            "unknown_sex": haploid & (not self._sexed),
            "heterozygous_males": counts.faults.looks_diploid,
            "low_call_rate": call_rate < settings.min_call_rate,
            "low_maf": maf < settings.min_maf,
            "low_r2": counts.r2 < settings.min_imputation_r2,
            # The test is for faulty assays. An imputed SNP would fail it for lack of confident heterozygotes.
            "hwe": is_out_of_equilibrium & (~imputed | store.are_genotyped(rows)),
            "missingness": missing_p < settings.min_missingness_p,
        }
        status = np.select([failed & is_scanned for failed in failures.values()], list(failures), OK)
        has_sound_calls = has_calls & ~is_out_of_equilibrium | (not is_scanned)
        return {
            "call_rate": call_rate,
            "frequency": np.where(total > 0, counts.alleles[:, 1] / np.maximum(total, 1), np.nan),
            "maf": maf,
            "hwe_p": hwe_p,
            "haploid_hets": counts.faults.haploid_hets,
            "mendel_errors": counts.faults.mendel_errors,
            "status": status,
            "missingness_p": missing_p,
            "imputation_r2": counts.r2,
            "in_windows": (status == OK) & store.suit_windows(rows) & has_sound_calls,
        }

    def _hardy_weinberg(self, rows: Ints, genotypes: Ints, chosen: Bools) -> Floats:
        own, least = genotypes[chosen], self._settings.min_hwe_p
        return hardy_weinberg_given_ancestry(
            self._store, rows[chosen], self._subjects, self._tested, own, hardy_weinberg_p(own), least
        )

    @classmethod
    def _count_each(
        cls, alike: list[tuple[Self, _Counts]], rows: Ints, haploid: Bools, imputed: Bools
    ) -> None:
        """Fill in the counts of checkers that blank the same calls."""
        store, pedigree = alike[0][0]._store, alike[0][0]._pedigree
        samples, has_parents, faults = store.sample_count, pedigree.has_parents(), alike[0][1].faults
        hets, looks_diploid, errors = faults
        for own in blocks_of(np.flatnonzero(~imputed), samples):
            packed = store.packed_calls(rows[own])
            if has_parents or haploid[own].any():
                calls = unpack(packed, samples)
                hets[own], looks_diploid[own], errors[own] = clean_calls(calls, haploid[own], pedigree)
                packed = pack(calls)
            for checker, counts in alike:
                checker._count_calls(packed, own, haploid[own], counts)
                counts.present[own] = counts.called[own]
        for own, probabilities, calls, found in imputed_blocks(store, rows, pedigree):
            hets[own], looks_diploid[own], errors[own] = found
            packed, dosages = pack(calls), dosages_of(probabilities).astype(np.float64)
            summed = are_present(probabilities).astype(np.float64), dosages, np.square(dosages)
            for checker, counts in alike:
                checker._count_calls(packed, own, haploid[own], counts)
                checker._count_dosages(summed, own, haploid[own], counts)
        for _, counts in alike[1:]:
            for copy, values in zip(counts.faults, faults, strict=True):
                copy[:] = values

    def _count_calls(self, packed: Packed, own: Ints, on_x: Bools, counts: _Counts) -> None:
        of_everyone, of_founders, counts.genotypes[own] = self._count(packed)
        counts.called[own] = of_everyone.sum(axis=1)
        counts.alleles[own] = 2 * of_founders[:, [0, 2]] + of_founders[:, [1]]
        if on_x.any():
            of_males, counts.genotypes[own[on_x]] = self._count_on_x(packed[on_x])
            counts.alleles[own[on_x]] -= of_males[:, [0, 2]]  # A haploid male gives one allele.

    def _count_dosages(self, summed: Sequence[Floats], own: Ints, on_x: Bools, counts: _Counts) -> None:
        """R² is MaCH's: the variance of the dosages over that of genotypes in equilibrium, 2pq.

        A haploid male's 0 or 2 copies have twice that variance. `summed` are [SNP, sample]: 1 where there is
        a dosage, the dosages, and their squares.
        """
        present, dosages, squares = summed
        counts.present[own], founders, males = (present @ self._groups).T
        _, total, of_males = (dosages @ self._groups).T
        alleles, copies = 2 * founders - males * on_x, total - of_males * on_x / 2
        counts.alleles[own] = np.column_stack([alleles - copies, copies]).clip(min=0)
        mean = 2 * copies / np.maximum(alleles, 1)
        observed = squares @ self._groups[:, 1] - 2 * mean * total + founders * mean**2
        expected = mean * (1 - mean / 2) * (founders + males * on_x)
        counts.r2[own] = np.divide(observed, expected, out=np.zeros(len(own)), where=expected > 0).clip(0, 1)


def _groups(subjects: Subjects, analysis: Analysis, count: int) -> tuple[Bools, Bools, Bools]:
    """The samples that give the call rate, the allele frequency and the Hardy-Weinberg test."""

    def among(samples: Ints) -> Bools:
        return np.bincount(samples[samples >= 0], minlength=count) > 0

    parents = among(np.concatenate([subjects.fathers, subjects.mothers]))
    founders = parents | among(subjects.samples[(subjects.fathers < 0) & (subjects.mothers < 0)])
    controls = np.zeros(count, dtype=bool)
    if analysis.has_binary_outcome and analysis.design != "cohort":
        controls = among(subjects.samples[subjects.subject[subjects.outcome == 0]])
    for tested in (controls, parents, founders):
        if tested.any():
            break
    return parents | among(subjects.samples), founders, tested
