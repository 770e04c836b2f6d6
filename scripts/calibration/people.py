"""The subjects of a study in which no gene affects the disease."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from hapscan.base.arrays import FEMALE, MALE, Floats, Ints
from hapscan.config.analysis import Analysis
from hapscan.simulate.genome import ANCESTORS, PLANTED_CARRIERS
from hapscan.simulate.people import CIGARETTES, FOR_MEN, GAMMA_RATE, PER_CIGARETTE, PER_YEAR
from hapscan.study.subjects import Subjects

AGE_SPREAD = 8
# The second ancestry has this log odds ratio of disease, and smokes this many times as much.
ANCESTRY_RISK, ANCESTRY_SMOKING = 0.5, 1.3


@dataclass(frozen=True)
class World:
    """How a null study comes about. The defaults meet the assumptions of every method."""

    cases: int = 1000
    controls: int = 1000
    exposed: int = 0  # Subjects who have the two-valued exposure `exposed`.
    dependence: float = 0.0  # ζ per cigarette, of a hidden allele in the middle of each unit.
    two_ancestries: bool = False
    inbreeding: float = 0.0
    error: tuple[float, float] = (0.0, 0.0)  # Share of heterozygotes miscalled in controls and in cases.
    missing: float = 0.02
    panel: int = 100  # Phased people.
    foreign_panel: bool = False
    triads: bool = False  # The cases have parents, and a fifth of the fathers are not genotyped.


def copies_and_exposure(frequency: float, dependence: float) -> Floats:
    """The population's share with 0, 1 and 2 copies (rows) and each number of `CIGARETTES`."""
    density = CIGARETTES * np.exp((np.arange(3)[:, None] * dependence - GAMMA_RATE) * CIGARETTES)
    genotypes = np.array([(1 - frequency) ** 2, 2 * frequency * (1 - frequency), frequency**2])
    return genotypes[:, None] * density / density.sum(axis=1, keepdims=True)


def draw_cells(rng: np.random.Generator, weights: Floats, count: int) -> tuple[Ints, ...]:
    """Indexes of cells of `weights`, drawn in proportion to them."""
    return np.unravel_index(rng.choice(weights.size, count, p=weights.ravel() / weights.sum()), weights.shape)


def with_age_and_sex(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Add two covariates that raise the risk of a rare disease, and are independent of all else."""
    status = table["case"].to_numpy()
    return table.assign(
        age=np.round(rng.normal(58 + status * PER_YEAR * AGE_SPREAD**2, AGE_SPREAD)),
        male=(rng.random(len(table)) < expit(FOR_MEN * status)).astype(int),
    )


def draw_people(rng: np.random.Generator, world: World) -> pd.DataFrame:
    """Cases, then controls. `chance0` and `chance1` are those of 0 and of 1 copy of the hidden allele."""
    joint = copies_and_exposure(PLANTED_CARRIERS / ANCESTORS, world.dependence)
    doses = np.outer([1, ANCESTRY_SMOKING], CIGARETTES)
    population = np.outer([1, world.two_ancestries], joint.sum(axis=0))
    risk = np.exp(PER_CIGARETTE * doses + np.array([[0], [ANCESTRY_RISK]]))
    ancestry, level = np.hstack(
        [draw_cells(rng, population * risk, world.cases), draw_cells(rng, population, world.controls)]
    )
    size, chances = len(level), (joint / joint.sum(axis=0))[:, level]
    table = pd.DataFrame(
        {
            "case": (np.arange(size) < world.cases).astype(int),
            "cigarettes": doses[ancestry, level],
            "ancestry": ancestry,
            "chance0": chances[0],
            "chance1": chances[1],
        }
    )
    weight = 1.0 + 0.5 * table["case"].to_numpy()
    exposed = rng.choice(size, world.exposed, replace=False, p=weight / weight.sum())
    predictor = PER_CIGARETTE * table["cigarettes"].to_numpy()
    onset, censoring = rng.exponential(30 * np.exp(-predictor)), rng.uniform(2, 12, size)
    return with_age_and_sex(rng, table).assign(
        exposed=np.isin(np.arange(size), exposed).astype(int),
        smoking=pd.qcut(table["cigarettes"], 3, labels=["light", "moderate", "heavy"]),
        trait=rng.normal(predictor),
        time=np.minimum(onset, censoring),
        event=(onset <= censoring).astype(int),
    )


def subjects_of(table: pd.DataFrame, analysis: Analysis) -> Subjects:
    """In triads, the cases' fathers and then their mothers follow the subjects among the samples."""
    everyone = np.arange(len(table))
    has_parents = table["case"].to_numpy() * (analysis.design == "triads") == 1
    fathers = np.where(has_parents & (everyone % 5 > 0), len(table) + everyone, -1)
    mothers = np.where(has_parents, len(table) + has_parents.sum() + everyone, -1)
    columns = {name: pd.get_dummies(table[[name]], drop_first=True) for name in analysis.covariates}
    covariates = pd.concat(columns.values(), axis=1)
    return Subjects(
        samples=everyone,
        sex=np.where(table["male"] == 1, MALE, FEMALE),
        fathers=fathers,
        mothers=mothers,
        families=everyone,
        subject=everyone,
        outcome=table[analysis.outcome].to_numpy(float),
        covariates=covariates.to_numpy(float),
        time=table[analysis.time].to_numpy(float) if analysis.time else None,
        entry=None,
        covariate_names=tuple(covariates.columns),
        covariate_sources=tuple(name for name, own in columns.items() for _ in own),
        condition_calls=np.empty((0, len(table)), np.int8),
        condition_sites=(),
    )
