"""Choosing the typed SNPs that best predict an untyped one in the panel."""

from bisect import bisect_left

import numpy as np

from hapscan.base.arrays import FEMALE, MALE, MISSING, Calls, Ints
from hapscan.engine.genetics.frequencies import Haplotypes, pooled_frequencies
from hapscan.engine.genetics.patterns import snp_masks, snp_patterns
from hapscan.engine.genetics.tags import best_tags
from hapscan.engine.genetics.untyped import PanelPeople, Tagged, fit_panel, independent_families, is_phased
from hapscan.panel.aligned import AlignedPanel

CANDIDATES = 20


class TagChooser:
    """Finds tags among the SNPs of one ploidy: on X in males, or anywhere else."""

    def __init__(self, panel: AlignedPanel, typed_rows: Ints, haploid_males: bool) -> None:
        self.positions: list[int] = panel.variants["pos"].tolist()
        self.typed_rows: list[int] = typed_rows.tolist()
        self.calls, self.people = _independent_people(panel, haploid_males)
        self._phased: tuple[list[int], Haplotypes] | None = None

    def _candidates(self, row: int, distance: int) -> list[int]:
        """The nearest typed rows, nearest first."""
        middle, position = bisect_left(self.typed_rows, row), self.positions[row]
        near = self.typed_rows[max(middle - CANDIDATES, 0) : middle + CANDIDATES]
        gaps = sorted([(abs(self.positions[typed] - position), typed) for typed in near])
        return [typed for gap, typed in gaps[:CANDIDATES] if gap <= distance]

    def _haplotypes(self, candidates: list[int], row: int) -> Haplotypes:
        """The panel's haplotypes over `candidates` and then `row`."""
        calls = self.calls.take([*candidates, row], axis=0)
        patterns, _ = snp_patterns(calls, self.people.haploid)
        if is_phased(patterns, len(calls)):
            return Haplotypes(patterns.seen, patterns.counts / calls.shape[1])
        masks = snp_masks(len(calls))
        # Neighbouring untyped SNPs have the same candidates, and phasing those is most of the work.
        if self._phased is None or self._phased[0] != candidates:
            typed, _ = snp_patterns(calls[:-1], self.people.haploid)
            self._phased = candidates, pooled_frequencies(typed, masks[:-1], spare=False, rough=True)
        return pooled_frequencies(patterns, masks[-1:], self._phased[1], spare=False, rough=True)

    def choose(self, row: int, most: int, distance: int) -> tuple[list[int], Tagged] | None:
        """The rows of the tags of untyped `row`, in order, and the panel's fit; None without tags."""
        if not (nearest := self._candidates(row, distance)):
            return None
        candidates = sorted(nearest)
        bits, frequency = self._haplotypes(candidates, row)
        places = [*map(candidates.index, nearest), len(nearest)]
        alleles = bits >> np.array([2 * place + 1 for place in places])[:, None] & 1
        tags = sorted([nearest[k] for k in best_tags(alleles[:-1], frequency, frequency * alleles[-1], most)])
        return (tags, fit_panel(self.calls.take([*tags, row], axis=0), self.people)) if tags else None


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
