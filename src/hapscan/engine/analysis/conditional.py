"""What a unit adds to others nearby: robust score tests, with their expected terms among the covariates."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from hapscan.base.arrays import Floats
from hapscan.base.statuses import OK, Note
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.effects import expected_columns
from hapscan.engine.model.sample import Sample
from hapscan.engine.numerics.orthogonal import given

# With a smaller share of its variance left, a column repeats the others but for miscalls and doubtful phases.
_LEAST_LEFT = 0.05


class Added(NamedTuple):
    """One test of one unit."""

    unit: int  # Its place among those tested.
    test: str
    statistic: float
    df: int  # 0 if it has nothing that the given units lack.
    neglog10p: float  # NaN if the test failed, or rests on too few carriers.


def _columns(unit: Unit, mode: str) -> Floats:
    """[subject, genetic column], centred."""
    _, copies, carried = unit.phasing
    columns = expected_columns(copies[:, 1:], carried[:, 1:], mode)[unit.pattern]
    return columns - columns.mean(axis=0)


def squared_correlation(unit: Unit, others: Sequence[Unit]) -> float:
    """The largest between a sum of the unit's copies and a sum of the others'. For two SNPs it is r²."""
    sides = [np.hstack([_columns(one, "additive") for one in side]) for side in ([unit], others)]
    first, second = (given(np.ones((len(side), 1)), side) for side in sides)
    products = first.T @ second
    return float(eigh(products @ products.T, eigvals_only=True).max(initial=0))


class Conditioned:
    """An analysis adjusted for some `units`, and `with_interactions` for their interactions too.

    It has the subjects with calls at those units. For any other, a neighbour would stand in for the missing
    call, and so seem to add something.
    """

    def __init__(
        self,
        sample: Sample,
        design: Design,
        units: Sequence[Unit],
        min_carriers: float,
        with_interactions: bool,
    ) -> None:
        self._is_kept = np.all([unit.diplotypes.called[unit.pattern] > 0 for unit in units], axis=0)
        self._mode, self._min_carriers = design.settings.mode, min_carriers
        self._design = replace(design, settings=replace(design.settings, p_values="robust", two_step=False))
        sample = sample.genotyped.among(self._is_kept)

        # The copies too, or what a wrong mode leaves of an effect would pass for another.
        modes = dict.fromkeys(("additive", self._mode))
        columns = np.hstack([_columns(self._kept(unit), mode) for unit in units for mode in modes])
        squares = np.sum(columns**2, axis=0)
        columns = columns[:, squares >= min(min_carriers, squares.max())]
        self._basis = given(np.ones((sample.size, 1)), columns)

        interacting = sample.interacting if with_interactions else ()
        modifiers = [np.ones(len(sample.outcome)), *sample.standardised.values.T[list(interacting)]]
        products = np.hstack([self._basis[sample.owner] * modifier[:, None] for modifier in modifiers])
        known = np.column_stack([modifiers[0], sample.standardised.values])
        adjusted = sample.with_covariates(given(known, products))
        self._sample = replace(adjusted, interacting=interacting, conditions=0)

    def _kept(self, unit: Unit) -> Unit:
        return unit if self._is_kept.all() else replace(unit, pattern=unit.pattern[self._is_kept])

    def _beyond(self, unit: Unit) -> Unit | None:
        """Without the columns that the given units and the commoner columns already make up.

        So a window loses a degree of freedom to a SNP that lies in it.
        """
        columns = _columns(unit := self._kept(unit), self._mode)
        shared, whole = self._basis.T @ columns, columns.T @ columns
        left, omitted = whole - shared.T @ shared, []
        for k in range(len(left)):
            if left[k, k] > max(_LEAST_LEFT * whole[k, k], self._min_carriers):
                left -= np.outer(left[k], left[k]) / left[k, k]
            else:
                omitted.append(k)
        return unit.without(tuple(omitted)) if len(omitted) < len(left) else None

    def test(self, units: Iterable[Unit], tests: Sequence[str]) -> list[Added]:
        """Those `tests` of each unit."""
        found: list[Added] = []
        places: list[int] = []

        def testable() -> Iterator[Unit]:
            for place, unit in enumerate(units):
                if beyond := self._beyond(unit):
                    places.append(place)
                    yield beyond
                else:
                    found.extend(Added(place, test, 0.0, 0, 0.0) for test in tests)

        remedies = Remedies(self._min_carriers, may_pool=True, exact_below=0.0)
        rows = fit_units(self._sample, self._design, testable(), ["regression"], remedies).tests
        for k, test in enumerate(rows.test):
            if test in tests:
                is_sound = rows.status[k] == OK and Note.FEW_CARRIERS not in rows.notes[k]
                numbers = float(rows.statistic[k]), int(np.nan_to_num(rows.df[k]))
                found.append(
                    Added(places[rows.fit[k]], test, *numbers, rows.neglog10p[k] if is_sound else np.nan)
                )
        return found
