"""The working memory of `mixture`, which takes a block of rows with one genotype pattern at a time."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.kernels.cells import Entries, Loadings, Profiles
from hapscan.engine.model.kernels.density import LINEAR
from hapscan.engine.numerics.jit import inlined, kernel
from hapscan.engine.numerics.lanes import WIDTH, padded
from hapscan.engine.numerics.polynomial import Slopes

BLOCK = 128
ROOM = BLOCK + WIDTH  # Rows a power of two apart would compete for the same lines of the cache.


class Line(IntEnum):
    """The rows of `Block.line`. SLOPE and CURVE are derivatives with respect to the row's η."""

    COUNT, OUTCOME, OFFSET, TOTAL, WEIGHT, SLOPE, CURVE, SPARE = range(8)


class Moments(NamedTuple):
    """Where the products of features are, among the rows of `Block.product` and the columns of the sums.

    A product has *order* k if k of its factors act through the outcome's density, and is then summed
    against the k-th derivative of the cells in η. Order 0 has the 1, the features of the tilt and their
    products. Order 1 has the other features and their products with those, and order 2 the rest.
    """

    place: Ints  # [f + 1, g + 1], where 0 stands for the 1.
    start: Ints  # Of each order.
    linear: int  # Features of order 0. For a rare disease that is all of them, the outcome's times y.


class Items(NamedTuple):
    """The loadings that are not zero, by class, those of the tilt first."""

    stop: Ints  # [class, whether the entry has an outcome]
    parameter: Ints
    feature: Ints
    load: Floats
    coefficient: Floats  # [class, feature]


class Block(NamedTuple):
    """Up to BLOCK rows that share a pattern. The last axis of the first group of arrays is the row."""

    line: Floats
    product: Floats
    covariate: Floats
    cell: Floats  # [k, entry]: the k-th derivative in η of the cell, without Q.
    gradient: Floats  # [local parameter]: the gradient of the row's total.
    cross: Floats  # [local parameter]: its derivative in η.
    scaled: Floats

    square: Floats  # Sums of products of the above, by local parameter or covariate.
    covariate_square: Floats
    entry_moment: Floats  # [entry, product]
    local: Ints  # Position of a parameter among those that the pattern touches, or -1.
    touched: Ints


@inlined
def has_offset(profiles: Profiles) -> bool:
    """Whether η has a part that is not genetic."""
    return profiles.covariates.shape[0] > 0 or len(profiles.hazard) > 0


@kernel
def place_moments(profiles: Profiles, loadings: Loadings) -> Moments:
    """Number the products of the features in use."""
    used = loadings.used
    linear = used if profiles.density.cumulant == LINEAR and not has_offset(profiles) else loadings.tilts
    place, start, count = np.empty((used + 1, used + 1), np.int64), np.zeros(4, np.int64), 0
    for order in range(3):
        for f in range(used + 1):
            for g in range(f, used + 1):
                if (f > linear) + (g > linear) == order:
                    place[f, g] = place[g, f] = count
                    count += 1
        count = start[order + 1] = padded(count)
    return Moments(place, start, linear)


@kernel
def list_items(loadings: Loadings, x: Floats) -> Items:
    """The loadings in use, and the classes' coefficients at `x`."""
    classes, room = len(loadings.load), loadings.used * loadings.load.shape[2] + 1
    stop, coefficient = np.zeros((classes, 2), np.int64), np.zeros((classes, loadings.used))
    indices = np.empty((2, classes, room), np.int64)
    items = Items(stop, indices[0], indices[1], np.empty((classes, room)), coefficient)
    for c in range(classes):
        count = 0
        for f in range(loadings.used):
            for k in range(loadings.load.shape[2]):
                load, parameter = loadings.load[c, f, k], loadings.parameter[c, f, k]
                items.parameter[c, count], items.feature[c, count], items.load[c, count] = parameter, f, load
                items.coefficient[c, f] += load * x[parameter]
                count += load != 0
            items.stop[c, 1] = count
            if f < loadings.tilts:
                items.stop[c, 0] = count
    return items


@kernel
def make_block(
    entries: Entries, slopes: Slopes, items: Items, moments: Moments, covariates: int, dense: int
) -> Block:
    """Room for the largest pattern."""
    most = size = 1
    for pattern in range(len(entries.start) - 1):
        low, high = entries.start[pattern], entries.start[pattern + 1]
        most = max(most, high - low)
        size = max(size, slopes.start[high] - slopes.start[low] + (high - low) * items.load.shape[1])
    size, covariates = padded(min(size, dense)), padded(covariates)
    block = Block(
        np.empty((Line.SPARE + 1, ROOM)),
        np.empty((moments.start[3], ROOM)),
        np.empty((covariates, ROOM)),
        np.empty((3, most, ROOM)),
        np.empty((size, ROOM)),
        np.empty((size, ROOM)),
        np.empty((max(size, covariates, most), ROOM)),
        np.empty((size, max(size, covariates))),
        np.zeros((covariates, covariates)),
        np.zeros((len(entries.klass), moments.start[3])),
        np.empty(dense, np.int64),
        np.empty(dense + 1, np.int64),
    )
    for parameter in range(dense):
        block.local[parameter] = -1
    for i in range(ROOM):
        block.product[0, i] = 1.0
    return block
