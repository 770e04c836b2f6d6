"""Typed SNPs, from calls or from the genotype probabilities of imputation: one as a unit, many as a block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import MISSING, Bools, Calls, Floats, Ints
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


class _Chances(NamedTuple):
    """Genotype probabilities that sum to one. A subject without any has the mean of their ploidy."""

    of_subjects: Floats  # [copies, SNP, subject]
    is_missing: Bools  # [SNP, subject]
    mean: Floats  # [ploidy, copies, SNP]
    frequency: Floats  # [SNP]: of the effect allele, or NaN.


def _chances(probabilities: np.ndarray, haploid: Bools) -> _Chances:
    chances = np.moveaxis(probabilities, 2, 0).astype(float, order="C")
    chances[1][:, haploid] = 0.0
    total = chances[0] + chances[1] + chances[2]
    is_missing = total == 0
    chances /= total + is_missing
    of_haploid = chances.compress(haploid, axis=2).sum(axis=2)
    sums = np.array([chances.compress(~haploid, axis=2).sum(axis=2), of_haploid])
    called, pooled = sums.sum(axis=1), 2 * sums[0] + sums[1]
    with np.errstate(invalid="ignore"):
        frequency = (pooled[1] / 2 + pooled[2]) / pooled.sum(axis=0)
        mean = np.where(called[:, None] > 0, sums / called[:, None], _in_equilibrium(frequency))
    snps, subjects = np.nonzero(is_missing)
    chances[:, snps, subjects] = mean[haploid[subjects].astype(int), :, snps].T
    return _Chances(chances, is_missing, mean, frequency)


def _in_equilibrium(effect: Floats) -> Floats:
    """[ploidy, copies, SNP]: the chances of the genotypes, given the `effect` allele's frequency [SNP]."""
    other = 1 - effect
    return np.array([[other**2, 2 * other * effect, effect**2], [other, 0 * effect, effect]])


def imputed_unit(probabilities: np.ndarray, haploid: Bools, alleles: Sequence[str]) -> Unit | NoUnit:
    """The same from `probabilities` [subject, copies], which are all 0 where a subject has none.

    They are posteriors. Over their means they are the likelihoods of the genotypes, as a call's 0 and 1 are.
    """
    chances, is_missing, mean, (effect,) = _chances(probabilities[None], haploid)
    if not ABSENT < effect < 1 - ABSENT:
        return NoUnit(Status.MONOMORPHIC)
    distinct, pattern = distinct_columns(np.vstack([chances[::-1, 0], is_missing, haploid]))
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


def _carried(chances: Floats) -> Floats:
    """[..., allele], from [copies, ...]."""
    return np.stack([chances[0] + chances[1], chances[1] + chances[2]], axis=-1)


def _from_calls(calls: Calls, haploid: Bools, is_case: Bools) -> Expected:
    pattern, counts = _code_calls(calls, haploid, is_case)
    everyone = counts.sum(axis=1)
    with np.errstate(invalid="ignore"):
        frequency = everyone @ _EFFECT_COPIES / (everyone @ (_EFFECT_COPIES + _OTHER_COPIES))
    copies = np.tile([0.0, 1.0, 2.0, 0.0, 0.0, 0.0, 2.0, 0.0], (len(calls), 1))
    copies[:, 3::4] = 2 * frequency[:, None]
    by_pattern, (diploid, alone) = counts.transpose(2, 1, 0), _in_equilibrium(frequency)[:, :, None]
    genotypes = by_pattern[:3] + by_pattern[4:7] + by_pattern[3] * diploid + by_pattern[7] * alone
    squares = np.sum(everyone * (copies - 2 * frequency[:, None]) ** 2, axis=1)
    return Expected(
        pattern, everyone.argmax(axis=1), copies[:, :, None].copy(), _carried(genotypes), frequency, squares
    )


def _from_probabilities(probabilities: np.ndarray, haploid: Bools, is_case: Bools) -> Expected:
    chances, _, _, frequency = _chances(probabilities, haploid)
    genotypes = np.stack([chances.compress(rows, axis=2).sum(axis=2) for rows in (~is_case, is_case)], axis=1)
    pattern, copies = np.tile(np.arange(len(haploid)), (len(frequency), 1)), chances[1] + 2 * chances[2]
    squares = np.einsum("si,si->s", copies, copies) - copies.sum(axis=1) ** 2 / len(haploid)
    return Expected(
        pattern, pattern[:, 0].copy(), copies[:, :, None], _carried(genotypes), frequency, squares
    )


@dataclass(frozen=True, eq=False)
class SnpBlock:
    """Consecutive typed SNPs. Most need only the screen, which takes them together."""

    calls: Calls  # [SNP, subject]
    haploid: Bools  # [subject]
    alleles: Sequence[Sequence[str]]  # Of each SNP: the other one and the effect allele.
    is_imputed: Bools  # [SNP]: whether its probabilities count, and not its calls.
    probabilities: np.ndarray | None = None  # [SNP, subject, copies]

    def unit(self, row: int) -> Unit | NoUnit:
        if self.probabilities is not None and self.is_imputed[row]:
            return imputed_unit(self.probabilities[row], self.haploid, self.alleles[row])
        return snp_unit(self.calls[row], self.haploid, self.alleles[row])

    def expected(self, is_case: Bools) -> list[tuple[Ints, Expected]]:
        """The rows of the called SNPs and of the imputed ones, where there are any, each with its part."""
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
            probabilities = np.where(turns[:, None, None], probabilities[:, :, ::-1], probabilities)
        return replace(
            self,
            calls=np.where(turns[:, None], exchanged(self.calls), self.calls),
            alleles=[pair[::-1] if turn else pair for pair, turn in zip(self.alleles, turns, strict=True)],
            probabilities=probabilities,
        )
