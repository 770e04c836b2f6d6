"""Sums over rows of log Σ cells, with their analytic derivatives.

This one kernel gives a subject's likelihood, summed over the phases that its genotypes allow, and
the normaliser that the sampling design divides it by. `cells` defines the terms.
"""

import math

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.model.kernels import cell_slopes, cell_values, workspace
from hapscan.engine.model.kernels.cells import Entries, Loadings, Profiles, SubjectRows
from hapscan.engine.model.kernels.density import LINEAR
from hapscan.engine.model.kernels.workspace import BLOCK, Block, Items, Line, Moments
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.jit import as_int, inlined, kernel, unsigned
from hapscan.engine.numerics.lanes import WIDTH, add_to, fma, load, store
from hapscan.engine.numerics.polynomial import Slopes, add_chain_rule, add_slope_square, differentiate

# What `add_mixture` adds, and what it writes into `by_row`.
LOG_TOTALS = -1  # Nothing. Each row's log(total), in the first column.
LOGARITHM = 0  # Σ count × log(total). Nothing by row.
SCORES = 1  # The same. It adds each row's gradient of log(total), times the sign of its count.
TOTALS = 2  # Nothing. Each row's total, in the first column.
WEIGHTED = 3  # Σ count × total. Each row's gradient of the total.


@inlined
def _touch(block: Block, parameter: int, size: int) -> int:
    known = block.local[unsigned(parameter)]
    block.local[unsigned(parameter)] = size if known < 0 else known
    block.touched[unsigned(size)] = parameter
    return size + (known < 0)


@inlined
def _list_parameters(
    block: Block, entries: Entries, items: Items, slopes: Slopes, low: int, high: int
) -> int:
    """Number the parameters that a pattern's cells depend on, and return how many there are."""
    size = as_int(0)
    for entry in range(low, high):
        c = unsigned(entries.klass[entry])
        for item in range(items.stop[c, as_int(entries.has_outcome[entry])]):
            size = _touch(block, items.parameter[c, item], size)
    for item in range(slopes.start[low], slopes.start[high]):
        size = _touch(block, slopes.parameter[unsigned(item)], size)
    return size


@inlined
def _write_rows(
    by_row: Floats, block: Block, task: int, covariates: int, size: int, first: int, width: int
) -> None:
    line = block.line
    for i in range(width):
        inverse = 1 / abs(line[Line.COUNT, i])
        scale = line[Line.WEIGHT, i] * inverse if task == SCORES else 1.0
        for a in range(size):
            add_to(by_row, first + i, block.touched[a], scale * block.gradient[a, i])
        for j in range(covariates):
            add_to(by_row, first + i, j, line[Line.SLOPE, i] * inverse * block.covariate[j, i])
        if by_row.shape[1] > len(block.local):
            add_to(by_row, first + i, len(block.local), line[Line.SLOPE, i] * inverse)


@inlined
def _add_entries(
    out: Derivatives,
    block: Block,
    entries: Entries,
    items: Items,
    moments: Moments,
    slopes: Slopes,
    task: int,
    class_moment: Floats,
    entry_weight: Floats,
) -> None:
    """Pass the entries' sums on to their classes, and add the derivatives that involve Q."""
    sums = block.entry_moment
    for pattern in range(len(entries.start) - 1):
        low, high = entries.start[pattern], entries.start[pattern + 1]
        is_known = task == LOGARITHM and high - low == 1
        for entry in range(low, high):
            c, has_outcome = unsigned(entries.klass[entry]), as_int(entries.has_outcome[entry])
            probability = slopes.value[entry]
            entry_weight[entry] = sums[entry, 0]
            if is_known:  # Only first derivatives were wanted, but they came in whole vectors.
                for m in range(moments.linear + 1, moments.start[1]):
                    sums[entry, m] = 0.0
                for m in range(moments.start[1] + len(moments.place) - 1 - moments.linear, moments.start[2]):
                    sums[entry, m] = 0.0
            for m in range(0, sums.shape[1], WIDTH):
                before = load(class_moment, c, has_outcome, m)
                store(class_moment, c, has_outcome, m, fma(probability, load(sums, entry, m), before))
            if is_known:
                if sums[entry, 0] != 0:
                    add_slope_square(out, slopes, entry, -sums[entry, 0] / probability)
                continue
            for item in range(items.stop[c, has_outcome]):
                place = moments.place[0, unsigned(items.feature[c, item] + 1)]
                slope = items.load[c, item] * sums[entry, unsigned(place)]
                for k in range(slopes.start[entry], slopes.start[entry + 1]):
                    mixed = slopes.slope[unsigned(k)] * slope
                    add_to(out.half, slopes.parameter[unsigned(k)], items.parameter[c, item], mixed)


