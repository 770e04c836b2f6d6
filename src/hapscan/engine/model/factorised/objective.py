"""The whole log-likelihood from the factorised sums, in the forms that the solver uses."""

from dataclasses import dataclass

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.factorised.hessian import add_derivatives
from hapscan.engine.model.factorised.kronecker import kronecker_information
from hapscan.engine.model.factorised.sums import FactorisedSums, Primal
from hapscan.engine.model.kernels.root_scale import (
    RootScale,
    from_root_scale,
    rescale_gradients,
    to_root_scale,
)
from hapscan.engine.model.odds_ratio import add_penalty, add_penalty_slopes
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.polynomial import Logarithms, add_logarithms, add_slopes, evaluate_polynomials
from hapscan.engine.numerics.quasi_newton import Ascent
from hapscan.engine.numerics.solver import CheapGradient

_ROUNDINGS = 10  # The error in a subject's term, in units of the last place.


@dataclass(frozen=True, eq=False)
class FactorisedObjective(CheapGradient):
    """One unit's, in one model."""

    sums: FactorisedSums
    roots: RootScale
    logarithms: Logarithms
    mass: float
    penalised: Ints  # The ζ that are kept finite.
    strict: bool

    @property
    def _precision(self) -> type:
        return np.float64 if self.strict else np.float32

    def __call__(self, x: Floats) -> tuple[float, Derivatives]:
        index, natural, out = self.sums.index, from_root_scale(self.roots, x), zero_derivatives(len(x))
        value = add_derivatives(self.sums, out, natural, self._precision)
        value += add_logarithms(out, self.logarithms, natural)
        value += (
            add_penalty(self.penalised, out, natural) + self.mass * x[index.multipliers : index.design].sum()
        )
        out.gradient[index.multipliers : index.design] += self.mass
        to_root_scale(out, self.roots, x)
        return value, out

    def _add_other_slopes(self, gradient: Floats, natural: Floats) -> float:
        value = add_penalty_slopes(self.penalised, gradient, natural) if len(self.penalised) else 0.0
        if len(counts := self.logarithms.counts):
            values = evaluate_polynomials(self.logarithms.polynomials, natural)
            add_slopes(gradient, self.logarithms.polynomials, natural, counts / values)
            value += counts.dot(np.log(values))
        return value

    def ascent(self, start: Floats, outer: Ints) -> Ascent:
        index, sums, x, precision = self.sums.index, self.sums, start.copy(), self._precision
        inner, is_saddle = slice(index.normalisers, index.design), index.normalisers < index.design
        primal = Primal(sums, self.mass, from_root_scale(self.roots, start), precision) if is_saddle else None
        free, further = (primal.start, np.maximum(sums.counts.ravel(), 1)) if primal else np.empty((2, 0))

        def slopes(z: Floats) -> tuple[float, Floats]:
            x[outer] = z[: len(outer)]
            natural, gradient = from_root_scale(self.roots, x), np.zeros(len(x))
            if primal:
                value, of_further = primal.add_gradient(gradient, natural, z[len(outer) :])
            else:
                value, of_further = sums.add_gradient(gradient, natural, precision), further
            value += self._add_other_slopes(gradient, natural)
            x[inner], of_outer = natural[inner], rescale_gradients(self.roots, x, gradient[None]).take(outer)
            return value, np.concatenate([of_outer, of_further])

        rounding = _ROUNDINGS * float(np.finfo(precision).eps) * sums.counts.sum()
        return Ascent(slopes, np.concatenate([start[outer], free]), further, x.copy, precision, rounding)

    def rough_information(self, start: Floats, outer: Ints) -> Floats:
        return kronecker_information(self.sums, self.roots, start, outer)
