"""What the engine is given: the subjects' data and the choice of model."""

from dataclasses import dataclass

from hapscan.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Observations:
    """Outcomes and covariates, on the user's scale, without an intercept or missing values."""

    outcome: Floats
    covariates: Floats  # Observations by columns.
    interacting: tuple[int, ...] = ()  # Columns that multiply the genetic terms.
    correlated: tuple[int, ...] = ()  # Columns that may depend on genotype.
    time: Floats | None = None
    entry: Floats | None = None
    subject: Ints | None = None  # With repeated measurements: each row's subject, ascending from 0.
    haploid: Bools | None = None  # Per subject: a male, on X.


@dataclass(frozen=True)
class Model:
    """The sampling design and the genetic model. The names are those of the configuration."""

    design: str = "case-control"
    family: str = "gaussian"
    mode: str = "additive"
    population: str = "hwe"
    prevalence: str | float = "rare"
    prevalence_bounds: tuple[float, float] = (0.001, 0.5)
    r: float = 0.0  # Of the cohort's transformation.

    @property
    def is_rare(self) -> bool:
        """Whether this is a case-control study of a rare disease."""
        return self.design == "case-control" and self.prevalence == "rare"

    @property
    def has_prevalence(self) -> bool:
        """Whether this is a case-control study with a known or estimated prevalence."""
        return self.design == "case-control" and self.prevalence != "rare"

    @property
    def is_gaussian(self) -> bool:
        """Whether the trait is normal."""
        return self.design == "cross-sectional" and self.family == "gaussian"
