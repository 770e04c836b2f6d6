"""The steps of `mixture`, each on one block of rows that share a genotype pattern.

Every inner loop runs over the rows of the block, so that it vectorises.
"""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine.cells import Entries, Loadings, Profiles, Runs
from hapscan.engine.derivatives import HAZARD_DIAGONAL, HAZARD_GRADIENT, Derivatives
from hapscan.engine.jit import as_bool, loop
from hapscan.engine.outcome import add_log_density
from hapscan.engine.polynomial import Slopes
from hapscan.engine.vector_math import add_products, at, exp, log

BLOCK = 128
_NO_HAZARD = -700.0  # log Λ before the first event.

# Rows of `Block.line`. SLOPE and CURVE are derivatives with respect to the row's own η.
COUNT, OFFSET, TOTAL, SHIFT, WEIGHT, SLOPE, CURVE, SPARE, LINES = range(9)


class Block(NamedTuple):
    """Working memory. The last axis of the first group of arrays is the row."""

    outcome: Floats
    eta: Floats
    line: Floats
    feature: Floats
    covariate: Floats
    cell: Floats  # [k, entry]: the k-th derivative in η of the cell, without Q.
    gradient: Floats  # [local parameter]: the gradient of the row's total.
    cross: Floats  # [local parameter]: its derivative in η.
    scaled: Floats

    square: Floats  # Sums of products of the above, by local parameter or covariate.
    mixed: Floats
    covariate_square: Floats
    local: Ints  # Position of a parameter among those that the pattern touches, or -1.
    touched: Ints
    coefficient: Floats  # [class, feature]
    moment: Floats  # [class, feature, feature]
    entry_weight: Floats  # The derivative of the sum with respect to each Q.


@loop
def gather(
    block: Block, profiles: Profiles, runs: Runs, used: int, x: Floats, dense: int, first: int, width: int
) -> None:
    """Copy the rows' data into the block, and work out the non-genetic part of η."""
    line = block.line
    for i in range(width):
        line[COUNT, i] = runs.counts[at(first, i)]
        line[OFFSET, i] = 0.0
        block.outcome[i] = profiles.outcome[at(runs.profile[at(first, i)], 0)]
    for f in range(used):
        for i in range(width):
            block.feature[f, i] = profiles.features[f, at(runs.profile[at(first, i)], 0)]
    for j in range(profiles.covariates.shape[0]):
        coefficient = x[j]
        for i in range(width):
            value = profiles.covariates[j, at(runs.profile[at(first, i)], 0)]
            block.covariate[j, i] = value
            line[OFFSET, i] += coefficient * value
    if len(profiles.hazard):
        for i in range(width):
            index = profiles.hazard[runs.profile[first + i]]
            line[OFFSET, i] += x[dense + index] if index >= 0 else _NO_HAZARD


@loop
def fill_log_cells(
    block: Block, profiles: Profiles, entries: Entries, loadings: Loadings, low: int, high: int, width: int
) -> None:
    """Put log(tilt × density) and its derivatives in η into `block.cell`."""
    cell, eta = block.cell, block.eta
    for e in range(high - low):
        c = entries.klass[low + e]
        for i in range(width):
            cell[0, e, i] = 0.0
            eta[i] = block.line[OFFSET, i]
        for f in range(loadings.tilts):
            coefficient = block.coefficient[c, f]
            for i in range(width):
                cell[0, e, i] += coefficient * block.feature[f, i]
        if not entries.has_outcome[low + e]:
            for i in range(width):
                cell[1, e, i] = cell[2, e, i] = 0.0
            continue
        for f in range(loadings.tilts, loadings.used):
            coefficient = block.coefficient[c, f]
            for i in range(width):
                eta[i] += coefficient * block.feature[f, i]
        add_log_density(profiles.law, block.outcome, eta, cell, e, width)


@loop
def sum_cells(block: Block, slopes: Slopes, low: int, high: int, width: int, rescale: bool) -> None:
    """Turn log-cells into cells and total them. With `rescale`, a row's largest cell becomes 1."""
    cell, line = block.cell, block.line
    for i in range(width):
        line[SHIFT, i] = cell[0, 0, i] if rescale else 0.0
        line[TOTAL, i] = 0.0
    for e in range(1, high - low if rescale else 0):
        for i in range(width):
            line[SHIFT, i] = cell[0, e, i] if cell[0, e, i] > line[SHIFT, i] else line[SHIFT, i]
    for e in range(high - low):
        probability = slopes.value[low + e]
        for i in range(width):
            value, slope = exp(cell[0, e, i] - line[SHIFT, i]), cell[1, e, i]
            cell[0, e, i] = value
            cell[1, e, i] = value * slope
            cell[2, e, i] = value * (cell[2, e, i] + slope * slope)
            line[TOTAL, i] += probability * value


