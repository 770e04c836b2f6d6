"""Where each parameter sits in the vector."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hapscan.engine.cells import Loadings
from hapscan.engine.coding import Classes, sparse_rows


@dataclass(frozen=True, eq=False)
class Layout:
    """The first index of each block, in the order of the blocks. Nested models share one layout."""

    classes: Classes
    loadings: Loadings
    # The covariates' coefficients come first.
    effects: int  # β, by modifier and then genetic column.
    tilts: int  # ζ, by correlated covariate and then column.
    normalisers: int  # u, the log of each class's normalising integral (`dependent` only).
    multipliers: int  # μ, which enforce those integrals.
    scale: int  # λ: the multiplier of a known prevalence, or 1 / P(survival to entry).
    prevalence: int
    excess: int  # Of homozygotes: ρ / (1 - ρ) for inbreeding, 1 / (1 - ρ) for niu.
    haploid_share: int
    frequencies: int  # Then, in a cohort, log Λ at each event time.

    @property
    def columns(self) -> int:
        """Genetic columns in the main model."""
        return int(self.classes.effects.shape[1])


@lru_cache(maxsize=512)
def lay_out(classes: Classes, covariates: int, modifiers: int, correlated: int, dependent: bool) -> Layout:
    """The layout for these numbers of design columns, modifiers (with the 1) and tilted covariates."""
    count, columns, tilt_columns = len(classes.haploid), classes.effects.shape[1], classes.tilts.shape[1]
    sizes = [covariates, modifiers * columns, correlated * tilt_columns, *[count * dependent] * 2, 1, 1, 1, 1]
    starts = np.cumsum(sizes).tolist()
    effects, tilts, normalisers = starts[:3]

    features = []
    if dependent:
        own = np.column_stack([normalisers + np.arange(count), np.zeros(count, dtype=np.int64)])
        features.append((own, np.tile([-1.0, 0.0], (count, 1))))
    column, value = sparse_rows(classes.tilts)
    features += [(tilts + index * tilt_columns + column, value) for index in range(correlated)]
    tilt_features = len(features)
    column, value = sparse_rows(classes.effects)
    features += [(effects + index * columns + column, value) for index in range(modifiers)]
    parameter, load = (np.ascontiguousarray(np.stack(part, axis=1)) for part in zip(*features, strict=True))
    return Layout(classes, Loadings(parameter, load, tilt_features, len(features)), *starts)
