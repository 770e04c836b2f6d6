"""The distribution of any number of p-values, in bounded memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from hapscan.base.arrays import Floats, Ints

MEDIAN_CHI_SQUARE = float(ndtri(0.25) ** 2)


def wald_neglog10p(z: Floats) -> Floats:
    """Two-sided, and without underflow."""
    values: Floats = np.abs((log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10))
    return values


def _rounded_down(neglog10p: Floats) -> Floats:
    """Raises a p-value by under 0.03% around the median and under 0.3% in the tail."""
    steps = np.where(neglog10p < 1, 1e4, 1e3)
    return np.floor(neglog10p * steps) / steps


@dataclass(frozen=True)
class Distribution:
    """Counts of rounded values of -log10 p, from the largest down."""

    values: Floats = field(default_factory=lambda: np.empty(0))
    counts: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def of(cls, neglog10p: Floats) -> "Distribution":
        values, counts = np.unique(_rounded_down(neglog10p), return_counts=True)
        return cls(values[::-1], counts[::-1])

    @classmethod
    def pooled(cls, parts: Iterable["Distribution"]) -> "Distribution":
        every = [cls(), *parts]
        values, bins = np.unique(np.concatenate([part.values for part in every]), return_inverse=True)
        counts = np.bincount(bins, np.concatenate([part.counts for part in every]), len(values))
        return cls(values[::-1], counts[::-1].astype(np.int64))

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    def at_ranks(self, ranks: Ints) -> Floats:
        """Rank 1 is the smallest p-value."""
        return self.values[np.searchsorted(np.cumsum(self.counts), ranks)]

    def inflation(self) -> float:
        """The median p-value as a chi-square on one degree of freedom, over its null value."""
        middle = self.at_ranks(np.array([(self.size + 1) // 2, self.size // 2 + 1]))
        return float(np.mean(ndtri_exp(-middle * np.log(10) - np.log(2)) ** 2) / MEDIAN_CHI_SQUARE)

    def bonferroni(self, neglog10p: Floats) -> Floats:
        """Adjusted -log10 p."""
        return np.maximum(neglog10p - np.log10(self.size), 0)

    def false_discovery_rate(self, neglog10p: Floats) -> Floats:
        """Benjamini and Hochberg's adjusted -log10 p of some of the values; never too large."""
        stepped = self.values - np.log10(self.size / np.cumsum(self.counts))
        best_from_here = np.maximum.accumulate(stepped[::-1])[::-1]
        bins = np.searchsorted(-self.values, -_rounded_down(neglog10p))
        return np.maximum(best_from_here[bins], self.bonferroni(neglog10p))