@loop
def take_logarithm(block: Block, width: int) -> float:
    """Σ count × log(total), or NaN if a total is not positive. Sets each row's weight."""
    line = block.line
    value, invalid = 0.0, 0
    for i in range(width):
        invalid += not 1e-290 < line[TOTAL, i] < 1e290
        value += line[COUNT, i] * (log(line[TOTAL, i]) + line[SHIFT, i])
        line[WEIGHT, i] = line[COUNT, i] / line[TOTAL, i]
    return np.nan if invalid else value


@loop
def add_cell_derivatives(
    out: Derivatives,
    block: Block,
    loadings: Loadings,
    slopes: Slopes,
    entry: int,
    e: int,
    c: int,
    features: int,
    width: int,
    linear: int,
) -> None:
    """Add the weighted first and second derivatives of one entry's cells, all but those in η alone.

    The first `linear` features get no second derivatives, nor does Q if there is just one class.
    """
    cell, line, feature = block.cell, block.line, block.feature
    probability = slopes.value[entry]
    total = 0.0
    for i in range(width):
        total += line[WEIGHT, i] * cell[0, e, i]
    block.entry_weight[entry] += total
    for f in range(features):
        order = int(f >= loadings.tilts)
        total = 0.0
        for i in range(width):
            total += line[WEIGHT, i] * cell[order, e, i] * feature[f, i]
        for k in range(loadings.load.shape[2]):
            load, parameter = loadings.load[c, f, k], loadings.parameter[c, f, k]
            if load != 0:
                out.gradient[parameter] += probability * load * total
                for item in range(slopes.start[entry], slopes.start[entry + 1] if linear < 0 else 0):
                    out.half[slopes.parameter[item], parameter] += slopes.slope[item] * load * total
        for g in range(max(linear, 0), f + 1):
            both = order + int(g >= loadings.tilts)
            total = 0.0
            for i in range(width):
                total += line[WEIGHT, i] * cell[both, e, i] * feature[f, i] * feature[g, i]
            block.moment[c, f, g] += probability * total


@loop
def add_row_gradient(
    target: Floats,
    block: Block,
    loadings: Loadings,
    slopes: Slopes,
    entry: int,
    e: int,
    c: int,
    features: int,
    width: int,
    raised: int,
) -> None:
    """Add the gradient of one entry's cells to `target`, differentiated `raised` more times in η."""
    cell = block.cell
    for item in range(slopes.start[entry], slopes.start[entry + 1]):
        a, slope = block.local[slopes.parameter[item]], slopes.slope[item]
        for i in range(width):
            target[a, i] += slope * cell[raised, e, i]
    for f in range(features):
        order = raised + int(f >= loadings.tilts)
        for k in range(loadings.load.shape[2]):
            if loadings.load[c, f, k] != 0:
                a, load = block.local[loadings.parameter[c, f, k]], loadings.load[c, f, k]
                load *= slopes.value[entry]
                for i in range(width):
                    target[a, i] += load * cell[order, e, i] * block.feature[f, i]


@loop
def add_offset_derivatives(
    out: Derivatives, block: Block, profiles: Profiles, runs: Runs, size: int, first: int, width: int
) -> None:
    """Pass each row's SLOPE, CURVE and `cross` on to the covariates and the cumulative hazard."""
    line, count = block.line, profiles.covariates.shape[0]
    for j in range(count):
        total = 0.0
        for i in range(width):
            total += line[SLOPE, i] * block.covariate[j, i]
            block.scaled[j, i] = line[CURVE, i] * block.covariate[j, i]
        out.gradient[j] += total
    add_products(block.covariate_square, block.scaled, count, block.covariate, count, width, as_bool(True))
    add_products(block.mixed, block.cross, size, block.covariate, count, width, as_bool(False))
    for i in range(width if len(profiles.hazard) else 0):
        index = profiles.hazard[runs.profile[first + i]]
        if index >= 0:
            out.hazard[index, HAZARD_GRADIENT] += line[SLOPE, i]
            out.hazard[index, HAZARD_DIAGONAL] += line[CURVE, i]
            for j in range(count):
                out.hazard[index, j] += block.scaled[j, i]
            for a in range(size):
                out.hazard[index, block.touched[a]] += block.cross[a, i]
