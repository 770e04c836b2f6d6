"""Screening many units at once. Python would spend as long on each as the kernels do, or longer."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.analysis.carriers import carriers_by_group, least_additive_shares
from hapscan.engine.analysis.procedure import Procedure
from hapscan.engine.analysis.proxies import MOST_UNEXPLAINED
from hapscan.engine.analysis.remedies import Safeguards
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.genetics.terms import ABSENT
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.estimates import ScoredUnits
from hapscan.engine.inference.projection import Stack

_NUMBERS_IN_BLOCK = 1 << 19

Block = SnpBlock | list[Unit | NoUnit]


class Candidates(NamedTuple):
    """Units of a block that the screen may settle."""

    rows: Ints  # [unit]: its place in the block.
    stack: Stack
    carriers: Floats  # [frequency or others or cases, group]: each unit's baseline, and then its terms.
    names: Sequence[str]  # [group]
    notes: Sequence[tuple[str, ...]]  # [unit]
    least_left: Floats  # [unit]: with less of its squares left by the covariates, it may repeat one.

    @property
    def groups(self) -> Ints:
        """[unit]: how many it has."""
        return self.stack.shapes[:, 1] + 1


class Screened(NamedTuple):
    """Candidates with each method's score tests."""

    units: Candidates
    is_settled: Bools  # [unit]: whether it needs nothing more.
    by_method: Mapping[str, ScoredUnits]


def in_blocks(units: Iterable[Unit | NoUnit | SnpBlock], gathers: bool) -> Iterator[Block]:
    """If it `gathers`, with as many consecutive units together as fit the processor's cache."""
    gathered, numbers = list[Unit | NoUnit](), 0
    for item in units:
        if gathered and (isinstance(item, SnpBlock) or numbers >= _NUMBERS_IN_BLOCK * gathers):
            yield gathered
            gathered, numbers = [], 0
        if isinstance(item, SnpBlock):
            yield item
            continue
        gathered.append(item)
        if isinstance(item, Unit):
            numbers += len(item.pattern) + 5 * len(item.diplotypes.pairs.weight)
    if gathered:
        yield gathered


def _of_snps(block: SnpBlock, status: Ints) -> Iterator[Candidates]:
    for rows, snps in block.expected(status == 1):
        frequency = np.column_stack([1 - snps.frequency, snps.frequency])
        shapes = np.tile([snps.copies.shape[1], 1, 1, 1], (len(rows), 1))
        is_polymorphic = frequency.min(axis=1) > ABSENT
        yield Candidates(
            rows,
            Stack(snps.pattern, snps.commonest, snps.copies.ravel(), shapes),
            np.vstack([frequency.ravel(), snps.carriers.reshape(2, -1)]),
            [allele for row in rows.tolist() for allele in block.alleles[row]],
            [()] * len(rows),
            np.where(is_polymorphic, MOST_UNEXPLAINED * snps.squares, np.inf),
        )


def _of_units(block: list[Unit | NoUnit], status: Ints, procedure: Procedure) -> Iterator[Candidates]:
    by_row = {
        row: unit for row, unit in enumerate(block) if isinstance(unit, Unit) and procedure.is_unlinked(unit)
    }
    if not (units := by_row.values()):
        return
    copies = [unit.phasing.copies[:, 1:] for unit in units]
    stack = Stack(
        np.array([unit.pattern for unit in units]),
        np.array([unit.diplotypes.called.argmax() for unit in units]),
        np.concatenate(copies, axis=None),
        np.array([own.shape for own in copies]).take([0, 1, 1, 1], axis=1),
    )
    yield Candidates(
        np.array(list(by_row)),
        stack,
        np.hstack([carriers_by_group(unit, status) for unit in units]),
        [name for unit in units for name in (unit.baseline, *unit.term_names)],
        [unit.notes for unit in units],
        np.zeros(len(units)),
    )


def screen_block(block: Block, procedures: Mapping[str, Procedure], safeguards: Safeguards) -> list[Screened]:
    """A unit is settled if it has no sparse term, and no method finds a small p-value."""
    status, screened = safeguards.status, []
    for units in (
        _of_snps(block, status)
        if isinstance(block, SnpBlock)
        else _of_units(block, status, next(iter(procedures.values())))
    ):
        shares = least_additive_shares(units.carriers, units.groups, len(status))
        is_settled = shares >= safeguards.limits.least_share
        by_method = {name: procedure.screen(units.stack) for name, procedure in procedures.items()}
        for scored in by_method.values():
            is_settled &= scored.is_settled & (scored.left > units.least_left)
        screened.append(Screened(units, is_settled, by_method))
    return screened
