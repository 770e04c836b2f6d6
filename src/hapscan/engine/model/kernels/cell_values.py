"""The values of the cells in one block of `mixture`, and each row's total.

A block is filled to whole vectors with copies of its last row, which count for nothing.
"""

from hapscan.base.arrays import Floats
from hapscan.engine.model.kernels.cells import Entries, Loadings, Profiles, SubjectRows
from hapscan.engine.model.kernels.density import Density, log_density_lanes
from hapscan.engine.model.kernels.workspace import Block, Items, Line, Moments
from hapscan.engine.numerics.jit import inlined, unsigned
from hapscan.engine.numerics.lanes import WIDTH, fma, if_less, load, padded, splat, store, total
from hapscan.engine.numerics.polynomial import Slopes
from hapscan.engine.numerics.vector_math import exp, log

NO_HAZARD = -700.0  # log Λ before the first event.


@inlined
def gather(
    block: Block,
    profiles: Profiles,
    subjects: SubjectRows,
    moments: Moments,
    x: Floats,
    first: int,
    width: int,
) -> None:
    """Copy the rows' data into the block."""
    line, product, used = block.line, block.product, len(moments.place) - 1
    dense = len(block.local)
    for i in range(padded(width)):
        row = unsigned(first + min(i, width - 1))
        profile = unsigned(subjects.profile[row])
        line[Line.COUNT, i] = subjects.counts[row] if i < width else 0.0
        line[Line.OUTCOME, i] = profiles.outcome[profile]
        line[Line.OFFSET, i] = 0.0
        if len(profiles.hazard):
            index = profiles.hazard[profile]
            line[Line.OFFSET, i] = x[unsigned(dense + index)] if index >= 0 else NO_HAZARD
        for f in range(used):
            store(product, moments.place[0, f + 1], i, profiles.features[f, profile])
        for j in range(profiles.covariates.shape[0]):
            block.covariate[j, i] = profiles.covariates[j, profile]


@inlined
def complete(
    block: Block, moments: Moments, tilts: int, covariates: int, x: Floats, width: int, is_known: bool
) -> None:
    """Work out the non-genetic part of η, and the products of features that the cells are curved in."""
    line, product, place = block.line, block.product, moments.place
    first_curved = moments.linear + 1 if is_known else 1
    for j in range(covariates):
        for i in range(0, width, WIDTH):
            store(line, Line.OFFSET, i, fma(x[j], load(block.covariate, j, i), load(line, Line.OFFSET, i)))
    for f in range(1, len(place)):
        feature = place[0, f]
        if tilts < f <= moments.linear:
            for i in range(0, width, WIDTH):
                store(product, feature, i, load(product, feature, i) * load(line, Line.OUTCOME, i))
        for g in range(first_curved, f + 1):
            both, other = place[f, g], place[0, g]
            for i in range(0, width, WIDTH):
                store(product, both, i, load(product, feature, i) * load(product, other, i))


@inlined
def fill_log_cells(
    block: Block,
    density: Density,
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
        c, has_outcome = unsigned(entries.klass[unsigned(low + e)]), entries.has_outcome[unsigned(low + e)]
        linear = moments.linear if has_outcome else loadings.tilts
        for i in range(0, width, WIDTH):
            value = slope = curve = splat(0.0)
            for f in range(linear):
                value = fma(items.coefficient[c, f], load(product, 1 + f, i), value)
            if orders > 1 and has_outcome:
                eta = load(block.line, Line.OFFSET, i)
                for f in range(moments.linear, loadings.used):
                    eta = fma(items.coefficient[c, unsigned(f)], load(product, outer + f, i), eta)
                log_f, slope, curve = log_density_lanes(density, load(block.line, Line.OUTCOME, i), eta)
                value += log_f
            store(cell, 0, e, i, value)
            if orders > 1:
                store(cell, 1, e, i, slope)
                store(cell, 2, e, i, curve)


@inlined
def sum_cells(
    block: Block, slopes: Slopes, low: int, high: int, width: int, orders: int, is_logged: bool
) -> float:
    """Turn log-cells into cells and total them. Returns Σ count × log(total), or NaN.

    If the total `is_logged`, a row's largest cell becomes 1. The row's weight is the slope of its term.
    """
    cell, line = block.cell, block.line
    value = splat(0.0)
    for i in range(0, width, WIDTH):
        shift = splat(0.0)
        if is_logged:
            shift = load(cell, 0, 0, i)
            for e in range(1, high - low):
                shift = if_less(shift, load(cell, 0, e, i), load(cell, 0, e, i), shift)
        whole = splat(0.0)
        for e in range(high - low):
            scaled = exp(load(cell, 0, e, i) - shift)
            store(cell, 0, e, i, scaled)
            whole = fma(slopes.value[unsigned(low + e)], scaled, whole)
            if orders > 1:
                slope = load(cell, 1, e, i)
                store(cell, 1, e, i, scaled * slope)
                store(cell, 2, e, i, scaled * fma(slope, slope, load(cell, 2, e, i)))
        store(line, Line.TOTAL, i, whole)
        store(line, Line.SPARE, i, shift)
    for i in range(0, width, WIDTH):
        weight = load(line, Line.COUNT, i)
        if is_logged:
            value = fma(weight, log(load(line, Line.TOTAL, i)) + load(line, Line.SPARE, i), value)
            weight /= load(line, Line.TOTAL, i)
        store(line, Line.WEIGHT, i, weight)
    return total(value)


@inlined
def take_known_class(block: Block, probability: float, width: int) -> float:
    """With a single class the logarithm of the cell is at hand. Returns its sum, and sets the weights."""
    cell, line = block.cell, block.line
    value, logarithm = splat(0.0), log(splat(probability))
    for i in range(0, width, WIDTH):
        count = load(line, Line.COUNT, i)
        value = fma(count, load(cell, 0, 0, i) + logarithm, value)
        store(cell, 0, 0, i, splat(1.0))
        store(line, Line.WEIGHT, i, count * (1 / probability))
    return total(value)
