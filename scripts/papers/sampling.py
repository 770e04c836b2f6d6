"""Drawing people from a population, and cases and controls from those."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import expit

from hapscan.base.arrays import Floats, Ints

# Arrays with a row for each person. `logit` holds the log-odds of disease.
People = dict[str, np.ndarray]
Population = Callable[[np.random.Generator, int], People]

_BATCH = 4000


class Haplotypes:
    """A population's haplotypes, spelled in 0 and 1, with their frequencies."""

    def __init__(self, frequencies: Mapping[str, float]) -> None:
        self.names = list(frequencies)
        self.frequency: Floats = np.array(list(frequencies.values())) / sum(frequencies.values())
        self.alleles: Ints = np.array([list(map(int, name)) for name in self.names])

    def draw_pairs(self, random: np.random.Generator, size: int) -> Ints:
        """Two haplotypes for each person, in Hardy-Weinberg equilibrium."""
        return random.choice(len(self.names), (size, 2), p=self.frequency)

    def copies(self, pairs: Ints, name: str) -> Ints:
        """Each person's copies of one haplotype."""
        is_it = pairs == self.names.index(name)
        return is_it[:, 0].astype(int) + is_it[:, 1]

    def genotypes(self, pairs: Ints) -> Ints:
        """The calls, which hide the phase."""
        return self.alleles[pairs[:, 0]] + self.alleles[pairs[:, 1]]


def case_control(random: np.random.Generator, population: Population, cases: int, controls: int) -> People:
    """The first cases and the first controls that the population yields, with their `status`."""
    parts: dict[bool, list[People]] = {True: [], False: []}
    wanted = {True: cases, False: controls}
    while any(wanted.values()):
        people = population(random, _BATCH)
        people["status"] = random.random(_BATCH) < expit(people["logit"])
        for status, own in parts.items():
            rows = np.flatnonzero(people["status"] == status)[: wanted[status]]
            own.append({name: values[rows] for name, values in people.items()})
            wanted[status] -= len(rows)
    return {name: np.concatenate([part[name] for part in parts[True] + parts[False]]) for name in people}
