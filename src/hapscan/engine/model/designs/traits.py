"""Several traits that are jointly normal, with a free covariance Σ (Hu §2.2).

Each covariate and each genetic column has a coefficient for each trait. A subject who lacks some traits has
the density of the others: its precision Λ is the inverse of their block of Σ, padded with zeros. With e the
traits less their means, log f = (log |Λ| - e'Λe) / 2, and its slope in the means is a = Λe.

The parameters are α by trait and covariate, the lower triangle of Σ, and β by modifier, trait and column.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.cell_table import add_cells, class_design, list_cells, row_logs
from hapscan.engine.model.designs.base import NO_TIMES, Design, Numerator, Part, Start
from hapscan.engine.model.effects import Regression
from hapscan.engine.model.index import Factor, ParameterIndex
from hapscan.engine.model.kernels.cells import BoxedRows, Cells, Profiles
from hapscan.engine.model.kernels.density import EXP_Y_ETA
from hapscan.engine.model.kernels.mixture import LOG_TOTALS, LOGARITHM
from hapscan.engine.model.outcomes import Family
from hapscan.engine.model.sample import Sample, standardise
from hapscan.engine.model.settings import INTERACTION, ModelSettings
from hapscan.engine.numerics.derivatives import NO_ROWS, Derivatives
from hapscan.engine.numerics.grouping import distinct_columns
from hapscan.engine.numerics.jit import box
from hapscan.engine.numerics.polynomial import differentiate

_SUBJECTS_AT_ONCE = 1024


class TraitsRegression(Regression):
    """The same columns for each trait. Each modifier is there once for each trait."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample, Family(), True, {})
        names, self.modifiers = sample.traits, np.repeat(self.modifiers, len(sample.traits), axis=0)
        self.outcomes, self.triangle = len(names), np.tril_indices(len(names))
        self.labels = [(f"{name}@{trait}", kind) for trait in names for name, kind in self.labels]
        pairs = np.transpose(self.triangle).tolist()
        self.labels += [(f"covariance({names[b]}, {names[a]})", "covariance") for a, b in pairs]
        self.size, self._traits = len(self.labels), standardise(sample.outcome)
        self.values = self._traits.values[sample.merged.first]  # [profile, trait]
        measured, self.kind = distinct_columns(np.isfinite(sample.merged.outcome.T).astype(float))
        self.measured = measured.T > 0  # [kind, trait]: the traits that each kind of profile has.
        self.entries = np.zeros((len(self.triangle[0]), len(names), len(names)))  # The slope of Σ in each.
        self.entries[np.arange(len(self.entries)), *self.triangle] = 1.0
        self.entries = np.maximum(self.entries, self.entries.transpose(0, 2, 1))

    def genetic_labels(self, model: str, columns: Sequence[str]) -> list[tuple[str, str]]:
        labels = super().genetic_labels(model, columns)
        by_modifier = [labels[first : first + len(columns)] for first in range(0, len(labels), len(columns))]
        traits = self.sample.traits
        return [(f"{name}@{trait}", kind) for own in by_modifier for trait in traits for name, kind in own]

    def _scaling(self, model: str, columns: int) -> Floats:
        scale, modifiers = self._traits.scale, self.modifiers_in(model) // self.outcomes
        covariates = self._uncentre(range(self.sample.covariates.shape[1]))
        covariates = block_diag(covariates, np.eye(len(self.columns) - len(covariates)))
        interacting = self._uncentre(self.sample.interacting if model == INTERACTION else ())
        return block_diag(
            np.kron(np.diag(scale), covariates),
            np.diag(np.outer(scale, scale)[self.triangle]),
            np.kron(interacting[:modifiers, :modifiers], np.diag(np.repeat(scale, columns))),
        )

    def on_user_scale(self, model: str, columns: int, x: Floats) -> tuple[Floats, Floats]:
        values, slopes = super().on_user_scale(model, columns, x)
        values[len(self.columns) * np.arange(self.outcomes)] += self._traits.mean
        return values, slopes

    def precisions(self, x: Floats) -> Floats:
        """[kind, trait, trait]: Λ, or NaN if Σ is no covariance."""
        covariance = np.tensordot(x[self.size - len(self.entries) : self.size], self.entries, 1)
        is_measured = self.measured[:, :, None] & self.measured[:, None, :]
        if not np.linalg.eigvalsh(covariance)[0] > 0:
            return np.full(is_measured.shape, np.nan)
        return np.linalg.inv(np.where(is_measured, covariance, np.eye(self.outcomes))) * is_measured

    def residuals(self, x: Floats) -> Floats:
        """[profile, trait]: e without genes, and 0 where the trait is missing."""
        means = self.columns.T @ x[: self.size - len(self.entries)].reshape(self.outcomes, -1).T
        return (self.values - means) * self.measured[self.kind]

    def genetic_derivatives(self, x: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Scores [profile, modifier] at β = 0, and from subjects [profile] to their information."""
        precisions, kind, modifiers = self.precisions(x), self.kind, self.modifiers[:: self.outcomes].T
        slopes = _times(precisions, kind, self.residuals(x))

        def information(subjects: Floats) -> Floats:
            own = (modifiers.T * (subjects * (kind == k)) @ modifiers for k in range(len(precisions)))
            return np.sum([np.kron(m, p) for m, p in zip(own, precisions, strict=True)], axis=0)

        return (modifiers[:, :, None] * slopes[:, None, :]).reshape(len(kind), -1), information


def _times(precisions: Floats, kind: Ints, residuals: Floats) -> Floats:
    """[row, trait]: Λe."""
    return np.einsum("rab,rb->ra", precisions[kind], residuals)


def _add_curvature(
    out: Derivatives, regression: TraitsRegression, precision: Floats, places: Ints, products: Floats
) -> None:
    """Add the Hessians of log f for the cells of one kind.

    `products` sums, over those cells, the products of their columns, the first of which is 1, and their a.
    """
    width, means = len(places), places.ravel()
    covariance = np.arange(regression.size - len(regression.entries), regression.size)
    slopes = precision @ regression.entries
    out.half[np.ix_(means, means)] -= np.kron(products[:width, :width], precision) / 2
    mixed = (slopes @ products[width:, :width]).transpose(0, 2, 1)
    out.half[np.ix_(covariance, means)] -= mixed.reshape(len(slopes), -1)
    other = (products[0, 0] / 2 * precision - products[width:, width:]) @ regression.entries
    out.half[np.ix_(covariance, covariance)] += np.einsum("sab,tba->st", slopes, other) / 2


def _add_subjects(
    numerator: "_TraitsNumerator", of_unit: Cells, task: int, by_row: Floats, out: Derivatives, x: Floats
) -> float:
    """As `add_mixture`: add the derivatives of the numerator, and return it."""
    (subjects, entries, loadings), regression, value = of_unit, numerator.traits, 0.0
    if np.isnan(precisions := regression.precisions(x)).any():
        by_row[:] = np.nan
        return np.nan
    log_roots = (
        np.linalg.slogdet(precisions + np.eye(regression.outcomes) * ~regression.measured[:, None])[1] / 2
    )
    dense, traits, covariates = len(out.gradient), regression.outcomes, len(regression.columns)
    genetic = range(loadings.tilts, loadings.used, traits)  # The features of the first trait.
    columns = int(loadings.parameter[0, loadings.tilts + 1, 0] - regression.size)
    first = [regression.size + m * traits * columns + np.arange(columns) for m in range(len(genetic))]
    places = np.concatenate([np.arange(covariates), *first])[:, None]  # [column, trait]: its coefficient.
    places = places + np.where(places < covariates, covariates, columns) * np.arange(traits)
    (rows, others), by_kind = regression.triangle, np.zeros((len(precisions), *[len(places) + traits] * 2))
    for low in range(0, len(subjects.profile), _SUBJECTS_AT_ONCE):
        own = slice(low, low + _SUBJECTS_AT_ONCE)
        cells = list_cells(subjects, entries, own)
        klass, profile = entries.klass[cells.item], subjects.profile[own][cells.owner]
        kind, features = regression.kind[profile], numerator.profiles.features[:, profile]
        design = class_design(loadings, klass, features, genetic, places.max() + 1)[:, places[:, 0]]
        design[:, :covariates] = regression.columns.T[profile]
        residuals = regression.values[profile] - design @ x[places]
        a = _times(precisions, kind, residuals)

        gradients = class_design(loadings, klass, features, range(loadings.tilts), dense)
        log_cells = gradients @ x + log_roots[kind] - np.sum(a * residuals, axis=1) / 2
        if task == LOG_TOTALS:
            by_row[own, 0] = row_logs(
                differentiate(entries.probability, x).value[cells.item], cells, log_cells
            )
            continue
        gradients[:, places] = design[:, :, None] * a[:, None, :]
        spread = (a[:, rows] * a[:, others] - precisions[:, rows, others][kind]) / (1 + (rows == others))
        gradients[:, regression.size - len(rows) : regression.size] = spread
        added, weights = add_cells(
            out, x, entries, cells, subjects.counts[own], log_cells, gradients, by_row[own]
        )
        value, both = value + added, np.hstack([design, a])
        for k in np.unique(kind):
            by_kind[k] += both[kind == k].T * weights[kind == k] @ both[kind == k]
    for precision, products in zip(precisions, by_kind, strict=True):
        _add_curvature(out, regression, precision, places, products)
    return value


class _TraitsNumerator(Numerator):
    """The kernel has no such density, so it is given nobody."""

    def __init__(self, regression: Regression, features: Floats, tilts: int, used: int) -> None:
        assert isinstance(regression, TraitsRegression)
        self.regression = self.traits = regression
        zeros = np.zeros(features.shape[1])
        self.profiles = Profiles(features, regression.columns[:0], zeros, NO_TIMES, EXP_Y_ETA)

    def parts(self, cells: Cells) -> tuple[BoxedRows, list[Part]]:
        nobody = cells.subjects._replace(start=cells.subjects.start[:1])
        return box((self.profiles, nobody)), [partial(_add_subjects, self, cells, LOGARITHM, NO_ROWS)]

    def add_rows(self, out: Derivatives, x: Floats, cells: Cells, task: int, by_row: Floats) -> None:
        _add_subjects(self, cells, task, by_row, out, x)


class SeveralTraits(Design):
    """A random sample of subjects, each with one or more of the traits."""

    numerator = whole_numerator = _TraitsNumerator

    @staticmethod
    def serves(settings: ModelSettings) -> bool:
        return settings.has_traits

    def regression(self, sample: Sample) -> Regression:
        return TraitsRegression(sample)

    def factors(self, regression: Regression, index: ParameterIndex) -> list[Factor]:
        return []

    def first_guess(self, regression: Regression) -> Start:
        """Each trait's own regression, and the correlation of their residuals with 0 where one is missing."""
        assert isinstance(regression, TraitsRegression)
        weights = np.sqrt(regression.measured[regression.kind] * regression.sample.merged.subjects[:, None])
        slopes = [
            np.linalg.lstsq(regression.columns.T * root[:, None], values * root)[0]
            for values, root in zip(regression.values.T, weights.T, strict=True)
        ]
        residuals = regression.residuals(np.concatenate(slopes)) * weights / np.linalg.norm(weights, axis=0)
        return Start(np.concatenate([*slopes, (residuals.T @ residuals)[regression.triangle]]), np.empty(0))
