"""Terms with too few carriers for a p-value to be trusted."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from hapscan.arrays import Ints
from hapscan.engine.model import Observations
from hapscan.engine.results import Result
from hapscan.engine.solver import SEPARATED, SINGULAR
from hapscan.engine.unit import Unit

FEW_CARRIERS, RARE_HOMOZYGOTES = "few_carriers", "rare_homozygotes_pooled"


class Fits(Protocol):
    """A unit that is ready to be fitted."""

    def result(self, name: str) -> Result | str:
        """The result of a method, or its status."""


def smallest_groups(data: Observations, status: Ints) -> dict[str, int]:
    """For each test, the fewest subjects in a group that it compares.

    The groups are the statuses, and for an interaction each level of a two-valued covariate within them.
    """
    first_rows = slice(None) if data.subject is None else np.unique(data.subject, return_index=True)[1]
    sizes = [np.unique(status, return_counts=True)[1].min()]
    for column in data.covariates[first_rows][:, data.interacting].T:
        levels, level = np.unique(column, return_inverse=True)
        if len(levels) == 2:
            sizes.append(
                np.bincount(2 * status + level, minlength=2 * status.max() + 2)[2 * status.min() :].min()
            )
    return dict.fromkeys(("interaction", "joint", "heterogeneity"), min(sizes)) | {"main": sizes[0]}


class Screened:
    """A unit's fits, with a note on each test that rests on fewer than `least` expected carriers.

    `shares` is the part of the subjects who carry each genetic column. A window's recessive columns are
    mostly of haplotypes too rare to have homozygotes. If they spoil the fit, it is made without them.
    """

    def __init__(
        self,
        prepare: Callable[[Unit], Fits | str],
        unit: Unit,
        shares: list[float],
        recessive: range,
        groups: dict[str, int],
        least: float,
    ) -> None:
        self.prepare, self.unit, self.shares, self.recessive = prepare, unit, shares, recessive
        self.groups, self.least = groups, least
        self.whole = prepare(unit)

    @cached_property
    def _reduced(self) -> tuple[Fits | str, list[int]] | None:
        fewest = self.least / max(self.groups["joint"], 1)
        omitted = tuple(k for k in self.recessive if self.shares[k] < fewest)
        if not 0 < len(omitted) < len(self.shares):
            return None
        structure = replace(self.unit.structure, omitted=omitted, derived={})
        return self.prepare(self.unit._replace(structure=structure)), [
            k for k in range(len(self.shares)) if k not in omitted
        ]

    def choose(self, name: str) -> tuple[Fits | str, Result | str]:
        """The fits that a method's result comes from, and that result."""
        fits, result = self.whole, _result_of(self.whole, name)
        if isinstance(result, str):
            return fits, result
        is_spoilt = self.recessive and any(
            test.status in (SEPARATED, SINGULAR) for test in result.tests.values()
        )
        if is_spoilt and self._reduced:
            fits = self._reduced[0]
            if isinstance(result := _result_of(fits, name), str):
                return fits, result
            result.columns = self._reduced[1]
            result.notes.append(RARE_HOMOZYGOTES)
        share = min(self.shares if result.columns is None else [self.shares[k] for k in result.columns])
        for test, size in self.groups.items():
            if share * size < self.least and test in result.tests:
                result.test_notes.setdefault(test, []).append(FEW_CARRIERS)
        return fits, result

    def result(self, name: str) -> Result | str:
        """The result of a method, or its status."""
        return self.choose(name)[1]


def _result_of(fits: Fits | str, name: str) -> Result | str:
    return fits if isinstance(fits, str) else fits.result(name)
