"""Which panel allele is the study's effect allele.

A verdict is +1 where the panel's second allele is, -1 where its first is, and 0 for no evidence.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hapscan.base.arrays import MISSING, Calls, Floats, Ints
from hapscan.formats.records import COMPLEMENT, UNKNOWN_ALLELE
from hapscan.formats.store import Store

NEIGHBOURS = 20
NEIGHBOUR_DISTANCE = 250_000

_LEAST_LOG_ODDS = 6.0
_LEAST_DRIFT = 0.01  # Twice an Fst of 0.005, as between two European samples.
_LEAST_CORRELATION = 0.2
_LEAST_Z = 3.5
_LEAST_AGREEMENT = 0.6
_MOST_PEOPLE = 2000
_GROSS_DIFFERENCE, _GROSS_Z = 0.4, 6


@lru_cache(maxsize=1024)
def orientations(ref: str, alt: str, panel_ref: str, panel_alt: str) -> dict[int, bool]:
    """Each verdict that the letters allow, and whether it puts the panel on the other strand."""
    possible: dict[int, bool] = {}
    for flipped in (False, True):
        letters = [allele.translate(COMPLEMENT) if flipped else allele for allele in (panel_ref, panel_alt)]
        for verdict in (1, -1):
            known = [
                pair
                for pair in zip((ref, alt), letters[::verdict], strict=True)
                if UNKNOWN_ALLELE not in pair
            ]
            if known and all(own == other for own, other in known):
                possible.setdefault(verdict, flipped)
    return possible


@dataclass(frozen=True)
class Frequencies:
    """Of the second allele of matched SNPs, with the chromosomes that each rests on."""

    study: Floats
    study_size: Floats
    panel: Floats
    panel_size: Floats

    @property
    def noise(self) -> Floats:
        """Sampling variance of `gap`, which the arcsine scale makes free of the frequency."""
        return 1 / np.maximum(self.study_size, 1e-9) + 1 / np.maximum(self.panel_size, 1e-9)

    def oriented(self, verdicts: Ints | int) -> Floats:
        """The panel's frequency of the study's effect allele."""
        return np.where(np.asarray(verdicts) < 0, 1 - self.panel, self.panel)

    def gap(self, verdicts: Ints | int) -> Floats:
        return 2 * (np.arcsin(np.sqrt(self.study)) - np.arcsin(np.sqrt(self.oriented(verdicts))))

    def excess(self, verdicts: Ints) -> Floats:
        """Per SNP that is settled and common, the squared gap beyond sampling: on average, twice Fst."""
        mean = (self.study + self.oriented(verdicts)) / 2
        usable = (verdicts != 0) & (np.abs(mean - 0.5) < 0.45) & (self.noise < 0.5)
        return (self.gap(verdicts) ** 2 - self.noise)[usable]

    def verdicts(self, settled: Ints) -> Ints:
        """From the odds of the two readings, given how far the settled SNPs lie apart."""
        excess = self.excess(settled)
        return self.verdicts_given(excess.mean() if len(excess) else 0)

    def verdicts_given(self, drift: Floats | float) -> Ints:
        """The same, given the mean `excess`."""
        variance = self.noise + np.maximum(drift, _LEAST_DRIFT)
        log_odds = (self.gap(-1) ** 2 - self.gap(1) ** 2) / (2 * variance)
        return np.where(np.abs(log_odds) >= _LEAST_LOG_ODDS, np.sign(log_odds), 0).astype(np.int64)

    def differ_grossly(self, verdicts: Ints) -> np.ndarray:
        """More than chance or a related ancestry explains, so the two are not the same SNP."""
        is_large = np.abs(self.study - self.oriented(verdicts)) > _GROSS_DIFFERENCE
        return is_large & (self.gap(verdicts) ** 2 > _GROSS_Z**2 * self.noise)


def ld_verdicts(study: Store, panel: Store, partners: Ints, settled: Ints, doubtful: Ints) -> Ints:
    """For the `doubtful` study rows: whether their correlations with settled neighbours keep their signs."""
    anchors = np.flatnonzero(settled)
    places = study.positions[anchors]
    verdicts = np.zeros(len(doubtful), dtype=np.int64)
    for index, row in enumerate(doubtful):
        middle = int(np.searchsorted(places, study.positions[row]))
        near = anchors[max(0, middle - NEIGHBOURS // 2) : middle + NEIGHBOURS // 2]
        near = near[np.abs(study.positions[near] - study.positions[row]) <= NEIGHBOUR_DISTANCE]
        rows = np.append(row, near)
        own, other = _clear_correlations(study.calls(rows)), _clear_correlations(panel.calls(partners[rows]))
        votes = np.sign(own * other) * settled[near] * np.minimum(own**2, other**2)
        if abs(votes.sum()) > _LEAST_AGREEMENT * np.abs(votes).sum():
            verdicts[index] = np.sign(votes.sum())
    return verdicts


def _clear_correlations(calls: Calls) -> Floats:
    """Of the first SNP with each other one, or 0 where chance could explain it."""
    calls = calls[:, :: -(-calls.shape[1] // _MOST_PEOPLE)]
    called = calls != MISSING
    means = (calls * called).sum(axis=1) / np.maximum(called.sum(axis=1), 1)
    centred = (calls - means[:, None]) * called
    lengths = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    correlations = centred[1:] @ centred[0] / np.maximum(lengths[1:] * lengths[0], 1e-9)
    least = np.maximum(
        _LEAST_CORRELATION, _LEAST_Z / np.sqrt(np.maximum((called[1:] & called[0]).sum(axis=1), 1))
    )
    return np.where(np.abs(correlations) >= least, correlations, 0)
