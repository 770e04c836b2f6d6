"""Typed SNPs, from calls or from the genotype probabilities of imputation: one as a unit, many as a block."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import MISSING, Bools, Calls, Floats, Ints, Probabilities
from hapscan.base.statuses import Status
from hapscan.engine.genetics.patterns import ALONE, Pairs, Patterns
from hapscan.engine.genetics.terms import ABSENT, EFFECT_ALLELE, OTHER_ALLELE
from hapscan.engine.genetics.unit import Diplotypes, NoUnit, Unit
from hapscan.engine.numerics.grouping import distinct_columns
from hapscan.engine.numerics.jit import kernel, unsigned

# A call's pattern is 0, 1 or 2 copies or missing, and then the same again for a haploid subject.
_OTHER_COPIES, _EFFECT_COPIES = np.array([[2, 1, 0, 0, 1, 0, 0, 0], [0, 1, 2, 0, 0, 0, 1, 0]])


@kernel
def _code_calls(calls: Calls, haploid: Bools, is_case: Bools) -> tuple[Ints, Ints]:
    """The patterns of `calls` [SNP, subject], and their counts [SNP, others or cases, pattern]."""
    snps, subjects = calls.shape
    patterns, counts = np.empty((snps, subjects), np.int64), np.zeros((snps, 2, 8), np.int64)
    for j in range(snps):
        row, pattern = calls[j], patterns[j]
        for i in range(subjects):
            is_missing = (row[i] < 0) | (haploid[i] & (row[i] == 1))
            pattern[i] = (3 if is_missing else row[i]) + 4 * haploid[i]
        for first in range(0, subjects, 255):  # Eight counts in the bytes of one number need no memory.
            everyone = cases = 0
            for i in range(first, min(first + 255, subjects)):
                everyone += 1 << 8 * pattern[unsigned(i)]
                cases += is_case[unsigned(i)] << 8 * pattern[unsigned(i)]
            for k in range(8):
                counts[j, 0, k] += everyone - cases >> 8 * k & 255
                counts[j, 1, k] += cases >> 8 * k & 255
    return patterns, counts


def _groups(effect_is_major: bool) -> tuple[Ints, Ints]:
    """The bits and the terms of the two alleles, the commoner first."""
    group = np.array([1, 0] if effect_is_major else [0, 1])
    return np.where(group, EFFECT_ALLELE, OTHER_ALLELE), group


@lru_cache(maxsize=256)
def _called_diplotypes(effect_is_major: bool, ranks: tuple[int, ...]) -> Diplotypes:
    seen = np.array([1, 3, 2, 0, 1, 0, 2, 0])
    patterns = Patterns(3 * (seen > 0), seen, 0 * seen, np.arange(8) >= 4, np.array(ranks, dtype=float))
    return Diplotypes.explaining(patterns, *_groups(effect_is_major), 1)


def snp_unit(calls: Calls, haploid: Bools, alleles: Sequence[str]) -> Unit | NoUnit:
    """The unit of a typed SNP, from `calls` [subject]. `alleles` are the other one and the effect allele."""
    patterns, count = _code_calls(calls[None], haploid, haploid)
    counts = (count[0, 0] + count[0, 1]).tolist()
    other, effect = 2 * counts[0] + counts[1] + counts[4], 2 * counts[2] + counts[1] + counts[6]
    if not (other and effect):
        return NoUnit(Status.MONOMORPHIC)
    # Only which genotypes occur, and which is the commonest, matters. With ranks, SNPs share diplotypes.
    most = max(counts[:3] + counts[4:7])
    ranks = tuple([(value > 0) + (value == most) for value in counts])
    frequency = np.array([max(other, effect), min(other, effect)]) / (other + effect)
    diplotypes = _called_diplotypes(effect > other, ranks)
    return Unit(diplotypes, patterns[0], frequency, [alleles], alleles[0], alleles[1:])


@kernel
def _count_probabilities(
    probabilities: Probabilities, haploid: Bools, is_case: Bools
) -> tuple[Floats, Floats]:
    """The expected copies [SNP, subject], 0 where missing, and the expected counts of `_code_calls`."""
    snps, _, subjects = probabilities.shape
    copies, counts = np.empty((snps, subjects)), np.zeros((snps, 2, 8))
    for j in range(snps):
        for i in range(subjects):
            none, two = np.float64(probabilities[j, 0, i]), np.float64(probabilities[j, 2, i])
            one = 0.0 if haploid[i] else np.float64(probabilities[j, 1, i])
            total, group, first = none + one + two, unsigned(is_case[i]), 4 * haploid[i]
            if total == 0:
                counts[j, group, unsigned(first + 3)] += 1
            scale = 1 / total if total else 0.0
            counts[j, group, unsigned(first)] += none * scale
            counts[j, group, unsigned(first + 1)] += one * scale
            counts[j, group, unsigned(first + 2)] += two * scale
            copies[j, i] = (one + 2 * two) * scale
    return copies, counts


def _frequency(everyone: np.ndarray) -> Floats:
    """[SNP]: of the effect allele, or NaN, from the counts [SNP, pattern]."""
    effect, other = (np.sum(everyone * copies, axis=1) for copies in (_EFFECT_COPIES, _OTHER_COPIES))
    with np.errstate(invalid="ignore"):
        return effect / (effect + other)


def _mean_chances(everyone: Floats, frequency: Floats) -> Floats:
    """[ploidy, copies, SNP], among those who have probabilities. They stand for those of the others."""
    sums = everyone.T.reshape(2, 4, -1)[:, :3]
    called = sums.sum(axis=1, keepdims=True)
    return np.divide(sums, called, out=_in_equilibrium(frequency), where=called > 0)


def _in_equilibrium(effect: Floats) -> Floats:
    """[ploidy, copies, SNP]: the chances of the genotypes, given the `effect` allele's frequency [SNP]."""
    other = 1 - effect
    return np.array([[other**2, 2 * other * effect, effect**2], [other, 0 * effect, effect]])


