"""One window or SNP, as the likelihoods see it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.phases import ALONE, Pairs, Patterns, list_pairs
from hapscan.engine.polynomial import Polynomials

_NO_BITS = np.zeros(2, dtype=np.int64)
_ANYONE = Patterns(_NO_BITS, _NO_BITS, _NO_BITS, np.array([False, True]), np.zeros(2))


class PanelFamilies(NamedTuple):
    """The panel's likelihood, Hu §2.6: the product of polynomials, each to the power of its count."""

    probability: Polynomials  # Factors are indices of haplotypes.
    counts: Floats
    tag_haplotype: Ints  # Of each haplotype: the same number for two that differ only at the untyped SNP.


@dataclass(eq=False)
class Structure:
    """The patterns, haplotypes and terms of a unit, but not who has which.

    Typed SNPs share a few structures, and with them whatever is kept in `derived`.
    """

    patterns: Patterns
    bits: Ints  # The commonest haplotype is first.
    group: Ints  # The term of each haplotype; 0 is the baseline.
    terms: int
    panel: PanelFamilies | None = None
    omitted: tuple[int, ...] = ()  # Genetic columns that the outcome model does without.
    derived: dict[Any, Any] = field(default_factory=dict)

    @property
    def is_window(self) -> bool:
        """Whether it has more than two haplotypes, and none from a panel."""
        return len(self.bits) > 2 and self.panel is None

    @cached_property
    def pairs(self) -> Pairs:
        """The pairs of each pattern, then those of any diploid and of any haploid subject."""
        extended = Patterns._make(map(np.concatenate, zip(self.patterns, _ANYONE, strict=True)))
        return list_pairs(extended, self.bits, -1)

    @cached_property
    def pair_pattern(self) -> Ints:
        """The pattern of each of `pairs`."""
        return np.repeat(np.arange(len(self.pairs.start) - 1), np.diff(self.pairs.start))


class Unit(NamedTuple):
    """A structure, with the subjects' patterns and the pooled frequencies of its haplotypes."""

    structure: Structure
    pattern: Ints
    frequency: Floats


def pair_chances(unit: Unit) -> tuple[Ints, Ints, Floats]:
    """The two groups of each of the structure's pairs, and its chance given its pattern.

    A haploid subject has one group twice.
    """
    structure, pairs = unit.structure, unit.structure.pairs
    is_alone = pairs.second == ALONE
    second = np.where(is_alone, pairs.first, pairs.second)
    weight = pairs.ways * unit.frequency[pairs.first] * np.where(is_alone, 1.0, unit.frequency[second])
    weight /= np.maximum(np.bincount(structure.pair_pattern, weight), 1e-300)[structure.pair_pattern]
    return structure.group[pairs.first], structure.group[second], weight
