"""Sums over rows of log Σ cells, with their analytic derivatives.

This one kernel gives a subject's likelihood, summed over the phases that its genotypes allow, and
the normaliser that the sampling design divides it by. `cells` defines the terms.
"""

import numpy as np

from hapscan.arrays import Floats
from hapscan.engine import mixture_block as step
from hapscan.engine.cells import Entries, Loadings, Profiles, Runs
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.jit import as_bool, as_int, kernel, loop
from hapscan.engine.mixture_block import BLOCK, COUNT, CURVE, LINES, SLOPE, SPARE, TOTAL, WEIGHT, Block
from hapscan.engine.outcome import RARE
from hapscan.engine.polynomial import Slopes, add_chain_rule, add_slope_square, differentiate
from hapscan.engine.vector_math import add_products

# What `add_mixture` adds, and what it writes into `by_row`.
LOGARITHM = 0  # Σ count × log(total). Nothing by row.
SCORES = 1  # The same. It adds each row's gradient of log(total), times the sign of its count.
TOTALS = 2  # Nothing. Each row's total, in the first column.
WEIGHTED = 3  # Σ count × total. Each row's gradient of the total.

NO_ROWS = np.empty((0, 0))


@loop
def _touch(block: Block, parameter: int, size: int) -> int:
    if block.local[parameter] >= 0:
        return size
    block.local[parameter], block.touched[size] = size, parameter
    block.square[size, : size + 1] = 0.0
    block.mixed[size, :] = 0.0
    return size + 1


@loop
def _list_parameters(
    block: Block, entries: Entries, loadings: Loadings, slopes: Slopes, low: int, high: int
) -> int:
    """Number the parameters that a pattern's cells depend on, and return how many there are."""
    size = as_int(0)
    for entry in range(low, high):
        c = entries.klass[entry]
        for f in range(loadings.used):
            for k in range(loadings.load.shape[2]):
                if loadings.load[c, f, k] != 0:
                    size = _touch(block, loadings.parameter[c, f, k], size)
        for item in range(slopes.start[entry], slopes.start[entry + 1]):
            size = _touch(block, slopes.parameter[item], size)
    return size


@loop
def _add_known_class(
    out: Derivatives,
    block: Block,
    loadings: Loadings,
    slopes: Slopes,
    entry: int,
    c: int,
    size: int,
    width: int,
    curved: bool,
) -> float:
    """With a single class the logarithm of the cell is at hand, and only the outcome is curved."""
    probability, line, cell = slopes.value[entry], block.line, block.cell
    value = subjects = 0.0
    for i in range(width):
        value += line[COUNT, i] * cell[0, 0, i]
        subjects += line[COUNT, i]
        cell[0, 0, i] = 1.0
        line[WEIGHT, i] = line[COUNT, i] / probability
        line[SLOPE, i] = line[COUNT, i] * cell[1, 0, i]
        line[CURVE, i] = line[COUNT, i] * cell[2, 0, i]
    linear = loadings.tilts if curved else loadings.used
    step.add_cell_derivatives(out, block, loadings, slopes, entry, as_int(0), c, loadings.used, width, linear)
    add_slope_square(out, slopes, entry, -subjects / probability**2)
    block.cross[:size, :width] = 0.0
    for f in range(linear, loadings.used):
        for k in range(loadings.load.shape[2]):
            if loadings.load[c, f, k] != 0:
                a, load = block.local[loadings.parameter[c, f, k]], loadings.load[c, f, k]
                for i in range(width):
                    block.cross[a, i] += load * line[CURVE, i] * block.feature[f, i]
    return value + subjects * np.log(probability) if probability > 0 else np.nan


