"""Genotypes that contradict a person's sex or parents are made missing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import FEMALE, MALE, MISSING, UNKNOWN_SEX, Bools, Calls, Ints, Probabilities
from hapscan.base.errors import InputError
from hapscan.formats.probabilities import are_present, as_haploid, confident_calls, dosages_of, from_calls
from hapscan.formats.store import Rows, Store, blocks_of
from hapscan.study.subjects import Subjects

_HETEROZYGOUS = 0.01  # A dosage this near to 1 is hardly that of an uncertain haploid.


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


class ImputedBlock(NamedTuple):
    """Some SNPs with probabilities, as an analysis sees them."""

    places: Ints  # Among the rows that were asked for.
    probabilities: Probabilities  # [SNP, copies, sample]
    calls: Calls  # The confident ones.
    faults: Faults


def read_calls(store: Store, rows: Rows, subjects: Subjects) -> Calls:
    """SNPs by all samples, as an analysis sees them. Of a SNP with probabilities, the confident calls."""
    return read_genotypes(store, rows, subjects, with_probabilities=False)[0]


def read_genotypes(
    store: Store, rows: Rows, subjects: Subjects, with_probabilities: bool
) -> tuple[Calls, Probabilities | None]:
    """The calls, and if any of the SNPs has probabilities, those of all as [SNP, copies, sample]."""
    rows = np.arange(*rows.indices(len(store))) if isinstance(rows, slice) else rows
    pedigree, imputed = pedigree_of(subjects, store), store.are_imputed(rows)
    called, haploid = store.calls(rows[~imputed]), store.column("haploid_males", rows[~imputed])
    if haploid.any() or pedigree.has_parents():
        for block in blocks_of(np.arange(len(called)), store.sample_count):
            part = slice(block[0], block[-1] + 1)
            clean_calls(called[part], haploid[part], pedigree)
    if not imputed.any():
        return called, None
    calls = np.empty((len(rows), store.sample_count), dtype=np.int8)
    calls[~imputed] = called
    probabilities = np.empty((len(rows), 3, store.sample_count), np.float32) if with_probabilities else None
    for found in imputed_blocks(store, rows, pedigree):
        calls[found.places] = found.calls
        if probabilities is not None:
            probabilities[found.places] = found.probabilities
    if probabilities is not None:
        probabilities[~imputed] = from_calls(called)
    return calls, probabilities


def imputed_blocks(store: Store, rows: Ints, pedigree: Pedigree) -> Iterator[ImputedBlock]:
    """Those of the rows that have probabilities."""
    haploid = store.column("haploid_males", rows)
    halved = store.has_probabilities and counts_males_once(store.exceeds_one, pedigree.sex)
    for places, probabilities in store.probabilities(rows):
        calls, faults = clean_probabilities(
            probabilities, haploid[places], pedigree, store.min_probability, halved
        )
        yield ImputedBlock(places, probabilities, calls, faults)


def counts_males_once(exceeds_one: Bools, sex: Ints) -> bool:
    """Whether a file that does not give ploidies has the males' dosages on X from 0 to 1, and not to 2."""
    return not exceeds_one[sex == MALE].any() and (bool(exceeds_one.any()) or FEMALE not in sex)


def clean_probabilities(
    probabilities: Probabilities, haploid_males: Bools, pedigree: Pedigree, least: float, halved: bool
) -> tuple[Calls, Faults]:
    """As `clean_calls`, for [SNP, copies, sample]. A haploid male keeps his dosage, as 0 or 2 copies.

    Returns the calls that have a probability of `least`, among which the Mendel errors are sought.
    """
    hets, errors = np.zeros((2, len(probabilities)), dtype=np.int64)
    looks_diploid, males = np.zeros(len(probabilities), dtype=bool), np.flatnonzero(pedigree.sex == MALE)
    for row in np.flatnonzero(haploid_males):
        own = probabilities[row].take(males, axis=1)
        dosages, is_present = dosages_of(own), are_present(own)
        if halved:  # Those who have no share of one copy were given as haploid.
            dosages = np.minimum(dosages + own[1], 2)
        is_mixed = np.abs(dosages - 1) < _HETEROZYGOUS
        counts = (np.count_nonzero(is_present & ~is_mixed & side) for side in (dosages < 1, dosages > 1))
        looks_diploid[row] = _look_diploid(np.count_nonzero(is_mixed), min(counts), len(males))
        probabilities[row][:, males] = as_haploid(dosages) * is_present
        probabilities[row][:, pedigree.sex == UNKNOWN_SEX] = 0
    calls = confident_calls(probabilities, least)
    if pedigree.has_parents():
        was_called = calls != MISSING
        errors[:] = blank_mendel_errors(calls, haploid_males, pedigree)
        probabilities *= ~(was_called & (calls == MISSING))[:, None]
    return calls, Faults(hets, looks_diploid, errors)


def _look_diploid(mixed: Ints | np.integer, rarer: Ints | np.integer, males: int) -> Bools:
    """From how many males are heterozygous, and how many have the rarer allele alone."""
    return mixed > np.maximum(rarer, max(2, males / 100))


def clean_calls(calls: Calls, haploid_males: Bools, pedigree: Pedigree) -> Faults:
    """Blank in place the Mendel errors and, where males are haploid, their heterozygous calls.

    There a call of someone of unknown sex is blanked too, since it may stand for one allele or two.
    """
    hets, looks_diploid = np.zeros(len(calls), dtype=np.int64), np.zeros(len(calls), dtype=bool)
    if haploid_males.any():
        part, males = calls[haploid_males], pedigree.sex == MALE
        lacking, mixed, carrying = (((part == copies) & males).sum(axis=1) for copies in range(3))
        hets[haploid_males] = mixed
        looks_diploid[haploid_males] = _look_diploid(mixed, np.minimum(lacking, carrying), int(males.sum()))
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
