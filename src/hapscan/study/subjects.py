"""The people of one analysis, as plain arrays."""

from dataclasses import dataclass

from hapscan.arrays import Calls, Floats, Ints


@dataclass(frozen=True)
class Subjects:
    """Subjects with a complete outcome and covariates.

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
    outcome: Floats  # 0 or 1 where the outcome is a status or an event.
    covariates: Floats  # On the user's scale, without an intercept; `condition` SNPs come last.
    time: Floats | None
    entry: Floats | None

    # One value per column of `covariates`: its name (`age`, `centre[Leeds]`) and its source (`centre`).
    covariate_names: tuple[str, ...]
    covariate_sources: tuple[str, ...]

    # One row per `condition` SNP, over all samples, since triads need the parents' calls too.
    condition_calls: Calls
    condition_sites: tuple[tuple[str, int], ...]  # Chromosome and position.