@loop
def _add_classes(
    out: Derivatives,
    block: Block,
    entries: Entries,
    loadings: Loadings,
    slopes: Slopes,
    low: int,
    high: int,
    size: int,
    width: int,
    has_offset: bool,
) -> None:
    """Add the cells' own derivatives, and leave those of each row's total in the block."""
    line = block.line
    for a in range(size):
        for i in range(width):
            block.gradient[a, i] = 0.0
    if has_offset:
        block.cross[:size, :width] = 0.0
        line[SLOPE : CURVE + 1, :width] = 0.0
    for entry in range(low, high):
        e, c = entry - low, entries.klass[entry]
        features = loadings.used if entries.has_outcome[entry] else loadings.tilts
        step.add_cell_derivatives(out, block, loadings, slopes, entry, e, c, features, width, as_int(-1))
        for raised in range(2 if has_offset and entries.has_outcome[entry] else 1):
            target = block.cross if raised else block.gradient
            step.add_row_gradient(target, block, loadings, slopes, entry, e, c, features, width, raised)
        for i in range(width if has_offset else 0):
            line[SLOPE, i] += slopes.value[entry] * block.cell[1, e, i]
            line[CURVE, i] += slopes.value[entry] * block.cell[2, e, i]


@loop
def _subtract_squares(block: Block, size: int, width: int, has_offset: bool) -> None:
    """The logarithm's own curvature: minus the outer product of each row's gradient."""
    line = block.line
    for i in range(width):
        line[SPARE, i] = -line[WEIGHT, i] / line[TOTAL, i]
    if width < 8:  # Too few rows to vectorise over: run along the parameters.
        for i in range(width):
            for a in range(size):
                block.eta[a] = block.gradient[a, i]
            for a in range(size):
                factor = line[SPARE, i] * block.eta[a]
                for b in range(a + 1):
                    block.square[a, b] += factor * block.eta[b]
    else:
        for a in range(size):
            for i in range(width):
                block.scaled[a, i] = line[SPARE, i] * block.gradient[a, i]
        add_products(block.square, block.scaled, size, block.gradient, size, width, as_bool(True))
    if has_offset:
        for a in range(size):
            for i in range(width):
                square = line[SPARE, i] * line[SLOPE, i] * block.gradient[a, i]
                block.cross[a, i] = line[WEIGHT, i] * block.cross[a, i] + square
        for i in range(width):
            line[CURVE, i] = line[WEIGHT, i] * line[CURVE, i] + line[SPARE, i] * line[SLOPE, i] ** 2
            line[SLOPE, i] *= line[WEIGHT, i]


@loop
def _write_rows(
    by_row: Floats, block: Block, task: int, covariates: int, size: int, first: int, width: int
) -> None:
    line = block.line
    for i in range(width):
        scale = line[WEIGHT, i] / abs(line[COUNT, i]) if task == SCORES else 1.0
        for a in range(size):
            by_row[first + i, block.touched[a]] += scale * block.gradient[a, i]
        for j in range(covariates):
            by_row[first + i, j] += line[SLOPE, i] / abs(line[COUNT, i]) * block.covariate[j, i]


