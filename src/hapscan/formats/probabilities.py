"""One SNP's genotype probabilities, as [copies, sample], and how dosages and calls relate to them."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Calls, Floats, Probabilities

# Probabilities come in single precision, where 0.9 is a little under 0.9.
_ROUNDING = 1e-6
_COPIES = np.arange(3, dtype=np.int8)[:, None]


class Imputed(NamedTuple):
    """What a file says of one allele. A haploid sample has 0 or 2 copies."""

    probabilities: Probabilities
    haploid: Bools | None = None
    absent: int = 0  # Samples that this file lacks.


def from_dosages(dosages: np.ndarray) -> Probabilities:
    """The two nearest genotypes share each dosage. A negative one, or NaN, is missing."""
    probabilities = np.empty((3, len(dosages)), dtype=np.float32)
    none, one, two = probabilities
    none[:], two[:] = 1, dosages
    np.minimum(none, two, out=one)
    two -= one
    none -= one
    one -= two
    return _blanked(probabilities, dosages)


def from_haplotypes(first: np.ndarray, second: np.ndarray) -> Probabilities:
    """From the probability that each haplotype has the allele. A negative one, or NaN, is missing."""
    probabilities = np.empty((3, len(first)), dtype=np.float32)
    none, one, two = probabilities
    not_first, not_second = 1 - first, 1 - second
    np.multiply(not_first, not_second, out=none)
    np.multiply(first, second, out=two)
    np.add(first * not_second, second * not_first, out=one)
    return _blanked(probabilities, np.minimum(first, second))


def are_lone_dosages(halves: np.ndarray) -> bool:
    """Whether [haplotype, sample] is only PLINK's way to phase dosages: equally, or with one half certain."""
    is_open = halves != np.rint(halves)
    return not np.count_nonzero(is_open[0] & is_open[1] & (halves[0] != halves[1]))


def _blanked(probabilities: Probabilities, values: np.ndarray) -> Probabilities:
    if not values[values.argmin()] >= 0:  # It takes a third of the time of `min`.
        probabilities[:, ~(values >= 0)] = 0
    return probabilities


def from_calls(calls: Calls) -> Probabilities:
    """For one SNP or for several."""
    return (calls[..., None, :] == _COPIES).astype(np.float32)


def as_haploid(dosages: np.ndarray) -> Probabilities:
    """From dosages of 0 to 2, for one SNP or for several."""
    return np.stack([1 - dosages / 2, np.zeros_like(dosages), dosages / 2], axis=-2, dtype=np.float32)


def are_certain(values: np.ndarray) -> bool:
    """Whether probabilities or dosages say no more than calls would."""
    return values.tobytes() == np.rint(values).tobytes()


def confident_calls(probabilities: Probabilities, least: float) -> Calls:
    """For one SNP or for several. `least` is over a half, so at most one genotype reaches it."""
    reached = (probabilities >= np.float32(least - _ROUNDING)).view(np.int8)
    some = reached[..., 1, :] + reached[..., 2, :]
    return reached[..., 0, :] + some + some + reached[..., 2, :] - 1  # None is MISSING.


def are_present(probabilities: Probabilities) -> Bools:
    return probabilities[..., 0, :] + probabilities[..., 1, :] + probabilities[..., 2, :] > 0


def dosages_of(probabilities: Probabilities) -> np.ndarray:
    """Zero where missing."""
    return probabilities[..., 1, :] + 2 * probabilities[..., 2, :]


def expected_copies(probabilities: Probabilities) -> Floats:
    """NaN where missing."""
    return np.where(are_present(probabilities), dosages_of(probabilities), np.nan).astype(np.float64)


def exceed_one(probabilities: Probabilities) -> Bools:
    """Whose dosage is over 1, by more than rounding."""
    return dosages_of(probabilities) > 1.05
