"""Calls that contradict a person's sex or parents are made missing."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import FEMALE, MALE, MISSING, UNKNOWN_SEX, Bools, Calls, Ints
from hapscan.base.errors import InputError
from hapscan.formats.store import Rows, Store, blocks_of
from hapscan.study.subjects import Subjects


class Pedigree(NamedTuple):
    """One value per sample. A parent is a sample's index, or -1."""

    sex: Ints
    fathers: Ints
    mothers: Ints

    def has_parents(self) -> bool:
        return bool((self.fathers >= 0).any() or (self.mothers >= 0).any())


class Faults(NamedTuple):
    """One value per SNP."""

    haploid_hets: Ints
    looks_diploid: Bools  # Too many males are heterozygous for errors of genotyping to explain.
    mendel_errors: Ints


def pedigree_of(subjects: Subjects, store: Store) -> Pedigree:
    """The sex and parents of the subjects, over all the store's samples."""
    if subjects.sample_digest not in ("", store.sample_digest):
        raise InputError(
            f"{store.origin}: its samples changed after the subjects were chosen. "
            "Delete the `work` folder in the output and run again."
        )
    pedigree = Pedigree(*(np.full(store.sample_count, blank) for blank in (UNKNOWN_SEX, -1, -1)))
    for values, given in zip(pedigree, (subjects.sex, subjects.fathers, subjects.mothers), strict=True):
        values[subjects.samples] = given
    pedigree.sex[subjects.fathers[subjects.fathers >= 0]] = MALE
    pedigree.sex[subjects.mothers[subjects.mothers >= 0]] = FEMALE
    return pedigree


def read_calls(store: Store, rows: Rows, subjects: Subjects) -> Calls:
    """SNPs by all samples, as an analysis sees them."""
    calls, haploid = store.calls(rows), store.column("haploid_males", rows)
    pedigree = pedigree_of(subjects, store)
    if not (haploid.any() or pedigree.has_parents()):
        return calls
    for block in blocks_of(np.arange(len(calls)), store.sample_count):
        part = slice(block[0], block[-1] + 1)
        clean_calls(calls[part], haploid[part], pedigree)
    return calls


def clean_calls(calls: Calls, haploid_males: Bools, pedigree: Pedigree) -> Faults:
    """Blank in place the Mendel errors and, where males are haploid, their heterozygous calls.

    There a call of someone of unknown sex is blanked too, since it may stand for one allele or two.
    """
    hets, looks_diploid = np.zeros(len(calls), dtype=np.int64), np.zeros(len(calls), dtype=bool)
    if haploid_males.any():
        part, males = calls[haploid_males], pedigree.sex == MALE
        lacking, mixed, carrying = (((part == copies) & males).sum(axis=1) for copies in range(3))
        hets[haploid_males] = mixed
        looks_diploid[haploid_males] = mixed > np.maximum(
            np.minimum(lacking, carrying), max(2, males.sum() / 100)
        )
        part[((part == 1) & males) | (pedigree.sex == UNKNOWN_SEX)] = MISSING
        calls[haploid_males] = part
    return Faults(hets, looks_diploid, blank_mendel_errors(calls, haploid_males, pedigree))


def blank_mendel_errors(calls: Calls, haploid_males: Bools, pedigree: Pedigree) -> Ints:
    """Blank a child and its parents where its call cannot come from theirs, and count that per SNP."""
    children = np.flatnonzero((pedigree.fathers >= 0) | (pedigree.mothers >= 0))
    fathers, mothers = pedigree.fathers[children], pedigree.mothers[children]
    child = calls[:, children]
    # A son has his X from his mother alone.
    from_father = (fathers >= 0) & ~(haploid_males[:, None] & (pedigree.sex[children] == MALE))
    father = np.where(from_father, calls[:, fathers], np.int8(MISSING))
    mother = np.where(mothers >= 0, calls[:, mothers], np.int8(MISSING))
    fewest = (father == 2).astype(np.int8) + (mother == 2)
    most = 2 - (father == 0).astype(np.int8) - (mother == 0)
    errors = (child != MISSING) & ((child < fewest) | (child > most))
    for members, involved in (
        (children, errors),
        (fathers, errors & from_father),
        (mothers, errors & (mothers >= 0)),
    ):
        snps, families = np.nonzero(involved)
        calls[snps, members[families]] = MISSING
    return errors.sum(axis=1)
