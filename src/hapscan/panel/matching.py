"""Which panel SNP is which study SNP, and where the others lie on the study's genome build."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Ints
from hapscan.formats.store import Store, slices_of
from hapscan.panel.lift import place_by_neighbours, read_chain

# dbSNP moves a few SNPs within one build. Between builds, a stretch may keep its positions.
_SHIFTED_SHARE = 0.1
# Without IDs, an offset must pair this many times the SNPs that chance pairs, and this many or half of all.
_TIMES_CHANCE, _ENOUGH_SNPS = 3, 10


class Placement:
    """Where the panel's SNPs lie on the study's build. It is worked out for a part of them at a time."""

    def __init__(
        self, panel: Store, lift: Callable[[Ints], Ints], is_exact: bool, rows: Ints, positions: Ints
    ) -> None:
        """The panel's `rows` are known to lie at `positions`, and `lift` places the others."""
        order = np.argsort(rows)
        self._panel, self._lift, self._is_exact = panel, lift, is_exact
        self._rows, self._positions = rows[order], positions[order]

    def of(self, part: slice) -> tuple[Ints, Bools]:
        """The positions, under 1 where there is none, and which are approximate."""
        positions = np.array(self._lift(self._panel.column("pos", part)))
        approximate = np.full(len(positions), not self._is_exact)
        known = slice(*np.searchsorted(self._rows, [part.start, part.stop]))
        places = self._rows[known] - part.start
        positions[places], approximate[places] = self._positions[known], False
        return positions, approximate

    def unclaimed(self, part: slice) -> Ints:
        """The positions, with -1 for the SNPs whose place was known."""
        return np.where(are_among(part, self._rows), -1, self.of(part)[0])

    def span(self) -> tuple[int, int]:
        """The first and the last position. Without any, the first is the greater."""
        first, last = 2**62, 0
        for part in slices_of(len(self._panel)):
            positions = self.of(part)[0]
            first, last = int(positions[positions > 0].min(initial=first)), int(positions.max(initial=last))
        return first, last


@dataclass(frozen=True)
class Matches:
    partners: Ints  # Per study SNP, a row of the panel or -1.
    namesakes: Ints  # Per study SNP, the row of the panel with its ID, or -1.
    placement: Placement
    other_build: bool
    shifted: int  # Namesakes at another position.
    offset: int = 0  # Added to all the panel's positions, where one file counts from 0 and the other from 1.


def are_among(part: slice, rows: Ints) -> Bools:
    """For each row of `part`, whether it is one of the sorted `rows`."""
    found = np.zeros(part.stop - part.start, dtype=bool)
    found[rows[slice(*np.searchsorted(rows, [part.start, part.stop]))] - part.start] = True
    return found


def _rows_of(parts: Iterable[list[str] | Ints], wanted: pd.Index) -> Ints:
    """The row of each wanted key among those of `parts`, or -1 if it is in no row or in several."""
    (rows, counts), start = np.zeros((2, len(wanted)), dtype=np.int64), 0
    for keys in parts:
        places = wanted.get_indexer(pd.Index(keys, dtype=wanted.dtype))
        hits = np.flatnonzero(places >= 0)
        rows[places[hits]], start = start + hits, start + len(keys)
        np.add.at(counts, places[hits], 1)
    return np.where(counts == 1, rows, -1)


def _rows_at(panel: Store, positions: Ints) -> Ints:
    return _rows_of((panel.column("pos", part) for part in slices_of(len(panel))), pd.Index(positions))


def _offset_of_namesakes(own: Ints, theirs: Ints) -> int:
    """1 or -1 if nearly all of `theirs` lack that much of `own`, else 0."""
    return next((step for step in (1, -1) if np.mean(theirs + step != own) <= _SHIFTED_SHARE), 0)


def _offset_of_positions(panel: Store, own: Ints, in_place: int) -> int:
    """1 or -1 if adding that to the panel's positions pairs far more than the `in_place` SNPs, else 0."""
    if _TIMES_CHANCE * in_place >= len(own):
        return 0
    paired = {step: int(np.sum(_rows_at(panel, own - step) >= 0)) for step in (1, -1)}
    best = 1 if paired[1] > paired[-1] else -1
    is_enough = paired[best] >= max(2, min(_ENOUGH_SNPS, len(own) / 2))
    return best if is_enough and paired[best] > _TIMES_CHANCE * max(in_place, paired[-best]) else 0


def match_snps(study: Store, panel: Store, chain: Path | None) -> Matches:
    """Match by position, or by ID first where the IDs show that the builds differ."""
    own, parts = study.positions, list(slices_of(len(panel)))
    names = pd.Index(study.names(), dtype=object)
    namesakes = _rows_of(map(panel.names, parts), names)
    # An ID such as 7:1234 is only a position.
    telling = (namesakes >= 0) & ~np.asarray(names.str.match(r"(?:chr)?\w{1,2}[:_]\d"), dtype=bool)
    theirs = np.concatenate(
        [panel.column("pos", namesakes[telling][part]) for part in slices_of(telling.sum())]
    )
    shifted = int(np.count_nonzero(theirs != own[telling]))
    in_place = _rows_at(panel, own)
    other_build = shifted > _SHIFTED_SHARE * telling.sum() and (shifted > 1 or (in_place < 0).all())
    if other_build:
        offset = _offset_of_namesakes(own[telling], theirs)
    elif chain is None:
        offset = _offset_of_positions(panel, own, int(np.count_nonzero(in_place >= 0)))
    else:
        offset, other_build = 0, not telling.any()
    if offset or not other_build:
        partners = _rows_at(panel, own - offset) if offset else in_place
        placement = Placement(panel, partial(np.add, offset), True, own[:0], own[:0])
        return Matches(partners, namesakes, placement, False, shifted, offset)

    lift: Callable[[Ints], Ints] = partial(place_by_neighbours, shared_old=theirs, shared_new=own[telling])
    if chain is not None:
        lift = read_chain(chain, study.chrom).lift
    placement = Placement(panel, lift, chain is not None, namesakes[telling], own[telling])
    # A SNP with an array's own ID is still found if a panel SNP lands on it.
    partners = np.where(telling, namesakes, _rows_of(map(placement.unclaimed, parts), pd.Index(own)))
    return Matches(partners, np.where(telling, namesakes, -1), placement, True, shifted)
