"""Graham, McNeney and Shin: the first block of Table 1."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, roots_hermitenorm

import hapscan
from papers.experiment import Experiment, Term
from papers.figures import read_printed

PRINTED = read_printed("graham", 10000)
READING = """
The paper states neither the attribute's distribution nor the genotype's coding. We use a standard normal and
additive coding, and test at 5%. Its LR is `model-free`, which at one typed SNP is logistic regression.
LUCA:Ind is `independent` with `population: free`, and LUCA:Ind+HWP is `independent`. Two figures were just
over the limit after 3,000 studies, so 3,000 more were added.
"""

GENE, ATTRIBUTE, INTERACTION, PREVALENCE, EACH = 0.7, 0.1, 0.2, 0.0009, 500

_COPIES = np.arange(3)
_SHARES = np.array([9, 6, 1]) / 16
_SLOPES = ATTRIBUTE + INTERACTION * _COPIES


@cache
def intercept() -> float:
    """The β0 that gives the prevalence."""
    nodes, weights = roots_hermitenorm(40)
    logits = GENE * _COPIES + np.outer(nodes, _SLOPES)
    return brentq(lambda own: weights @ expit(own + logits) @ _SHARES / weights.sum() - PREVALENCE, -20, 0)


def draw_group(random: np.random.Generator, status: int) -> np.ndarray:
    """Genotypes and attributes given the status, without drawing a thousand people for each case.

    Their density is the population's times exp(status × logit), again a mixture of normals, times the
    chance of being a control, which is the chance that a draw is kept.
    """
    shares = _SHARES * np.exp(status * (GENE * _COPIES + _SLOPES**2 / 2))
    copies = random.choice(3, 2 * EACH, p=shares / shares.sum())
    attribute = random.normal(status * _SLOPES[copies])
    is_kept = random.random(2 * EACH) > expit(intercept() + GENE * copies + _SLOPES[copies] * attribute)
    return np.array([copies, attribute])[:, is_kept][:, :EACH]


def simulate(random: np.random.Generator) -> dict:
    """At one typed SNP `model-free` is logistic regression."""
    copies, attribute = np.hstack([draw_group(random, 1), draw_group(random, 0)])
    study = copies, np.repeat([1, 0], EACH), attribute
    free = hapscan.fit(*study, interactions=["x1"], method="independent", population="free")
    others = hapscan.fit(*study, interactions=["x1"], method=["model-free", "independent"])
    return others | {"independent, free": free}


def experiments() -> Iterator[Experiment]:
    """The block in which genotypes are in equilibrium."""
    terms = {"G": Term("g1", GENE), "A": Term("x1", ATTRIBUTE), "G:A": Term("g1:x1", INTERACTION)}
    yield Experiment("Table 1", "equilibrium", simulate, terms, replicates=6000)
