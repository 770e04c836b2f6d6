"""Which products of predictors and features the Hessian needs, and where each sum belongs.

Between coefficients it is Σ_i (second derivative in two predictors) × (two features).
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.kernels.phases import PredictorIndex
from hapscan.engine.numerics.lanes import with_room
from hapscan.engine.numerics.rows import RowProducts, row_products


class Coefficients(NamedTuple):
    """Those of α, β and ζ that a model has. Each multiplies one feature in one predictor."""

    parameter: Ints  # [coefficient], as are the next three: its place in x.
    predictor: Ints
    column: Ints  # Among those of x, m and w.
    feature: Ints
    genetic: slice  # The predictors of β. The first is α'x, and the last are those of ζ.
    stop: int  # In x, the end of the coefficients of the largest model.


class Block(NamedTuple):
    """Some of the second derivatives: pairs of predictors by products of features."""

    pairs: slice
    products: Ints  # [2, product]
    sums: slice  # Among those of all blocks. Each pair's are filled to whole vectors.


class Pairing(NamedTuple):
    """That of one model."""

    predictors: PredictorIndex
    of_phases: Ints  # [coefficient of β or ζ]: its place among those of `predictors`.
    pairs: Ints  # [2, pair] of predictors. The next two have that form too.
    coefficients: Ints  # Of a predictor and a feature.
    cells: Ints  # Of two factors, among those of both sides.
    moments: RowProducts  # From the cells to their second moment in each pair of predictors.
    blocks: list[Block]
    place: Ints  # [parameter, parameter]: where its sum is among those of all blocks, or -1 if it has none.
    columns: Floats  # [side × class, coefficient]: its predictor's part in the cell.


def _numbers(pairs: Ints) -> Ints:
    """[item, item]: the place of each unordered pair among `pairs` [2, pair]."""
    number = np.zeros((pairs.max() + 1,) * 2, np.int64)
    number[pairs[0], pairs[1]] = number[pairs[1], pairs[0]] = np.arange(pairs.shape[1])
    return number


def _list_blocks(own: Coefficients, predictors: int) -> tuple[Ints, list[Block], Ints]:
    """The pairs with β need only the products with a modifier, and those without α none of x alone."""
    pairs, products = np.array(np.triu_indices(predictors)), np.array(np.tril_indices(own.feature.max() + 1))
    is_genetic = np.isin(np.arange(predictors), np.r_[own.genetic])
    block = np.where(is_genetic[pairs].any(axis=0), 0, np.where(pairs[0] == 0, 1, 2))
    lacks_modifier = ~np.isin(products[1], own.feature[is_genetic[own.predictor]])
    pairs = pairs.take(block.argsort(kind="stable"), axis=1)
    products = products.take(lacks_modifier.argsort(kind="stable"), axis=1)

    row = _numbers(pairs)[np.ix_(own.predictor, own.predictor)]
    column = _numbers(products)[np.ix_(own.feature, own.feature)]
    blocks, place, first, start = [], np.empty_like(row), 0, 0
    for size in np.bincount(block).tolist():
        if (is_inside := (row >= first) & (row < first + size)).any():
            low, high = column[is_inside].min(), column[is_inside].max() + 1
            room = with_room(high - low)
            place[is_inside] = (start + (row - first) * room + column - low)[is_inside]
            blocks.append(
                Block(
                    slice(first, first + size),
                    products[:, low:high].copy(),
                    slice(start, start + size * room),
                )
            )
            start += size * room
        first += size
    in_x = np.full((own.stop, own.stop), -1)
    in_x[np.ix_(own.parameter, own.parameter)] = place
    return pairs, blocks, in_x


def _index_predictors(own: Coefficients, design: Floats, pairs: Ints) -> PredictorIndex:
    predictors = design.shape[2]
    first, depth = np.zeros((2, predictors), np.int64)
    for j in np.unique(own.predictor)[1:]:  # α'x is the same in all of a subject's cells.
        features = own.feature[own.predictor == j]
        first[j], depth[j] = features.min(), with_room(np.ptp(features) + 1)
    filled = np.pad(design, ((0, 0), (0, 0), (0, with_room(predictors) - predictors)))
    return PredictorIndex(filled, _numbers(pairs), np.r_[0, depth.cumsum()], first)


def pair_up(own: Coefficients, design: Floats, cells: Ints) -> Pairing:
    """For the `design` [side, class, predictor], and the two factors of each cell, `cells` [2, cell]."""
    pairs, blocks, place = _list_blocks(own, design.shape[2])
    index, by_cell = _index_predictors(own, design, pairs), design.reshape(cells.shape[1], -1)
    of_phases = ((index.start[:-1] - index.feature)[own.predictor] + own.feature)[own.predictor > 0]
    weight = (by_cell[:, pairs[0]] * by_cell[:, pairs[1]]).T
    target, cell = weight.nonzero()
    moments = row_products(target, cell, 0 * cell, weight[target, cell])
    coefficients, columns = np.array([own.predictor, own.feature]), by_cell[:, own.predictor]
    return Pairing(index, of_phases, pairs, coefficients, cells, moments, blocks, place, columns)
