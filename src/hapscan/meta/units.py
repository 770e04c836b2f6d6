"""From a stretch of the studies' rows to blocks of aligned estimates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Ints
from hapscan.meta import sites, terms
from hapscan.meta.alignment import Alignment, Ambiguous, Strands, align
from hapscan.meta.fits import Fits, Model, gather
from hapscan.meta.scores import with_scores
from hapscan.meta.stream import WINDOWS, Stretch
from hapscan.meta.studies import Study
from hapscan.meta.terms import Block, Terms


class Options(NamedTuple):
    ambiguous: Ambiguous = "resolve"
    min_studies: int = 2
    same_scale: tuple[str, ...] = ()


class Units(NamedTuple):
    """The SNPs or the windows of a stretch, by one method."""

    method: int
    are_windows: bool
    fits: Fits
    exact: Fits  # See `with_scores`.
    alignment: Alignment  # Its `reason` is final.
    members: Ints  # [pooled unit, study]: the fits, or -1.
    terms: Terms

    def blocks(self, model: Model) -> Iterator[Block]:
        return terms.blocks(self.fits, self.exact, self.terms, self.members, model)


@dataclass
class Matcher:
    """Matches the units of one analysis across its studies."""

    studies: Sequence[Study]
    methods: dict[str, tuple[str, ...]]
    model: Model
    options: Options
    strands: Strands

    def fits(self, stretch: Stretch) -> Iterator[tuple[int, bool, Fits]]:
        """Of each method, for the SNPs and for the windows, if the stretch has any."""
        kinds = 2 * stretch.tests["method"].to_numpy() + (stretch.tests["scan"].to_numpy() == WINDOWS)
        for kind in np.unique(kinds[kinds >= 0]).tolist():
            method, windows = kind // 2, bool(kind % 2)
            yield method, windows, gather(stretch, method, windows, self.model)

    def match(self, method: int, windows: bool, fits: Fits, seen: Strands | None = None) -> Units:
        """There must be some `fits`. What they show of the strands is added to `seen`."""
        fits, exact = with_scores(fits)
        own = sites.of_windows(fits) if windows else sites.of_snps(fits)
        alignment = align(fits, own, self.options.ambiguous, self.strands, None if method else seen)
        reason = np.where(own.position[:, 0] == 0, "no_covariances", alignment.reason).astype(object)
        reason = np.where(reason == "", terms.objections(fits, own, alignment, self.model, windows), reason)
        is_usable, unit = reason == "", alignment.unit
        is_pooled = is_usable & (np.bincount(unit, is_usable)[unit] >= self.options.min_studies)
        reason[is_usable & ~is_pooled] = "not_shared"
        if (is_alone := is_usable & ~is_pooled & (np.bincount(unit)[unit] == 1)).any():
            reason[is_alone & _shares_place(fits.units, is_alone)] = "other_alleles"

        pooled, place = np.unique(unit[is_pooled], return_inverse=True)
        members = np.full((len(pooled), len(self.studies)), -1)
        members[place, fits.units["study"].to_numpy()[is_pooled]] = np.flatnonzero(is_pooled)
        found = terms.pooled_terms(fits, own, alignment, is_pooled, self.model, windows)
        return Units(method, windows, fits, exact, alignment._replace(reason=reason), members, found)


def _shares_place(units: pd.DataFrame, is_alone: Bools) -> Bools:
    """Whether another study's fit that has no match either starts and ends there."""
    studies = units["study"].where(is_alone).groupby([units["start"], units["end"]])
    return (studies.transform("min") < studies.transform("max")).to_numpy()
