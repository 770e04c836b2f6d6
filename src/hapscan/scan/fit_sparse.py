"""Guards on a unit's results: terms with too few carriers, and linkage to a `condition` SNP."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from hapscan.arrays import Ints
from hapscan.engine.fitter import LIKELIHOOD_METHODS
from hapscan.engine.model import Observations
from hapscan.engine.results import Result
from hapscan.engine.solver import SEPARATED, SINGULAR
from hapscan.engine.unit import Unit
from hapscan.scan.columns import FEW_CARRIERS

RARE_HOMOZYGOTES = "rare_homozygotes_pooled"
# The others take the unit to be independent of a `condition` SNP, or to be passed on independently of it.
_ALLOW_LINKAGE = ("dependent", "stratified", "prospective", "model-free", "unrelated")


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
    mostly of haplotypes too rare to have homozygotes. A Wald test does without them, since
    they can make it absurd, and a likelihood ratio does if they spoil its fit.
    """

    def __init__(
        self,
        prepare: Callable[[Unit], Fits | str],
        unit: Unit,
        shares: list[float],
        recessive: range,
        groups: dict[str, int],
        least: float,
        is_linked: bool,
    ) -> None:
        self.prepare, self.unit, self.shares, self.recessive = prepare, unit, shares, recessive
        self.groups, self.least, self.is_linked = groups, least, is_linked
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
        if self.is_linked and name not in _ALLOW_LINKAGE:
            return self.whole, "linked_to_condition"
        reduced = self._reduced if self.recessive else None
        fits = reduced[0] if reduced and name not in LIKELIHOOD_METHODS else self.whole
        result = _result_of(fits, name)
        if reduced and fits is self.whole and _is_spoilt(result):
            fits, result = reduced[0], _result_of(reduced[0], name)
        if isinstance(result, str):
            return fits, result
        if reduced and fits is not self.whole:
            result.columns = reduced[1]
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


def _is_spoilt(result: Result | str) -> bool:
    return not isinstance(result, str) and any(
        test.status in (SEPARATED, SINGULAR) for test in result.tests.values()
    )
