"""Where each parameter sits in the vector x."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.classes import Classes
from hapscan.engine.model.kernels.cells import Loadings
from hapscan.engine.numerics.polynomial import Polynomials


@dataclass(frozen=True, eq=False)
class ParameterIndex:
    """The first index of each block, in the order of the blocks. Nested models share one."""

    classes: Classes
    loadings: Loadings
    columns: int  # Genetic columns in the main model.
    # The covariates' coefficients α come first.
    effects: int  # β, by modifier and then genetic column.
    tilts: int  # ζ, by correlated covariate and then column.
    normalisers: int  # u, the log of each class's normalising integral (`dependent` only).
    multipliers: int  # μ, which enforce those integrals.
    design: int  # Those that the sampling design adds.
    chain: int  # Those of the incomplete covariates' distribution.
    excess: int  # ε, the excess of homozygotes.
    haploid_share: int
    frequencies: int  # They end the *dense* parameters. In a cohort, log Λ at each event time follows.


class Parameter(NamedTuple):
    """A number as the user sees it."""

    name: str
    kind: str
    estimate: float
    gradient: Floats  # [dense]


class Factor(NamedTuple):
    """A polynomial in the parameters that each subject's likelihood has to some power."""

    polynomial: Polynomials
    power: Floats  # [profile]


def _sparse_rows(matrix: Floats) -> tuple[Ints, Floats]:
    """The columns and values [row, 2] of the two or fewer entries in each row that are not zero."""
    padded = np.hstack([matrix, np.zeros((len(matrix), 2))])
    columns = np.argsort(padded == 0, axis=1, kind="stable")[:, :2]
    values = np.take_along_axis(padded, columns, axis=1)
    return np.where(values == 0, 0, columns), values


def index_parameters(
    classes: Classes,
    covariates: int,
    genetic: tuple[Floats, int],
    tilted: tuple[Floats, int],
    has_multipliers: bool,
    others: tuple[int, int],
) -> ParameterIndex:
    """The index of a model with that many coefficients of covariates.

    `genetic` has the columns of β [class, column], and the number of modifiers that multiply them.
    `tilted` has the same for ζ and the correlated covariates. `others` count the parameters of the design
    and of the chain.
    """
    count = len(classes.haploid) if has_multipliers else 0
    sizes = [columns.shape[1] * features for columns, features in (genetic, tilted)]
    starts = np.cumsum([covariates, *sizes, count, count, *others, 1, 1]).tolist()
    effects, tilts, normalisers = starts[:3]

    def coefficients(first: int, columns: Floats, features: int) -> list[tuple[Ints, Floats]]:
        column, value = _sparse_rows(columns)
        return [(first + feature * columns.shape[1] + column, value) for feature in range(features)]

    of_tilt = coefficients(tilts, *tilted)
    if has_multipliers:  # The feature 1 has the coefficient -u.
        of_tilt = coefficients(normalisers, -np.eye(count), 1) + of_tilt
    features = of_tilt + coefficients(effects, *genetic)
    parameter, load = (np.ascontiguousarray(np.stack(part, axis=1)) for part in zip(*features, strict=True))
    loadings = Loadings(parameter, load, len(of_tilt), len(features))
    return ParameterIndex(classes, loadings, genetic[0].shape[1], *starts)
