"""Choosing the typed SNPs that best predict an untyped one in the panel."""

import numpy as np

from hapscan.base.arrays import FEMALE, MALE, MISSING, Calls, Floats, Ints
from hapscan.engine.genetics.frequencies import Haplotypes, pooled_frequencies
from hapscan.engine.genetics.patterns import snp_masks, snp_patterns
from hapscan.engine.genetics.tags import best_tags
from hapscan.engine.genetics.untyped import PanelPeople, Tagged, fit_panel, independent_families
from hapscan.panel.aligned import AlignedPanel

CANDIDATES = 20


class TagChooser:
    """Finds tags among the SNPs of one ploidy: on X in males, or anywhere else."""

    def __init__(self, panel: AlignedPanel, typed_rows: Ints, haploid_males: bool) -> None:
        self.positions = panel.variants["pos"].to_numpy()
        self.typed_rows = typed_rows
        self.calls, self.people = _independent_people(panel, haploid_males)
        self._phased: tuple[bytes, Haplotypes] | None = None

    def _candidates(self, row: int, distance: int) -> Ints:
        """The nearest typed rows, nearest first."""
        typed, position = self.typed_rows, self.positions[row]
        middle = int(np.searchsorted(typed, row))
        near = typed[max(middle - CANDIDATES, 0) : middle + CANDIDATES]
        gap = np.abs(self.positions[near] - position)
        order = np.argsort(gap, kind="stable")[:CANDIDATES]
        return near[order[gap[order] <= distance]]

    def _haplotypes(self, candidates: Ints, row: int) -> tuple[Ints, Floats]:
        """The panel's haplotypes over `candidates` and then `row`."""
        calls, masks = self.calls[np.append(candidates, row)], snp_masks(len(candidates) + 1)
        patterns, _ = snp_patterns(calls, self.people.haploid)
        if patterns.haploid.all() and (patterns.known == masks.sum()).all():
            return patterns.seen, patterns.counts / patterns.counts.sum()
        # Neighbouring untyped SNPs have the same candidates, and phasing those is most of the work.
        if self._phased is None or self._phased[0] != candidates.tobytes():
            typed, _ = snp_patterns(calls[:-1], self.people.haploid)
            self._phased = (
                candidates.tobytes(),
                pooled_frequencies(typed, masks[:-1], spare=False, rough=True),
            )
        return pooled_frequencies(patterns, masks[-1:], self._phased[1], spare=False, rough=True)

    def choose(self, row: int, most: int, distance: int) -> tuple[Ints, Tagged] | None:
        """The rows of the tags of untyped `row`, in order, and the panel's fit; None without tags."""
        nearest = self._candidates(row, distance)
        if not len(nearest):
            return None
        candidates = np.sort(nearest)
        bits, frequency = self._haplotypes(candidates, row)
        alleles = bits >> (2 * np.append(np.searchsorted(candidates, nearest), len(nearest))[:, None] + 1) & 1
        tags = np.sort(nearest[best_tags(alleles[:-1], frequency, frequency * alleles[-1], most)])
        return (tags, fit_panel(self.calls[np.append(tags, row)], self.people)) if len(tags) else None


def _independent_people(panel: AlignedPanel, haploid_males: bool) -> tuple[Calls, PanelPeople]:
    is_founder = (panel.fathers < 0) & (panel.mothers < 0)
    is_male = (panel.sex == MALE) & haploid_males
    if panel.haplotypes is not None:
        # Where the sex is unknown, the second X may be a copy of the first.
        has_second = is_founder & ((panel.sex == FEMALE) | (not haploid_males))
        chromosomes = panel.haplotypes[:, np.column_stack([is_founder, has_second]).ravel()]
        calls, haploid = (
            np.where(chromosomes == MISSING, MISSING, 2 * chromosomes),
            np.ones(chromosomes.shape[1], bool),
        )
    elif haploid_males:
        calls, haploid = panel.calls[:, is_founder], is_male[is_founder]
    else:
        return np.ascontiguousarray(panel.calls), PanelPeople(
            independent_families(panel.fathers, panel.mothers), is_male
        )
    nobody = np.full(len(haploid), -1)
    return np.ascontiguousarray(calls, dtype=np.int8), PanelPeople(
        independent_families(nobody, nobody), haploid
    )
