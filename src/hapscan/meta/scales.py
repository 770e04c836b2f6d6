"""Whether the studies measured each exposure and trait in the same unit, and from the same origin."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import Floats
from hapscan.meta.fits import Fits, Model
from hapscan.meta.studies import Study

MOST_RATIO = 2.0  # Of standard deviations. Pounds are 2.2 times kilograms.
MOST_SHIFT = 2.0  # Of means, in the larger standard deviation.
_CENTRED, _NOT_CENTRED = 0.1, 0.7  # Means, in standard deviations.


class Scale(NamedTuple):
    mean: float
    sd: float
    least: float = np.nan
    most: float = np.nan
    distinct: int = 0  # 0 if the scale is only implied by the results.


Scales = dict[str, list[Scale]]  # By exposure or trait, and by study.


def implied(fits: Fits, model: Model) -> dict[str, Floats]:
    """By fit: what its standard errors say of the scales. Older result folders do not state them.

    A slope's standard error is the main effect's over the exposure's spread, and the effect is best known
    at the exposure's mean.
    """
    rows = {name: values[fits.coefficients["rank"] == 0] for name, values in fits.coefficients.items()}
    se, with_main = np.full((2, 2, len(model.endings), len(fits.units)), np.nan)
    places = rows["model"], rows["ending"], rows["fit"]
    se[places], with_main[places] = rows["se"], rows["cov_main"]
    frequency = fits.units["frequency"].to_numpy()
    found = {"sd": se[0, 0] * np.sqrt(2 * frequency * (1 - frequency) * fits.units["n"].to_numpy())}
    for k, column in enumerate(model.exposures, start=1):
        own = 1, k * len(model.traits)
        found |= {f"mean:{column}": -with_main[own] / se[own] ** 2, f"sd:{column}": se[0, 0] / se[own]}
    return found


def of_studies(studies: Sequence[Study], units: Sequence[pd.DataFrame]) -> Scales:
    """`units` are each study's, with the columns of `implied`. Stated scales are used if all have them."""

    def median(rows: pd.DataFrame, column: str) -> float:
        return float(rows[column].dropna().median()) if column in rows else np.nan

    analysis, are_stated = studies[0].analysis, all("scales" in study.samples for study in studies)
    numeric = [name for name in analysis.interactions if studies[0].levels(name) is None]
    traits = () if analysis.has_binary_outcome or analysis.family != "gaussian" else analysis.outcome_columns
    found: Scales = {}
    for name in (*numeric, *traits):
        if are_stated:
            names = [name if name in numeric or analysis.traits else one.analysis.outcome for one in studies]
            stated = [one.samples["scales"][own] for one, own in zip(studies, names, strict=True)]
            found[name] = [Scale(*(own[field] for field in Scale._fields)) for own in stated]
        else:
            mean, sd = (f"mean:{name}", f"sd:{name}") if name in numeric else ("", "sd")
            found[name] = [Scale(median(rows, mean), median(rows, sd)) for rows in units]
    return found


def _differ(scales: Sequence[Scale], is_exposure: bool) -> bool:
    if is_exposure and all(scale.distinct == 2 for scale in scales):  # Its spread is its prevalence.
        return len({(scale.least, scale.most) for scale in scales}) > 1
    mean, sd = np.array([scale[:2] for scale in scales if scale.sd > 0]).reshape(-1, 2).T
    if len(sd) < 2:
        return False
    if sd.max() > MOST_RATIO * sd.min():
        return True
    distance = np.abs(mean) / sd
    is_centred_in_some = distance.min() < _CENTRED and distance.max() > _NOT_CENTRED
    return is_exposure and bool(np.ptp(mean) > MOST_SHIFT * sd.max() or is_centred_in_some)


def _described(scale: Scale) -> str:
    if scale.distinct == 2:
        return f"the values {scale.least:g} and {scale.most:g}"
    about = "" if scale.distinct else "about "
    return f"mean {about}{scale.mean:.3g} and " * bool(np.isfinite(scale.mean)) + f"SD {about}{scale.sd:.3g}"


def objections(studies: Sequence[Study], scales: Scales, accepted: Collection[str]) -> Iterator[str]:
    for name, own in scales.items():
        if name not in accepted and _differ(own, name in studies[0].analysis.interactions):
            found = (
                f"{_described(scale)} in {study.label}" for study, scale in zip(studies, own, strict=True)
            )
            yield (
                f"{name} is on different scales: {'; '.join(found)}. Give it one unit and one origin in "
                f"every study. If it has them, and only the people differ, add `--same-scale {name}`."
            )
