"""Classes of diplotypes, and how each is coded in the outcome model and in the tilt.

Haplotypes fall into groups: 0 is the baseline, and each other group has a term. Diplotypes with
the same pair of groups form a class.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Classes:
    """Tables with one row for each class."""

    # [g, h] is the class of two groups; the last column is that of a haploid subject.
    of_pair: Ints
    # [g, h] is the class of two copies of one ancestral haplotype of group g. See `classes`.
    of_inbred: Ints
    haploid: Bools
    copies: Floats  # Of each term; a haploid copy counts twice.
    effects: Floats  # The genetic columns of the outcome model.
    tilts: Floats  # The columns of ζ.


def code_copies(copies: Floats | Ints, mode: str) -> Floats:
    """The genetic columns for copies of each term (last axis). Codominant adds the recessive ones."""
    if mode == "dominant":
        return (copies >= 1).astype(float)
    if mode == "recessive":
        return (copies == 2).astype(float)
    if mode == "codominant":
        return np.concatenate([copies, copies == 2], axis=-1).astype(float)
    return copies.astype(float)


@lru_cache(maxsize=512)
def classes(
    terms: int,
    mode: str,
    population: str,
    stratified: bool,
    ploidies: tuple[bool, ...],
    omitted: tuple[int, ...],
) -> Classes:
    """The classes of a unit with that many terms, among diploid or haploid subjects or both.

    Under `stratified`, inbreeding holds given the covariates, so a subject with one ancestral
    haplotype has that one's tilt alone. Summing over a second, silent haplotype gives it the same
    normaliser as everyone else. That makes one more class for each pair of groups.
    """
    groups = terms + 1
    of_pair = np.zeros((groups, groups + 1), dtype=np.int64)
    of_inbred = np.zeros((groups, groups), dtype=np.int64)
    members: list[tuple[int, int, int]] = []  # The two groups, and the second one of the tilt or -1.
    if False in ploidies:
        for g in range(groups):
            for h in range(g + 1):
                of_pair[g, h] = of_pair[h, g] = len(members)
                members.append((g, h, h))
            of_inbred[g] = of_pair[g, g]
        if stratified and population == "inbreeding":
            for g, h in np.ndindex(groups, groups):
                of_inbred[g, h] = len(members)
                members.append((g, g, h))
    if True in ploidies:
        for g in range(groups):
            of_pair[g, -1] = len(members)
            members.append((g, g, -1))

    first, second, tilted = np.array(members).T
    term_of, haploid = np.eye(groups)[:, 1:], tilted < 0
    copies = term_of[first] + term_of[second]
    if stratified and population == "free":
        tilts = np.eye(len(members))[:, first > 0]
    else:
        # Males on X have a ζ of their own: one copy may move an exposure as much as one or as two.
        blocks = {
            False: (term_of[first] + term_of[tilted]) * ~haploid[:, None],
            True: term_of[first] * haploid[:, None],
        }
        tilts = np.hstack([blocks[ploidy] for ploidy in ploidies])
    effects = np.delete(code_copies(copies, mode), list(omitted), axis=1)
    return Classes(of_pair, of_inbred, haploid, copies, effects, tilts)


def sparse_rows(matrix: Floats) -> tuple[Ints, Floats]:
    """The columns and values of the two or fewer entries in each row that are not zero."""
    padded = np.hstack([matrix, np.zeros((len(matrix), 2))])
    columns = np.argsort(padded == 0, axis=1, kind="stable")[:, :2]
    values = np.take_along_axis(padded, columns, axis=1)
    return np.where(values == 0, 0, columns), values
