"""Which SNPs of a chromosome an analysis uses."""

import numpy as np
import pandas as pd

from hapscan.base.arrays import FEMALE, MALE, UNKNOWN_SEX, Bools, Calls, Ints
from hapscan.base.statuses import OK
from hapscan.config.analysis import Analysis
from hapscan.config.inputs import Qc
from hapscan.formats.packing import pack, packed_counts
from hapscan.formats.store import Store, blocks_of
from hapscan.study.calls import clean_calls, pedigree_of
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
    pedigree = pedigree_of(subjects, store)
    everyone, founders, controls = _groups(subjects, analysis, store.sample_count)
    sexed = everyone & (pedigree.sex != UNKNOWN_SEX)
    haploid = store.column("haploid_males")
    called, hets, errors = np.zeros((3, len(store)), dtype=np.int64)
    looks_diploid = np.zeros(len(store), dtype=bool)
    alleles, genotypes = (np.zeros((len(store), width), dtype=np.int64) for width in (2, 3))
    has_parents = (pedigree.fathers >= 0).any() or (pedigree.mothers >= 0).any()
    for rows in blocks_of(np.arange(len(store)), store.sample_count):
        packed, on_x = store.packed_calls(rows), haploid[rows]
        if has_parents or on_x.any():
            calls = store.calls(rows)
            hets[rows], looks_diploid[rows], errors[rows] = clean_calls(calls, on_x, pedigree)
            packed = pack(calls)
        of_everyone, of_founders, genotypes[rows] = packed_counts(packed, [everyone, founders, controls])
        called[rows] = of_everyone.sum(axis=1)
        alleles[rows] = 2 * of_founders[:, [0, 2]] + of_founders[:, [1]]
        if on_x.any():
            groups = [founders & (pedigree.sex == MALE), controls & (pedigree.sex == FEMALE)]
            of_males, genotypes[rows[on_x]] = packed_counts(packed[on_x], groups)
            alleles[rows[on_x]] -= of_males[:, [0, 2]]  # A haploid male gives one allele.

    call_rate = called / np.where(haploid, max(1, sexed.sum()), everyone.sum())
    total = alleles.sum(axis=1)
    maf = alleles.min(axis=1) / np.maximum(total, 1)
    hwe_p = hardy_weinberg_p(genotypes) if store.chrom not in _NOT_SCANNED else np.full(len(store), np.nan)
    failures = {
        "unknown_sex": haploid & (not sexed.any()),
        "heterozygous_males": looks_diploid,
        "low_call_rate": call_rate < settings.min_call_rate,
        "low_maf": maf < settings.min_maf,
        "hwe": hwe_p < settings.min_hwe_p,
    }
    is_scanned = store.chrom not in _NOT_SCANNED
    table = store.variants()
    table.insert(0, "chrom", store.chrom)
    return table.assign(
        call_rate=call_rate,
        frequency=np.where(total > 0, alleles[:, 1] / np.maximum(total, 1), np.nan),
        maf=maf,
        hwe_p=hwe_p,
        haploid_hets=hets,
        mendel_errors=errors,
        status=np.select([failed & is_scanned for failed in failures.values()], list(failures), OK),
    )


def _groups(subjects: Subjects, analysis: Analysis, count: int) -> tuple[Bools, Bools, Bools]:
    """The samples that give the call rate, the allele frequency and the Hardy-Weinberg test."""

    def among(samples: Ints) -> Bools:
        return np.isin(np.arange(count), samples)

    parents = among(np.concatenate([subjects.fathers, subjects.mothers]))
    founders = parents | among(subjects.samples[(subjects.fathers < 0) & (subjects.mothers < 0)])
    controls = np.zeros(count, dtype=bool)
    if analysis.has_binary_outcome and analysis.design != "cohort":
        controls = among(subjects.samples[subjects.subject[subjects.outcome == 0]])
    for tested in (controls, parents, founders):
        if tested.any():
            break
    return parents | among(subjects.samples), founders, tested
