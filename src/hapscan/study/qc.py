"""Which SNPs of a chromosome an analysis uses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hapscan.base.arrays import FEMALE, MALE, UNKNOWN_SEX, Bools, Calls, Ints
from hapscan.base.statuses import OK
from hapscan.config.analysis import Analysis
from hapscan.config.inputs import Qc
from hapscan.formats.packing import GroupCounter, pack, unpack
from hapscan.formats.store import Store, blocks_of, slices_of
from hapscan.study.calls import Faults, clean_calls, pedigree_of
from hapscan.study.hardy_weinberg import hardy_weinberg_p
from hapscan.study.subjects import Subjects

REASONS = {
    "unknown_sex": "The SNP is on X and the sex of no subject is known.",
    "heterozygous_males": "Many males are heterozygous on X: a pseudo-autosomal SNP, or wrong sexes.",
    "low_call_rate": "The call rate is below `qc.min_call_rate`.",
    "low_maf": "The minor allele frequency is below `qc.min_maf`.",
    "hwe": "The Hardy-Weinberg p-value is below `qc.min_hwe_p`.",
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
    return pd.concat(qc_blocks(store, subjects, settings, analysis), ignore_index=True)


def qc_blocks(store: Store, subjects: Subjects, settings: Qc, analysis: Analysis) -> Iterator[pd.DataFrame]:
    """The table of `run_qc` in parts, so that memory does not grow with the chromosome."""
    counter = _Counter(store, subjects, analysis)
    is_scanned = store.chrom not in _NOT_SCANNED
    for part in slices_of(len(store)):
        table = store.variants(part)
        haploid = table["haploid_males"].to_numpy()
        called, alleles, genotypes, faults = counter.count(np.arange(part.start, part.stop), haploid)
        call_rate = called / np.where(haploid, max(1, counter.sexed), counter.people)
        total = alleles.sum(axis=1)
        maf = alleles.min(axis=1) / np.maximum(total, 1)
        hwe_p = hardy_weinberg_p(genotypes) if is_scanned else np.full(len(table), np.nan)
        failures = {
            "unknown_sex": haploid & (not counter.sexed),
            "heterozygous_males": faults.looks_diploid,
            "low_call_rate": call_rate < settings.min_call_rate,
            "low_maf": maf < settings.min_maf,
            "hwe": hwe_p < settings.min_hwe_p,
        }
        table.insert(0, "chrom", store.chrom)
        yield table.assign(
            call_rate=call_rate,
            frequency=np.where(total > 0, alleles[:, 1] / np.maximum(total, 1), np.nan),
            maf=maf,
            hwe_p=hwe_p,
            haploid_hets=faults.haploid_hets,
            mendel_errors=faults.mendel_errors,
            status=np.select([failed & is_scanned for failed in failures.values()], list(failures), OK),
        )


class _Counter:
    """Counts what QC needs of each SNP, after blanking the calls that an analysis blanks."""

    def __init__(self, store: Store, subjects: Subjects, analysis: Analysis) -> None:
        self._store, self._pedigree = store, pedigree_of(subjects, store)
        sex = self._pedigree.sex
        everyone, founders, controls = _groups(subjects, analysis, store.sample_count)
        self.people, self.sexed = int(everyone.sum()), int((everyone & (sex != UNKNOWN_SEX)).sum())
        self._has_parents = self._pedigree.has_parents()
        self._count = GroupCounter([everyone, founders, controls])
        self._count_on_x = GroupCounter([founders & (sex == MALE), controls & (sex == FEMALE)])

    def count(self, rows: Ints, haploid: Bools) -> tuple[Ints, Ints, Ints, Faults]:
        """Everyone's calls, the founders' two alleles, the controls' three genotypes, and the faults."""
        called, hets, errors = np.zeros((3, len(rows)), dtype=np.int64)
        looks_diploid = np.zeros(len(rows), dtype=bool)
        alleles, genotypes = (np.zeros((len(rows), width), dtype=np.int64) for width in (2, 3))
        for own in blocks_of(np.arange(len(rows)), self._store.sample_count):
            packed, on_x = self._store.packed_calls(rows[own]), haploid[own]
            if self._has_parents or on_x.any():
                calls = unpack(packed, self._store.sample_count)
                hets[own], looks_diploid[own], errors[own] = clean_calls(calls, on_x, self._pedigree)
                packed = pack(calls)
            of_everyone, of_founders, genotypes[own] = self._count(packed)
            called[own] = of_everyone.sum(axis=1)
            alleles[own] = 2 * of_founders[:, [0, 2]] + of_founders[:, [1]]
            if on_x.any():
                of_males, genotypes[own[on_x]] = self._count_on_x(packed[on_x])
                alleles[own[on_x]] -= of_males[:, [0, 2]]  # A haploid male gives one allele.
        return called, alleles, genotypes, Faults(hets, looks_diploid, errors)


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