def imputed_unit(probabilities: Probabilities, haploid: Bools, alleles: Sequence[str]) -> Unit | NoUnit:
    """The same from `probabilities` [copies, subject], which are all 0 where a subject has none.

    They are posteriors. Over their means they are the likelihoods of the genotypes, as a call's 0 and 1 are.
    """
    _, counts = _count_probabilities(np.ascontiguousarray(probabilities[None]), haploid, haploid)
    (effect,) = frequency = _frequency(everyone := counts.sum(axis=1))
    if not ABSENT < effect < 1 - ABSENT:
        return NoUnit(Status.MONOMORPHIC)
    chances, mean = probabilities.astype(float), _mean_chances(everyone, frequency)
    chances[1, haploid] = 0.0
    total = chances.sum(axis=0)
    is_missing = total == 0
    chances /= total + is_missing
    chances[:, is_missing] = mean[haploid[is_missing].astype(int), :, 0].T
    distinct, pattern = distinct_columns(np.vstack([chances[::-1], is_missing, haploid]))
    called = np.bincount(pattern) * (1 - distinct[3])
    # Anyone diploid and anyone haploid follow, who like the missing may have any genotype.
    is_alone, is_open = np.r_[distinct[4] > 0, False, True], np.r_[called == 0, True, True]
    prior = mean[is_alone.astype(int), :, 0]
    stated = np.vstack([distinct[2::-1].T, prior[-2:]])
    weight = np.where(is_open[:, None], 1.0, stated / np.maximum(prior, 1e-300))
    weight[:, 1] *= 2 * ~is_alone
    of_pair, copies = np.nonzero(weight)
    bits, group = _groups(effect > 0.5)
    places = np.sort(group[np.array([[0, 0], [0, 1], [1, 1]])], axis=1)[copies]  # `group` is its own inverse.
    pairs = Pairs(
        np.searchsorted(of_pair, np.arange(len(weight) + 1)),
        np.ascontiguousarray(of_pair),
        places[:, 0].copy(),
        np.where(is_alone[of_pair], ALONE, places[:, 1]),
        weight[of_pair, copies],
    )
    diplotypes = Diplotypes(pairs, called, bits, group, 1, imputed=stated[of_pair, copies])
    frequency = np.array([max(effect, 1 - effect), min(effect, 1 - effect)])
    return Unit(diplotypes, pattern, frequency, [alleles], alleles[0], alleles[1:])


def is_major(frequency: float, alleles: Sequence[str]) -> bool:
    """Whether the effect allele is the commoner. A tie goes by the alleles' names, and not by their order."""
    return alleles[1] < alleles[0] if abs(frequency - 0.5) < 1e-9 else frequency > 0.5


def exchanged(calls: Calls) -> Calls:
    """The copies of the other allele."""
    return np.where(calls == MISSING, calls, 2 - calls)


class Expected(NamedTuple):
    """What the screen needs of some SNPs."""

    pattern: Ints  # [SNP, subject]
    commonest: Ints  # [SNP]: a pattern that many have, if there is one.
    copies: Floats  # [SNP, pattern, 1], of the effect allele.
    carriers: Floats  # [others or cases, SNP, allele]
    frequency: Floats  # [SNP], or NaN.
    squares: Floats  # [SNP]: of the copies about their mean.


def _carriers(counts: np.ndarray, of_missing: Floats) -> Floats:
    """From `counts` [SNP, others or cases, pattern] and the chances [ploidy, copies, SNP] of the missing."""
    by_pattern, (diploid, alone) = counts.transpose(2, 1, 0), of_missing[:, :, None]
    genotypes = by_pattern[:3] + by_pattern[4:7] + by_pattern[3] * diploid + by_pattern[7] * alone
    return np.stack([genotypes[0] + genotypes[1], genotypes[1] + genotypes[2]], axis=-1)


