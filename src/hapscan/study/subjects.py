"""The people of one analysis, as plain arrays."""

import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from hapscan.base.arrays import Calls, Floats, Ints
from hapscan.engine.genetics.kinship import RelatedPairs
from hapscan.formats.arrayfile import ArrayFile, write_arrays

_COMPONENT = re.compile(r"PC_?\d+(_AVG)?", re.IGNORECASE)


def is_component(name: str) -> bool:
    """Whether a covariate is named as PLINK names principal components."""
    return _COMPONENT.fullmatch(name) is not None


@dataclass(frozen=True, eq=False)
class Observations:
    """Subjects without genotypes. The fields are as in `Subjects`, and `subject` numbers them from 0."""

    sex: Ints
    subject: Ints
    outcome: Floats
    covariates: Floats
    time: Floats | None = None
    entry: Floats | None = None

    @property
    def count(self) -> int:
        return len(self.sex)


@dataclass(frozen=True, eq=False)
class Subjects:
    """The genotyped subjects. Only `ungenotyped` describes others.

    A subject has one observation, or several with repeated measurements. `samples`, `fathers`
    and `mothers` index the samples of the genotype file; an absent parent is -1.
    """

    # One value per subject.
    samples: Ints
    sex: Ints
    fathers: Ints
    mothers: Ints
    families: Ints  # Equal for relatives, different otherwise.

    # One value or row per observation, in the order of the subjects.
    subject: Ints
    outcome: Floats  # 0 or 1 for a status or an event. With `traits`, a column for each, and NaN for missing.
    # On the user's scale, without an intercept. Computed components and then `condition` SNPs come last.
    covariates: Floats  # NaN only with `missing_covariates: model`.
    time: Floats | None
    entry: Floats | None

    # One value per column of `covariates`: its name (`age`, `centre[Leeds]`) and its source (`centre`).
    covariate_names: tuple[str, ...]
    covariate_sources: tuple[str, ...]

    # One row per `condition` SNP, over all samples, since triads need the parents' calls too.
    condition_calls: Calls
    condition_sites: tuple[tuple[str, int], ...]  # Chromosome and position.

    # Of the genotype file's samples, so that the indexes above are never applied to other ones.
    sample_digest: str = ""

    # Pairs of subjects, where `relatives: adjust` found any.
    related: RelatedPairs | None = None

    # Where `ungenotyped: include` found any.
    ungenotyped: Observations | None = None

    # The covariates that only the genotyped have. The others' values are borrowed from them.
    borrowed: tuple[str, ...] = ()

    # The covariates that `components` added.
    computed_components: tuple[str, ...] = ()

    # [sample, component], NaN where unknown: what the Hardy-Weinberg test allows for, if anything.
    ancestry: Floats | None = None


_GROUPS: dict[str, type] = {"related": RelatedPairs, "ungenotyped": Observations}


def save_subjects(subjects: Subjects, path: Path) -> None:
    """Equal subjects give equal bytes."""
    with write_arrays(path) as writer:
        for field in fields(subjects):
            value = getattr(subjects, field.name)
            if isinstance(value, np.ndarray):
                writer.add(field.name, value)
            elif field.name in _GROUPS and value is not None:
                for part in _GROUPS[field.name].__annotations__:
                    if (values := getattr(value, part)) is not None:
                        writer.add(f"{field.name}/{part}", values)
            else:
                writer.details[field.name] = value


def load_subjects(path: Path) -> Subjects:
    file = ArrayFile(Path(path))

    def arrays(kind: type, prefix: str = "") -> dict[str, Any]:
        return {name: np.array(file[prefix + name]) for name in kind.__annotations__ if prefix + name in file}

    groups = {name: kind(**parts) for name, kind in _GROUPS.items() if (parts := arrays(kind, f"{name}/"))}
    details = {name: _as_tuples(value) for name, value in file.details.items()}
    return Subjects(**arrays(Subjects), **groups, **details)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
