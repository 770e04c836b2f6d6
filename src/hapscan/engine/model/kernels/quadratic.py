"""The factorised normaliser's matrix products, which have too few rows for BLAS to be fast.

Arrays are [stretch, row, profile], so that a stretch of profiles stays in the cache. It has whole pairs of
vectors. The factors are those of side 0 and then those of side 1, each a multiple of four. All `Reals` of one
call have the same precision.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.numerics.jit import as_bool, as_int, kernel
from hapscan.engine.numerics.lanes import Reals, fma, load, splat, store, width_of
from hapscan.engine.numerics.vector_math import add_products, combine_rows, exp


class Jumps(NamedTuple):
    """Those of F. Each is a free number over Σ_side (`loads` · factors)², and so moves with the factors."""

    size: Reals  # [stretch, profile], times the count. If it is empty, the jumps are count / D.
    loads: Reals  # [side, factor]
    leaning: Reals  # [stretch, side, profile]: the slope of that sum's logarithm in `loads` · factors.


@kernel
def make_factors(coefficients: Reals, features: Reals, used: int) -> Reals:
    """exp(`coefficients` [factor, feature] @ `features`), but zero after the first `used` of each side."""
    factors = np.empty((len(features), len(coefficients), features.shape[2]), features.dtype)
    step = width_of(load(features, 0, 0, 0))
    for s in range(len(factors)):
        own = factors[s]
        combine_rows(own, as_int(0), coefficients, features[s], as_int(0))
        for r in range(len(own)):
            for i in range(0, own.shape[1] if r % (len(own) // 2) < used else 0, step):
                store(own, r, i, exp(load(own, r, i)))
    return factors


@kernel
def make_jumps(factors: Reals, loads: Reals, logarithms: Reals, counts: Reals) -> tuple[Reals, Jumps]:
    """One subject's jump [stretch, profile] and all's, given the `logarithms` of the free numbers."""
    count, zero = loads.shape[1], splat(0.0, load(factors, 0, 0, 0))
    each, size = np.empty(counts.shape, counts.dtype), np.empty(counts.shape, counts.dtype)
    leaning = np.empty((len(counts), 2, counts.shape[1]), counts.dtype)
    for s in range(len(factors)):
        for i in range(0, factors.shape[2], width_of(zero)):
            plain = odds = zero
            for r in range(count):
                plain = fma(loads[0, r], load(factors, s, r, i), plain)
                odds = fma(loads[1, r], load(factors, s, count + r, i), odds)
            inverse = 1.0 / fma(plain, plain, odds * odds)
            jump = exp(load(logarithms, s, i)) * inverse
            store(each, s, i, jump)
            store(size, s, i, jump * load(counts, s, i))
            store(leaning, s, 0, i, 2.0 * inverse * plain)
            store(leaning, s, 1, i, 2.0 * inverse * odds)
    return each, Jumps(size, loads, leaning)


@kernel
def add_squares(out: Floats, factors: Reals, weights: Reals) -> None:
    """Add the weighted products of the factors to the lower triangles of `out` [side, factor, factor]."""
    count, width, step = out.shape[1], factors.shape[2], width_of(load(factors, 0, 0, 0))
    scaled = np.empty((count, width), factors.dtype)
    for s in range(len(factors)):
        for side in range(2):
            own = factors[s][side * count :]
            for r in range(count):
                for i in range(0, width, step):
                    store(scaled, r, i, load(own, r, i) * load(weights, s, i))
            add_products(out[side], as_int(0), scaled, own, count, width, as_bool(True))


@kernel
def add_feature_sums(
    out: Floats, form: Reals, factors: Reals, copies: Reals, counts: Reals, jumps: Jumps, features: Reals
) -> Reals:
    """Add the slopes in the log factors, times the features, to `out` [factor, feature], and return D.

    D [stretch, profile] is half the quadratic `form` [side, factor, factor]. The slopes are the numerator's,
    `copies`, and those of count × log(jump) - jump × D.
    """
    count, width, zero = form.shape[1], factors.shape[2], splat(0.0, load(factors, 0, 0, 0))
    totals, net = np.empty(counts.shape, counts.dtype), np.empty((2 * count, width), counts.dtype)
    for s in range(len(factors)):
        own = factors[s]
        for side in range(2):
            combine_rows(net, side * count, form[side], own, side * count)
        for i in range(0, width, width_of(zero)):
            plain = odds = zero
            for r in range(count):
                plain = fma(load(net, r, i), load(own, r, i), plain)
                odds = fma(load(net, count + r, i), load(own, count + r, i), odds)
            total, subjects = 0.5 * (plain + odds), load(counts, s, i)
            store(totals, s, i, total)
            jump = load(jumps.size, s, i) if len(jumps.size) else subjects / total
            for side in range(2):
                lean = (
                    (subjects - jump * total) * load(jumps.leaning, s, side, i) if len(jumps.size) else zero
                )
                for k in range(count):
                    r = side * count + k
                    slope = fma(jump, load(net, r, i), jumps.loads[side, k] * lean)
                    store(net, r, i, load(copies, s, r, i) - slope * load(own, r, i))
        add_products(out, as_int(0), net, features[s], out.shape[1], width, as_bool(False))
    return totals
