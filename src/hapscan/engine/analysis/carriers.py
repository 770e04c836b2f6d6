"""How many subjects each genetic column of a unit rests on."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.model.sample import Sample
from hapscan.engine.numerics.grouping import distinct_columns
from hapscan.engine.numerics.jit import kernel, unsigned


class Carriers(NamedTuple):
    """The expected carriers of each group, the baseline first. Lists are quicker than arrays this short."""

    frequency: list[float]
    others: list[float]  # Among controls, or among everyone if the outcome is no status.
    cases: list[float]

    @property
    def fewest(self) -> float:
        return min([others + cases for others, cases in zip(self.others, self.cases, strict=True)])


@kernel
def _count(carried: Floats, pattern: Ints, status: Ints, group: Ints, frequency: Floats) -> Floats:
    subjects, found = np.zeros((len(carried), 2), np.int64), np.zeros((3, carried.shape[1]))
    for i in range(len(pattern)):
        subjects[unsigned(pattern[i]), unsigned(status[i])] += 1
    for k in range(len(group)):
        found[0, group[k]] += frequency[k]
    for p in range(len(carried)):
        for g in range(carried.shape[1]):
            found[1, g] += subjects[p, 0] * carried[p, g]
            found[2, g] += subjects[p, 1] * carried[p, g]
    return found


def carriers_by_group(unit: Unit, status: Ints) -> Floats:
    """[field of `Carriers`, group], at the pooled frequencies, given `status` [subject]."""
    return _count(unit.phasing.carried, unit.pattern, status, unit.diplotypes.group, unit.frequency)


def count_carriers(unit: Unit, status: Ints) -> Carriers:
    return Carriers(*carriers_by_group(unit, status).tolist())


def smallest_groups(sample: Sample, status: Ints) -> dict[str, int]:
    """For each test, the fewest subjects in a group that it compares.

    The groups are those of `status` [subject], and for an interaction each level of a categorical or
    two-valued covariate within them.
    """
    sizes = [np.unique(status, return_counts=True)[1].min()]
    for source in {sample.sources[k] for k in sample.interacting}:
        columns = sample.covariates[np.ix_(sample.first_visit, np.array(sample.sources) == source)]
        is_seen = ~np.isnan(columns[:, 0])
        levels, level = distinct_columns(columns[is_seen].T)
        if levels.shape[1] == columns.shape[1] + 1:
            counts = np.bincount(status[is_seen] * levels.shape[1] + level, minlength=2 * levels.shape[1])
            sizes.append(counts.reshape(2, -1)[np.unique(status)].min())
    return dict.fromkeys(("interaction", "joint", "heterogeneity"), int(min(sizes))) | {"main": int(sizes[0])}


def column_shares(carriers: Carriers, subjects: int, mode: str) -> list[float]:
    """For each genetic column, the share of the subjects who carry it, or who do not if they are fewer."""
    shares = [
        (others + cases) / subjects for others, cases in zip(carriers.others, carriers.cases, strict=True)
    ]
    frequencies = carriers.frequency[1:]
    if mode == "dominant":
        return [min(share, 1 - share) for share in shares[1:]]
    if mode == "recessive":
        return [min(frequency**2, 1 - frequency**2) for frequency in frequencies]
    with_baseline = shares[0] if len(frequencies) == 1 else 1 - sum(frequencies) ** 2
    additive = [min(share, with_baseline) for share in shares[1:]]
    if mode == "additive":
        return additive
    return additive + [min(frequency, 1 - frequency) ** 2 for frequency in frequencies]


def least_additive_shares(carriers: Floats, groups: Ints, subjects: int) -> Floats:
    """[unit]: the least of its additive `column_shares`. Each unit has that many `groups` in `carriers`."""
    first, (frequency, others, cases) = groups.cumsum() - groups, carriers
    shares = (others + cases) / subjects
    of_terms = np.add.reduceat(frequency, first) - frequency[first]
    shares[first] = np.where(groups == 2, shares[first], 1 - of_terms**2)
    return np.minimum.reduceat(shares, first)


def certainty(unit: Unit) -> Floats:
    """[term]: the share of the variance of its copies that the genotypes explain."""
    expected = unit.phasing.copies[:, 1:]
    subjects = np.bincount(unit.pattern, minlength=len(expected)) / len(unit.pattern)
    mean = subjects @ expected
    return np.minimum(subjects @ (expected - mean) ** 2 / np.maximum(mean * (1 - mean / 2), 1e-300), 1.0)
