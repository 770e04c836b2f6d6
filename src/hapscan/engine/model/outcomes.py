"""The distribution of an outcome given its linear predictor η: the generalised linear models of Hu §2.2.

A new family is a subclass of `Family`, and a line in `designs/table.py`.
"""

import math

from scipy.special import logit

from hapscan.base.arrays import Floats
from hapscan.engine.model.index import Factor
from hapscan.engine.model.kernels.density import EXPONENTIAL, QUADRATIC, SOFTPLUS, Density
from hapscan.engine.model.sample import Sample, standardise
from hapscan.engine.numerics.polynomial import polynomial


class Family:
    """A distribution. Any parameter that it has is the coefficient of one more column in η, the last."""

    density: Density
    is_binary = False

    def intercept(self, mean: float) -> float:
        """η for an outcome with that mean, to start from."""
        raise NotImplementedError

    def columns(self, sample: Sample) -> dict[str, tuple[Floats, float]]:
        """By its parameter's name: any column [observation] that it adds, and its coefficient's start."""
        return {}

    def factors(self, sample: Sample, last: int) -> list[Factor]:
        """What the likelihood has besides `density`. `last` is the index of the added column."""
        return []

    def rescale(
        self, sample: Sample, last: int, x: Floats, values: Floats, slopes: Floats
    ) -> tuple[Floats, Floats]:
        """Take coefficients of η [k] and their slopes in `x` [k, k] to the outcome's scale."""
        return values, slopes


class Binomial(Family):
    """The logistic model, Hu (2.6)."""

    density = Density(SOFTPLUS)
    is_binary = True

    def intercept(self, mean: float) -> float:
        return logit(min(max(mean, 1e-6), 1 - 1e-6))


class Poisson(Family):
    """The log-linear model of counts, without log y!."""

    density = Density(EXPONENTIAL)

    def intercept(self, mean: float) -> float:
        return math.log(max(mean, 1e-6))


class Gaussian(Family):
    """exp(-η² / 2) / σ, where η is the mean less the trait, over σ.

    The trait is then a column with the coefficient 1/σ, and the log-density is concave in all coefficients.
    """

    density = Density(QUADRATIC, slope=0.0)

    def intercept(self, mean: float) -> float:
        return 0.0  # The trait is centred.

    def columns(self, sample: Sample) -> dict[str, tuple[Floats, float]]:
        return {"residual sd": (-standardise(sample.outcome[:, None]).values[:, 0], 1.0)}

    def factors(self, sample: Sample, last: int) -> list[Factor]:
        return [Factor(polynomial([1.0], [[last]]), sample.visits)]

    def rescale(
        self, sample: Sample, last: int, x: Floats, values: Floats, slopes: Floats
    ) -> tuple[Floats, Floats]:
        mean, spread = sample.outcome_moments
        sigma = spread / x[last]
        values, slopes = values * sigma, slopes * sigma
        values[last], slopes[last] = sigma, 0.0
        slopes[:, last] = -values / x[last]
        values[0] += mean
        return values, slopes


class Transformation(Family):
    """A time to an event, with Q(x) = log(1 + rx) / r in Hu §2.4. η includes log Λ(t); y marks an event."""

    is_binary = True

    def __init__(self, r: float) -> None:
        self.density = Density(SOFTPLUS, 1.0, 1 / r, 1.0, math.log(r)) if r else Density(EXPONENTIAL)
