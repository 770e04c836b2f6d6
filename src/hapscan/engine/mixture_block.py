"""The steps of `mixture` that fill in the cells of one block of rows with the same genotype pattern.

A block is filled to whole vectors with copies of its last row, which count for nothing.
"""

from hapscan.base.arrays import Floats
from hapscan.engine.cells import Entries, Loadings, Profiles, Runs
from hapscan.engine.jit import loop
from hapscan.engine.lanes import WIDTH, fma, if_less, load, padded, splat, store, total
from hapscan.engine.mixture_work import (
    COUNT,
    OFFSET,
    OUTCOME,
    SPARE,
    TOTAL,
    WEIGHT,
    Block,
    Items,
    Moments,
)
from hapscan.engine.outcome import Law, log_density_lanes
from hapscan.engine.polynomial import Slopes
from hapscan.engine.vector_math import at, exp, log

_NO_HAZARD = -700.0  # log Λ before the first event.


@loop
def gather(
    block: Block, profiles: Profiles, runs: Runs, moments: Moments, x: Floats, first: int, width: int
) -> None:
    """Copy the rows' data into the block."""
    line, product, used = block.line, block.product, len(moments.place) - 1
    dense = len(block.local)
    for i in range(padded(width)):
        row = at(first, min(i, width - 1))
        profile = at(runs.profile[row], 0)
        line[COUNT, i] = runs.counts[row] if i < width else 0.0
        line[OUTCOME, i] = profiles.outcome[profile]
        line[OFFSET, i] = 0.0
        if len(profiles.hazard):
            index = profiles.hazard[profile]
            line[OFFSET, i] = x[at(dense, index)] if index >= 0 else _NO_HAZARD
        for f in range(used):
            store(product, moments.place[0, f + 1], i, profiles.features[f, profile])
        for j in range(profiles.covariates.shape[0]):
            block.covariate[j, i] = profiles.covariates[j, profile]


@loop
def complete(
    block: Block, moments: Moments, tilts: int, covariates: int, x: Floats, width: int, is_known: bool
) -> None:
    """Work out the non-genetic part of η, and the products of features that the cells are curved in."""
    line, product, place = block.line, block.product, moments.place
    for j in range(covariates):
        for i in range(0, width, WIDTH):
            store(line, OFFSET, i, fma(x[j], load(block.covariate, j, i), load(line, OFFSET, i)))
    for f in range(1, len(place)):
        own = place[0, f]
        for i in range(0, width if tilts < f <= moments.linear else 0, WIDTH):
            store(product, own, i, load(product, own, i) * load(line, OUTCOME, i))
        for g in range(moments.linear + 1 if is_known else 1, f + 1):
            both, other = place[f, g], place[0, g]
            for i in range(0, width, WIDTH):
                store(product, both, i, load(product, own, i) * load(product, other, i))


@loop
def fill_log_cells(
    block: Block,
    law: Law,
    entries: Entries,
    loadings: Loadings,
    items: Items,
    moments: Moments,
    low: int,
    high: int,
    width: int,
    orders: int,
) -> None:
    """Put log(tilt × density) and its derivatives in η into `block.cell`."""
    cell, product, outer = block.cell, block.product, moments.start[1] - moments.linear
    for e in range(high - low):
        c, has_outcome = at(entries.klass[at(low, e)], 0), entries.has_outcome[at(low, e)]
        for i in range(0, width, WIDTH):
            value = slope = curve = splat(0.0)
            for f in range(moments.linear if has_outcome else loadings.tilts):
                value = fma(items.coefficient[c, f], load(product, 1 + f, i), value)
            if orders > 1 and has_outcome:
                eta = load(block.line, OFFSET, i)
                for f in range(moments.linear, loadings.used):
                    eta = fma(items.coefficient[c, at(f, 0)], load(product, outer + f, i), eta)
                density, slope, curve = log_density_lanes(law, load(block.line, OUTCOME, i), eta)
                value += density
            store(cell, 0, e, i, value)
            if orders > 1:
                store(cell, 1, e, i, slope)
                store(cell, 2, e, i, curve)


@loop
def sum_cells(
    block: Block, slopes: Slopes, low: int, high: int, width: int, orders: int, is_logged: bool
) -> float:
    """Turn log-cells into cells and total them. Returns Σ count × log(total), or NaN.

    If the total `is_logged`, a row's largest cell becomes 1. The row's weight is the slope of its term.
    """
    cell, line = block.cell, block.line
    value = splat(0.0)
    for i in range(0, width, WIDTH):
        shift = load(cell, 0, 0, i) if is_logged else splat(0.0)
        for e in range(1, high - low if is_logged else 0):
            shift = if_less(shift, load(cell, 0, e, i), load(cell, 0, e, i), shift)
        whole = splat(0.0)
        for e in range(high - low):
            own = exp(load(cell, 0, e, i) - shift)
            store(cell, 0, e, i, own)
            whole = fma(slopes.value[at(low, e)], own, whole)
            if orders > 1:
                slope = load(cell, 1, e, i)
                store(cell, 1, e, i, own * slope)
                store(cell, 2, e, i, own * fma(slope, slope, load(cell, 2, e, i)))
        store(line, TOTAL, i, whole)
        store(line, SPARE, i, shift)
    for i in range(0, width, WIDTH):
        weight = load(line, COUNT, i)
        if is_logged:
            value = fma(weight, log(load(line, TOTAL, i)) + load(line, SPARE, i), value)
            weight /= load(line, TOTAL, i)
        store(line, WEIGHT, i, weight)
    return total(value)


@loop
def take_known_class(block: Block, probability: float, width: int) -> float:
    """With a single class the logarithm of the cell is at hand. Returns its sum, and sets the weights."""
    cell, line = block.cell, block.line
    value, logarithm = splat(0.0), log(splat(probability))
    for i in range(0, width, WIDTH):
        count = load(line, COUNT, i)
        value = fma(count, load(cell, 0, 0, i) + logarithm, value)
        store(cell, 0, 0, i, splat(1.0))
        store(line, WEIGHT, i, count * (1 / probability))
    return total(value)
