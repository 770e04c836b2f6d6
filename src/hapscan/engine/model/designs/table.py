"""The designs and the families of outcomes that there are."""

from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.designs.cohort import Cohort, DelayedEntry
from hapscan.engine.model.designs.common_disease import EstimatedPrevalence, KnownPrevalence
from hapscan.engine.model.designs.rare_disease import RareDisease
from hapscan.engine.model.designs.repeated import RepeatedMeasurements
from hapscan.engine.model.designs.traits import SeveralTraits
from hapscan.engine.model.designs.triads import Triads
from hapscan.engine.model.outcomes import Binomial, Family, Gaussian, Poisson
from hapscan.engine.model.settings import ModelSettings

DESIGNS: list[type[Design]] = [
    Design,  # Hu (2.5)
    RepeatedMeasurements,  # Hu §2.2
    SeveralTraits,  # Hu §2.2
    KnownPrevalence,  # Hu (2.7)
    EstimatedPrevalence,  # Spinka §3.3
    RareDisease,  # Hu (2.8)
    Cohort,  # Hu (2.9)
    DelayedEntry,
    Triads,  # Hsu (2)
]

FAMILIES: dict[str, Family] = {"gaussian": Gaussian(), "binomial": Binomial(), "poisson": Poisson()}


def choose_design(settings: ModelSettings) -> Design:
    (design,) = [design for design in DESIGNS if design.serves(settings)]
    return design(settings, FAMILIES[settings.family])
