"""Untyped SNPs: the haplotypes that a reference panel shares with the study.

The untyped SNP is the last marker, after its tags.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints
from hapscan.base.statuses import Status
from hapscan.engine.genetics.frequencies import Haplotypes, pooled_frequencies
from hapscan.engine.genetics.patterns import snp_masks, snp_patterns
from hapscan.engine.genetics.pedigrees import expected_copies, list_configurations, with_absent_parent
from hapscan.engine.genetics.terms import ABSENT
from hapscan.engine.genetics.unit import Alleles, Diplotypes, NoUnit, Panel, Unit
from hapscan.engine.numerics.polynomial import Logarithms

_FEWEST_COPIES = 0.01  # The panel lacks a haplotype of which it has fewer.


class PanelPeople(NamedTuple):
    """The independent families of a panel. In a phased panel each chromosome is a haploid person."""

    families: Ints  # Rows of father, mother and child, or -1. Someone unrelated is a father alone.
    haploid: Bools


class Tagged(NamedTuple):
    """What the panel says of one untyped SNP and its tags."""

    bits: Ints  # Every haplotype; the second half has the effect allele.
    frequency: Floats
    copies: float
    families: Logarithms
    r2: float


def independent_families(fathers: Ints, mothers: Ints) -> Ints:
    """Trios, then duos, then unrelated founders, so that no founder's chromosome counts twice.

    Further children carry no new chromosomes, and are left out.
    """
    is_founder = (fathers < 0) & (mothers < 0)
    used, families = np.zeros(len(fathers), dtype=bool), []
    for needed in (2, 1):
        for child in np.flatnonzero(~is_founder):
            parents = [parent for parent in (fathers[child], mothers[child]) if parent >= 0]
            if len(parents) == needed and is_founder[parents].all() and not used[parents].any():
                used[parents] = True
                families.append([*parents, -1][:2] + [child])
    families += [[person, -1, -1] for person in np.flatnonzero(is_founder & ~used)]
    return np.array(families, dtype=np.int64).reshape(-1, 3)


def stram_r2(tag_bits: Ints, has_allele: Bools, frequency: Floats) -> float:
    """The share of an allele's variance that unphased tags explain. Each array is [haplotype]."""
    if not 1e-9 < (share := frequency @ has_allele) < 1 - 1e-9:
        return 0.0
    genotype = (tag_bits[:, None] | tag_bits).ravel()
    mass = np.bincount(genotype, (frequency[:, None] * frequency).ravel())
    copies = np.bincount(genotype, ((2 * has_allele * frequency)[:, None] * frequency).ravel())
    explained = copies @ (copies / np.maximum(mass, 1e-300)) - (2 * share) ** 2
    return min(max(float(explained / (2 * share * (1 - share))), 0.0), 1.0)


@cache
def _every_haplotype(snps: int) -> tuple[Ints, Ints, Bools]:
    """Their bits, their bits at the tags, and which have the untyped allele."""
    numbers = np.arange(2**snps)
    bits = ((1 + (numbers[:, None] >> np.arange(snps) & 1)) << 2 * np.arange(snps)).sum(axis=1)
    return bits, bits & (4 ** (snps - 1) - 1), numbers >= len(bits) // 2


def _distinct_families(families: Ints, pattern: Ints, absent: int) -> tuple[Ints, Floats]:
    """The distinct rows of patterns [family, 3] among `families`, with their counts."""
    members, places = np.append(pattern, absent)[families], (absent + 1) ** np.arange(3)
    is_alone = (members[:, 0] == absent) & (members[:, 1] == absent)
    members[is_alone] = members[is_alone, ::-1]  # A child without typed parents stands for itself.
    keys, counts = np.unique(members @ places, return_counts=True)
    return keys[:, None] // places % (absent + 1), counts.astype(float)


def fit_panel(calls: Calls, people: PanelPeople) -> Tagged:
    """Estimate the panel's haplotypes from its `calls` [SNP, person]: the tags, then the untyped SNP."""
    bits, tag_bits, has_allele = _every_haplotype(len(calls))
    patterns, pattern = with_absent_parent(*snp_patterns(calls, people.haploid))
    families = _distinct_families(people.families, pattern, len(patterns.seen) - 1)
    probability, count, called, _ = list_configurations(patterns, bits, *families)
    copies = expected_copies(probability, count * (called >= 4 ** (len(calls) - 1)), len(bits))
    total = float(copies.sum())
    frequency, carried = copies / max(total, 1e-300), copies > 1e-6
    r2 = stram_r2(tag_bits[carried], has_allele[carried], frequency[carried])
    return Tagged(bits, frequency, total, Logarithms(probability, count), r2)


def _joint_copies(tagged: Tagged, study: Haplotypes, chromosomes: int, spare: bool) -> tuple[Floats, Bools]:
    """[haplotype]: its copies in panel and study together, and whether it may exist at all."""
    in_panel = (tagged.frequency * tagged.copies).reshape(2, -1)  # [allele, tag haplotype]
    of_tags, in_study = in_panel.sum(axis=0), np.zeros(in_panel.shape[1])
    seen = np.searchsorted(tagged.bits[: len(in_study)] % len(in_study) ** 2, study.bits)
    in_study[seen], is_known = study.frequency * chromosomes, of_tags >= _FEWEST_COPIES
    joint = in_panel / np.maximum(of_tags, _FEWEST_COPIES) * (of_tags + in_study) * is_known
    possible = (in_panel >= _FEWEST_COPIES / 2) | (is_known & spare)
    for lacking in seen[~is_known[seen]]:  # It takes the commoner allele of the nearest that the panel has.
        distance = np.where(is_known, np.bitwise_count(np.arange(len(of_tags)) ^ lacking), 64)
        other, effect = in_panel @ (distance == distance.min()) + 1e-3 * in_panel.sum(axis=1) / tagged.copies
        joint[int(effect > other), lacking] = of_tags[lacking] + in_study[lacking]
        possible[int(effect > other), lacking] = True
    return joint.ravel(), possible.ravel()


def untyped_unit(
    tag_calls: Calls, haploid: Bools, tagged: Tagged, alleles: Alleles, spare: bool
) -> Unit | NoUnit:
    """The unit of an untyped SNP, from `tag_calls` [tag, subject].

    With `spare`, each tag haplotype of the panel may take either allele.
    """
    patterns, pattern = snp_patterns(tag_calls, haploid)
    study = pooled_frequencies(patterns, snp_masks(len(tag_calls)), spare=spare)
    copies, possible = _joint_copies(tagged, study, 2 * len(pattern), spare)
    kept, half = possible.nonzero()[0], len(copies) // 2
    kept = kept[(-copies[kept]).argsort(kind="stable")]
    (group, tags), frequency = np.divmod(kept, half), copies[kept] / copies[kept].sum()
    if not ABSENT < frequency @ group < 1 - ABSENT:
        return NoUnit(Status.MONOMORPHIC)
    panel = Panel(tagged.families, kept, tags, float(tagged.frequency[half:].sum()), tagged.copies)
    diplotypes = Diplotypes.explaining(patterns, tagged.bits[kept], group, 1, panel)
    return Unit(diplotypes, pattern, frequency, alleles, alleles[-1][0], alleles[-1][1:])
