"""A faint penalty that keeps ζ finite when a haplotype is absent from a level of a covariate."""

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.derivatives import Derivatives
from hapscan.engine.solver import Objective

# That of a normal prior with a standard deviation of 10, per standard deviation of the covariate.
_PRECISION = 0.01


def restrained(objective: Objective, tilts: Ints) -> Objective:
    """`objective`, less a quadratic in the parameters `tilts`."""

    def penalised(x: Floats) -> tuple[float, Derivatives]:
        value, out = objective(x)
        out.gradient[tilts] -= _PRECISION * x[tilts]
        out.half[tilts, tilts] -= _PRECISION / 2
        return value - _PRECISION / 2 * float(x[tilts] @ x[tilts]), out

    return penalised
