"""Population models: the probability of a diplotype, up to a constant, as monomials.

hwe          π_k π_l                                   Hu (2.2)
inbreeding   π_k π_l + δ_kl ε π_k,   ε = ρ / (1 - ρ)   Hu (2.3)
niu          π_k π_l ε^δ_kl,         ε = 1 / (1 - ρ)   Hu (2.4)
free         a frequency for each genotype             Graham's LUCA

A haploid male has π_k, times the males' share of the population.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.cells import Entries
from hapscan.engine.jit import kernel, loop
from hapscan.engine.layout import Layout
from hapscan.engine.phases import ALONE
from hapscan.engine.polynomial import ONE, Polynomials
from hapscan.engine.unit import Structure


class Monomials(NamedTuple):
    """Terms of the probability of each pattern and class."""

    pattern: Ints
    klass: Ints
    coefficient: Floats
    factors: Ints

    def take(self, rows: Ints) -> "Monomials":
        """Those in `rows`."""
        return Monomials(
            self.pattern[rows], self.klass[rows], self.coefficient[rows], self.factors.take(rows, axis=0)
        )


def join(parts: list[Monomials]) -> Monomials:
    """All of `parts`, in one table."""
    return parts[0] if len(parts) == 1 else Monomials(*map(np.concatenate, zip(*parts, strict=True)))


@kernel
def list_entries(monomials: Monomials, classes: int, patterns: int) -> Entries:
    """Sum the monomials of the first `patterns` by pattern and class."""
    count, degree = len(monomials.klass), 1
    order, by_class = np.empty(count, np.int64), np.empty(count, np.int64)
    for row in range(count):
        order[row] = row
        for place in range(monomials.factors.shape[1]):
            degree = max(degree, (place + 1) * (monomials.factors[row, place] != ONE))
    _sort_by(monomials.klass, np.zeros(classes + 2, np.int64), order, by_class)
    count = _sort_by(monomials.pattern, np.zeros(patterns + 2, np.int64), by_class, order)
    first, klass, start = (
        np.zeros(patterns + 1, np.int64),
        np.empty(count, np.int64),
        np.empty(count + 1, np.int64),
    )
    coefficient, factors, entries, last = np.empty(count), np.empty((count, degree), np.int64), 0, -1
    for k in range(count):
        pattern, c = monomials.pattern[order[k]], monomials.klass[order[k]]
        if pattern * classes + c != last:
            klass[entries], start[entries], last = c, k, pattern * classes + c
            first[pattern + 1] += 1
            entries += 1
        coefficient[k] = monomials.coefficient[order[k]]
        for place in range(degree):
            factors[k, place] = monomials.factors[order[k], place]
    start[entries] = count
    for pattern in range(patterns):
        first[pattern + 1] += first[pattern]
    probability = Polynomials(start[: entries + 1], coefficient, factors)
    return Entries(first, klass[:entries], np.ones(entries, np.bool_), probability)


@loop
def _sort_by(keys: Ints, places: Ints, rows: Ints, out: Ints) -> int:
    """A counting sort of `rows`. Returns how many keys are below `len(places) - 2`; the others go last."""
    last = len(places) - 2
    for row in rows:
        places[min(keys[row], last) + 1] += 1
    for key in range(last):
        places[key + 1] += places[key]
    count = places[last]
    for row in rows:
        out[places[min(keys[row], last)]] = row
        places[min(keys[row], last)] += 1
    return count


@kernel
def add_class_probabilities(out: Floats, monomials: Monomials, x: Floats) -> None:
    """Add each monomial's value at `x` to its class."""
    for row in range(len(monomials.klass)):
        value = monomials.coefficient[row]
        for factor in monomials.factors[row]:
            value *= 1.0 if factor == ONE else x[factor]
        out[monomials.klass[row]] += value


def genotype_states(structure: Structure) -> tuple[Ints, Ints]:
    """For `free`: the genotypes that someone is known to have, commonest first, and each pair's.

    A genotype is given by the pair of a pattern that has it. A pair that nobody is known to have gets -1.
    """
    pairs, pattern = structure.pairs, structure.pair_pattern
    _, genotype = np.unique(pairs.first * (len(structure.bits) + 1) + pairs.second, return_inverse=True)
    called = np.r_[structure.patterns.counts * (structure.patterns.known != 0), 0, 0][pattern]
    count = np.bincount(genotype, called)
    example = np.zeros(len(count), dtype=np.int64)
    example[genotype[called > 0]] = np.flatnonzero(called)
    order = np.argsort(-count, kind="stable")[: np.count_nonzero(count)]
    state = np.full(len(count), -1)
    state[order] = np.arange(len(order))
    return example[order], state[genotype]


def pair_classes(structure: Structure, layout: Layout) -> Ints:
    """The class of each of the structure's pairs."""
    pairs, group = structure.pairs, np.append(structure.group, ALONE)
    return layout.classes.of_pair[group[pairs.first], group[pairs.second]]


def diplotype_monomials(
    structure: Structure, layout: Layout, population: str, stratified: bool, diploid_share: float
) -> Monomials:
    """The monomials of every pattern, with those of anyone diploid and anyone haploid last."""
    pairs, group, classes = structure.pairs, structure.group, layout.classes
    alone = pairs.second == ALONE
    klass = pair_classes(structure, layout)
    factors = np.full((len(klass), 3), ONE)
    if population == "free":
        _, state = genotype_states(structure)
        factors[:, 0] = layout.frequencies + state
        return Monomials(structure.pair_pattern, klass, np.ones(len(klass)), factors).take(
            np.flatnonzero(state >= 0)
        )

    factors[:, 0] = layout.frequencies + pairs.first
    factors[:, 1] = np.where(alone, layout.haploid_share, layout.frequencies + pairs.second)
    plain = Monomials(
        structure.pair_pattern, klass, np.where(alone, 1.0, pairs.ways * diploid_share), factors
    )
    if population == "hwe":
        return plain
    homozygous = np.flatnonzero(pairs.first == pairs.second)
    if population == "niu":
        factors[homozygous, 2] = layout.excess
        return plain
    partners = len(group) if stratified else 1
    rows = np.repeat(homozygous, partners)
    inbred = plain.take(rows)
    inbred.factors[:, 1] = layout.excess
    if stratified:
        silent = np.tile(np.arange(partners), len(homozygous))
        inbred.factors[:, 2] = layout.frequencies + silent
        inbred.klass[:] = classes.of_inbred[group[pairs.first[rows]], group[silent]]
    return join([plain, inbred])
