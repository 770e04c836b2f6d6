"""Population models: the probability of a diplotype, up to a constant, as monomials.

hwe          π_k π_l                                   Hu (2.2)
inbreeding   π_k π_l + δ_kl ε π_k,   ε = ρ / (1 - ρ)   Hu (2.3)
niu          π_k π_l ε^δ_kl,         ε = 1 / (1 - ρ)   Hu (2.4)
free         a frequency for each genotype             Graham's LUCA

A haploid male has π_k, times the males' share of the population.
"""

from typing import NamedTuple

import numpy as np

from hapscan.arrays import Floats, Ints
from hapscan.engine.cells import Entries
from hapscan.engine.derivatives import Derivatives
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


def diplotype_monomials(
    structure: Structure, layout: Layout, population: str, stratified: bool, diploid_share: float
) -> Monomials:
    """The monomials of every pattern, with those of anyone diploid and anyone haploid last."""
    pairs, group, classes = structure.pairs, structure.group, layout.classes
    alone = pairs.second == ALONE
    klass = classes.of_pair[group[pairs.first], np.where(alone, -1, group[pairs.second])]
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


class Chart(NamedTuple):
    """The coordinates in which frequencies are fitted.

    Each frequency but the first is floor + s², and the first is what remains. A frequency of zero is
    then an ordinary stationary point, not a border. Under inbreeding the floor is max(0, -ε), the
    least frequency whose homozygote has a valid probability. Under niu, ε is a square too.
    """

    first: int
    stop: int
    inbreeding: int  # The index of ε under that model, else -1.
    niu: int


@kernel
def from_chart(chart: Chart, x: Floats) -> Floats:
    """The parameters that the monomials use. The first frequency is NaN if it is not valid."""
    natural = x.copy()
    floor = max(0.0, -x[chart.inbreeding]) if chart.inbreeding >= 0 else 0.0
    rest = 1.0
    for k in range(chart.first + 1, chart.stop):
        natural[k] = floor + natural[k] ** 2
        rest -= natural[k]
    natural[chart.first] = rest if rest > floor else np.nan
    if chart.niu >= 0:
        natural[chart.niu] = x[chart.niu] ** 2
    return natural


@loop
def _chart_row(chart: Chart, x: Floats, row: Floats) -> None:
    total = 0.0
    for k in range(chart.first + 1, chart.stop):
        total += row[k] - row[chart.first]
        row[k] = 2 * x[k] * (row[k] - row[chart.first])
    if chart.inbreeding >= 0 and x[chart.inbreeding] < 0:
        row[chart.inbreeding] -= total
    if chart.niu >= 0:
        row[chart.niu] *= 2 * x[chart.niu]


@loop
def _chart_columns(chart: Chart, x: Floats, matrix: Floats) -> None:
    """`_chart_row` on every column."""
    has_floor = chart.inbreeding >= 0 and x[chart.inbreeding] < 0
    for k in range(chart.first + 1, chart.stop):
        row, first, slope = matrix[k], matrix[chart.first], 2 * x[k]
        for a in range(len(row) if has_floor else 0):
            matrix[chart.inbreeding, a] -= row[a] - first[a]
        for a in range(len(row)):
            row[a] = slope * (row[a] - first[a])
    for a in range(len(matrix) if chart.niu >= 0 else 0):
        matrix[chart.niu, a] *= 2 * x[chart.niu]


@kernel
def to_chart(out: Derivatives, chart: Chart, x: Floats, by_row: Floats) -> None:
    """Turn derivatives in the natural parameters, and any gradients `by_row`, into those in `x`."""
    dense = len(out.gradient)
    for a in range(dense):
        _chart_row(chart, x, out.half[a])
    _chart_columns(chart, x, out.half)
    for k in range(chart.first + 1, chart.stop):
        out.half[k, k] += out.gradient[k] - out.gradient[chart.first]
    if chart.niu >= 0:
        out.half[chart.niu, chart.niu] += out.gradient[chart.niu]
    _chart_row(chart, x, out.gradient)
    for rows in (out.hazard, out.nodes, by_row):
        for index in range(len(rows)):
            _chart_row(chart, x, rows[index])