@inlined
def _add_classes(out: Derivatives, items: Items, moments: Moments, class_moment: Floats) -> None:
    """Spread the sums by class over the parameters."""
    for c in range(len(class_moment)):
        for has_outcome in range(2):
            sums = class_moment[c, has_outcome]
            if sums[0] == 0:
                continue
            for a in range(items.stop[c, has_outcome]):
                parameter, place = items.parameter[c, a], moments.place[items.feature[c, a] + 1]
                add_to(out.gradient, parameter, items.load[c, a] * sums[unsigned(place[0])])
                for b in range(a + 1):
                    moment = sums[unsigned(place[unsigned(items.feature[c, b] + 1)])] * (
                        0.5 if a == b else 1.0
                    )
                    moment *= items.load[c, a] * items.load[c, b]
                    add_to(out.half, parameter, items.parameter[c, b], moment)


@kernel
def add_mixture(
    out: Derivatives,
    x: Floats,
    profiles: Profiles,
    subjects: SubjectRows,
    entries: Entries,
    loadings: Loadings,
    task: int,
    by_row: Floats,
) -> float:
    """Add the derivatives at `x` of the sum that `task` names. Returns Σ count × log(total), or NaN.

    `by_row` is [row, 1] for the totals, [row, dense] for SCORES and WEIGHTED, and otherwise unused. With one
    more column, SCORES gives the slope in η too.
    """
    covariates, is_offset = profiles.covariates.shape[0], workspace.has_offset(profiles)
    orders = as_int(3 if is_offset or profiles.density.cumulant != LINEAR else 1)
    slopes, items = differentiate(entries.probability, x), workspace.list_items(loadings, x)
    moments = workspace.place_moments(profiles, loadings)
    block = workspace.make_block(entries, slopes, items, moments, covariates, len(out.gradient))
    value, is_totals = 0.0, task in (TOTALS, LOG_TOTALS)
    for pattern in range(len(subjects.start) - 1):
        low, high, stop = entries.start[pattern], entries.start[pattern + 1], subjects.start[pattern + 1]
        if subjects.start[pattern] == stop or low == high:
            continue
        is_known = task == LOGARITHM and high - low == 1
        size = as_int(0)
        if not (is_known or is_totals):
            size = _list_parameters(block, entries, items, slopes, low, high)
        for first in range(subjects.start[pattern], stop, BLOCK):
            width = min(BLOCK, stop - first)
            cell_values.gather(block, profiles, subjects, moments, x, first, width)
            cell_values.complete(block, moments, loadings.tilts, covariates, x, width, is_known)
            cell_values.fill_log_cells(
                block, profiles.density, entries, loadings, items, moments, low, high, width, orders
            )
            if is_known:
                value += cell_values.take_known_class(block, slopes.value[low], width)
            else:
                value += cell_values.sum_cells(block, slopes, low, high, width, orders, task <= SCORES)
            if is_totals:
                for i in range(width):
                    total, shift = block.line[Line.TOTAL, i], block.line[Line.SPARE, i]
                    by_row[first + i, 0] = total if task == TOTALS else math.log(total) + shift
                continue
            cell_slopes.add_entry_moments(block, moments, low, high, width, orders, is_known)
            if not is_known:
                for raised in range(1 + is_offset):
                    target = block.cross[:size] if raised else block.gradient[:size]
                    cell_slopes.fill_row_gradients(
                        target, block, entries, items, moments, slopes, low, high, width, raised
                    )
                if task != WEIGHTED:
                    cell_slopes.subtract_squares(out, block, size, width)
            if is_offset:
                if is_known:
                    size = cell_slopes.fill_known_offset_lines(
                        block, items, moments, entries.klass[low], width
                    )
                else:
                    cell_slopes.fill_offset_lines(block, slopes, low, high, size, width)
                cell_slopes.add_offset_derivatives(out, block, profiles, subjects, size, first, width)
            if task != LOGARITHM:
                _write_rows(by_row, block, task, covariates, size, first, width)
        for a in range(size):
            block.local[unsigned(block.touched[a])] = -1
    if is_totals:
        return value

    class_moment = np.zeros((len(items.stop), 2, moments.start[3]))
    entry_weight = np.empty(len(entries.klass))
    _add_entries(out, block, entries, items, moments, slopes, task, class_moment, entry_weight)
    _add_classes(out, items, moments, class_moment)
    add_chain_rule(out, entries.probability, x, slopes, entry_weight)
    for j in range(covariates):
        for k in range(j + 1):
            out.half[j, k] += block.covariate_square[j, k] * (0.5 if j == k else 1.0)
    return value
