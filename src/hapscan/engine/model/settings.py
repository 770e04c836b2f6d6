"""The user's choice of model."""

from dataclasses import dataclass

NULL, MAIN, INTERACTION = "null", "main", "interaction"  # The nested models of a unit.


@dataclass(frozen=True)
class ModelSettings:
    """The sampling design and the genetic model. The names are those of the configuration."""

    design: str = "case-control"
    family: str = "gaussian"
    mode: str = "additive"
    population: str = "hwe"
    prevalence: str | float = "rare"
    prevalence_bounds: tuple[float, float] = (0.001, 0.5)
    repeated: bool = False
    delayed_entry: bool = False
    r: float = 0.0  # Of the cohort's transformation.
    p_values: str = "model"
    flexible: bool = False
    two_step: bool = False
    imputations: int = 10  # Of a triad's missing parent.
    has_traits: bool = False  # Several, in place of one outcome.