def _from_calls(calls: Calls, haploid: Bools, is_case: Bools) -> Expected:
    pattern, counts = _code_calls(calls, haploid, is_case)
    frequency = _frequency(everyone := counts.sum(axis=1))
    copies = np.tile([0.0, 1.0, 2.0, 0.0, 0.0, 0.0, 2.0, 0.0], (len(calls), 1))
    copies[:, 3::4] = 2 * frequency[:, None]
    carriers = _carriers(counts, _in_equilibrium(frequency))
    squares = np.sum(everyone * (copies - 2 * frequency[:, None]) ** 2, axis=1)
    return Expected(pattern, everyone.argmax(axis=1), copies[:, :, None].copy(), carriers, frequency, squares)


@lru_cache(maxsize=2)
def _each_alone(snps: int, subjects: int) -> Ints:
    """The patterns [SNP, subject] where no two subjects share one."""
    return np.tile(np.arange(subjects), (snps, 1))


def _from_probabilities(probabilities: Probabilities, haploid: Bools, is_case: Bools) -> Expected:
    copies, counts = _count_probabilities(np.ascontiguousarray(probabilities), haploid, is_case)
    frequency = _frequency(everyone := counts.sum(axis=1))
    mean = _mean_chances(everyone, frequency)
    for row in np.flatnonzero(everyone[:, 3::4].any(axis=1)):
        missing = np.flatnonzero(copies[row] + probabilities[row, 0] == 0)
        copies[row, missing] = (mean[:, 1, row] + 2 * mean[:, 2, row])[haploid[missing].astype(int)]
    squares = np.vecdot(copies, copies) - copies.sum(axis=1) ** 2 / len(haploid)
    pattern = _each_alone(2 ** len(copies).bit_length(), len(haploid))[: len(copies)]  # For any like size.
    commonest = np.zeros(len(copies), np.int64)
    return Expected(pattern, commonest, copies[:, :, None], _carriers(counts, mean), frequency, squares)


@dataclass(frozen=True, eq=False)
class SnpBlock:
    """Consecutive typed SNPs. Most need only the screen, which takes them together."""

    calls: Calls  # [SNP, subject]
    haploid: Bools  # [subject]
    alleles: Sequence[Sequence[str]]  # Of each SNP: the other one and the effect allele.
    is_imputed: Bools  # [SNP]: whether its probabilities count, and not its calls.
    probabilities: Probabilities | None = None  # [SNP, copies, subject]
    _last: dict[bytes, list[tuple[Ints, Expected]]] = field(default_factory=dict, init=False, repr=False)

    def unit(self, row: int) -> Unit | NoUnit:
        if self.probabilities is not None and self.is_imputed[row]:
            return imputed_unit(self.probabilities[row], self.haploid, self.alleles[row])
        return snp_unit(self.calls[row], self.haploid, self.alleles[row])

    def expected(self, is_case: Bools) -> list[tuple[Ints, Expected]]:
        """The rows of the called SNPs and of the imputed ones, where there are any, each with its part."""
        if (key := is_case.tobytes()) not in self._last:  # Traits with the same subjects share a block.
            self._last.clear()
            self._last[key] = self._expected(is_case)
        return self._last[key]

    def _expected(self, is_case: Bools) -> list[tuple[Ints, Expected]]:
        called, imputed = np.flatnonzero(~self.is_imputed), np.flatnonzero(self.is_imputed)
        parts: list[tuple[Ints, Expected]] = []
        if len(called):
            calls = self.calls[called] if len(imputed) else self.calls
            parts.append((called, _from_calls(calls, self.haploid, is_case)))
        if len(imputed) and self.probabilities is not None:
            probabilities = self.probabilities[imputed] if len(called) else self.probabilities
            parts.append((imputed, _from_probabilities(probabilities, self.haploid, is_case)))
        return parts

    def for_minor_alleles(self) -> "SnpBlock":
        """With the rarer allele of each SNP as its effect allele."""
        frequency = np.empty(len(self.calls))
        for rows, part in self.expected(self.haploid):
            frequency[rows] = part.frequency
        turns = np.array(list(map(is_major, frequency.tolist(), self.alleles)))
        probabilities = self.probabilities
        if probabilities is not None:
            probabilities = probabilities.copy()
            probabilities[turns] = probabilities[turns, ::-1]
        return replace(
            self,
            calls=np.where(turns[:, None], exchanged(self.calls), self.calls),
            alleles=[pair[::-1] if turn else pair for pair, turn in zip(self.alleles, turns, strict=True)],
            probabilities=probabilities,
        )
