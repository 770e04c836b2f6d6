"""Arithmetic on whole rows, where numpy would need several passes."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.numerics.jit import as_bool, kernel, unsigned
from hapscan.engine.numerics.lanes import WIDTH, Reals, load, store, width_of
from hapscan.engine.numerics.vector_math import add_products

_AT_ONCE = 3 * WIDTH  # Rows that stay in the nearest cache.


class RowProducts(NamedTuple):
    """For each k, row `target[k]` gets `weight[k]` times the product of the rows `left[k]` and `right[k]`."""

    target: Ints
    left: Ints
    right: Ints
    weight: Floats


def row_products(target: Ints, left: Ints, right: Ints, weight: Floats) -> RowProducts:
    target, left, right = map(np.ascontiguousarray, (target, left, right))
    return RowProducts(target, left, right, weight)


@kernel
def add_row_products(out: Reals, products: RowProducts, left: Reals, right: Reals) -> None:
    """Add the `products` of rows of `left` and `right` to rows of `out`. All rows are equally long."""
    for k in range(len(products.target)):
        target, weight = unsigned(products.target[k]), out.dtype.type(products.weight[k])
        one, other = unsigned(products.left[k]), unsigned(products.right[k])
        for i in range(out.shape[1]):
            out[target, i] += weight * left[one, i] * right[other, i]


@kernel
def multiply_rows(pairs: Ints, left: Reals, right: Reals) -> Reals:
    """The product of each of the `pairs` [2, pair] of a row of `left` and one of `right`."""
    out = np.empty((pairs.shape[1], left.shape[1]), left.dtype)
    for k in range(len(out)):
        one, other = unsigned(pairs[0, k]), unsigned(pairs[1, k])
        for i in range(out.shape[1]):
            out[k, i] = left[one, i] * right[other, i]
    return out


@kernel
def add_triple_products(
    out: Floats, rows: Reals, pairs: Ints, left: Reals, right: Reals, lower: bool
) -> None:
    """Add `rows @ multiply_rows(pairs, left, right).T` to `out`, whose rows are filled to whole vectors.

    With `lower`, entries above the diagonal may be skipped.
    """
    width, count = rows.shape[1], pairs.shape[1]
    products = np.zeros((_AT_ONCE, width), rows.dtype)
    for first in range(0, count, _AT_ONCE):
        size, top = min(_AT_ONCE, count - first), first * lower
        for k in range(size):
            one, other = pairs[0, first + k], pairs[1, first + k]
            for i in range(0, width, width_of(load(rows, 0, 0))):
                store(products, k, i, load(left, one, i) * load(right, other, i))
        add_products(out[top:], first, rows[top:], products, size, width, as_bool(False))
