"""What an effect is called in each design, and how numbers are written."""

import math
from dataclasses import dataclass

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.config.analysis import Analysis

Z_95 = 1.959963984540054
ASSOCIATION_TESTS = ("main", "interaction", "joint")
TESTS = {
    "main": "Main effect",
    "interaction": "Interaction",
    "joint": "Joint test",
    "dependence": "Dependence",
    "heterogeneity": "Heterogeneity",
}
SCANS = {"typed": "Typed SNPs", "untyped": "Untyped SNPs", "windows": "Haplotype windows"}
CODINGS = {
    "additive": "per copy",
    "dominant": "carriers against non-carriers",
    "recessive": "two copies against fewer",
    "codominant": "per copy, with a further term (rec) for two copies",
}


@dataclass(frozen=True)
class Measure:
    name: str
    is_ratio: bool = True

    @property
    def title(self) -> str:
        return self.name[0].upper() + self.name[1:]

    def of(self, beta: float) -> float:
        if not self.is_ratio:
            return beta
        with np.errstate(over="ignore"):
            return float(np.exp(beta))

    def interval(self, beta: float, se: float) -> tuple[float, float, float]:
        """The estimate and its 95% Wald limits."""
        return self.of(beta), self.of(beta - Z_95 * se), self.of(beta + Z_95 * se)


DIFFERENCE = Measure("difference in means", is_ratio=False)
_SCALES = {"none": "", "log": " (log)", "rank-normal": " (SD)"}


def measure_of(analysis: Analysis) -> Measure:
    if analysis.design == "cohort":
        if analysis.hazard in ("proportional-hazards", 0):
            return Measure("hazard ratio")
        return Measure("odds ratio" if analysis.hazard in ("proportional-odds", 1) else "exp(beta)")
    if analysis.design == "cross-sectional" and analysis.family == "gaussian":
        return Measure(DIFFERENCE.name + _SCALES[analysis.transform], is_ratio=False)
    if analysis.design == "cross-sectional" and analysis.family == "poisson":
        return Measure("rate ratio")
    return Measure("odds ratio")


def has_robust_tests(analysis: Analysis) -> bool:
    """Triads keep their own tests, which compare within families."""
    return analysis.p_values == "robust" and analysis.design != "triads"


def p_text(neglog10p: float, digits: int = 2) -> str:
    """A p-value from its logarithm, so that it never shows as 0."""
    if not math.isfinite(neglog10p):
        return "NA" if math.isnan(neglog10p) else "0"
    if neglog10p <= 3:
        return f"{10**-neglog10p:#.{digits}g}"
    exponent = math.ceil(neglog10p)
    mantissa, carry = f"{10 ** (exponent - neglog10p):.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(carry) - exponent}"


def threshold_text(neglog10p: float) -> str:
    return f"{10**-neglog10p:.3g}".replace("e-0", "e-")


def interval_text(estimate: float, low: float, high: float) -> str:
    """With enough decimals to show the interval's width, which per unit of exposure can be tiny."""
    if math.isnan(estimate):
        return "NA"
    if not high > low:
        return f"{estimate:.3g}"
    if high - low >= 1e4:
        return f"{estimate:.2g} ({low:.2g} to {high:.2g})"
    decimals = max(2, 1 - math.floor(math.log10(high - low)))
    return f"{estimate:.{decimals}f} ({low:.{decimals}f} to {high:.{decimals}f})"


def minor(frequency: Floats) -> Floats:
    return np.minimum(frequency, 1 - frequency)


def listing(words: list[str] | tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
