"""How many subjects each genetic column of a unit rests on."""

from collections.abc import Sequence

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model import Observations
from hapscan.engine.rows import distinct_columns
from hapscan.engine.unit import Unit, pair_chances
from hapscan.scan.fit_setup import columns_of
from hapscan.scan.tables import Label


def smallest_groups(data: Observations, status: Ints, sources: Sequence[str]) -> dict[str, int]:
    """For each test, the fewest subjects in a group that it compares.

    The groups are the statuses, and for an interaction each level of a categorical or two-valued covariate
    within them. `sources` names the covariate that each column comes from.
    """
    first_rows = slice(None) if data.subject is None else np.unique(data.subject, return_index=True)[1]
    sizes = [np.unique(status, return_counts=True)[1].min()]
    for source in {sources[k] for k in data.interacting}:
        columns = data.covariates[first_rows][:, columns_of(sources, [source])]
        levels, level = distinct_columns(columns.T)
        if levels.shape[1] == columns.shape[1] + 1:
            counts = np.bincount(status * levels.shape[1] + level, minlength=2 * levels.shape[1])
            sizes.append(counts.reshape(2, -1)[np.unique(status)].min())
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
    (first, second, chance), structure = pair_chances(unit), unit.structure
    groups = structure.terms + 1
    copies = np.zeros((len(structure.pairs.start) - 1) * groups)
    for group in (first, second):
        copies += np.bincount(structure.pair_pattern * groups + group, chance, len(copies))
    return copies.reshape(-1, groups)[:, 1:]


def certainty(unit: Unit) -> Floats:
    """For each term, the share of the variance of its copies that the genotypes explain."""
    expected = expected_copies(unit)
    subjects = np.bincount(unit.pattern, minlength=len(expected)) / len(unit.pattern)
    mean = subjects @ expected
    return np.minimum(subjects @ (expected - mean) ** 2 / np.maximum(mean * (1 - mean / 2), 1e-300), 1.0)
