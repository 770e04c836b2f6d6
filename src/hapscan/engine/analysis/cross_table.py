"""Subjects counted by genotype and by level of each exposure, and where in the model each level lies."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Calls, Floats, Ints
from hapscan.engine.genetics.patterns import ALONE
from hapscan.engine.genetics.transmissions import MarkerTrios, TriadPhases, Trios
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.covariate_variance import variance_ratios
from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.outcomes import Gaussian
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.splines import with_splines
from hapscan.engine.model.support import spike_and_knots

MOST_VALUES = 5  # A numeric exposure with more is divided at its quartiles.


class Carriage(NamedTuple):
    """Who has how many copies of each term, with the baseline on any other chromosome."""

    terms: Sequence[str]
    pattern: Ints  # [subject]
    chance: Floats  # [pattern, term, copies]: all 0 where there is no call.
    passed: Floats | None  # [case, term, 2]: the heterozygous parents who passed it on, and who did not.


class Levels(NamedTuple):
    """Those of one exposure. The first is the reference."""

    labels: Sequence[str]
    of_observation: Ints  # -1 where it is missing.
    typical: Ints  # [level]: an observation at the value that stands for it.


class Exposure(NamedTuple):
    """One exposure, level by level."""

    name: str
    labels: Sequence[str]
    at: Floats  # [level]: the value that stands for it, or NaN for a category.
    columns: Mapping[str, Floats]  # The covariate columns that code it, those of a spline too, at each level.
    widening: Floats  # [level]: the variance of the exposure's own effect, over the model's.
    totals: Floats  # [trait, level, term, copies, 2]: the observations, and the sum of their outcomes.
    passed: Floats | None  # [level, term, 2]


class CrossTable(NamedTuple):
    """What is needed, besides the coefficients, to read a unit's effects. It holds nobody's own data."""

    terms: Sequence[str]
    traits: Sequence[str]
    mode: str
    is_ratio: bool
    is_binary: bool
    has_relative_risks: bool  # Or odds, rates or hazards.
    means: Mapping[str, float]  # Of each interacting column.
    everyone: Exposure  # With a single level.
    exposures: Sequence[Exposure]


def carriage_of(unit: Unit, sample: Sample) -> Carriage:
    """Where phase or imputation leaves doubt, the chances are those at the pooled frequencies."""
    diplotypes, pairs = unit.diplotypes, unit.diplotypes.pairs
    first = diplotypes.group[pairs.first]
    second = diplotypes.group[np.where(pairs.second == ALONE, pairs.first, pairs.second)]
    lower, higher = np.minimum(first, second), np.maximum(first, second)
    is_plain = (lower == 0) | (lower == higher)
    chance = np.zeros((diplotypes.patterns + 2, diplotypes.terms + 1, 3))
    place = pairs.pattern, higher, np.sign(first) + np.sign(second)
    np.add.at(chance, place, unit.phasing.posterior * is_plain)
    chance[:, 1:, 0] = chance[:, :1, 0]
    passed = None
    if isinstance(unit.triads, MarkerTrios):
        passed = _passed_alleles(unit.triads.trios)[:, :1]
    elif unit.triads is not None:
        passed = _passed_haplotypes(unit, unit.triads)[sample.outcome == 1]
    is_called = diplotypes.called[:, None, None] > 0
    return Carriage(unit.term_names, unit.pattern, chance[:-2, 1:] * is_called, passed)


def carriage_at(markers: Sequence[str], calls: Calls, trios: Trios) -> Carriage:
    """For unlinked markers in one model, from the subjects who have all their `calls` [marker, subject]."""
    chance = (calls.T[:, :, None] == np.arange(3)) & (calls.min(axis=0)[:, None, None] >= 0)
    return Carriage(markers, np.arange(len(chance)), chance.astype(float), _passed_alleles(trios))


def _passed_alleles(trios: Trios) -> Floats:
    """[case, marker, 2], as the transmission disequilibrium test counts them."""
    swaps = trios.swaps()
    return np.stack([(swaps < 0).sum(axis=0), (swaps > 0).sum(axis=0)]).T.astype(float)


def _passed_haplotypes(unit: Unit, phases: TriadPhases) -> Floats:
    """[subject, term, 2], by parents who have the term and the baseline."""
    weight = np.append(unit.frequency, 1.0)[phases.four].prod(axis=1)
    weight /= np.bincount(phases.subject, weight)[phases.subject]
    group = np.append(unit.diplotypes.group, -1)[phases.four]  # A father on X has no second haplotype.
    passed = np.zeros((len(unit.pattern), unit.diplotypes.terms + 1, 2))
    for given, kept in (group.T[:2], group.T[2:]):
        for side, (term, other) in enumerate([(given, kept), (kept, given)]):
            np.add.at(passed[:, :, side], (phases.subject, term), weight * ((term > 0) & (other == 0)))
    return passed[:, 1:]


def cross_table(
    sample: Sample, design: Design, carriage: Carriage, reference_levels: Mapping[str, str]
) -> CrossTable:
    """`reference_levels` names the first level of each categorical covariate."""
    curved = with_splines(sample) if design.settings.flexible else sample
    observations, exposures = len(sample.outcome), []
    for source in dict.fromkeys(sample.sources[k] for k in sample.interacting):
        own = [k for k, name in enumerate(sample.sources) if name == source]
        names, values = [sample.names[k] for k in own], sample.covariates[:, own]
        if names == [source]:
            levels = _numeric_levels(values[:, 0])
            at = values[levels.typical, 0]
        else:
            labels = [reference_levels[source], *(name[len(source) + 1 : -1] for name in names)]
            levels = _categories(labels, values)
            at = np.full(len(labels), np.nan)
        own = [k for k, name in enumerate(curved.sources) if name == source]
        columns = {curved.names[k]: curved.covariates[levels.typical, k] for k in own}
        widening = variance_ratios(curved, design, own, levels.typical)
        totals = _totals(sample, carriage, levels.of_observation, len(at))
        exposures.append(Exposure(source, levels.labels, at, columns, widening, *totals))
    totals = _totals(sample, carriage, np.zeros(observations, dtype=np.int64), 1)
    is_ratio = not isinstance(design.family, Gaussian)
    return CrossTable(
        carriage.terms,
        sample.traits,
        design.settings.mode,
        is_ratio,
        design.status(sample) is not None,
        is_ratio and design.settings.r in (0, 1),
        {sample.names[k]: float(np.nanmean(sample.covariates[:, k])) for k in sample.interacting},
        Exposure("", [""], np.full(1, np.nan), {}, np.ones(1), *totals),
        exposures,
    )


def _categories(labels: Sequence[str], indicators: Floats) -> Levels:
    level = np.nan_to_num(indicators @ np.arange(1, len(labels)), nan=-1).astype(np.int64)
    return Levels(labels, level, np.array([np.argmax(level == k) for k in range(len(labels))]))


def _numeric_levels(values: Floats) -> Levels:
    """Each value, or the quarters. A least value that many have, as never-smokers do, is set apart first."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    seen = values[order]
    if len(tops := np.unique(seen)) <= MOST_VALUES:
        labels = _spelled(tops)
    else:
        is_least = spike_and_knots(seen)[0]
        quartiles = np.quantile(seen[~is_least], (0.25, 0.5, 0.75, 1), method="lower")
        tops = np.unique(np.append(seen[is_least][:1], quartiles))
        tops = tops if len(tops) > 1 else np.unique(seen)[-2:]  # Most have the largest value.
        cuts = _spelled(tops[:-1])
        between = [f"over {low} to {high}" for low, high in zip(cuts, cuts[1:], strict=False)]
        labels = [cuts[0] if tops[0] == seen[0] else f"up to {cuts[0]}", *between, f"over {cuts[-1]}"]
    ends = np.searchsorted(seen, tops, side="right")
    medians = (np.r_[0, ends[:-1]] + ends - 1) // 2
    return Levels(labels, np.where(np.isnan(values), -1, np.searchsorted(tops, values)), order[medians])


def _spelled(values: Floats) -> list[str]:
    """With as many digits as it takes to tell them apart."""
    for digits in range(4, 18):
        texts = [np.format_float_positional(value, digits, fractional=False, trim="-") for value in values]
        if len(set(texts)) == len(texts):
            break
    return texts


def _totals(sample: Sample, carriage: Carriage, level: Ints, levels: int) -> tuple[Floats, Floats | None]:
    """`level` is [observation]. Those without a level or without genotypes are not counted."""
    rows = np.flatnonzero((level >= 0) & (sample.owner < len(carriage.pattern)))
    patterns = len(carriage.chance)
    cell = level[rows] * patterns + carriage.pattern[sample.owner[rows]]
    sums = np.array(
        [
            [np.bincount(cell, part, levels * patterns) for part in (~np.isnan(trait), np.nan_to_num(trait))]
            for trait in sample.outcome.reshape(len(level), -1)[rows].T
        ]
    )
    totals = np.tensordot(sums.reshape(-1, 2, levels, patterns), carriage.chance, 1)
    if (passed := carriage.passed) is not None:
        passed = np.tensordot(level[sample.outcome == 1] == np.arange(levels)[:, None], passed, 1)
    return np.moveaxis(totals, 1, -1), passed
