"""Units from genotype calls: which haplotypes get terms, and who carries them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints
from hapscan.engine.frequencies import Haplotypes
from hapscan.engine.jit import kernel
from hapscan.engine.phases import ALONE, Pairs, Patterns
from hapscan.engine.unit import Structure, Unit

MOST_TERMS = 40
MOST_HAPLOTYPES = 600
OTHER_ALLELE, EFFECT_ALLELE = 1, 2


class Terms(NamedTuple):
    """The term of each haplotype, and the haplotype that names each term; `rare` has none."""

    group: Ints
    named: Ints
    has_rare: bool
    capped: bool = False

    @property
    def size(self) -> int:
        """Terms, without the baseline."""
        return len(self.named) + self.has_rare


def common_terms(haplotypes: Haplotypes, min_frequency: float) -> Terms:
    """The commonest haplotype is the baseline. The rare ones share a term or else join it."""
    frequency = haplotypes.frequency
    least = max(min_frequency, 1e-6) - 1e-9  # A haplotype that nobody carries has no effect to estimate.
    common = max(int(np.count_nonzero(frequency >= least)), 1)
    own = min(common, MOST_TERMS)
    has_rare = bool(frequency[own:].sum() >= least)
    group = np.arange(len(frequency))
    group[own:] = own if has_rare else 0
    return Terms(group, np.arange(1, own), has_rare, capped=own < common)


def chosen_terms(haplotypes: Haplotypes, chosen: list[int]) -> Terms:
    """Terms for those of the `chosen` haplotypes that occur, against all others."""
    occurring = {int(bits): k for k, bits in enumerate(haplotypes.bits) if haplotypes.frequency[k] > 1e-6}
    named = np.array([occurring[bits] for bits in chosen if bits in occurring], dtype=np.int64)
    group = np.zeros(len(haplotypes.bits), dtype=np.int64)
    group[named] = np.arange(1, len(named) + 1)
    return Terms(group, named, has_rare=False)


@kernel
def _code_snp(calls: Calls, haploid: Bools) -> tuple[Ints, Ints]:
    pattern, count = np.empty(len(calls), np.int64), np.zeros(8, np.int64)
    for i in range(len(calls)):
        is_missing = (calls[i] < 0) | (haploid[i] & (calls[i] == 1))
        pattern[i] = (3 if is_missing else calls[i]) + 4 * haploid[i]
    for i in range(len(calls)):
        count[pattern[i]] += 1
    return pattern, count


class SnpUnits:
    """Makes the units of typed SNPs, which share a few structures."""

    def __init__(self, haploid: Bools) -> None:
        self.haploid = haploid
        self._structure = lru_cache(maxsize=256)(self._make_structure)

    @staticmethod
    def _make_structure(effect_is_major: bool, ranks: tuple[int, ...]) -> Structure:
        seen = np.array([1, 3, 2, 0, 1, 0, 2, 0])
        patterns = Patterns(3 * (seen > 0), seen, 0 * seen, np.arange(8) >= 4, np.array(ranks, dtype=float))
        group = np.array([1, 0] if effect_is_major else [0, 1])
        return Structure(patterns, np.where(group, EFFECT_ALLELE, OTHER_ALLELE), group, 1)

    def __call__(self, calls: Calls) -> Unit | None:
        """The unit of a SNP, or None if it has one allele only."""
        pattern, count = _code_snp(calls, self.haploid)
        counts = count.tolist()
        other, effect = 2 * counts[0] + counts[1] + counts[4], 2 * counts[2] + counts[1] + counts[6]
        if not (other and effect):
            return None
        # Free genotype frequencies need to know which genotypes occur, and which is the commonest.
        most = max(counts[:3] + counts[4:7])
        ranks = tuple([(value > 0) + (value == most) for value in counts])
        frequency = np.array([max(other, effect), min(other, effect)]) / (other + effect)
        return Unit(self._structure(effect > other, ranks), pattern, frequency)


@kernel
def _count_carriers(
    pairs: Pairs, group: Ints, frequency: Floats, pattern: Ints, status: Ints, terms: int
) -> Floats:
    subjects = np.zeros((len(pairs.start), 2))
    for i in range(len(pattern)):
        subjects[pattern[i], status[i]] += 1
    carriers = np.zeros((terms + 1, 2))
    weight = np.empty(len(pairs.ways))
    for p in range(len(pairs.start) - 3):
        total = 0.0
        for j in range(pairs.start[p], pairs.start[p + 1]):
            partner = 1.0 if pairs.second[j] == ALONE else frequency[pairs.second[j]]
            weight[j] = pairs.ways[j] * frequency[pairs.first[j]] * partner
            total += weight[j]
        for j in range(pairs.start[p], pairs.start[p + 1] if total > 0 else 0):
            first = group[pairs.first[j]]
            second = first if pairs.second[j] == ALONE else group[pairs.second[j]]
            for s in range(2):
                carriers[first, s] += subjects[p, s] * weight[j] / total
                carriers[second, s] += subjects[p, s] * weight[j] / total * (second != first)
    return carriers


def expected_carriers(unit: Unit, status: Ints) -> Floats:
    """Expected carriers of each group (the baseline first) among subjects of status 0 and 1."""
    structure = unit.structure
    return _count_carriers(
        structure.pairs, structure.group, unit.frequency, unit.pattern, status, structure.terms
    )
