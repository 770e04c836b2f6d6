"""What each parent passed on at a marker, and the imputation of a missing parent."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Ints
from hapscan.engine.numerics.jit import kernel


def _tabulate() -> tuple[Ints, Bools]:
    """By [son on X, child, father, mother], where index -1 is a missing call."""
    swaps, resolved = np.zeros((2, 2, 4, 4, 4), dtype=np.int64), np.zeros((2, 4, 4, 4), dtype=bool)
    for given, kept, other, other_kept in product((0, 1), repeat=4):
        place = (0, given + other, given + kept, other + other_kept)
        swaps[(slice(None), *place)], resolved[place] = (kept - given, other_kept - other), True
        swaps[1, 1, 2 * other, :, other + other_kept] = 2 * (other_kept - other)
        resolved[1, 2 * other, :, other + other_kept] = True
    return swaps, resolved


_SWAPS, _RESOLVED = _tabulate()
_POSSIBLE = _RESOLVED[0, :3, :3, :3].astype(float)
# [child, parent, other parent, configuration]. Hsu's ten configurations ignore the parents' order.
_SORTED = np.array([(child, *sorted(parents)) for child, *parents in product(range(3), repeat=3)])
_TEN = np.unique(_SORTED[_POSSIBLE.ravel() > 0], axis=0)
_CONFIGURATIONS = (_SORTED[:, None] == _TEN).all(axis=2).reshape(3, 3, 3, -1) * 1.0
_RIDGE = 0.01 * np.eye(10)  # The frequencies sum to one, and some may be zero.


class Trios(NamedTuple):
    """Calls of cases and of their parents. The last axis is the case."""

    child: Calls
    father: Calls
    mother: Calls
    haploid: Bools  # A son, on X.

    def _place(self) -> Ints:
        return ((self.haploid * 4 + (self.child & 3)) * 4 + (self.father & 3)) * 4 + (self.mother & 3)

    def resolved(self) -> Bools:
        """Whether the calls that are needed are there and obey Mendel."""
        return _RESOLVED.ravel()[self._place()]

    def swaps(self) -> Ints:
        """How the child's call would change had the father, or the mother, passed on the other allele.

        Both are 0 where that is not known, which holds the marker fixed among the pseudo-siblings.
        """
        return _SWAPS.reshape(2, -1)[:, self._place()]

    def dyads(self) -> Bools:
        """Whether just one parent has a call, and it fits the child's."""
        parent = np.maximum(self.father, self.mother)
        has_one = (self.father < 0) != (self.mother < 0)
        return has_one & (self.child >= 0) & (np.abs(self.child - parent) < 2)

    def mendel_errors(self) -> Bools:
        """Whether the calls that are there contradict each other."""
        clash = [(parent >= 0) & (np.abs(self.child - parent) == 2) for parent in (self.father, self.mother)]
        is_complete = (self.father >= 0) & (self.mother >= 0)
        return (self.child >= 0) & ((clash[0] & ~self.haploid) | clash[1] | (is_complete & ~self.resolved()))


class MarkerTrios(NamedTuple):
    """A typed SNP in a triad study, followed by the SNPs that it is conditioned on."""

    calls: Calls  # [marker, subject]
    trios: Trios  # [marker, case]
    imputable: Bools  # [marker]: whether a missing parent may be drawn.
    seed: Sequence[int]  # Of those draws.


class TriadPhases(NamedTuple):
    """The phases of a window that each triad allows."""

    subject: Ints  # [phase]: the case.
    four: Ints  # [phase, 4]: the father's given and kept haplotypes, then the mother's.


class Imputation(NamedTuple):
    """How one marker's missing parents were drawn."""

    drawn: Floats  # [copy, dyad, configuration]: 1 for the one drawn.
    dyad_family: Ints
    influence: Floats  # [configuration, family]: on the logarithm of each frequency.


@kernel
def missing_parent_posterior(triads: Floats, dyads: Floats, possible: Floats) -> Floats:
    """EM over Hsu's ten configurations, for each copy of the counts [copy, child, parent, other parent].

    Returns the probabilities of the other parent's genotype, Hsu's Table 2.
    """
    posterior, expected = np.zeros(triads.shape), np.empty((3, 3, 3))
    for copy in range(len(triads)):
        joint = possible.copy()
        for _ in range(1000):
            change = 0.0
            for child in range(3):
                for parent in range(3):
                    total = joint[child, parent, 0] + joint[child, parent, 1] + joint[child, parent, 2]
                    for other in range(3):
                        share = joint[child, parent, other] / total if total > 0 else 0.0
                        change = max(change, abs(share - posterior[copy, child, parent, other]))
                        posterior[copy, child, parent, other] = share
                        expected[child, parent, other] = (
                            triads[copy, child, parent, other] + share * dyads[copy, child, parent]
                        )
                for parent in range(3):
                    for other in range(3):  # The parents' order does not matter.
                        joint[child, parent, other] = (
                            expected[child, parent, other] + expected[child, other, parent]
                        )
            if change < 1e-6:
                break
    return posterior


def _influences(counts: Ints, posterior: Floats) -> Floats:
    """[configuration, kind]: the effect of each of the 27 triads and 9 dyads on the log frequencies."""
    of_dyads = np.einsum("cpo,cpok->cpk", posterior, _CONFIGURATIONS)
    expected = np.vstack([_CONFIGURATIONS.reshape(27, -1), of_dyads.reshape(9, -1)])
    scores = expected - counts @ expected / counts.sum()
    return np.linalg.solve((scores.T * counts) @ scores + _RIDGE, scores.T).astype(float)


def impute_parents(
    trios: Trios, dyads: Bools, copies: int, random: np.random.Generator, family: Ints, families: int
) -> tuple[Ints, Imputation]:
    """The swaps of one marker's dyads in each imputed copy, [parent, copy, dyad], and how they came about.

    Each copy reweights the families at random before EM, so that the spread between copies includes
    the uncertainty of the configurations' frequencies, as Rubin's rules assume.
    """
    whole = trios.resolved()
    child, parent = trios.child[dyads], np.maximum(trios.father, trios.mother)[dyads]
    kind = np.concatenate(
        [(trios.child * 9 + trios.father * 3 + trios.mother)[whole], 27 + child * 3 + parent]
    )
    counts = np.bincount(kind, minlength=36)
    weights = np.vstack([random.standard_gamma(counts, (copies, 36)), counts])
    posterior = missing_parent_posterior(
        weights[:, :27].reshape(-1, 3, 3, 3).copy(), weights[:, 27:].reshape(-1, 3, 3).copy(), _POSSIBLE
    )
    below = posterior[:-1].cumsum(axis=3)[:, child, parent, :2]
    other = (random.random((copies, len(child), 1)) > below).sum(axis=2)
    owner = np.concatenate([family[whole], family[dyads]])
    members = np.bincount(kind.astype(np.int64) * families + owner, minlength=36 * families).reshape(36, -1)
    influence = _influences(counts, posterior[-1]) @ members
    return _SWAPS[:, 0, child, parent, other], Imputation(
        _CONFIGURATIONS[child, parent, other], family[dyads], influence
    )
