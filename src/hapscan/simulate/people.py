"""Exposures, disease and the sampling of subjects."""

import numpy as np
import pandas as pd
from scipy.special import expit

from hapscan.base.arrays import Calls, Floats
from hapscan.simulate.genome import ROLES, Ancestry, Role, draw_ancestry, planted_alleles
from hapscan.simulate.settings import Settings

# Per copy of the planted allele: a log odds ratio; a log odds ratio per cigarette; and the slope
# of the log odds ratio between the allele and the exposure (the zeta of Hu, Lin and Zeng).
EFFECTS: dict[Role, float] = {"risk": 0.6, "interaction": 0.045, "exposure": 0.04}
NEUTRAL_EXPOSURE = 15  # Where the interacting allele has no effect.
PER_CIGARETTE, PER_YEAR, FOR_MEN = 0.03, 0.03, 0.3
RARE_INTERCEPT, COMMON_INTERCEPT = -7.0, -2.0

CIGARETTES = np.arange(1, 601) / 10
GAMMA_RATE = 0.16  # With shape 2.
BATCH = 100_000
PRINCIPAL_COMPONENTS = 10


def sample_subjects(settings: Settings, rng: np.random.Generator) -> tuple[pd.DataFrame, Floats, Ancestry]:
    """The phenotypes, the linear predictor, and ancestors at the planted SNPs (subjects by roles by 2)."""
    if settings.random_sample or settings.imputed:
        table, ancestry = _population(rng, settings.subjects, COMMON_INTERCEPT, settings.null)
    else:
        table, ancestry = _cases_and_controls(settings, rng)
    predictor = table.pop("predictor").to_numpy()
    table.insert(0, "IID", [f"S{number:06d}" for number in range(1, len(table) + 1)])
    if settings.extra_columns:
        _add_extra_columns(table, predictor, rng)
    return table, predictor, ancestry


def _cases_and_controls(settings: Settings, rng: np.random.Generator) -> tuple[pd.DataFrame, Ancestry]:
    wanted = [settings.subjects - settings.cases, settings.cases]
    tables, ancestries = [], []
    while any(wanted):
        table, ancestry = _population(rng, BATCH, RARE_INTERCEPT, settings.null)
        for status in (0, 1):
            taken = np.flatnonzero(table["case"] == status)[: wanted[status]]
            wanted[status] -= len(taken)
            tables.append(table.iloc[taken])
            ancestries.append(ancestry[taken])
    order = rng.permutation(settings.subjects)
    return pd.concat(tables).iloc[order].reset_index(drop=True), np.concatenate(ancestries)[order]


def _population(
    rng: np.random.Generator, size: int, intercept: float, null: bool
) -> tuple[pd.DataFrame, Ancestry]:
    ancestry = draw_ancestry(rng, (size, len(ROLES), 2))
    alleles = planted_alleles(ancestry) * np.int8(not null)
    copies = dict(zip(ROLES, (alleles[..., 0] + alleles[..., 1]).T, strict=True))
    cigarettes = _exposure(rng, copies["exposure"])
    age = np.round(rng.normal(58, 8, size))
    male = rng.random(size) < 0.5
    predictor = (
        PER_CIGARETTE * (cigarettes - NEUTRAL_EXPOSURE)
        + PER_YEAR * (age - 58)
        + FOR_MEN * male
        + EFFECTS["risk"] * copies["risk"]
        + EFFECTS["interaction"] * copies["interaction"] * (cigarettes - NEUTRAL_EXPOSURE)
    )
    table = pd.DataFrame(
        {
            "case": (rng.random(size) < expit(intercept + predictor)).astype(int),
            "cigarettes": cigarettes,
            "age": age.astype(int),
            "sex": pd.Categorical.from_codes(male.astype(int), pd.Index(["F", "M"])),
            "predictor": predictor,
        }
    )
    return table, ancestry


def _exposure(rng: np.random.Generator, copies: Calls) -> Floats:
    """A truncated gamma variable, exponentially tilted by each copy of the allele."""
    cigarettes = np.empty(len(copies))
    for count in range(3):
        density = CIGARETTES * np.exp((count * EFFECTS["exposure"] - GAMMA_RATE) * CIGARETTES)
        group = copies == count
        cigarettes[group] = rng.choice(CIGARETTES, group.sum(), p=density / density.sum())
    return cigarettes


def _add_extra_columns(table: pd.DataFrame, predictor: Floats, rng: np.random.Generator) -> None:
    """Other outcomes with the disease's linear predictor, and other kinds of covariate."""
    size = len(table)
    table["smoking"] = pd.cut(table["cigarettes"], [0, 10, 20, np.inf], labels=["light", "medium", "heavy"])
    table["trait"] = np.round(predictor + rng.normal(0, 2, size), 4)
    onset = rng.exponential(60 * np.exp(-predictor))
    censoring = rng.uniform(2, 12, size)
    table["time"] = np.ceil(np.minimum(onset, censoring) * 1e4) / 1e4
    table["event"] = (onset <= censoring).astype(int)
    for number in range(1, PRINCIPAL_COMPONENTS + 1):
        table[f"pc{number}"] = np.round(rng.normal(0, 1, size), 4)
