"""Hsu, Starr, Zheng and Schwartz (2009): the simulation studies."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

import hapscan
from hapscan.base.arrays import Floats, Ints
from papers.experiment import Experiment, Term
from papers.figures import read_printed
from papers.sampling import People, case_control

PRINTED = read_printed("hsu", 1000)
READING = """
The paper's triads and CC are `transmission` and `unrelated`. Coverage is of the log odds ratio. In Table 5
the missing parent is the father. Table 6's efficiency is the ratio of the variances of the estimates over the
studies: its printed figures for b2 and b3, which are alike by symmetry, differ too much to be ratios of mean
estimated variances. Figures of 1 or more are taken to have three significant digits.
In Table 4 at n = 250, two SDs were just over the limit after 1,000 studies, so 2,000 more were added.
"""

METHODS = ["transmission", "unrelated", "combined"]
PARTNER = {"GxE": "x1", "GxG": "g2"}  # What the first locus interacts with.
MAIN, EXPOSURE, INTERACTION = 0.405, 0.693, 1.1


def _passed_on(random: np.random.Generator, size: int, loci: int, frequency: float) -> People:
    """The alleles from the father and the mother."""
    return {parent: random.random((size, loci)) < frequency for parent in ("father", "mother")}


def _families(random: np.random.Generator, study: People, frequency: float) -> tuple[Ints, Floats, Floats]:
    """The calls of the children and of the cases' parents, whose other alleles are the population's."""
    father, mother = (
        np.where(study["status"][:, None], own + 1.0 * (random.random(own.shape) < frequency), np.nan)
        for own in (study["father"], study["mother"])
    )
    return 1 * study["father"] + study["mother"], father, mother


def three_loci(random: np.random.Generator, model: str, cases: int, controls: int) -> partial:
    """`fit_triads`, with one study filled in."""

    def population(random: np.random.Generator, size: int) -> People:
        people, x = _passed_on(random, size, 3, 0.1), random.random(size) < 0.2
        carries = people["father"] | people["mother"]
        both = carries[:, 0] & (x if model == "GxE" else carries[:, 1])
        return people | {"x": x, "logit": -3 + carries @ np.full(3, MAIN) + EXPOSURE * x + INTERACTION * both}

    study = case_control(random, population, cases, controls)
    children, fathers, mothers = _families(random, study, 0.1)
    return partial(
        hapscan.fit_triads,
        children,
        fathers=fathers,
        mothers=mothers,
        outcome=study["status"],
        covariates=study["x"],
        interactions=[("g1", PARTNER[model])],
        mode="dominant",
        method="transmission",
        seed=int(random.integers(2**31)),
    )


def three_designs(random: np.random.Generator, model: str, n: int) -> dict:
    """Tables 3 and 4."""
    return three_loci(random, model, n, n)(method=METHODS)


def missing_parents(random: np.random.Generator, model: str) -> dict:
    """Table 5: 150 of 250 cases lack a parent."""
    fit = three_loci(random, model, 250, 0)
    fathers = fit.keywords["fathers"].copy()
    fathers[100:] = np.nan
    return {
        "full": fit(),
        "complete": fit(fathers=fathers, imputations=0),
        "imputed": fit(fathers=fathers, imputations=5),
    }


def pseudo_siblings(random: np.random.Generator, model: str) -> dict:
    """Table 6."""
    fit = three_loci(random, model, 500, 0)
    return {"full": fit()} | {
        f"{count} {kind}": fit(pseudo_siblings=kind, siblings=count)
        for kind, count in product(("counter-matched", "random"), (1, 5, 9))
    }


def one_locus(random: np.random.Generator, frequency: float, alpha: float, beta: float) -> dict:
    """Table 7."""

    def population(random: np.random.Generator, size: int) -> People:
        people = _passed_on(random, size, 1, frequency)
        return people | {"logit": alpha + beta * (people["father"] | people["mother"])[:, 0]}

    study = case_control(random, population, 500, 500)
    families = _families(random, study, frequency)
    return hapscan.fit_triads(*families, study["status"], mode="dominant", method=METHODS)


def terms(model: str) -> dict[str, Term]:
    loci = {f"b{k}": Term(f"g{k}", MAIN) for k in (1, 2, 3)}
    return loci | {"b4": Term("x1", EXPOSURE), "b5": Term(f"g1:{PARTNER[model]}", INTERACTION)}


def experiments() -> Iterator[Experiment]:
    """Tables 3 to 7."""
    for (table, model), n in product((("Table 3", "GxE"), ("Table 4", "GxG")), (250, 375, 500)):
        count = 3000 if (table, n) == ("Table 4", 250) else 1000
        yield Experiment(table, f"n={n}", partial(three_designs, model=model, n=n), terms(model), count)
    for (table, simulate), model in product(
        (("Table 5", missing_parents), ("Table 6", pseudo_siblings)), PARTNER
    ):
        yield Experiment(table, model, partial(simulate, model=model), terms(model))
    for frequency, alpha, beta in product((0.1, 0.2, 0.5), (-1, -3), (0, 0.693)):
        simulate = partial(one_locus, frequency=frequency, alpha=alpha, beta=beta)
        setting = f"p={frequency} α={alpha} β={beta}"
        yield Experiment("Table 7", setting, simulate, {"β": Term("g1", beta)}, model="main")
