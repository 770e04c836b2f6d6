"""Units from the calls of several markers: which haplotypes get terms, and what they are called."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Ints, Phases
from hapscan.base.statuses import Note, Status
from hapscan.engine.genetics.frequencies import MOST_HAPLOTYPES, Haplotypes, pooled_frequencies
from hapscan.engine.genetics.patterns import Patterns, marker_masks, snp_patterns
from hapscan.engine.genetics.phased import PhasedGenotypes
from hapscan.engine.genetics.unit import Alleles, Diplotypes, Explained, NoUnit, Panel, Unit

MOST_TERMS = 40
OTHER_ALLELE, EFFECT_ALLELE = 1, 2  # The bits of a lone SNP.
RARE = "rare"
_MERGED = "+rarer"
ABSENT = 1e-6  # A haplotype with a lower frequency has no effect to estimate.


class Genotypes(NamedTuple):
    """The calls of some markers."""

    patterns: Patterns
    pattern: Ints  # [subject]
    alleles: Alleles

    def haplotypes(self, spare: bool, rough: bool = False) -> Haplotypes | None:
        """Those of all subjects pooled, or None if there are too many. See `pooled_frequencies`."""
        masks = marker_masks(*map(len, self.alleles))
        found = pooled_frequencies(self.patterns, masks, spare=spare, rough=rough, most=4 * MOST_HAPLOTYPES)
        return found if len(found.bits) <= MOST_HAPLOTYPES else None

    def explained(self, found: Haplotypes, group: Ints, terms: int, panel: Panel | None = None) -> Explained:
        """By the haplotypes `found`, each of which has a term or the baseline as its `group`."""
        diplotypes = Diplotypes.explaining(self.patterns, found.bits, group, terms, panel)
        return Explained(diplotypes, self.pattern, found.frequency)


def snp_genotypes(
    calls: Calls, phases: Phases | None, haploid: Bools, alleles: Alleles
) -> Genotypes | PhasedGenotypes:
    """From `calls` and any `phases`, both [SNP, subject]."""
    if phases is None:
        return Genotypes(*snp_patterns(calls, haploid), alleles)
    return PhasedGenotypes.of_snps(calls, phases, haploid, alleles)


@lru_cache(maxsize=4096)
def _picker(bits: int) -> Callable[[list[str]], Sequence[str]]:
    """Takes a haplotype's alleles from all."""
    first, *others = [place for place in range(bits.bit_length()) if bits >> place & 1]
    return itemgetter(first, *others) if others else itemgetter(slice(first, first + 1))


def spell(haplotypes: Ints, alleles: Alleles) -> list[str]:
    """The names of haplotypes given as bits: their alleles, joined by hyphens if some are long."""
    every = [allele for marker in alleles for allele in marker]
    joint = "" if max(map(len, every)) == 1 else "-"
    return [
        joint.join(_picker(bits)(every)) if bits > 0 else joint.join(_picker(~bits)(every)) + _MERGED
        for bits in haplotypes.tolist()
    ]


def haplotype_unit(
    genotypes: Genotypes | PhasedGenotypes,
    haplotypes: Haplotypes,
    min_frequency: float,
    chosen: Sequence[int] = (),
    rare: str = "pooled",
) -> Unit | NoUnit:
    """A unit with a term for each common haplotype, or for each of those `chosen` (as bits) that occurs.

    The commonest haplotype is the baseline. If `rare` is `pooled`, the rare ones share a term, or join it
    if they are too few. If it is `nearest`, each joins the common one that it differs least from.
    """
    (bits, frequency), has_rare, notes = haplotypes, False, []
    group = np.zeros(len(bits), dtype=np.int64)
    if chosen:
        occurring = {int(bits[k]): int(k) for k in np.flatnonzero(frequency > ABSENT)}
        named = [occurring[wanted] for wanted in chosen if wanted in occurring]
        group[named] = range(1, len(named) + 1)
        if len(named) < len(chosen):
            notes.append(Note.CHOSEN_HAPLOTYPE_ABSENT)
        spelled = bits[[0, *named]]
    else:
        least = max(min_frequency, ABSENT) - 1e-9
        common = max(int(np.count_nonzero(frequency >= least)), 1)
        if common > MOST_TERMS:
            common = MOST_TERMS
            notes.append(Note.TERMS_CAPPED)
        spelled = bits[:common]
        if rare == "nearest":  # A tie goes to the commoner.
            group = np.bitwise_count(bits[:, None] ^ spelled).argmin(axis=1)
        else:
            has_rare = bool(frequency[common:].sum() >= least)
            group[:common], group[common:] = range(common), common * has_rare
    if len(spelled) + has_rare < 2 or (chosen and frequency[group == 0].sum() < ABSENT):
        return NoUnit(Status.MONOMORPHIC, tuple(notes))

    commonest, *names = spell(spelled, genotypes.alleles)
    if has_rare:
        names.append(RARE)
    explained = genotypes.explained(haplotypes, group, len(names))
    baseline = "others" if chosen else commonest
    return Unit(*explained, genotypes.alleles, baseline, names, tuple(notes))
