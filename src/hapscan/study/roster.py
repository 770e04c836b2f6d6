"""Everyone who could be a subject, and what is known of them whatever the analysis."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Ints
from hapscan.config.root import Config
from hapscan.formats.lists import choose_samples
from hapscan.formats.pedigree import parent_rows, sex_with_roles
from hapscan.formats.samples import sample_labels
from hapscan.study.phenotypes import Phenotypes, sample_sexes
from hapscan.study.relatives import family_numbers


@dataclass(frozen=True)
class Roster:
    """The `samples` of the genotype file, and under `ungenotyped: include` the tables' other people."""

    samples: pd.DataFrame
    # One value per person.
    labels: list[str]
    sex: Ints
    unlisted: dict[str, Bools]  # By `keep` and `exclude`.
    # One value per sample.
    fathers: Ints
    mothers: Ints
    families: Ints

    warnings: list[str]

    @classmethod
    def read(cls, config: Config, samples: pd.DataFrame, table: Phenotypes) -> Self:
        unlisted, warnings = choose_samples(table.people, config.keep, config.exclude)
        fathers, mothers = parent_rows(samples)
        sex = sex_with_roles(sample_sexes(config, table, table.people), fathers, mothers)
        families = family_numbers(samples, fathers, mothers)
        return cls(samples, sample_labels(table.people), sex, unlisted, fathers, mothers, families, warnings)

    def marked(self, people: Ints) -> Bools:
        """[person]: whether they are among `people`, in which -1 is nobody."""
        return np.bincount(people[people >= 0], minlength=len(self.labels)) > 0

    def padded(self, values: np.ndarray, blank: object = False) -> np.ndarray:
        """[person], from `values` [sample]."""
        return np.append(values, np.full(len(self.labels) - len(values), blank, dtype=values.dtype))
