"""Phasing a window in cases together with their parents."""

import numpy as np

from hapscan.base.arrays import MISSING, Bools, Calls, Ints
from hapscan.engine.genetics.frequencies import MOST_HAPLOTYPES, Haplotypes, pooled_frequencies
from hapscan.engine.genetics.patterns import snp_masks, snp_patterns
from hapscan.engine.genetics.pedigrees import expected_copies, list_configurations, with_absent_parent
from hapscan.engine.genetics.transmissions import TriadPhases, Trios
from hapscan.engine.numerics.polynomial import ONE


def _one_phase(trios: Trios) -> Ints:
    """The four haplotypes of one phase of each triad, so that every triad has at least that one."""
    swaps, places = np.sign(trios.swaps()), 2 * np.arange(len(trios.child))[:, None]
    alleles = [
        np.where(swap != 0, side * swap < 0, parent == 2)
        for swap, parent in zip(swaps, (trios.father, trios.mother), strict=True)
        for side in (1, -1)
    ]
    return np.concatenate([((1 + allele) << places).sum(axis=0) for allele in alleles])


def phase_families(
    calls: Calls, haploid: Bools, trios: Trios, cases: Ints, on_x: bool
) -> tuple[Haplotypes, TriadPhases] | None:
    """The haplotypes among all founders and the phases of each triad, or None if there are too many.

    `calls` is [SNP, subject], and `trios` [SNP, case] is that of the subjects `cases`.
    """
    resolved = trios.resolved()
    whole = np.flatnonzero(resolved.any(axis=0))
    is_son = haploid[cases[whole]]
    child, father, mother = (
        np.where(resolved, part, MISSING)[:, whole].astype(np.int8) for part in trios[:3]
    )
    father[:, is_son] = MISSING
    everyone = np.ascontiguousarray(np.hstack([father, mother, child, calls]))
    ploidy = np.concatenate([np.full(len(whole), on_x), np.zeros(len(whole), dtype=bool), is_son, haploid])
    found, pattern = snp_patterns(everyone, ploidy)
    pooled = pooled_frequencies(found, snp_masks(len(calls)), spare=False, most=4 * MOST_HAPLOTYPES).bits
    bits = np.union1d(pooled, _one_phase(Trios(child, father, mother, is_son)))
    if len(bits) > 2 * MOST_HAPLOTYPES:
        return None

    patterns, pattern = with_absent_parent(found, pattern)
    alone = np.setdiff1d(np.arange(len(haploid)), cases[whole])
    singles, counts = np.unique(pattern[3 * len(whole) + alone], return_counts=True)
    absent = np.full(len(singles), len(found.seen))
    families = np.vstack(
        [pattern[: 3 * len(whole)].reshape(3, -1).T, np.column_stack([singles, absent, absent])]
    )
    listed = list_configurations(
        patterns, bits, np.ascontiguousarray(families), np.r_[np.ones(len(whole)), counts]
    )
    copies = expected_copies(listed.probability, listed.counts, len(bits))
    kept = np.flatnonzero((copies > 1e-4) | np.isin(bits, pooled))
    kept = kept[np.argsort(-copies[kept], kind="stable")]
    position = np.full(len(bits) + 1, -2)
    position[kept], position[ONE] = np.arange(len(kept)), ONE
    four = position[listed.probability.factors]
    source = np.repeat(listed.source, np.diff(listed.probability.start))
    is_phase = (source >= 0) & (four != -2).all(axis=1)
    haplotypes = Haplotypes(bits[kept], np.maximum(copies[kept], 1e-9) / copies[kept].sum())
    phases = TriadPhases(cases[whole][source[is_phase]], four[is_phase])
    return (haplotypes, phases) if len(kept) <= MOST_HAPLOTYPES else None
