"""Records at one position: repeats of one SNP, or the alleles of a multi-allelic site."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.formats.records import COMPLEMENT, UNKNOWN_ALLELE

RARE_ALLELE = 0.01  # A further allele under this frequency leaves a SNP usable.
MOST_DISAGREEMENT = 0.1  # Between repeats, among the samples that either gives a less common genotype.

_MOST_COMPARED = 20  # A broken map may put thousands of SNPs at one position.


class Rival(NamedTuple):
    slot: int
    ref: str
    alt: str
    kind: str  # Empty for a plain SNP.


def settle_position(
    rivals: Sequence[Rival], read: Callable[[int], Floats], indels: bool
) -> list[tuple[bool, str]]:
    """Whether each record stays, and its kind if so, or else the reason. Of repeats, the best known stays.

    At most one stays a plain SNP, and it is the same one whatever `indels` says.
    """
    copies = lru_cache(maxsize=8)(read)
    best_first = sorted(rivals, key=lambda rival: _doubt(copies(rival.slot)))
    snps = [rival for rival in best_first if not rival.kind]
    kinds = {rival: rival.kind for rival in rivals} | _among_snps(snps, copies)
    if not indels:
        return [(not kinds[rival], kinds[rival]) for rival in rivals]
    kept: list[Rival] = []
    for rival in sorted(best_first, key=lambda own: bool(kinds[own])):
        if not any(
            _one_variant([rival, other]) and _agree(copies(rival.slot), copies(other.slot))
            for other in kept[:_MOST_COMPARED]
        ):
            kept.append(rival)
    staying = set(kept)
    return [(True, kinds[rival]) if rival in staying else (False, "repeated_position") for rival in rivals]


def _doubt(copies: Floats) -> float:
    """The missing calls, and how far any dosages are from whole numbers."""
    return float(np.nan_to_num(np.abs(copies - np.rint(copies)), nan=1).sum())


def _among_snps(snps: list[Rival], copies: Callable[[int], Floats]) -> dict[Rival, str]:
    common = snps if _one_variant(snps) else [snp for snp in snps if _is_common(copies(snp.slot))]
    kinds = dict.fromkeys(snps, "split_multi_allelic")
    if common and _one_variant(common):
        kinds |= dict.fromkeys(common, "repeated_position") | {common[0]: ""}
    return kinds


def _is_common(copies: Floats) -> bool:
    called = copies[~np.isnan(copies)]
    return len(called) > 0 and RARE_ALLELE <= called.mean() / 2 <= 1 - RARE_ALLELE


def _one_variant(rivals: Sequence[Rival]) -> bool:
    """Arrays often probe one SNP twice, and from both strands."""
    spellings = [{rival.ref, rival.alt} - {UNKNOWN_ALLELE} for rival in rivals]
    fullest = max(spellings, key=len, default=set())
    opposite = {allele.translate(COMPLEMENT) for allele in fullest}
    return all(alleles <= fullest or alleles <= opposite for alleles in spellings)


def _agree(first: Floats, second: Floats) -> bool:
    """Whichever allele each counts. Two rare variants agree in most samples, so those do not count."""
    both = ~np.isnan(first + second)
    if not both.any():
        return True
    one = first[both] if first[both].mean() <= 1 else 2 - first[both]
    return any(
        np.count_nonzero(np.abs(one - other) > 0.5) <= MOST_DISAGREEMENT * np.count_nonzero(one + other > 0.5)
        for other in (second[both], 2 - second[both])
    )
