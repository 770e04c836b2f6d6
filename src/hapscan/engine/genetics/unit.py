"""One window or SNP, as every method sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import Status
from hapscan.engine.genetics.patterns import ALONE, Pairs, Patterns, fill_posterior, list_pairs
from hapscan.engine.genetics.transmissions import MarkerTrios, TriadPhases
from hapscan.engine.numerics.jit import kernel
from hapscan.engine.numerics.polynomial import Logarithms

Alleles = Sequence[Sequence[str]]  # Of each marker, in the order of their bits.


class Panel(NamedTuple):
    """What a reference panel knows of an untyped SNP."""

    # Lists their log-likelihood, for an exact fit. The factors number every haplotype that might exist.
    families: Callable[[], Logarithms]
    number: Ints  # [haplotype]: that number.
    tag_haplotype: Ints  # [haplotype]: the same number for two that differ only at the untyped SNP.
    frequency: float  # Of the effect allele.
    chromosomes: float


@dataclass(frozen=True, eq=False)
class Diplotypes:
    """The pairs of haplotypes that explain each pattern, but not who has which. Typed SNPs share a few."""

    pairs: Pairs  # Those of each pattern, then those of any diploid and of any haploid subject.
    called: Floats  # [pattern]: how many subjects have it, or 0 if it says nothing of their genotypes.
    bits: Ints  # [haplotype], the commonest first. Merged ones have the complement of their commonest's.
    group: Ints  # [haplotype]: its term, counted from 1. The baseline is 0.
    terms: int
    panel: Panel | None = None
    imputed: Floats | None = None  # [pair]: its chance given its pattern, where imputation has stated that.

    @staticmethod
    def explaining(
        patterns: Patterns, bits: Ints, group: Ints, terms: int, panel: Panel | None = None
    ) -> "Diplotypes":
        """Those that fit the calls in `patterns`."""
        called = patterns.counts * (patterns.known != 0)
        return Diplotypes(list_pairs(patterns, bits, -1, True), called, bits, group, terms, panel)

    @property
    def patterns(self) -> int:
        return len(self.called)

    def expected(self, subjects: Floats) -> Floats:
        """[pair]: how many have it, of the `subjects` [pattern] that have a call at a lone SNP."""
        of_pair = np.append(subjects * (self.called > 0), [0, 0])[self.pairs.pattern]
        return of_pair if self.imputed is None else of_pair * self.imputed


class Explained(NamedTuple):
    """The first fields of a `Unit`."""

    diplotypes: Diplotypes
    pattern: Ints
    frequency: Floats


class Phasing(NamedTuple):
    """What the genotypes say of the haplotypes, at the pooled frequencies. A haploid copy counts twice."""

    posterior: Floats  # [pair]: its chance, given its pattern.
    copies: Floats  # [pattern, group]: the expected copies.
    carried: Floats  # [pattern, group]: the chance of having any.


@dataclass(frozen=True, eq=False)
class Unit:
    """Each subject's diplotypes, the terms that are tested, and their names."""

    diplotypes: Diplotypes
    pattern: Ints  # [subject]
    frequency: Floats  # [haplotype], among all subjects pooled.
    alleles: Alleles = ()
    baseline: str = ""
    term_names: Sequence[str] = ()
    notes: tuple[str, ...] = ()
    omitted: tuple[int, ...] = ()  # Genetic columns that the outcome model does without.
    is_near_condition: bool = False  # Within reach of LD with a SNP among the covariates.
    triads: MarkerTrios | TriadPhases | None = None

    @property
    def is_window(self) -> bool:
        """Whether it has more than two haplotypes, and none from a panel."""
        return len(self.frequency) > 2 and self.diplotypes.panel is None

    @cached_property
    def phasing(self) -> Phasing:
        diplotypes, pairs, frequency = self.diplotypes, self.diplotypes.pairs, self.frequency
        if diplotypes.imputed is not None:  # The frequencies are in those chances already.
            pairs, frequency = pairs._replace(weight=diplotypes.imputed), np.ones(len(frequency))
        return _phase(pairs, diplotypes.group, frequency, diplotypes.terms)

    def without(self, columns: tuple[int, ...]) -> "Unit":
        """The same unit, with those genetic columns left out of the outcome model."""
        return replace(self, omitted=columns)


class NoUnit(NamedTuple):
    """Why a window or SNP gave no unit."""

    status: Status
    notes: tuple[str, ...] = ()


@kernel
def _phase(pairs: Pairs, group: Ints, frequency: Floats, terms: int) -> Phasing:
    patterns, with_alone = len(pairs.start) - 1, np.ones(len(frequency) + 1)
    for k in range(len(frequency)):
        with_alone[k] = frequency[k]
    posterior, copies = np.empty(len(pairs.weight)), np.zeros((patterns, terms + 1))
    carried = np.zeros((patterns, terms + 1))
    fill_posterior(posterior, np.empty(patterns), pairs, with_alone, np.ones(patterns))
    for j in range(len(posterior)):
        p, first = pairs.pattern[j], group[pairs.first[j]]
        second = first if pairs.second[j] == ALONE else group[pairs.second[j]]
        copies[p, first] += posterior[j]
        copies[p, second] += posterior[j]
        carried[p, first] += posterior[j]
        if second != first:
            carried[p, second] += posterior[j]
    return Phasing(posterior, copies[:-2], carried[:-2])  # The last two patterns are nobody's.
