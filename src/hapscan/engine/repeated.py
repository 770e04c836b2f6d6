"""Repeated measurements with a normal random intercept (Hu §2.2).

The intercept is integrated out of each cell by adaptive Gauss-Hermite quadrature, which is exact for
a gaussian trait. The derivatives are analytic, and taken under the integral.
"""

from functools import cache

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.cell_table import Spread, class_design, list_cells, spread
from hapscan.engine.cells import Entries, Loadings, Profiles, Runs
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.outcome import GAUSSIAN, Law, log_density
from hapscan.engine.polynomial import add_chain_rule, dense_slopes, differentiate
from hapscan.engine.sample import Sample

_POINTS = 31
_GAUSSIAN_POINTS = 3  # Exact for the fourth moments that the Hessian needs.
_SUBJECTS_AT_ONCE = 256


@cache
def _hermite(points: int) -> tuple[Floats, Floats]:
    """Nodes, and log weights for integrating over a standard normal variable whose kernel is included."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, np.log(weights / weights.sum()) + nodes**2 / 2


def _quadrature(law: Law, y: Floats, eta: Floats, sigma: float, visits: Spread) -> tuple[Floats, Floats]:
    """Values of each cell's standardised intercept around its mode, with their log weights."""
    mode = np.zeros(len(visits.start))
    for _ in range(100):
        _, slope, curve = log_density(law, y, eta + sigma * mode[visits.owner])
        precision = 1 - sigma**2 * visits.total(curve)
        step = (sigma * visits.total(slope) - mode) / precision
        mode += step if law.kind == GAUSSIAN else step / np.maximum(1.0, np.abs(sigma * step))
        if law.kind == GAUSSIAN or not np.abs(step).max() > 1e-8:
            break
    nodes, log_weights = _hermite(_GAUSSIAN_POINTS if law.kind == GAUSSIAN else _POINTS)
    values = mode[:, None] + nodes / np.sqrt(precision)[:, None]
    return values, log_weights - values**2 / 2 - np.log(precision)[:, None] / 2


def add_repeated(
    out: Derivatives,
    x: Floats,
    sample: Sample,
    profiles: Profiles,
    runs: Runs,
    entries: Entries,
    loadings: Loadings,
) -> float:
    """Add the derivatives of the subjects' log-likelihoods, and return their sum."""
    dense, random = len(out.gradient), sample.random_intercept
    width = max(int(loadings.parameter[:, loadings.tilts :].max()) + 1, len(profiles.covariates))
    slopes = differentiate(entries.probability, x)
    probability_slopes, entry_weight = dense_slopes(slopes, dense), np.zeros(len(slopes.value))
    visit_counts = np.zeros(len(sample.count), dtype=np.int64)
    visit_counts[sample.profile] = np.diff(sample.profile, append=len(sample.count))
    value = 0.0
    for first in range(0, len(runs.profile), _SUBJECTS_AT_ONCE):
        rows = slice(first, first + _SUBJECTS_AT_ONCE)
        cells = list_cells(runs, entries, rows)
        klass, own = entries.klass[cells.item], runs.profile[rows][cells.owner]
        visits = spread(own, visit_counts[own])
        genetic = range(loadings.tilts, loadings.used)
        design = class_design(
            loadings, klass[visits.owner], profiles.features[:, visits.item], genetic, width
        )
        design[:, : len(profiles.covariates)] = profiles.covariates.T[visits.item]
        y, eta = profiles.outcome[visits.item], design @ x[:width]
        intercepts, log_joint = _quadrature(profiles.law, y, eta, x[random], visits)
        at_visit, points = intercepts[visits.owner], intercepts.shape[1]
        density, slope, curve = log_density(
            profiles.law, np.repeat(y, points), (eta[:, None] + x[random] * at_visit).ravel()
        ).reshape(3, -1, points)

        mean = class_design(loadings, klass, profiles.features[:, own], range(loadings.tilts), dense)
        log_joint += visits.total(density) + (mean @ x)[:, None]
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
        own_slopes, weighted = (
            share[:, None] * probability_slopes[cells.item],
            (share * probability)[:, None] * mean,
        )
        scores = cells.total(own_slopes + weighted)
        out.gradient[:] += weighted.sum(axis=0)
        out.half[:] += (own_slopes + weighted / 2).T @ mean - scores.T @ scores / 2
        entry_weight += np.bincount(cells.item, share, len(entry_weight))
    add_chain_rule(out, entries.probability, x, slopes, entry_weight)
    return value
