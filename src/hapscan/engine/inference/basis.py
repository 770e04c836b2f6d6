"""The columns of the score tests made orthogonal, with the sums over subjects that every unit shares."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.genetics.kinship import RelatedPairs
from hapscan.engine.inference.score_columns import ScoreColumns
from hapscan.engine.model.sample import Sample
from hapscan.engine.numerics.grouping import distinct_columns
from hapscan.engine.numerics.lanes import WIDTH
from hapscan.engine.numerics.orthogonal import given, orthonormal


class Basis(NamedTuple):
    """What `projection.py` needs. Each *group* of subjects has its own variance of the terms."""

    columns: Floats  # [subject, column]: a 1, the adjusted columns (orthonormal), the tested ones, zeros.
    group: Ints  # [subject]
    adjusted: int
    totals: Floats  # [group, column]
    haploid: Bools  # [group]
    gram: Floats  # [group, column, column]: the products of the adjusted columns about their means.
    freedom: Floats  # [group]: its subjects, less what adjusting takes.
    squares: Floats  # [group, tested, tested]: A'ΦA, where Φ is twice the kinship.
    information: Floats  # [group, tested, modifier], for β on the user's scale.
    dependence: Floats  # [group, row, column]: takes the columns to the rows of the test of dependence.
    rows: Floats  # [ploidy, row]: 1 where that row exists.


def _with_relatives(columns: Floats, related: RelatedPairs | None) -> Floats:
    """Φ times `columns` [subject, k]."""
    product = columns.copy()
    if related is not None:
        for one, other in ((related.first, related.second), (related.second, related.first)):
            np.add.at(product, one, 2 * related.kinship[:, None] * columns[other])
    return product


def _squares(columns: Floats, related: RelatedPairs | None, groups: list[Bools]) -> Floats:
    product = _with_relatives(columns, related)
    squares = np.array([columns[rows].T @ product[rows] for rows in groups])
    return np.ascontiguousarray(squares + squares.transpose(0, 2, 1)) / 2


class Columns:
    """A `Basis`, and what else follows from its columns."""

    def __init__(
        self, sample: Sample, found: ScoreColumns, to_user: Floats, parts: Ints | None = None
    ) -> None:
        """`to_user` [modifier, modifier] takes β to the user's scale. `parts` [subject] divide the strata."""
        self._sample, self._found, stratum = sample, found, found.stratum
        divisions = [own for own in (stratum, found.parts, parts) if own is not None]
        _, group = distinct_columns(np.array(divisions))
        self._groups = groups = [group == g for g in range(group.max() + 1)]
        first = np.array([rows.argmax() for rows in groups])

        # Strata get no means of their own. Their cuts are partly chance, which would move every score.
        indicators = sample.haploid[:, None] == np.array(sample.ploidies)
        by_ploidy = [found.adjusted * (sample.haploid == kind)[:, None] for kind in sample.ploidies]
        adjusted = given(indicators, np.hstack(by_ploidy))
        self._fixed = np.hstack([indicators / np.sqrt(indicators.sum(axis=0)), adjusted])
        left = self._left(found.scores.tested)
        self.tested = orthonormal(left)
        self.is_usable = found.scores.is_fitted and bool(self.tested.any(axis=0).all())
        self.whiten = np.linalg.pinv(self.tested.T @ left)  # From the columns found to those tested.

        width = adjusted.shape[1]
        columns = np.hstack([np.ones((sample.size, 1)), adjusted, self.tested])
        columns = np.ascontiguousarray(np.pad(columns, ((0, 0), (0, -columns.shape[1] % WIDTH))))
        products = np.array([columns[rows].T @ columns[rows] for rows in groups])
        gram, inner = np.zeros(products.shape), slice(1, 1 + width)
        means = products[:, inner, :1] / products[:, :1, :1]
        gram[:, inner, inner] = products[:, inner, inner] - means * products[:, :1, inner]
        self._information = np.array([found.scores.information(rows) for rows in groups])
        if np.isnan(sample.covariates).any():  # Expected values go with the scores, so adjusting costs.
            lost = np.array([(found.scores.tested - left)[rows].T @ found.signal[rows] for rows in groups])
            self._information -= (lost + lost.transpose(0, 2, 1)) / 2
        if found.scores.is_signal.any():
            slopes = np.array([left[rows].T @ found.signal[rows] for rows in groups])
            self._information[:, found.scores.is_signal] = slopes[:, found.scores.is_signal]
        self.basis = Basis(
            columns,
            group,
            width,
            products[:, 0].copy(),
            sample.haploid[first],
            gram,
            np.maximum(products[:, 0, 0] - 1 - gram.trace(axis1=1, axis2=2), 0.0),
            _squares(self.tested, sample.related, groups),
            self.whiten.T @ self._information @ np.linalg.inv(to_user),
            *self._dependence(columns, products),
        )

    def _left(self, columns: Floats) -> Floats:
        return columns - self._fixed @ (self._fixed.T @ columns)

    def _dependence(self, columns: Floats, products: Floats) -> tuple[Floats, Floats]:
        """The rows of the test of dependence, and then any of the test of the exposures."""
        found = self._found
        parts = [self._rows(columns, products, found.signal, found.dependent)]
        if found.exposures is not None:
            parts.append(self._rows(columns, products, found.signal[:, :0], found.exposures))
        maps, exists = (np.concatenate(own, axis=1) for own in zip(*parts, strict=True))
        return maps, exists

    def _rows(
        self, columns: Floats, products: Floats, fixed: Floats, tested: Floats
    ) -> tuple[Floats, Floats]:
        """Each is one of `tested` in one ploidy, given the `fixed` columns, and of variance 1."""
        sample, count = self._sample, tested.shape[1]
        maps, exists = np.zeros((len(self._groups), count, columns.shape[1])), np.zeros((2, count))
        for kind in sample.ploidies if count else ():
            is_of = (sample.haploid == kind)[:, None]
            wanted = orthonormal(np.hstack([is_of, fixed, tested]) * is_of)[:, -count:]
            own = [g for g, rows in enumerate(self._groups) if is_of[rows.argmax(), 0]]
            for g in own:
                rows, scale = self._groups[g], np.sqrt(np.maximum(products[g].diagonal(), 1e-300))
                inverse = np.linalg.pinv(products[g] / np.outer(scale, scale), 1e-9, hermitian=True)
                maps[g] = (wanted[rows].T @ columns[rows] / scale) @ inverse / scale
                wanted[rows] = columns[rows] @ maps[g].T
            exists[int(kind)] = wanted.any(axis=0)
            variance = wanted.T @ _with_relatives(wanted, sample.related) + np.diag(1 - exists[int(kind)])
            maps[own] = np.linalg.inv(np.linalg.cholesky(variance)) @ maps[own]
        return maps, exists

    def effective_size(self, tested: slice) -> float:
        """The subjects whose genotypes give the variance of some tested columns' score."""
        weights = self.basis.squares.diagonal(axis1=1, axis2=2)[:, tested].sum(axis=1)
        return float(weights.sum() ** 2 / max(weights**2 @ (1 / (self.basis.freedom + 1)), 1e-300))

    def as_modelled(self) -> Basis:
        """With the variance that the model gives the scores of unrelated subjects."""
        if self._found.scores.is_signal.any():
            return self.basis._replace(squares=_squares(self.tested, None, self._groups))
        return self.basis._replace(squares=self.whiten.T @ self._information @ self.whiten)

    def with_outliers(self) -> Basis:
        """With the variance of the scores that an exact fit has."""
        scores = self._left(self._found.scores.plain) @ self.whiten
        return self.basis._replace(squares=_squares(scores, self._sample.related, self._groups))
