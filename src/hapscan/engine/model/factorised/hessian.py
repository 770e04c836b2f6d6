"""The Hessian of the factorised sums, as matrix products over stretches of subjects.

Between coefficients it is a sum of Kronecker products: of a subject's second derivatives in the predictors,
and of the subject's features. The numerator and the normaliser share that product. The other parameters are
the *scalars*, which enter through polynomials.
"""

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.factorised.sums import FactorisedSums
from hapscan.engine.model.kernels.phases import PhaseSums, add_phase_curvature
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.lanes import Reals, with_room
from hapscan.engine.numerics.polynomial import Slopes, add_chain_rule, differentiate
from hapscan.engine.numerics.rows import (
    RowProducts,
    add_row_products,
    add_triple_products,
    multiply_rows,
    row_products,
)


def _chain(slopes: Slopes, row: Ints, first: int) -> RowProducts:
    """The chain rule from each polynomial's `row` to the parameters from `first` on."""
    source = row.repeat(np.diff(slopes.start))
    return row_products(
        slopes.parameter[: len(source)] - first, source, 0 * source, slopes.slope[: len(source)]
    )


def _apply(chain: RowProducts, rows: Floats, parameters: int) -> Floats:
    out = np.zeros((parameters, rows.shape[1]))
    add_row_products(out, chain, rows, np.ones((1, rows.shape[1])))
    return out


def _filled(rows: int, columns: int) -> Floats:
    """Zeros, with more columns up to whole vectors."""
    return np.zeros((rows, with_room(columns)))


def _each_row(rows: int) -> Ints:
    """[2, row]: the pairs of each of that many rows with a single other."""
    return np.array([np.arange(rows), np.zeros(rows, np.int64)])


