"""A class's tilt and odds, as the product of one factor for each of its haplotypes.

A subject has a few linear *predictors*: w'ζ for each column of the tilt, m'β for each genetic column, and
α'x. The log of a cell is a sum of them. On *side* 0 it has the tilt alone, and on side 1 the odds too. With
additive terms the cell is a_k a_l, so a sum over all classes is a quadratic form in as many factors as there
are groups. A class that is no such product, as a homozygote under a dominant mode, has a factor of its own.
"""

from functools import cached_property

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.classes import Classes
from hapscan.engine.model.factorised.pairing import Coefficients, Pairing, pair_up
from hapscan.engine.model.factorised.stretches import Stretches
from hapscan.engine.model.index import ParameterIndex
from hapscan.engine.model.kernels.quadratic import Jumps, add_feature_sums, add_squares, make_factors
from hapscan.engine.numerics.lanes import Reals, with_room


def _split(classes: Classes, design: Floats) -> Ints:
    """[2, class]: two classes whose rows of `design` [class, column] add up to each one's."""
    halves = np.array([np.arange(len(design)), classes.baseline])
    first, second = np.tril_indices(len(classes.of_pair))
    whole, parts = classes.of_pair[first, second], classes.of_pair[[first, second], 0]
    adds_up = (design[parts].sum(axis=0) == design[whole]).all(axis=1)
    halves[:, whole[adds_up]] = parts[:, adds_up]
    return halves


def _list_coefficients(index: ParameterIndex, widths: list[int], stretches: Stretches) -> Coefficients:
    """α, β and ζ have `widths` predictors. Each is a matrix [column, predictor] in x."""
    found, column, predictor = [], 0, 0
    for start, width, features in zip((0, index.effects, index.tilts), widths, stretches.sets, strict=True):
        row, own = np.divmod(np.arange(len(features) * width), width)
        found.append([start + np.arange(len(row)), predictor + own, column + row, features[row]])
        column, predictor = column + len(features), predictor + width
    parameters, predictors, columns, features = np.hstack(found)
    return Coefficients(parameters, predictors, columns, features, slice(1, 1 + widths[1]), index.normalisers)


class Factors:
    """Those of the classes of `index`, in one of the nested models."""

    def __init__(self, index: ParameterIndex, genetic: Floats, tilted: Floats, stretches: Stretches) -> None:
        """`genetic` and `tilted` are the columns of β and ζ, as [class, column]."""
        classes, self.stretches, ones = index.classes, stretches, np.ones((len(genetic), 1))
        self.coefficients = _list_coefficients(index, [1, genetic.shape[1], tilted.shape[1]], stretches)
        self._room = with_room(stretches.depth)
        self._place = self.coefficients.predictor * self._room + self.coefficients.feature
        # [side, class, predictor]
        self.design = np.array([np.hstack([side * ones, side * genetic, tilted]) for side in (0, 1)])

        chosen, halves = np.unique(_split(classes, self.design[1, :, 1:]), return_inverse=True)
        self.first, self.second = np.sort(halves.reshape(2, -1), axis=0)[::-1]  # [class]
        self._used, self.count = len(chosen), with_room(len(chosen))  # The others are in no cell.
        filling = (0, self.count - len(chosen))
        # [predictor, factor of either side]: its part in the factor's logarithm.
        self.loadings = (
            np.pad(self.design[:, chosen], ((0, 0), filling, (0, 0))).reshape(2 * self.count, -1).T
        )
        self.loadings[0] /= 2  # Each of a cell's two factors has half of α'x.
        self._haploid = (
            np.tile(np.pad(classes.haploid[chosen], filling), 2) if np.ptp(1 * classes.haploid) else None
        )

        # Where each cell is in a matrix [side, factor, factor], and the reverse.
        places, cells = np.arange(2 * self.count**2).reshape(2, self.count, -1), np.arange(2 * len(genetic))
        self._in_matrix, self._cell = places[:, self.first, self.second], np.full(places.shape, -1)
        for one, other in ((self.first, self.second), (self.second, self.first)):
            self._cell[:, one, other] = cells.reshape(2, -1)
        self._twice_on_diagonal = 1 + np.eye(self.count)

    def at(self, x: Floats, precision: type) -> Reals:
        """The factors, as [stretch, factor of either side, profile]. Those of another ploidy are zero."""
        stretches, size = self.stretches, len(self.loadings) * self._room
        of_predictors = np.bincount(self._place, x.take(self.coefficients.parameter), size).reshape(
            -1, self._room
        )
        of_factors = self.loadings.T.dot(of_predictors[:, : stretches.depth]).astype(precision)
        factors = make_factors(of_factors, stretches.rounded(precision)[0], self._used)
        if self._haploid is not None:
            factors *= self._haploid[:, None] == stretches.haploid[:, None]
        return factors

    def form(self, coefficients: Floats) -> Floats:
        """[side, factor, factor]: the quadratic form that is twice Σ `coefficients` [side, class] × cell."""
        return np.append(coefficients, 0.0).take(self._cell) * self._twice_on_diagonal

    def class_sums(self, factors: Reals, weights: Reals) -> Floats:
        """[side, class]: the sum of each cell over the profiles, with `weights` [stretch, profile]."""
        squares = np.zeros((2, self.count, self.count))
        add_squares(squares, factors, weights)
        return squares.take(self._in_matrix)

    def add_gradient(
        self, gradient: Floats, coefficients: Floats, factors: Reals, copies: Reals, jumps: Jumps
    ) -> Reals:
        """Add the slopes in α, β and ζ, and return D, which has the `coefficients` of `form`."""
        features, counts = self.stretches.rounded(factors.dtype.type)
        sums, form = np.zeros((2 * self.count, self._room)), self.form(coefficients).astype(factors.dtype)
        totals = add_feature_sums(sums, form, factors, copies, counts, jumps, features)
        gradient[self.coefficients.parameter] += self.loadings.dot(sums).take(self._place)
        return totals

    @cached_property
    def pairing(self) -> Pairing:
        cells = np.array([np.r_[half, half + self.count] for half in (self.first, self.second)])
        return pair_up(self.coefficients, self.design, cells)
