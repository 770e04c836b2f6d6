"""Hu, Lin and Zeng (2010), §3."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import erf, expit, logit

import hapscan
from hapscan.base.arrays import Floats, Ints
from papers.experiment import Experiment, Term
from papers.figures import read_printed
from papers.sampling import Haplotypes, People, case_control

PRINTED = read_printed("hu", 5000)
READING = """
The proposed method is `dependent`, and Lin and Zeng's is `independent`. Intervals are at 99% and tests at 1%.
Every model has the interaction. In Tables 2 and 3, ζ is fitted for the haplotypes that have an effect term
and for h2, h4 and h9. In Table 4 it is fitted for the untyped allele, as in a scan, although the exposure
depends on those three haplotypes. The t distribution of Table 3 is truncated by moving values to ±5.
"""

HAPLOTYPES = Haplotypes(
    {"00000": 0.0278, "00010": 0.2101, "00011": 0.0923, "01000": 0.2080, "01001": 0.0005, "01010": 0.0026}
    | {"10010": 0.0078, "10011": 0.0083, "11100": 0.1465, "11110": 0.0158, "10000": 0.2803}
)
H1, H2 = "00000", "00010"
ZETA = {H2: 0.2, "01000": -0.2, "11100": 0.1}
EFFECTS = (0, 0.5, -0.5, 0.25, -0.25)
UNTYPED, COHORT, TRIOS = 3, 5000, 30
COHORT_EFFECTS = 0.25, 0.25  # Of the allele and of the exposure.

_ZETA = np.array([ZETA.get(name, 0.0) for name in HAPLOTYPES.names])


def _tilt(pairs: Ints) -> Floats:
    return _ZETA[pairs[:, 0]] + _ZETA[pairs[:, 1]]


def chance_of_exposure(pairs: Ints) -> Floats:
    return expit(logit(0.2) + _tilt(pairs))


def one_haplotype(random: np.random.Generator, alpha: float, main: float, interaction: float) -> dict:
    """Table 2. `independent` is the method of Lin and Zeng."""

    def population(random: np.random.Generator, size: int) -> People:
        pairs = HAPLOTYPES.draw_pairs(random, size)
        x, copies = random.random(size) < chance_of_exposure(pairs), HAPLOTYPES.copies(pairs, H2)
        return {"pairs": pairs, "x": x, "logit": alpha + 0.25 * x + (main + interaction * x) * copies}

    study = case_control(random, population, 500, 500)
    return hapscan.fit(
        HAPLOTYPES.genotypes(study["pairs"]),
        study["status"],
        study["x"],
        interactions=["x1"],
        method=["dependent", "independent"],
        haplotypes=[H2],
        correlated_haplotypes=list(ZETA),
    )


def two_haplotypes(random: np.random.Generator, misspecified: bool) -> dict:
    """Table 3. Tilting a standard normal moves its mean."""

    def population(random: np.random.Generator, size: int) -> People:
        pairs = HAPLOTYPES.draw_pairs(random, size)
        noise = random.standard_normal(size)
        if misspecified:
            noise = np.clip(random.standard_t(3, size), -5, 5)
        x = np.column_stack([_tilt(pairs) + noise, random.random(size) < 0.4])
        copies = HAPLOTYPES.copies(pairs, H1) + HAPLOTYPES.copies(pairs, H2)
        return {"pairs": pairs, "x": x, "logit": -3 + 0.25 * copies + x @ [0.3, 0.3]}

    study = case_control(random, population, 500, 500)
    return hapscan.fit(
        HAPLOTYPES.genotypes(study["pairs"]),
        study["status"],
        study["x"],
        interactions=["x1"],
        correlated=["x1"],
        method=["dependent"],
        haplotypes=[H2, H1],
        correlated_haplotypes=list(ZETA),
    )


def hazard_ratio(pairs: Ints, x: Floats | int, interaction: float) -> Floats:
    allele, exposure = COHORT_EFFECTS
    return np.exp(exposure * x + (allele + interaction * x) * HAPLOTYPES.genotypes(pairs)[:, UNTYPED])


@cache
def follow_up(interaction: float, cases: float) -> float:
    """The τ of uniform censoring at which the cohort is expected to have that many cases."""
    pairs = np.array(list(product(range(len(HAPLOTYPES.names)), repeat=2)))
    share, exposed = HAPLOTYPES.frequency[pairs].prod(axis=1), chance_of_exposure(pairs)

    def excess(tau: float) -> float:
        reach = [tau * np.sqrt(hazard_ratio(pairs, x, interaction)) for x in (0, 1)]
        risk = [1 - np.sqrt(np.pi) * erf(own) / (2 * own) for own in reach]
        return COHORT * share @ ((1 - exposed) * risk[0] + exposed * risk[1]) - cases

    return brentq(excess, 1e-3, 10)


def untyped_in_cohort(
    random: np.random.Generator, interaction: float, cases: int, is_typed: bool = False
) -> dict:
    """Table 4. With `is_typed`, the same study is fitted with the SNP's own calls."""
    pairs = HAPLOTYPES.draw_pairs(random, COHORT)
    x = random.random(COHORT) < chance_of_exposure(pairs)
    onset = np.sqrt(random.exponential(size=COHORT) / hazard_ratio(pairs, x, interaction))
    censoring = random.uniform(0, follow_up(interaction, cases), COHORT)
    fit = partial(
        hapscan.fit,
        outcome=onset <= censoring,
        covariates=x,
        interactions=["x1"],
        method=["dependent"],
        design="cohort",
        time=np.minimum(onset, censoring),
    )
    calls, tags = HAPLOTYPES.genotypes(pairs), np.delete(np.arange(5), UNTYPED)
    if is_typed:
        return fit(pd.Series(calls[:, UNTYPED], name="g5"))
    parents = HAPLOTYPES.draw_pairs(random, 2 * TRIOS)
    panel = HAPLOTYPES.genotypes(np.vstack([parents, parents[:, 0].reshape(TRIOS, 2)]))
    pedigree = np.vstack([np.full((2 * TRIOS, 2), -1), np.arange(2 * TRIOS).reshape(TRIOS, 2)])
    return fit(calls[:, tags], reference=panel[:, [*tags, UNTYPED]], reference_parents=pedigree)


def experiments() -> Iterator[Experiment]:
    """Tables 2 to 4."""
    make = partial(Experiment, level=0.99)
    for alpha, effect in product((-2.1, -3), EFFECTS):
        simulate = partial(one_haplotype, alpha=alpha, main=effect, interaction=0)
        yield make("Table 2", f"α={alpha} β1={effect}", simulate, {"β1": Term(H2, effect)})
    for alpha, effect in product((-2.1, -3), EFFECTS):
        simulate = partial(one_haplotype, alpha=alpha, main=0.25, interaction=effect)
        yield make("Table 2", f"α={alpha} β3={effect}", simulate, {"β3": Term(f"{H2}:x1", effect)})
    terms = {"h2": Term(H2, 0.25), "h1": Term(H1, 0.25), "x1": Term("x1", 0.3), "x2": Term("x2", 0.3)}
    terms |= {"h2:x1": Term(f"{H2}:x1", 0), "h1:x1": Term(f"{H1}:x1", 0)}
    for setting in ("correct", "misspecified"):
        yield make("Table 3", setting, partial(two_haplotypes, misspecified=setting != "correct"), terms)
    for effect, cases in product(EFFECTS, (250, 500, 1000)):
        simulate = partial(untyped_in_cohort, interaction=effect, cases=cases)
        yield make("Table 4", f"β3={effect} cases={cases}", simulate, {"β3": Term("g5:x1", effect)})
