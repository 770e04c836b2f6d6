"""The variance of a score that is averaged over imputed copies, by linearisation.

A missing parent is drawn without regard to the exposure. That is right, since risk depends on the child
alone, but the analysis does not know it. Rubin's rules then overstate the variance of an interaction.
The average over copies is instead treated as an estimating equation with estimated
frequencies of the triads' configurations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints


class Imputation(NamedTuple):
    """How one marker's missing parents were drawn."""

    drawn: Floats  # [copy, dyad, configuration]: 1 for the one drawn.
    dyad_family: Ints
    influence: Floats  # [configuration, family]: on the logarithm of each frequency.


def pool(scores: Floats, imputations: Sequence[Imputation]) -> tuple[Floats, Floats]:
    """The mean total of `scores` [copy, coefficient, family], and columns that square to its variance."""
    copies, mean = len(scores), scores.mean(axis=0)
    if copies == 1:
        return mean.sum(axis=1), mean
    through_frequencies = np.zeros(mean.shape)
    for drawn, family, influence in imputations:
        deviations = scores[:, :, family] - mean[:, family]
        through_frequencies += (deviations @ drawn).sum(axis=0) / (copies - 1) @ influence
    # Each copy also draws its own frequencies.
    return mean.sum(axis=1), np.hstack([mean + through_frequencies, through_frequencies / np.sqrt(copies)])