@loop
def _add_patterns(
    out: Derivatives,
    block: Block,
    x: Floats,
    profiles: Profiles,
    runs: Runs,
    entries: Entries,
    loadings: Loadings,
    slopes: Slopes,
    task: int,
    by_row: Floats,
) -> float:
    covariates = profiles.covariates.shape[0]
    has_offset = covariates > 0 or len(profiles.hazard) > 0
    value = 0.0
    for pattern in range(len(runs.start) - 1):
        low, high, stop = entries.start[pattern], entries.start[pattern + 1], runs.start[pattern + 1]
        if runs.start[pattern] == stop or low == high:
            continue
        size = _list_parameters(block, entries, loadings, slopes, low, high)
        for first in range(runs.start[pattern], stop, BLOCK):
            width = min(BLOCK, stop - first)
            step.gather(block, profiles, runs, loadings.used, x, len(out.gradient), first, width)
            step.fill_log_cells(block, profiles, entries, loadings, low, high, width)
            if task == LOGARITHM and high - low == 1:
                curved = profiles.law.kind != RARE
                c = entries.klass[low]
                value += _add_known_class(out, block, loadings, slopes, low, c, size, width, curved)
            else:
                step.sum_cells(block, slopes, low, high, width, task <= SCORES)
                if task == TOTALS:
                    for i in range(width):
                        by_row[first + i, 0] = block.line[TOTAL, i]
                    continue
                if task == WEIGHTED:
                    for i in range(width):
                        block.line[WEIGHT, i] = block.line[COUNT, i]
                else:
                    value += step.take_logarithm(block, width)
                _add_classes(out, block, entries, loadings, slopes, low, high, size, width, has_offset)
                if task != WEIGHTED:
                    _subtract_squares(block, size, width, has_offset)
                if task != LOGARITHM:
                    _write_rows(by_row, block, task, covariates, size, first, width)
            if has_offset:
                step.add_offset_derivatives(out, block, profiles, runs, size, first, width)
        has_square = task == SCORES or (task == LOGARITHM and high - low > 1)
        for a in range(size):
            parameter = block.touched[a]
            block.local[parameter] = -1
            block.square[a, a] *= 0.5
            for b in range(a + 1 if has_square else 0):
                out.half[parameter, block.touched[b]] += block.square[a, b]
            for j in range(covariates):
                out.half[parameter, j] += block.mixed[a, j]
    return value


@loop
def _add_moments(out: Derivatives, block: Block, loadings: Loadings, covariates: int) -> None:
    """Spread the sums by class and by covariate over the parameters."""
    load, parameter = loadings.load, loadings.parameter
    for c in range(load.shape[0]):
        for f in range(loadings.used):
            for g in range(f + 1):
                moment = block.moment[c, f, g] * (0.5 if f == g else 1.0)
                for k in range(load.shape[2] if moment != 0 else 0):
                    for m in range(load.shape[2]):
                        out.half[parameter[c, f, k], parameter[c, g, m]] += (
                            moment * load[c, f, k] * load[c, g, m]
                        )
    for j in range(covariates):
        for k in range(j + 1):
            out.half[j, k] += block.covariate_square[j, k] * (0.5 if j == k else 1.0)


@kernel
def add_mixture(
    out: Derivatives,
    x: Floats,
    profiles: Profiles,
    runs: Runs,
    entries: Entries,
    loadings: Loadings,
    task: int,
    by_row: Floats,
) -> float:
    """Add the derivatives of the sum that `task` names. Returns Σ count × log(total), or NaN."""
    dense, classes, used = len(out.gradient), loadings.load.shape[0], loadings.used
    covariates = profiles.covariates.shape[0]
    most = 1
    for pattern in range(len(entries.start) - 1):
        most = max(most, entries.start[pattern + 1] - entries.start[pattern])
    rows = BLOCK + 4  # Rows a power of two apart would compete for the same lines of the cache.
    block = Block(
        np.empty(rows),
        np.empty(max(rows, dense)),
        np.empty((LINES, rows)),
        np.empty((used, rows)),
        np.empty((covariates, rows)),
        np.empty((3, most, rows)),
        np.empty((dense, rows)),
        np.empty((dense, rows)),
        np.empty((dense, rows)),
        np.empty((dense, dense)),
        np.empty((dense, covariates)),
        np.zeros((covariates, covariates)),
        np.empty(dense, np.int64),
        np.empty(dense, np.int64),
        np.zeros((classes, used)),
        np.zeros((classes, used, used)),
        np.zeros(len(entries.klass)),
    )
    for parameter in range(dense):
        block.local[parameter] = -1
    for c in range(classes):
        for f in range(used):
            for k in range(loadings.load.shape[2]):
                block.coefficient[c, f] += loadings.load[c, f, k] * x[loadings.parameter[c, f, k]]
    slopes = differentiate(entries.probability, x)
    value = _add_patterns(out, block, x, profiles, runs, entries, loadings, slopes, task, by_row)
    if task != TOTALS:
        _add_moments(out, block, loadings, covariates)
        add_chain_rule(out, entries.probability, x, slopes, block.entry_weight)
    return value
