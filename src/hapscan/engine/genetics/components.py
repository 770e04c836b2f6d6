"""Principal components of genotypes (Patterson et al. 2006, PLoS Genetics 2:e190).

They are fitted to some unrelated people, at SNPs pruned for LD, and everyone is projected onto them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hapscan.base.arrays import MISSING, Bools, Calls, Floats, Ints
from hapscan.engine.genetics.kinship import NO_PAIRS, RelatedPairs

MAX_R2 = 0.1
PRUNED_BASES = 10_000_000  # As long as the LD of the MHC, or of an inversion.

_PRUNED_AT_ONCE, _PRUNING_PEOPLE = 128, 1000
_CHANCE_CHI_SQUARE = 20  # In a small study, an r² of 0.1 is chance.
_REGION_SHARE, _REGION_EXCESS, _MOST_FITS = 0.25, 5, 4
_CALLS_AT_ONCE = 2**22
_TOLERANCE = 1e-2  # Of the singular vectors. scipy squares it.

Reader = Callable[[Ints, Ints], Calls]  # The calls [SNP, person] of some SNPs and people.


class Components(NamedTuple):
    scores: Floats  # [person, component], with mean 0 and variance 1 among the fitted.
    variance: Floats  # [component]: its share of the genotypes' variance.
    excess: Floats  # [component]: its variance over the most that noise gives.
    snps: int
    regions: int  # Of long-range LD, which were left out.


def spread_over(people: Ints, most: int) -> Ints:
    """At most so many of `people`, evenly spaced."""
    count = min(len(people), most)
    return people[np.arange(count) * len(people) // max(count, 1)]


def prune(read: Reader, snps: Ints, places: Ints, people: Ints) -> Ints:
    """Of `snps`, those in little LD with any kept before them. `places` [SNP] are in order, in bases."""
    people = spread_over(people, _PRUNING_PEOPLE)
    limit = max(MAX_R2, _CHANCE_CHI_SQUARE / len(people))
    kept, behind = snps[:0], np.empty((0, len(people)), dtype=np.float32)
    for start in range(0, len(snps), _PRUNED_AT_ONCE):
        own = snps[start : start + _PRUNED_AT_ONCE]
        calls = read(own, people)
        values = _centred(calls, _means(calls))
        lengths = np.sqrt(np.einsum("ij,ij->i", values, values))
        values /= np.maximum(lengths, 1e-3)[:, None]
        recent = kept[len(kept) - len(behind) :]
        both = np.vstack([behind, values])
        is_near = np.abs(places[own, None] - places[np.concatenate([recent, own])]) <= PRUNED_BASES
        is_linked = ((values @ both.T) ** 2 > limit) & is_near
        is_open = (lengths > 0) & ~is_linked[:, : len(recent)].any(axis=1)
        for row in range(len(own)):
            if is_open[row]:
                is_open[row + 1 :] &= ~is_linked[row, len(recent) + row + 1 :]
        kept = np.concatenate([kept, own[is_open]])
        behind = np.vstack([behind, values[is_open]])[-_PRUNED_AT_ONCE:]
    return kept


def principal_components(
    read: Reader,
    snps: Ints,
    places: Ints,
    people: Ints,
    is_fitted: Bools,
    count: int,
    pairs: RelatedPairs = NO_PAIRS,
) -> Components:
    """The first `count` components, with the scores of `people`.

    Args:
        snps: Already pruned, and more than `count`.
        places: [SNP], as for `prune`.
        is_fitted: [person]: who defines the components. They are more than `count` + 1.
        pairs: The relatives, numbered within `people`.
    """
    size = int(np.count_nonzero(is_fitted))
    values, means = np.empty((len(snps), size), dtype=np.float32), np.empty(len(snps), dtype=np.float32)
    for block in _blocks(len(snps), size):
        calls = read(snps[block], people[is_fitted])
        means[block] = _means(calls)
        values[block] = _centred(calls, means[block])
    scales = np.maximum(means * (1 - means / 2), 1 / size) ** np.float32(-0.5)
    values *= scales[:, None]
    loadings, singular, is_used, regions = _decompose(values, places[snps], count)
    total, used = np.einsum("ij,ij->i", values, values).sum(dtype=np.float64), int(is_used.sum())
    del values

    weights = (loadings * scales[:, None] * size**0.5 / singular)[is_used].astype(np.float32)
    scores = _project(read, snps[is_used], people, means[is_used], weights)
    # The eigenvalues, in units of a SNP's noise.
    ratio, noise = used / size, (total - singular @ singular) / (used * (size - 1 - count))
    eigenvalues = singular**2 / (size * noise)
    scores[~is_fitted] = _unshrunk(scores, is_fitted, pairs, _shrinkage(eigenvalues, ratio))[~is_fitted]
    scores = (scores - scores[is_fitted].mean(axis=0)) / scores[is_fitted].std(axis=0)
    scores *= np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(count)])
    return Components(scores, singular**2 / total, eigenvalues / (1 + ratio**0.5) ** 2, used, regions)


def _blocks(snps: int, people: int) -> list[slice]:
    step = max(1, _CALLS_AT_ONCE // people)
    return [slice(start, start + step) for start in range(0, snps, step)]


def _means(calls: Calls) -> NDArray[np.float32]:
    called = np.maximum(np.count_nonzero(calls != MISSING, axis=1), 1)
    return (np.maximum(calls, 0).sum(axis=1, dtype=np.int32) / called).astype(np.float32)


def _centred(calls: Calls, means: NDArray[np.float32]) -> NDArray[np.float32]:
    values = calls - means[:, None]
    values *= calls != MISSING
    return values


def _decompose(values: NDArray[np.float32], places: Ints, count: int) -> tuple[Floats, Floats, Bools, int]:
    """The loadings [SNP, component], the singular values, the SNPs used and the regions that are not.

    A region that makes a component by itself is blanked in `values`, and the fit is repeated.
    Lanczos's method runs until it converges. A randomised sketch blurs the components that are near noise.
    """
    from scipy.sparse.linalg import svds

    start = np.random.default_rng(1).standard_normal(min(values.shape), dtype=np.float32)
    is_used, regions = np.ones(len(values), dtype=bool), 0
    first = np.searchsorted(places, places - PRUNED_BASES // 2)
    last = np.searchsorted(places, places + PRUNED_BASES // 2, side="right")
    for fits_left in reversed(range(_MOST_FITS)):
        loadings, singular, _ = svds(values, count, tol=_TOLERANCE, v0=start, return_singular_vectors="u")
        order = np.argsort(-singular)
        loadings, singular = loadings[:, order].astype(float), singular[order].astype(float)
        sums = np.cumsum(np.pad(loadings**2, ((1, 0), (0, 0))), axis=0)
        shares, fair = sums[last] - sums[first], (last - first) / len(values)
        shares[shares < np.maximum(_REGION_SHARE, _REGION_EXCESS * fair)[:, None]] = 0
        remaining, found = is_used.copy(), 0
        for centre in shares.argmax(axis=0)[shares.any(axis=0)]:
            found += int(remaining[centre])
            remaining[first[centre] : last[centre]] = False
        if not (found and fits_left) or 2 * remaining.sum() < len(values):
            break
        is_used, regions = remaining, regions + found
        values[~is_used] = 0
    return loadings, singular, is_used, regions


def _project(
    read: Reader, snps: Ints, people: Ints, means: NDArray[np.float32], weights: NDArray[np.float32]
) -> Floats:
    """A score is scaled up for missing calls, which would draw it to the middle."""
    scores, called = np.zeros((weights.shape[1], len(people))), np.zeros(len(people))
    for block in _blocks(len(snps), len(people)):
        calls = read(snps[block], people)
        scores += weights[block].T @ _centred(calls, means[block])
        called += (calls != MISSING).sum(axis=0, dtype=np.int32)
    return (scores * len(snps) / np.maximum(called, 1)).T


def _shrinkage(eigenvalues: Floats, ratio: float) -> Floats:
    """A stranger's projected score, over what it would be had the fit included them.

    Lee, Zou and Wright (2010, Annals of Statistics 38:3605), with `ratio` SNPs for each fitted person.
    """
    half = np.maximum((eigenvalues + 1 - ratio) / 2, 1 + ratio**0.5)
    in_population = half + np.sqrt(np.maximum(half**2 - np.maximum(eigenvalues, (1 + ratio**0.5) ** 2), 0))
    return (in_population - 1) / (in_population - 1 + ratio)


def _unshrunk(scores: Floats, is_fitted: Bools, pairs: RelatedPairs, shrinkage: Floats) -> Floats:
    """The part of a fitted score that strangers lack is the person's own genes, which relatives share."""
    inherited = np.zeros_like(scores)
    for one, other in ((pairs.first, pairs.second), (pairs.second, pairs.first)):
        np.add.at(inherited, one, (2 * pairs.kinship * is_fitted[other])[:, None] * scores[other])
    return (scores - (1 - shrinkage) * inherited) / shrinkage
