"""Who is related to whom, and whom that keeps out of a study of triads."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Ints

# A larger FID is a cohort or a centre, not a family.
_LARGEST_FAMILY = 50


def _parent_keys(samples: pd.DataFrame, parents: Ints, role: str) -> list[Hashable | None]:
    """A parent who is named but not genotyped still makes siblings of the children."""
    return [
        row if row >= 0 else (family, name) if name else None
        for row, family, name in zip(
            parents.tolist(), samples["family"].tolist(), samples[role].tolist(), strict=True
        )
    ]


def family_numbers(samples: pd.DataFrame, fathers: Ints, mothers: Ints) -> Ints:
    """Equal for samples who are linked through parents, or who share the FID of such a family."""
    leaders: dict[Hashable, Hashable] = {}

    def leader(key: Hashable) -> Hashable:
        while (above := leaders.get(key, key)) != key:
            leaders[key] = leaders.get(above, above)
            key = above
        return key

    for parents, role in ((fathers, "father"), (mothers, "mother")):
        for child, parent in enumerate(_parent_keys(samples, parents, role)):
            if parent is not None:
                leaders[leader(child)] = leader(parent)
    families = samples["family"]
    with_parents = set(families[(samples["father"] != "") | (samples["mother"] != "")]) - {"", "0"}
    small = (families.map(families.value_counts()) <= _LARGEST_FAMILY) & (families.nunique() > 1)
    for row in np.flatnonzero(families.isin(with_parents) & small).tolist():
        leaders[leader(row)] = leader(families.iloc[row])
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(leader(row), len(numbers)) for row in range(len(samples))])


def parents_of(children: Bools, fathers: Ints, mothers: Ints) -> Bools:
    """The samples who are a parent of any of `children`."""
    return np.isin(np.arange(len(children)), np.concatenate([fathers[children], mothers[children]]))


def dependent_controls(samples: pd.DataFrame, controls: Bools, fathers: Ints, mothers: Ints) -> Bools:
    """The controls who are a child of another control, or a later sibling of one."""
    dependent = np.zeros(len(samples), dtype=bool)
    taken: set[Hashable] = set(np.flatnonzero(controls).tolist())
    keys = zip(
        _parent_keys(samples, fathers, "father"), _parent_keys(samples, mothers, "mother"), strict=True
    )
    for row, pair in enumerate(keys):
        if controls[row]:
            parents = set(pair) - {None}
            dependent[row] = bool(parents & taken)
            taken |= parents
    return dependent
