"""The least p-value of a scan when nothing has an effect, drawn many times (Lin 2005, Bioinformatics 21:781).

A score is the sum over subjects of a unit's expected terms times a fixed column. With random normal numbers
in place of that column, each test is χ² as it is under the null, and the tests of neighbouring units are as
correlated as the study's genotypes make them.

Only those correlations matter, so the subjects are first added up, with random signs, into a fixed number of
rows (a count sketch). That keeps the correlations, and makes the cost the same for a study of any size.
"""

from collections import defaultdict
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from hapscan.base.arrays import Floats
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.model.effects import expected_columns
from hapscan.engine.model.sample import Sample
from hapscan.engine.numerics.orthogonal import given

DRAWS = 1000  # They give the family-wise error a standard error of 0.007.
_ROWS = 768
_TERMS_AT_ONCE = 256
_CONSTANT = 1e-6  # The square under which a combination of terms does not vary.


class _Sketch(NamedTuple):
    signs: Floats  # [subject]
    covariates: Floats  # [row, k]: an orthonormal basis of theirs.
    normals: np.ndarray  # [row, column], with the covariates taken out.


def _folded(values: Floats, signs: Floats) -> Floats:
    """[..., row], from [..., subject]."""
    signed, rows = values * signs, min(_ROWS, len(signs))
    whole = len(signs) // rows * rows
    folded = signed[..., :whole].reshape(*values.shape[:-1], -1, rows).sum(axis=-2)
    folded[..., : len(signs) - whole] += signed[..., whole:]
    return folded


def _sketch(sample: Sample, seed: int, columns: int) -> _Sketch:
    random = np.random.default_rng(seed)
    normals = random.standard_normal((_ROWS, columns))[: sample.size]
    signs = random.choice([-1.0, 1.0], sample.size)
    values = np.nan_to_num(sample.standardised.values[sample.first_visit])
    fixed = _folded(np.vstack([np.ones(sample.size), sample.haploid, values.T]), signs).T
    covariates = given(fixed[:, :0], fixed)
    return _Sketch(signs, covariates, (normals - covariates @ (covariates.T @ normals)).astype(np.float32))


class NullMaxima:
    """In each draw, the largest main, interaction and joint statistics of the units that were added."""

    def __init__(self, mode: str, traits: int, seed: int) -> None:
        self._mode, self._traits, self._seed = mode, traits, seed
        self._sketches = cache(_sketch)
        self._waiting: dict[tuple[Sample, int], list[Floats]] = defaultdict(list)  # By the units' terms.
        self._largest: dict[int, Floats] = defaultdict(lambda: np.zeros(DRAWS))  # By degrees of freedom.

    def add(self, sample: Sample, found: Unit | SnpBlock) -> None:
        signs = self._sketch(sample).signs
        if isinstance(found, Unit):
            _, copies, carried = found.phasing
            terms = expected_columns(copies[:, 1:], carried[:, 1:], self._mode).T
            self._queue(sample, _folded(terms.take(found.pattern, axis=1), signs)[None])
        elif self._mode == "additive":
            for _, snps in found.expected(found.haploid):
                copies = np.take_along_axis(np.nan_to_num(snps.copies[:, :, 0]), snps.pattern, axis=1)
                self._queue(sample, _folded(copies, signs)[:, None])
        else:
            for unit in map(found.unit, range(len(found.alleles))):
                if isinstance(unit, Unit):
                    self.add(sample, unit)

    def least_p(self) -> Floats:
        """[draw]"""
        for key in list(self._waiting):
            self._test(*key)
        return np.min([np.ones(DRAWS), *(chdtrc(df, value) for df, value in self._largest.items())], axis=0)

    def clear(self) -> None:
        """Forget the units, and keep what was prepared for their samples."""
        self._waiting.clear()
        self._largest.clear()

    def _sketch(self, sample: Sample) -> _Sketch:
        return self._sketches(sample, self._seed, DRAWS * (2 if sample.interacting else 1))

    def _queue(self, sample: Sample, terms: Floats) -> None:
        """`terms` is [unit, term, row]."""
        waiting = self._waiting[sample, terms.shape[1]]
        waiting.append(terms)
        if len(waiting) * terms.shape[0] * terms.shape[1] >= _TERMS_AT_ONCE:
            self._test(sample, terms.shape[1])

    def _test(self, sample: Sample, count: int) -> None:
        terms, (_, covariates, normals) = (
            np.concatenate(self._waiting.pop((sample, count))),
            self._sketch(sample),
        )
        explained = (terms.reshape(-1, len(normals)) @ covariates).reshape(len(terms), count, -1)
        squares, axes = np.linalg.eigh(terms @ terms.mT - explained @ explained.mT)
        scale = (squares > _CONSTANT) / np.sqrt(np.maximum(squares, _CONSTANT))
        whitened = (axes.mT * scale[:, :, None] @ terms).astype(np.float32).reshape(-1, len(normals))
        by_column = np.square(whitened @ normals).reshape(len(terms), count, -1).sum(axis=1)
        # A draw needs a column for each trait and modifier. Where there are many, draws share them.
        every, sets = (
            self._traits * (1 + len(sample.interacting)),
            np.hsplit(by_column, normals.shape[1] // DRAWS),
        )
        parts = [np.roll(sets[k % len(sets)], k // len(sets), axis=1) for k in range(every)]
        tested = [parts[: self._traits], parts[self._traits :], parts] if sample.interacting else [parts]
        for own in tested:
            largest = self._largest[len(own) * count]
            np.maximum(largest, reduce(np.add, own).max(axis=0), out=largest)
