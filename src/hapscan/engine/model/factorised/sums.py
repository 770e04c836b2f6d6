"""The numerator and the normaliser of Hu (2.8) and their gradient, in the natural parameters.

Here exp(-u_c) is a parameter in place of u_c, and one more factor of each probability of class c. All that is
not a coefficient then enters through polynomials.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.model.factorised.factors import Factors
from hapscan.engine.model.index import ParameterIndex
from hapscan.engine.model.kernels.cells import Entries, SubjectRows
from hapscan.engine.model.kernels.phases import Phases, sum_phases
from hapscan.engine.model.kernels.quadratic import Jumps, make_jumps
from hapscan.engine.numerics.lanes import Reals
from hapscan.engine.numerics.polynomial import Polynomials, add_slopes, evaluate_polynomials


class Numerator(NamedTuple):
    """Σ log Σ cells, and its slopes."""

    value: float
    weight: Floats  # [entry]: the slope in its probability.
    copies: Reals  # [stretch, factor, profile]: that in the factor's logarithm.


def _with_normalisers(entries: Entries, index: ParameterIndex) -> Polynomials:
    polynomials = entries.probability
    if index.normalisers == index.multipliers:
        return polynomials
    klass = np.repeat(entries.klass, np.diff(polynomials.start))
    return polynomials._replace(factors=np.column_stack([polynomials.factors, index.normalisers + klass]))


class FactorisedSums:
    """One unit's two sums."""

    def __init__(
        self,
        factors: Factors,
        index: ParameterIndex,
        subjects: SubjectRows,
        entries: Entries,
        normaliser_entries: Entries,
        dense: int,
    ) -> None:
        self.factors, self.index, self.counts, self.dense = factors, index, factors.stretches.counts, dense
        self.normalisers = slice(index.normalisers, index.multipliers)
        self.probabilities = _with_normalisers(entries, index)
        self.coefficients = _with_normalisers(normaliser_entries, index)  # Of the cells in D.
        self.cell = normaliser_entries.has_outcome * len(factors.first) + normaliser_entries.klass
        pattern = np.repeat(np.arange(len(subjects.start) - 1), np.diff(subjects.start))
        # Rows with as many entries come together, so that the processor foresees where each loop ends.
        order = np.lexsort((np.diff(entries.start)[pattern], subjects.profile // factors.stretches.length))
        pattern = pattern[order]
        profile, klass = subjects.profile[order], entries.klass
        stretch, place = np.divmod(profile, factors.stretches.length)
        of_rows = (
            stretch,
            place,
            factors.stretches.status[stretch, place].astype(np.int64),
            subjects.counts[order],
        )
        allowed = (entries.start[pattern], entries.start[pattern + 1])
        self.phases = Phases(
            *of_rows, *allowed, klass, factors.first[klass], factors.second[klass], factors.count
        )

    @cached_property
    def merged_phases(self) -> Phases:
        """With one row for all that allow the same single entry. Their curvature is the same."""
        phases = self.phases
        single = np.flatnonzero(phases.high - phases.low == 1)
        example = np.empty(len(phases.klass), np.int64)
        example[phases.low[single]] = single
        merged = np.arange(len(phases.low))
        merged[single] = example[phases.low[single]]
        counts = np.bincount(merged, phases.counts).astype(float)
        rows = counts.nonzero()[0]
        kept = {name: getattr(phases, name)[rows] for name in ("stretch", "place", "side", "low", "high")}
        return phases._replace(counts=counts[rows], **kept)

    def with_scales(self, x: Floats) -> Floats:
        """`x` with exp(-u) in place of u."""
        scaled = x.copy()
        scaled[self.normalisers] = np.exp(-x[self.normalisers])
        return scaled

    def numerator(self, x: Floats, factors: Reals) -> Numerator:
        totals, weight, copies = sum_phases(self.phases, evaluate_polynomials(self.probabilities, x), factors)
        return Numerator(self.phases.counts.dot(np.log(totals)), weight, copies)

    def by_cell(self, values: Floats) -> Floats:
        """[side, class], from the `values` of the normaliser's entries."""
        sums = np.bincount(self.cell, values, 2 * len(self.factors.first))
        return sums.astype(float, copy=False).reshape(2, -1)

    def normaliser(self, gradient: Floats, values: Floats, factors: Reals, copies: Reals) -> Reals:
        """D [stretch, profile], from the `values` of its entries. Adds both sums' slopes in α, β and ζ."""
        solved = Jumps(factors[0, :0], np.zeros((2, self.factors.count), factors.dtype), factors[:0])
        return self.factors.add_gradient(gradient, self.by_cell(values), factors, copies, solved)

    def add_gradient(self, gradient: Floats, x: Floats, precision: type) -> float:
        """Add the gradient at `x`, which has no u, and return the value."""
        factors, values = self.factors.at(x, precision), evaluate_polynomials(self.coefficients, x)
        numerator = self.numerator(x, factors)
        totals = self.normaliser(gradient, values, factors, numerator.copies)
        integrals = self.factors.class_sums(factors, self.factors.stretches.rounded(precision)[1] / totals)
        add_slopes(gradient, self.probabilities, x, numerator.weight)
        add_slopes(gradient, self.coefficients, x, -integrals.take(self.cell))
        return numerator.value - np.vdot(self.counts, np.log(totals))


class Primal:
    """The likelihood of `dependent` with the jumps of F as parameters, which has a maximum and no saddle.

    u and μ follow from the jumps. A jump is exp(φ_i) / S_i, where S is D as it would be in equilibrium, with
    its coefficients held at a start: the square of one sum of factors on each side. φ then hardly depends on
    the other parameters, and its information is near the profile's count.
    """

    def __init__(self, sums: FactorisedSums, mass: float, start: Floats, precision: type) -> None:
        self.sums, self.mass, self.precision = sums, mass, precision
        factors = sums.factors.at(start, precision)
        values = evaluate_polynomials(sums.coefficients, sums.with_scales(start))
        margins = np.abs(sums.factors.form(sums.by_cell(values))).sum(axis=2)
        self._loads: Reals = (margins / np.sqrt(2 * margins.sum(axis=1, keepdims=True))).astype(precision)
        totals = sums.normaliser(np.zeros(len(start)), values, factors, factors)  # Its slopes are not used.
        self._counts = sums.factors.stretches.rounded(precision)[1]
        each = make_jumps(factors, self._loads, np.zeros_like(totals), self._counts)[0]
        self.start = -np.log(each * totals).ravel()  # The φ that make each jump 1 / D.

    def add_gradient(self, gradient: Floats, x: Floats, free: Floats) -> tuple[float, Reals]:
        """Add the gradient in `x`, and return the value but for a constant, and the gradient in φ, `free`.

        The u and μ in `x` are solved for.
        """
        sums, index, counts = self.sums, self.sums.index, self._counts
        scales, multipliers = x[sums.normalisers], x[index.multipliers : index.design]
        factors = sums.factors.at(x, self.precision)
        logarithms: Reals = free.astype(self.precision)
        each, jumps = make_jumps(factors, self._loads, logarithms.reshape(counts.shape), counts)
        integrals = sums.factors.class_sums(factors, jumps.size)
        scales[:], multipliers[:] = self.mass / integrals[0], 0.0

        numerator = sums.numerator(x, factors)
        coefficients = sums.by_cell(evaluate_polynomials(sums.coefficients, x))
        add_slopes(gradient, sums.probabilities, x, numerator.weight)
        add_slopes(gradient, sums.coefficients, x, -integrals.take(sums.cell))
        value = numerator.value + np.vdot(sums.counts, np.log(each)) - np.vdot(coefficients, integrals)
        multipliers[:] = scales * gradient[sums.normalisers] / self.mass  # The slope in u is then zero.
        coefficients[0] = multipliers * scales

        totals = sums.factors.add_gradient(gradient, coefficients, factors, numerator.copies, jumps)
        scales[:] = np.log(scales[index.classes.baseline] / scales)
        return float(value), (counts - jumps.size * totals).ravel()
