"""Chen, Chatterjee and Carroll (2009), §5."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import product

import numpy as np
from scipy.optimize import brentq

import hapscan
from hapscan.base.arrays import Floats
from papers.experiment import Experiment, Term
from papers.figures import read_printed
from papers.sampling import Haplotypes, People, case_control

PRINTED = read_printed("chen", 1000)
READING = """
The paper's free, model, HWD, EB1, EB2, PL1 and PL2 are `model-free`, `independent`, `independent` with
`population: inbreeding`, `eb-multivariate`, `eb`, `lasso` and `ridge`. The dominant model of Table 2 has a
term and an interaction for every haplotype but the commonest, as the paper says. The recessive model of
Table 3 has the causal haplotype alone: most studies have no exposed homozygote of the rare ones, so the full
model has no finite estimate.
"""

HAPLOTYPES = Haplotypes(
    {"10011": 0.3327, "01011": 0.1409, "01100": 0.2489, "10000": 0.0295}
    | {"10100": 0.0611, "10110": 0.0453, "11011": 0.1416}
)
CAUSAL, EXPOSED, EFFECT = "01100", 0.3, 0.3
METHODS = ["model-free", "independent", "eb-multivariate", "eb", "lasso", "ridge"]

STATES = np.indices((2, 7, 7)).reshape(3, -1).T  # The exposure, then the two haplotypes.
COPIES = HAPLOTYPES.copies(STATES[:, 1:], CAUSAL)


@cache
def joint_distribution(fixation: float, gamma: float) -> Floats:
    """P(X, H) with the odds ratios of (11), the diplotypes' margin (12) and P(X = 1) = 0.3."""
    frequency = HAPLOTYPES.frequency
    margin = ((1 - fixation) * np.outer(frequency, frequency) + fixation * np.diag(frequency)).ravel()
    ratio = np.exp(gamma * COPIES[: len(margin)])
    odds = ratio * brentq(lambda own: margin @ (own * ratio / (1 + own * ratio)) - EXPOSED, 1e-3, 1e3)
    return np.r_[margin / (1 + odds), margin * odds / (1 + odds)]


def simulate(random: np.random.Generator, mode: str, fixation: float, gamma: float, n: int) -> dict:
    """One study, and the seven estimators. `inbreeding` is the paper's HWD."""
    carries = np.isin(COPIES, (1, 2) if mode == "dominant" else 2)
    logits = -3 + EFFECT * (carries * 1 + STATES[:, 0] + carries * STATES[:, 0])

    def population(random: np.random.Generator, size: int) -> People:
        state = random.choice(len(STATES), size, p=joint_distribution(fixation, gamma))
        return {"state": state, "logit": logits[state]}

    study = case_control(random, population, n, n)
    states = STATES[study["state"]]
    fit = partial(
        hapscan.fit,
        HAPLOTYPES.genotypes(states[:, 1:]),
        study["status"],
        states[:, 0],
        interactions=["x1"],
        mode=mode,
        haplotypes=HAPLOTYPES.names[1:] if mode == "dominant" else [CAUSAL],
    )
    return fit(method=METHODS) | {"inbreeding": fit(method="independent", population="inbreeding")}


def experiments() -> Iterator[Experiment]:
    """Tables 2 and 3."""
    terms = {"H": Term(CAUSAL, EFFECT), "H:X": Term(f"{CAUSAL}:x1", EFFECT)}
    for table, mode, sizes in (
        ("Table 2", "dominant", (150, 300, 600)),
        ("Table 3", "recessive", (300, 600, 1000)),
    ):
        for gamma, fixation, n in product((0, -0.4), (0, 0.05), sizes):
            own = partial(simulate, mode=mode, fixation=fixation, gamma=gamma, n=n)
            yield Experiment(table, f"f={fixation} γ={gamma} n={n}", own, terms)
