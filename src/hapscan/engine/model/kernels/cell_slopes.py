"""The derivatives of the cells in one block of `mixture`."""

from hapscan.base.arrays import Floats
from hapscan.engine.model.kernels.cells import Entries, Profiles, SubjectRows
from hapscan.engine.model.kernels.workspace import Block, Items, Line, Moments
from hapscan.engine.numerics.derivatives import HAZARD_DIAGONAL, HAZARD_GRADIENT, Derivatives
from hapscan.engine.numerics.jit import as_bool, as_int, inlined, unsigned
from hapscan.engine.numerics.lanes import WIDTH, add_to, fma, load, splat, store, total
from hapscan.engine.numerics.polynomial import Slopes
from hapscan.engine.numerics.vector_math import add_products, clear


@inlined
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
            weight = load(block.line, Line.WEIGHT, i)
            for e in range(high - low):
                store(block.scaled, e, i, weight * load(block.cell, order, e, i))
        weighted, products = block.scaled[: high - low], block.product[first:]
        add_products(block.entry_moment[low:], first, weighted, products, count, width, as_bool(False))


@inlined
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
        entry = unsigned(low + e)
        c, has_outcome = unsigned(entries.klass[entry]), as_int(entries.has_outcome[entry])
        if raised > has_outcome:
            continue
        for item in range(slopes.start[entry], slopes.start[unsigned(low + e + 1)]):
            a, slope = block.local[unsigned(slopes.parameter[unsigned(item)])], slopes.slope[unsigned(item)]
            for i in range(0, width, WIDTH):
                store(target, a, i, fma(slope, load(cell, raised, e, i), load(target, a, i)))
        for item in range(items.stop[c, has_outcome]):
            a, f = block.local[unsigned(items.parameter[c, item])], items.feature[c, item]
            order, row = raised + (f >= moments.linear), moments.place[0, unsigned(f + 1)]
            weight = items.load[c, item] * slopes.value[entry]
            for i in range(0, width, WIDTH):
                term = load(cell, order, e, i) * load(block.product, row, i)
                store(target, a, i, fma(weight, term, load(target, a, i)))


@inlined
def subtract_squares(out: Derivatives, block: Block, size: int, width: int) -> None:
    """The logarithm's own curvature: minus the outer product of each row's gradient."""
    for i in range(0, width, WIDTH):
        weight = -1.0 * load(block.line, Line.WEIGHT, i) / load(block.line, Line.TOTAL, i)
        store(block.line, Line.SPARE, i, weight)
        for a in range(size):
            store(block.scaled, a, i, weight * load(block.gradient, a, i))
    clear(block.square[:size], size)
    add_products(block.square, as_int(0), block.scaled[:size], block.gradient, size, width, as_bool(True))
    for a in range(size):
        parameter = block.touched[a]
        block.square[a, a] *= 0.5
        for b in range(a + 1):
            add_to(out.half, parameter, block.touched[b], block.square[a, b])


@inlined
def fill_offset_lines(block: Block, slopes: Slopes, low: int, high: int, size: int, width: int) -> None:
    """After `subtract_squares`: fill in SLOPE and CURVE, and pass `cross` through the logarithm."""
    line = block.line
    for i in range(0, width, WIDTH):
        slope = curve = splat(0.0)
        for e in range(high - low):
            slope = fma(slopes.value[unsigned(low + e)], load(block.cell, 1, e, i), slope)
            curve = fma(slopes.value[unsigned(low + e)], load(block.cell, 2, e, i), curve)
        weight, spare = load(line, Line.WEIGHT, i), load(line, Line.SPARE, i) * slope
        store(line, Line.SLOPE, i, weight * slope)
        store(line, Line.CURVE, i, fma(spare, slope, weight * curve))
        for a in range(size):
            store(block.cross, a, i, fma(spare, load(block.gradient, a, i), weight * load(block.cross, a, i)))


@inlined
def fill_known_offset_lines(block: Block, items: Items, moments: Moments, c: int, width: int) -> int:
    """The same for a known class. Returns the number of its outcome's parameters, which it lists."""
    line, first = block.line, items.stop[c, 0]
    for i in range(0, width, WIDTH):
        store(line, Line.SLOPE, i, load(line, Line.COUNT, i) * load(block.cell, 1, 0, i))
        store(line, Line.CURVE, i, load(line, Line.COUNT, i) * load(block.cell, 2, 0, i))
    for a in range(items.stop[c, 1] - first):
        block.touched[a] = items.parameter[c, first + a]
        weight, row = items.load[c, first + a], moments.place[0, items.feature[c, first + a] + 1]
        for i in range(0, width, WIDTH):
            store(block.cross, a, i, weight * load(line, Line.CURVE, i) * load(block.product, row, i))
    return items.stop[c, 1] - first


@inlined
def add_offset_derivatives(
    out: Derivatives,
    block: Block,
    profiles: Profiles,
    subjects: SubjectRows,
    size: int,
    first: int,
    width: int,
) -> None:
    """Pass each row's SLOPE, CURVE and `cross` on to the covariates and the cumulative hazard."""
    line, count, covariate = block.line, profiles.covariates.shape[0], block.covariate
    for j in range(count):
        slope = splat(0.0)
        for i in range(0, width, WIDTH):
            slope = fma(load(line, Line.SLOPE, i), load(covariate, j, i), slope)
            store(block.scaled, j, i, load(line, Line.CURVE, i) * load(covariate, j, i))
        out.gradient[j] += total(slope)
    add_products(
        block.covariate_square, as_int(0), block.scaled[:count], covariate, count, width, as_bool(True)
    )
    clear(block.square[:size], count)
    add_products(block.square, as_int(0), block.cross[:size], covariate, count, width, as_bool(False))
    for a in range(size):
        for j in range(count):
            add_to(out.half, block.touched[a], j, block.square[a, j])
    if len(profiles.hazard) == 0:
        return
    columns = out.hazard.shape[1]
    for i in range(width):
        index = profiles.hazard[unsigned(subjects.profile[unsigned(first + i)])]
        if index >= 0:
            add_to(out.hazard, index, columns + HAZARD_GRADIENT, line[Line.SLOPE, i])
            add_to(out.hazard, index, columns + HAZARD_DIAGONAL, line[Line.CURVE, i])
            for j in range(count):
                add_to(out.hazard, index, j, block.scaled[j, i])
            for a in range(size):
                add_to(out.hazard, index, block.touched[a], block.cross[a, i])
