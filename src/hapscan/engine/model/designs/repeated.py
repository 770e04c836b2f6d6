"""Repeated measurements with a normal random intercept (Hu §2.2).

The intercept is integrated out of each cell by adaptive Gauss-Hermite quadrature, which is exact for
a gaussian trait. The derivatives are analytic, and taken under the integral.
"""

from functools import cache, partial

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.cell_table import Spread, class_design, list_cells, spread
from hapscan.engine.model.designs.base import Design, Numerator, Part
from hapscan.engine.model.effects import Regression
from hapscan.engine.model.kernels.cells import BoxedRows, Cells
from hapscan.engine.model.kernels.density import QUADRATIC, Density, log_density
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.numerics.derivatives import NO_ROWS, Derivatives
from hapscan.engine.numerics.jit import box
from hapscan.engine.numerics.polynomial import add_chain_rule, dense_slopes, differentiate

_POINTS = 31
_GAUSSIAN_POINTS = 3  # Exact for the fourth moments that the Hessian needs.
_SUBJECTS_AT_ONCE = 256


@cache
def _hermite(points: int) -> tuple[Floats, Floats]:
    """Nodes, and log weights for integrating over a standard normal variable whose kernel is included."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, np.log(weights / weights.sum()) + nodes**2 / 2


def _quadrature(
    density: Density, y: Floats, eta: Floats, sigma: float, visits: Spread
) -> tuple[Floats, Floats]:
    """Values of each cell's standardised intercept around its mode, and log weights, as [cell, point].

    `y` and `eta` have an element for each of the cells' `visits`.
    """
    mode, is_gaussian = np.zeros(len(visits.start)), density.cumulant == QUADRATIC
    for _ in range(100):
        _, slope, curve = log_density(density, y, eta + sigma * mode[visits.owner])
        precision = 1 - sigma**2 * visits.total(curve)
        step = (sigma * visits.total(slope) - mode) / precision
        mode += step if is_gaussian else step / np.maximum(1.0, np.abs(sigma * step))
        if is_gaussian or not np.abs(step).max() > 1e-8:
            break
    nodes, log_weights = _hermite(_GAUSSIAN_POINTS if is_gaussian else _POINTS)
    values = mode[:, None] + nodes / np.sqrt(precision)[:, None]
    return values, log_weights - values**2 / 2 - np.log(precision)[:, None] / 2


def _add_subjects(numerator: Numerator, of_unit: Cells, by_row: Floats, out: Derivatives, x: Floats) -> float:
    """Add the derivatives of the numerator and return it. Any `by_row` [row, dense] gets the rows' scores."""
    (subjects, entries, loadings), regression, profiles = of_unit, numerator.regression, numerator.profiles
    dense, random = len(out.gradient), len(regression.labels)
    width = max(int(loadings.parameter[:, loadings.tilts :].max()) + 1, len(profiles.covariates))
    slopes = differentiate(entries.probability, x)
    probability_slopes, entry_weight = dense_slopes(slopes, dense), np.zeros(len(slopes.value))
    visit_counts = regression.sample.visits.astype(np.int64)
    value = 0.0
    for first in range(0, len(subjects.profile), _SUBJECTS_AT_ONCE):
        rows = slice(first, first + _SUBJECTS_AT_ONCE)
        cells = list_cells(subjects, entries, rows)
        klass, profile = entries.klass[cells.item], subjects.profile[rows][cells.owner]
        visits = spread(profile, visit_counts[profile])
        genetic = range(loadings.tilts, loadings.used)
        design = class_design(
            loadings, klass[visits.owner], profiles.features[:, visits.item], genetic, width
        )
        design[:, : len(profiles.covariates)] = profiles.covariates.T[visits.item]
        y, eta = profiles.outcome[visits.item], design @ x[:width]
        intercepts, log_joint = _quadrature(profiles.density, y, eta, x[random], visits)
        at_visit, points = intercepts[visits.owner], intercepts.shape[1]
        log_f, slope, curve = log_density(
            profiles.density, np.repeat(y, points), (eta[:, None] + x[random] * at_visit).ravel()
        ).reshape(3, -1, points)

        mean = class_design(loadings, klass, profiles.features[:, profile], range(loadings.tilts), dense)
        log_joint += visits.total(log_f) + (mean @ x)[:, None]
        shift = np.maximum.reduceat(log_joint.max(axis=1), cells.start)
        joint, probability = np.exp(log_joint - shift[cells.owner, None]), slopes.value[cells.item]
        totals = cells.total(probability * joint.sum(axis=1))
        if not (totals > 0).all():
            return np.nan
        value += float(np.sum(np.log(totals) + shift))
        joint /= totals[cells.owner, None]
        share = joint.sum(axis=1)

        # Moments, over the intercept, of each cell's gradient.
        gradient = visits.total(slope[:, :, None] * design[:, None, :])
        gradient[:, :, random] = visits.total(slope) * intercepts
        centre = np.einsum("cq,cqp->cp", joint / np.maximum(share, 1e-300)[:, None], gradient)
        deviation = (gradient - centre[:, None, :]).reshape(-1, width)
        weight = probability[:, None] * joint
        curved = weight[visits.owner] * curve
        outcome_block = (deviation.T * weight.ravel()) @ deviation + (design.T * curved.sum(axis=1)) @ design
        outcome_block[random, random] += np.sum(curved * at_visit**2)
        out.half[:width, :width] += outcome_block / 2
        out.half[random, :width] += (curved * at_visit).sum(axis=1) @ design

        mean[:, :width] += centre
        through_q = share[:, None] * probability_slopes[cells.item]
        weighted = (share * probability)[:, None] * mean
        scores = cells.total(through_q + weighted)
        if len(by_row):
            by_row[rows] += scores
        out.gradient[:] += weighted.sum(axis=0)
        out.half[:] += (through_q + weighted / 2).T @ mean - scores.T @ scores / 2
        entry_weight += np.bincount(cells.item, share, len(entry_weight))
    add_chain_rule(out, entries.probability, x, slopes, entry_weight)
    return value


class _VisitsNumerator(Numerator):
    """A cell has the product of a subject's densities, integrated over the intercept."""

    def parts(self, cells: Cells) -> tuple[BoxedRows, list[Part]]:
        nobody = cells.subjects._replace(start=cells.subjects.start[:1])
        return box((self.profiles, nobody)), [partial(_add_subjects, self, cells, NO_ROWS)]

    def add_scores(self, scores: Floats, out: Derivatives, x: Floats, cells: Cells) -> None:
        _add_subjects(self, cells, scores, out, x)


class RepeatedMeasurements(Design):
    """A random sample of subjects, each with one or more visits."""

    numerator = _VisitsNumerator

    @staticmethod
    def serves(settings: ModelSettings) -> bool:
        return settings.repeated

    def regression(self, sample: Sample) -> Regression:
        # The intercept's standard deviation is the coefficient of a column that the quadrature fills in.
        return Regression(sample, self.family, True, {"subject sd": (np.zeros(len(sample.outcome)), 0.5)})

    def status(self, sample: Sample) -> Ints | None:
        return None
