"""Keeping terms with few carriers from spoiling a unit's tests."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from hapscan.base.arrays import Bools, Floats
from hapscan.base.statuses import FAILED, OK, Note
from hapscan.engine.fitter import LIKELIHOOD_METHODS, UnitFits
from hapscan.engine.limits import result_at_limits
from hapscan.engine.nested import COMPARISONS
from hapscan.engine.results import Result
from hapscan.engine.unit import Unit
from hapscan.scan.fit_carriers import certainty

# The Wald test of an interaction needs this many times `min_carriers` to hold its level.
_WALD_FACTOR = 8


class Fits(Protocol):
    """A unit that is ready to be fitted."""

    def result(self, name: str) -> Result | str:
        """The result of a method, or its status."""


class Limits(NamedTuple):
    """What is sparse in one analysis."""

    min_carriers: float
    groups: dict[str, int]  # For each test, the size of the smallest group that it compares.
    may_pool: bool  # Not if the user chose the terms.

    @property
    def least_share(self) -> float:
        """The share of carriers that gives every group `min_carriers`."""
        return self.min_carriers / max(self.groups["joint"], 1)


def _has_failed(result: Result | str) -> bool:
    return not isinstance(result, str) and any(test.status in FAILED for test in result.tests.values())


@dataclass
class Screened:
    """A unit's fits, without the columns that are too sparse for a method, and noted if sparse ones remain.

    `shares` is the part of the subjects who carry each genetic column. The recessive ones come last.
    """

    prepare: Callable[[Unit], Fits | str]
    unit: Unit
    shares: list[float]
    first_recessive: int
    limits: Limits
    _prepared: dict[tuple[int, ...], Fits | str] = field(default_factory=dict)

    @property
    def _may_pool(self) -> bool:
        return self.limits.may_pool and self.unit.structure.terms > 1

    @cached_property
    def _few_homozygotes(self) -> tuple[int, ...]:
        """The recessive columns with under `min_carriers`, unless no other column would remain."""
        fewest = self.limits.least_share
        sparse = tuple(k for k in range(self.first_recessive, len(self.shares)) if self.shares[k] < fewest)
        return sparse if len(sparse) < len(self.shares) else ()

    @cached_property
    def _wald_support(self) -> Floats:
        """Each column's carriers, over the number that the Wald test of its interaction needs."""
        groups, shares = self.limits.groups, np.array(self.shares)
        known = np.resize(certainty(self.unit), len(shares)) * groups["main"] / _WALD_FACTOR
        support = shares * np.minimum(known, groups["joint"])
        support[list(self._few_homozygotes) * self._may_pool] = 0.0
        return support / max(self.limits.min_carriers, 1e-300)

    @property
    def _is_thin(self) -> Bools:
        """Whether a Wald test does without each column. It keeps the best one in any case."""
        return (self._wald_support < min(1, self._wald_support.max())) & self._may_pool

    def _fit(self, name: str, omitted: tuple[int, ...]) -> tuple[Fits | str, Result | str]:
        """A method's fit without some columns."""
        if omitted not in self._prepared:
            whole = self.unit.structure
            structure = replace(whole, omitted=omitted, derived={}) if omitted else whole
            self._prepared[omitted] = self.prepare(self.unit._replace(structure=structure))
        fits = self._prepared[omitted]
        result = fits if isinstance(fits, str) else fits.result(name)
        return fits, result if isinstance(result, str) else self._noted(result, omitted)

    def _noted(self, result: Result, omitted: tuple[int, ...]) -> Result:
        if omitted:
            result.columns = [k for k in range(len(self.shares)) if k not in omitted]
            result.notes.append(
                Note.RARE_HOMOZYGOTES_POOLED if omitted == self._few_homozygotes else Note.RARE_TERMS_POOLED
            )
        return result

    def _last_resort(self, name: str) -> tuple[int, ...]:
        """The columns that a method does without after a failed fit. None, if all are as sparse."""
        if name in LIKELIHOOD_METHODS:
            is_sparse = np.multiply(self.shares, self.limits.groups["main"]) < self.limits.min_carriers
            is_sparse[list(self._few_homozygotes)] = True
        else:
            is_sparse = self._wald_support < 1
        return () if is_sparse.all() else tuple(np.flatnonzero(is_sparse).tolist())

    def _first_sound_fit(self, name: str) -> tuple[Fits | str, Result | str]:
        """A Wald test never has recessive columns with few homozygotes, since they can make it absurd."""
        if not self._may_pool:
            return self._fit(name, ())
        omitted = () if name in LIKELIHOOD_METHODS else self._few_homozygotes
        fits, result = self._fit(name, omitted)
        if not _has_failed(result):
            return fits, result
        more = self._last_resort(name)
        if len(more) > len(omitted):
            fits, result = self._fit(name, more)
            omitted = more
        if isinstance(fits, UnitFits) and name in LIKELIHOOD_METHODS and _has_failed(result):
            result = self._noted(result_at_limits(fits.nested(name)), omitted)
            self._fill_failed_tests(name, result, omitted)
        return fits, result

    def _fill_failed_tests(self, name: str, result: Result, omitted: tuple[int, ...]) -> None:
        """Take the tests that have no limit either from a fit without the columns that a Wald test omits.

        A threshold of the exposure can part a rare haplotype's few cases from its controls. The tests
        that were made keep all their terms.
        """
        failed = [
            test for test in COMPARISONS if test in result.tests and result.tests[test].status in FAILED
        ]
        thin = tuple(sorted({*np.flatnonzero(self._is_thin).tolist(), *omitted})) if failed else omitted
        if not len(omitted) < len(thin) < len(self.shares):
            return
        fits, _ = self._fit(name, thin)
        assert isinstance(fits, UnitFits)
        smaller, columns = result_at_limits(fits.nested(name)), np.arange(len(self.shares))
        is_kept = ~np.isin(np.delete(columns, omitted), thin)
        for test in (test for test in failed if smaller.tests[test].status == OK):
            result.tests[test] = smaller.tests[test]
            result.test_notes[test] = [*smaller.test_notes.get(test, []), Note.RARE_TERMS_POOLED]
            if test in smaller.effects:
                result.effects[test] = smaller.effects[test].among(is_kept)

    def _retest(self, name: str, fits: UnitFits, result: Result, columns: list[int]) -> None:
        """Leave the columns with few carriers out of the Wald tests of the interaction model."""
        effects = result.effects["interaction"]
        is_tested = ~self._is_thin[columns]
        notes = [Note.RARE_TERMS_UNTESTED] * (not is_tested.all())
        notes += [Note.FEW_CARRIERS] * bool(self._wald_support[columns][is_tested].min() < 1)
        rows = np.flatnonzero(np.resize(is_tested, len(effects.beta)))
        for test, own in (("interaction", rows[rows >= len(columns)]), ("joint", rows)):
            if not is_tested.all():
                result.tests[test] = fits.wald_test(name, "interaction", effects, own)
            result.test_notes.setdefault(test, []).extend(notes)

    def choose(self, name: str) -> tuple[Fits | str, Result | str]:
        """The fits that a method's result comes from, and that result."""
        fits, result = self._first_sound_fit(name)
        if isinstance(result, str):
            return fits, result
        columns, groups = result.columns or list(range(len(self.shares))), self.limits.groups
        if isinstance(fits, UnitFits) and name not in LIKELIHOOD_METHODS and "interaction" in result.effects:
            self._retest(name, fits, result, columns)
            groups = {"main": groups["main"]}
        share = min([self.shares[k] for k in columns])
        for test, size in groups.items():
            if share * size < self.limits.min_carriers and test in result.tests:
                result.test_notes.setdefault(test, []).append(Note.FEW_CARRIERS)
        return fits, result