class _Products:
    """The sums over subjects that make up the Hessian."""

    def __init__(
        self, sums: FactorisedSums, probabilities: Slopes, coefficients: Slopes, precision: type
    ) -> None:
        self.sums, self.probabilities, self.precision = sums, probabilities, precision
        own, first, by_cell = sums.factors, sums.index.normalisers, sums.by_cell(coefficients.value)
        cells, scalars, moments = by_cell.size, sums.dense - first, own.pairing.moments
        self.by_cell = _chain(coefficients, sums.cell, first)
        self.to_scalars: Reals | None = None
        if scalars < cells:  # As without multipliers. The chain rule is then cheaper for each subject.
            self.to_scalars = _apply(self.by_cell, np.eye(cells), scalars).astype(precision)
        self.of_cells = moments._replace(weight=-moments.weight * by_cell.take(moments.left))
        self.form: Reals = own.form(by_cell).astype(precision)
        self.loadings: Reals = own.loadings.astype(precision)

        self.blocks = np.zeros(own.pairing.blocks[-1].sums.stop + 1)
        rows, depth = min(cells, scalars), own.stretches.depth
        self.moments, self.square = _filled(cells, depth), _filled(rows, rows)
        self.mixed = _filled(rows, len(own.coefficients.parameter))
        self.of_features, self.of_basis = _each_row(depth), _each_row(rows)
        self.phase_square = np.zeros((scalars, scalars))
        self.phase_mixed = np.zeros((len(probabilities.value), own.pairing.predictors.start[-1]))

    def add(self, s: int, factors: Floats, totals: Floats) -> None:
        """Add stretch `s`, given its `factors` [factor, profile] and D [profile]."""
        sums, stretches, phases = self.sums, self.sums.factors.stretches, self.sums.merged_phases
        pairing, root = sums.factors.pairing, np.sqrt(sums.counts[s])
        # Cells are shares of D. They and the means carry the root of the count, so that products carry it.
        shares: Reals = factors.astype(self.precision) * np.sqrt(root / totals).astype(self.precision)
        features: Reals = stretches.rounded(self.precision)[0][s, : stretches.depth]
        roots: Reals = root[None].astype(self.precision, copy=False)
        slopes = (self.form @ shares.reshape(2, -1, len(root))).reshape(shares.shape) * shares
        cells, means = multiply_rows(pairing.cells, shares, shares), self.loadings @ slopes

        basis = cells if self.to_scalars is None else self.to_scalars @ cells
        add_triple_products(self.moments, cells, self.of_features, features, roots, False)
        add_triple_products(self.square, basis, self.of_basis, basis, np.ones_like(roots), True)
        add_triple_products(self.mixed, basis, pairing.coefficients, means, features, False)

        curvature = multiply_rows(pairing.pairs, means, means)
        add_row_products(curvature, self.of_cells, cells, roots)
        add_phase_curvature(
            PhaseSums(curvature, self.phase_mixed, self.phase_square),
            phases,
            np.arange(*phases.stretch.searchsorted([s, s + 1])),
            self.probabilities,
            sums.index.normalisers,
            factors,
            pairing.predictors,
            stretches.features[s].T.copy(),
        )
        for rows, products, places in pairing.blocks:
            out = self.blocks[places].reshape(rows.stop - rows.start, -1)
            add_triple_products(out, curvature[rows], products, features, features, False)

    def spread(self, half: Floats) -> None:
        own, pairing, scalars = (
            self.sums.factors.coefficients,
            self.sums.factors.pairing,
            len(self.phase_square),
        )
        half[: own.stop, : own.stop] = (self.blocks / 2).take(pairing.place)
        direct = pairing.columns * self.moments.take(own.feature, axis=1)
        square, mixed = np.tril(self.square[:, : len(self.square)]), self.mixed[:, : len(own.feature)]
        square.flat[:: len(square) + 1] /= 2
        if self.to_scalars is None:
            square = _apply(self.by_cell, _apply(self.by_cell, square, scalars).T.copy(), scalars)
            mixed = _apply(self.by_cell, mixed - direct, scalars)
        else:
            mixed = mixed - _apply(self.by_cell, direct, scalars)
        by_entry = _chain(self.probabilities, np.arange(len(self.phase_mixed)), own.stop)
        of_phases = _apply(by_entry, self.phase_mixed, scalars).take(pairing.of_phases, axis=1)
        mixed[:, -of_phases.shape[1] :] += of_phases
        half[own.stop :, own.parameter] = mixed
        half[own.stop :, own.stop :] += square - self.phase_square


def _to_normalisers(out: Derivatives, normalisers: slice, scales: Floats) -> None:
    """From derivatives in the `scales`, exp(-u), to those in u."""
    places = np.arange(normalisers.start, normalisers.stop)
    out.gradient[normalisers] *= -scales
    out.half[normalisers] *= -scales[:, None]
    out.half[normalisers.start :, normalisers] *= -scales
    out.half[places, places] -= out.gradient[normalisers] / 2


def add_derivatives(sums: FactorisedSums, out: Derivatives, natural: Floats, precision: type) -> float:
    """Put the derivatives of the two sums at the `natural` parameters into zeros, and return their value.

    `precision` is that of the Hessian's products within a stretch. All else is in double precision.
    """
    own, x = sums.factors, sums.with_scales(natural)
    factors, coefficients = own.at(x, np.float64), differentiate(sums.coefficients, x)
    numerator, probabilities = sums.numerator(x, factors), differentiate(sums.probabilities, x)
    totals = sums.normaliser(out.gradient, coefficients.value, factors, numerator.copies)
    value = numerator.value - np.vdot(sums.counts, np.log(totals))
    if not np.isfinite(value):
        return np.nan
    weight = own.class_sums(factors, -sums.counts / totals).take(sums.cell)
    add_chain_rule(out, sums.coefficients, x, coefficients, weight)
    add_chain_rule(out, sums.probabilities, x, probabilities, numerator.weight)

    products = _Products(sums, probabilities, coefficients, precision)
    for s in range(len(totals)):
        products.add(s, factors[s], totals[s])
    products.spread(out.half)
    _to_normalisers(out, sums.normalisers, x[sums.normalisers])
    return float(value)
