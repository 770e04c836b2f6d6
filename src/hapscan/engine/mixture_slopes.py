"""The steps of `mixture` that differentiate a block's cells."""

from hapscan.base.arrays import Floats
from hapscan.engine.cells import Entries, Profiles, Runs
from hapscan.engine.derivatives import HAZARD_DIAGONAL, HAZARD_GRADIENT, Derivatives
from hapscan.engine.jit import as_bool, as_int, loop
from hapscan.engine.lanes import WIDTH, add_to, fma, load, splat, store, total
from hapscan.engine.mixture_work import (
    COUNT,
    CURVE,
    SLOPE,
    SPARE,
    TOTAL,
    WEIGHT,
    Block,
    Items,
    Moments,
)
from hapscan.engine.polynomial import Slopes
from hapscan.engine.vector_math import add_products, at, clear


@loop
def add_entry_moments(
    block: Block, moments: Moments, low: int, high: int, width: int, orders: int, is_known: bool
) -> None:
    """Sum each entry's weighted cells against the products. A known class is curved in η alone."""
    used, linear = len(moments.place) - 1, moments.linear
    for order in range(orders):
        first, count = moments.start[order], moments.start[order + 1] - moments.start[order]
        if is_known and order < 2:
            count = used - linear if order else linear + 1
        for i in range(0, width, WIDTH):
            weight = load(block.line, WEIGHT, i)
            for e in range(high - low):
                store(block.scaled, e, i, weight * load(block.cell, order, e, i))
        weighted, products = block.scaled[: high - low], block.product[first:]
        add_products(block.entry_moment[low:], first, weighted, products, count, width, as_bool(False))


@loop
def fill_row_gradients(
    target: Floats,
    block: Block,
    entries: Entries,
    items: Items,
    moments: Moments,
    slopes: Slopes,
    low: int,
    high: int,
    width: int,
    raised: int,
) -> None:
    """Put the gradient of each row's total into `target`, differentiated `raised` more times in η."""
    cell = block.cell
    clear(target, width)
    for e in range(high - low):
        entry = at(low, e)
        c, has_outcome = at(entries.klass[entry], 0), as_int(entries.has_outcome[entry])
        if raised > has_outcome:
            continue
        for item in range(slopes.start[entry], slopes.start[at(low, e + 1)]):
            a, slope = block.local[at(slopes.parameter[at(item, 0)], 0)], slopes.slope[at(item, 0)]
            for i in range(0, width, WIDTH):
                store(target, a, i, fma(slope, load(cell, raised, e, i), load(target, a, i)))
        for item in range(items.stop[c, has_outcome]):
            a, f = block.local[at(items.parameter[c, item], 0)], items.feature[c, item]
            order, row = raised + (f >= moments.linear), moments.place[0, at(f, 1)]
            weight = items.load[c, item] * slopes.value[entry]
            for i in range(0, width, WIDTH):
                own = load(cell, order, e, i) * load(block.product, row, i)
                store(target, a, i, fma(weight, own, load(target, a, i)))


@loop
def subtract_squares(out: Derivatives, block: Block, size: int, width: int) -> None:
    """The logarithm's own curvature: minus the outer product of each row's gradient."""
    for i in range(0, width, WIDTH):
        weight = -1.0 * load(block.line, WEIGHT, i) / load(block.line, TOTAL, i)
        store(block.line, SPARE, i, weight)
        for a in range(size):
            store(block.scaled, a, i, weight * load(block.gradient, a, i))
    clear(block.square[:size], size)
    add_products(block.square, as_int(0), block.scaled[:size], block.gradient, size, width, as_bool(True))
    for a in range(size):
        parameter = block.touched[a]
        block.square[a, a] *= 0.5
        for b in range(a + 1):
            add_to(out.half, parameter, block.touched[b], block.square[a, b])


@loop
def fill_offset_lines(block: Block, slopes: Slopes, low: int, high: int, size: int, width: int) -> None:
    """After `subtract_squares`: fill in SLOPE and CURVE, and pass `cross` through the logarithm."""
    line = block.line
    for i in range(0, width, WIDTH):
        slope = curve = splat(0.0)
        for e in range(high - low):
            slope = fma(slopes.value[at(low, e)], load(block.cell, 1, e, i), slope)
            curve = fma(slopes.value[at(low, e)], load(block.cell, 2, e, i), curve)
        weight, spare = load(line, WEIGHT, i), load(line, SPARE, i) * slope
        store(line, SLOPE, i, weight * slope)
        store(line, CURVE, i, fma(spare, slope, weight * curve))
        for a in range(size):
            store(block.cross, a, i, fma(spare, load(block.gradient, a, i), weight * load(block.cross, a, i)))


@loop
def fill_known_offset_lines(block: Block, items: Items, moments: Moments, c: int, width: int) -> int:
    """The same for a known class. Returns the number of its outcome's parameters, which it lists."""
    line, first = block.line, items.stop[c, 0]
    for i in range(0, width, WIDTH):
        store(line, SLOPE, i, load(line, COUNT, i) * load(block.cell, 1, 0, i))
        store(line, CURVE, i, load(line, COUNT, i) * load(block.cell, 2, 0, i))
    for a in range(items.stop[c, 1] - first):
        block.touched[a] = items.parameter[c, first + a]
        weight, row = items.load[c, first + a], moments.place[0, items.feature[c, first + a] + 1]
        for i in range(0, width, WIDTH):
            store(block.cross, a, i, weight * load(line, CURVE, i) * load(block.product, row, i))
    return items.stop[c, 1] - first


@loop
def add_offset_derivatives(
    out: Derivatives, block: Block, profiles: Profiles, runs: Runs, size: int, first: int, width: int
) -> None:
    """Pass each row's SLOPE, CURVE and `cross` on to the covariates and the cumulative hazard."""
    line, count, covariate = block.line, profiles.covariates.shape[0], block.covariate
    for j in range(count):
        slope = splat(0.0)
        for i in range(0, width, WIDTH):
            slope = fma(load(line, SLOPE, i), load(covariate, j, i), slope)
            store(block.scaled, j, i, load(line, CURVE, i) * load(covariate, j, i))
        out.gradient[j] += total(slope)
    add_products(
        block.covariate_square, as_int(0), block.scaled[:count], covariate, count, width, as_bool(True)
    )
    clear(block.square[:size], count)
    add_products(block.square, as_int(0), block.cross[:size], covariate, count, width, as_bool(False))
    for a in range(size):
        for j in range(count):
            add_to(out.half, block.touched[a], j, block.square[a, j])
    columns = out.hazard.shape[1]
    for i in range(width if len(profiles.hazard) else 0):
        index = profiles.hazard[at(runs.profile[at(first, i)], 0)]
        if index >= 0:
            add_to(out.hazard, index, columns + HAZARD_GRADIENT, line[SLOPE, i])
            add_to(out.hazard, index, columns + HAZARD_DIAGONAL, line[CURVE, i])
            for j in range(count):
                add_to(out.hazard, index, j, block.scaled[j, i])
            for a in range(size):
                add_to(out.hazard, index, block.touched[a], block.cross[a, i])
