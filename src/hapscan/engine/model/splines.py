"""Exposures as curves.

If genotype and outcome both bend away from a line in the exposure, the two bends pass for an interaction.
"""

from dataclasses import replace

import numpy as np

from hapscan.base.arrays import Bools, Floats
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.support import spike_and_knots
from hapscan.engine.numerics.orthogonal import orthonormal


def natural_spline(x: Floats, knots: Floats) -> Floats:
    """[observation, knots - 2]: with 1 and x, a basis of the cubic splines that end in straight lines."""
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    scaled = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return scaled[:, :-1] - scaled[:, -1:]


def _bends(name: str, x: Floats, is_seen: Bools) -> dict[str, Floats]:
    """They are 0 where `x` is missing, as it is."""
    is_least, knots = spike_and_knots(x[is_seen])
    bends = {f"{name}[least]": (x == x[is_seen].min()).astype(float)} if is_least.any() else {}
    bends |= {f"{name}[spline {k}]": bend for k, bend in enumerate(natural_spline(x, knots).T, start=1)}
    return {label: bend * is_seen for label, bend in bends.items()}


def with_splines(sample: Sample) -> Sample:
    """The sample with more columns for each numeric exposure. They are `correlated` if it is.

    They are orthogonal to it, so the exposure's own coefficient stays its linear trend.
    """
    values, is_seen = sample.standardised.values, ~np.isnan(sample.covariates)
    bends = [
        (k, *bend)
        for k in sample.interacting
        for bend in _bends(sample.names[k], values[:, k], is_seen[:, k]).items()
    ]
    if not bends:
        return sample
    candidates = np.column_stack([column for *_, column in bends])
    every = np.hstack([np.ones((len(values), 1)), values, candidates])
    if np.count_nonzero(is_complete := is_seen.all(axis=1)) > every.shape[1]:
        every = every[is_complete]  # Gaps would hide that never-smokers are those without pack-years.
    is_new = orthonormal(every)[:, -len(bends) :].any(axis=0)
    bends, added = [bend for bend, keep in zip(bends, np.ravel(is_new), strict=True) if keep], []
    for k in sample.interacting:
        own = np.column_stack([is_seen[:, k], values[:, k], *(column for of, _, column in bends if of == k)])
        added.append(np.where(is_seen[:, k, None], orthonormal(own)[:, 2:] * np.sqrt(len(own)), np.nan))
    place = values.shape[1] - sample.conditions  # The SNPs stay last.

    def moved(columns: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(k + len(bends) * (k >= place) for k in columns)

    correlated = [place + j for j, (k, *_) in enumerate(bends) if k in sample.correlated]
    return replace(
        sample,
        covariates=np.hstack([sample.covariates[:, :place], *added, sample.covariates[:, place:]]),
        interacting=moved(sample.interacting),
        correlated=(*moved(sample.correlated), *correlated),
        bends=(*moved(sample.bends), *range(place, place + len(bends))),
        names=(*sample.names[:place], *(name for _, name, _ in bends), *sample.names[place:]),
        sources=(*sample.sources[:place], *(sample.sources[k] for k, *_ in bends), *sample.sources[place:]),
    )
