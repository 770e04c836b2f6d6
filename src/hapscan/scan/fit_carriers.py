"""How many subjects each genetic column of a unit rests on."""

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine.model import Observations
from hapscan.engine.phases import ALONE
from hapscan.engine.unit import Unit
from hapscan.scan.tables import Label


def smallest_groups(data: Observations, status: Ints) -> dict[str, int]:
    """For each test, the fewest subjects in a group that it compares.

    The groups are the statuses, and for an interaction each level of a two-valued covariate within them.
    """
    first_rows = slice(None) if data.subject is None else np.unique(data.subject, return_index=True)[1]
    sizes = [np.unique(status, return_counts=True)[1].min()]
    for column in data.covariates[first_rows][:, data.interacting].T:
        levels, level = np.unique(column, return_inverse=True)
        if len(levels) == 2:
            sizes.append(
                np.bincount(2 * status + level, minlength=2 * status.max() + 2)[2 * status.min() :].min()
            )
    return dict.fromkeys(("interaction", "joint", "heterogeneity"), min(sizes)) | {"main": sizes[0]}


def column_shares(label: Label, terms: int, mode: str) -> list[float]:
    """For each genetic column, the share of the subjects who carry it, or who do not if they are fewer."""
    carriers = [(term.cases + term.others) / label.n for term in label.terms[:terms]]
    frequencies = [term.frequency for term in label.terms[:terms]]
    if mode == "dominant":
        return [min(share, 1 - share) for share in carriers]
    if mode == "recessive":
        return [min(frequency**2, 1 - frequency**2) for frequency in frequencies]
    with_baseline = label.carriers / label.n if terms == 1 else 1 - sum(frequencies) ** 2
    additive = [min(share, with_baseline) for share in carriers]
    if mode == "additive":
        return additive
    return additive + [min(frequency, 1 - frequency) ** 2 for frequency in frequencies]


def expected_copies(unit: Unit) -> Floats:
    """Genotype patterns by terms: the copies expected at the pooled frequencies. A haploid has 0 or 2."""
    structure, pairs = unit.structure, unit.structure.pairs
    groups, pattern = structure.terms + 1, structure.pair_pattern
    is_alone = pairs.second == ALONE
    second = np.where(is_alone, pairs.first, pairs.second)
    weight = pairs.ways * unit.frequency[pairs.first] * np.where(is_alone, 1.0, unit.frequency[second])
    weight /= np.maximum(np.bincount(pattern, weight), 1e-300)[pattern]
    copies = np.zeros((len(pairs.start) - 1) * groups)
    for haplotype in (pairs.first, second):
        copies += np.bincount(pattern * groups + structure.group[haplotype], weight, len(copies))
    return copies.reshape(-1, groups)[:, 1:]


def certainty(unit: Unit) -> Floats:
    """For each term, the share of the variance of its copies that the genotypes explain."""
    expected = expected_copies(unit)
    subjects = np.bincount(unit.pattern, minlength=len(expected)) / len(unit.pattern)
    mean = subjects @ expected
    return np.minimum(subjects @ (expected - mean) ** 2 / np.maximum(mean * (1 - mean / 2), 1e-300), 1.0)
