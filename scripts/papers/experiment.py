"""One setting of a paper's simulation, and its seeded replicates."""

import pickle
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hapscan import Fit
from hapscan.base.arrays import Floats


class Term(NamedTuple):
    """A coefficient, by its name in a `Fit`, with its true value."""

    coefficient: str
    truth: float


@dataclass(frozen=True)
class Experiment:
    """How to make and fit one study, and what to record. `table` and `setting` name it."""

    table: str
    setting: str
    simulate: Callable[[np.random.Generator], Mapping[str, Fit]]
    terms: Mapping[str, Term]
    replicates: int = 1000
    model: str = "interaction"
    level: float = 0.95
    variant: str = ""  # Names another analysis of the same studies.


@dataclass
class Replicates:
    """For each method, each study's status, and the estimate and standard error of each term."""

    values: dict[str, list[Floats]] = field(default_factory=lambda: defaultdict(list))
    statuses: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    count: int = 0

    def add(self, experiment: Experiment, fits: Mapping[str, Fit]) -> None:
        """Record one study. A failed fit is NaN."""
        self.count += 1
        for method, fit in fits.items():
            values, status = np.full((len(experiment.terms), 2), np.nan), "ok"
            if (table := fit.coefficients.get(experiment.model)) is None:
                status = next(own for own in fit.tests["status"][::-1] if own != "ok")
            else:
                rows = [table.index.get_loc(term.coefficient) for term in experiment.terms.values()]
                values = np.column_stack([table[name].to_numpy()[rows] for name in ("estimate", "se")])
            self.values[method].append(values)
            self.statuses[method].append(status)

    def has_enough(self, count: int) -> bool:
        """Whether every method has fitted `count` studies, or twice as many have been tried."""
        fewest = min((own.count("ok") for own in self.statuses.values()), default=0)
        return fewest >= count or self.count >= 2 * count

    def failures(self, method: str) -> Counter[str]:
        """How many fits ended with each status other than `ok`."""
        return Counter(status for status in self.statuses[method] if status != "ok")


def run(paper: str, experiment: Experiment, count: int, seed: int, keep: Path | None = None) -> Replicates:
    """Each study has a seed of its own, so a short run is the start of a long one, and `keep` extends it."""
    name = f"{paper} {experiment.table} {experiment.setting}"
    path = None if keep is None else keep / f"{name}{experiment.variant} seed {seed}.pickle".replace(" ", "_")
    found = pickle.loads(path.read_bytes()) if path and path.exists() else Replicates()
    before = found.count
    while not found.has_enough(count):
        random = np.random.default_rng([seed, zlib.crc32(name.encode()), found.count])
        found.add(experiment, experiment.simulate(random))
    if path and found.count > before:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_bytes(pickle.dumps(found))
        partial.replace(path)
    return found
