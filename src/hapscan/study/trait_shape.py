"""Whether a quantitative trait or a count is far from the distribution that its model takes."""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.config.analysis import Analysis
from hapscan.study.estimable import standardised
from hapscan.study.subjects import Subjects

# A figure is named if it is above its limit, and as many standard errors from the model's as chance never is.
MAX_SKEWNESS = 0.7
MAX_KURTOSIS = 2.0
MAX_DISPERSION = 1.2

_STANDARD_ERRORS = 6
_NEWTON_STEPS = 30


def trait_warnings(subjects: Subjects, analysis: Analysis) -> list[str]:
    """The trait is judged after its covariates, which may explain its shape."""
    if analysis.has_binary_outcome:
        return []
    design = np.column_stack([np.ones(len(subjects.covariates)), standardised(subjects.covariates)])
    if analysis.family == "poisson":
        return _of_count(subjects.outcome, design, analysis)
    warnings = []
    for name, trait in zip(
        analysis.outcome_columns, subjects.outcome.reshape(len(design), -1).T, strict=True
    ):
        present = ~np.isnan(trait)
        count = min(len(subjects.samples), int(present.sum()))
        warnings += _of_quantity(name, trait[present], design[present], count, analysis)
    return warnings


def _of_quantity(name: str, outcome: Floats, design: Floats, count: int, analysis: Analysis) -> list[str]:
    residuals = outcome - design @ np.linalg.lstsq(design.T @ design, design.T @ outcome)[0]
    residuals /= residuals.std()
    skewness, kurtosis = np.mean(residuals**2 * residuals), np.mean((residuals**2) ** 2) - 3
    if abs(skewness) > max(MAX_SKEWNESS, _STANDARD_ERRORS * np.sqrt(6 / count)):
        shape = f"is skewed (skewness {skewness:.1f}, where a normal trait has 0)"
    elif kurtosis > max(MAX_KURTOSIS, 2 * _STANDARD_ERRORS * np.sqrt(24 / count)):  # Its own tail is long.
        shape = f"has heavy tails or outliers (excess kurtosis {kurtosis:.1f}, where a normal trait has 0)"
    else:
        return []
    transformed = "the normal scores of its ranks (`transform: rank-normal`)"
    if skewness > MAX_SKEWNESS and outcome.min() > 0 and analysis.transform == "none":
        transformed = f"its logarithm (`transform: log`), or {transformed}"
    can_gain = analysis.transform != "rank-normal"
    if analysis.p_values == "robust":
        remedy = "The p-values hold all the same" + (
            f", but there is more power in {transformed}" if can_gain else ""
        )
    else:
        remedy = "That can give false hits. Set `p_values: robust`" + (
            f", or analyse {transformed}" if can_gain else ""
        )
    after = "" if analysis.transform == "none" else ", even as transformed,"
    return [f"The trait {name}{after} {shape}. {remedy}."]


def _of_count(outcome: Floats, design: Floats, analysis: Analysis) -> list[str]:
    if analysis.repeated:  # The random intercept is a model of overdispersion.
        return []
    means = _poisson_means(outcome, design)
    dispersion = np.sum((outcome - means) ** 2) / means.sum()
    error = np.sqrt(np.sum(means + 2 * means**2)) / means.sum()
    if not dispersion > max(MAX_DISPERSION, 1 + _STANDARD_ERRORS * error):
        return []
    if analysis.p_values == "robust":
        remedy = "The p-values hold all the same."
    else:
        remedy = "That makes p-values too small. Set `p_values: robust`."
    return [
        f"The count {analysis.outcome} is overdispersed: its variance is {dispersion:.1f} times a Poisson "
        f"count's. {remedy}"
    ]


def _poisson_means(outcome: Floats, design: Floats) -> Floats:
    means = (outcome + outcome.mean()) / 2
    for _ in range(_NEWTON_STEPS):
        weighted = design.T * means
        working = np.log(means) + outcome / means - 1
        logs = design @ np.linalg.lstsq(weighted @ design, weighted @ working)[0]
        before, means = means, np.exp(np.clip(logs, -30, 30))
        if np.allclose(means, before, rtol=1e-4):
            break
    return means
