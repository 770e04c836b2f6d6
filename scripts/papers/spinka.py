"""Spinka, Carroll and Chatterjee (2005), §4. The targets are the truth, and the biases reported in words."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import hapscan
from hapscan.base.arrays import Floats
from papers import chen
from papers.experiment import Experiment, Term
from papers.figures import BIASED, Printed
from papers.sampling import Haplotypes, People, Population, case_control

READING = """
Our copy of the paper lacks its tables, so the targets are a bias of 0 and a coverage of 0.95. Where the text
reports a substantial bias the target is "not 0", and agreement means a bias over the limit. §4.1 uses the
haplotypes of Chen's Table 1, each with its own term. The exposure is truncated by moving values to 10. In
§4.2, S is 1 in the second stratum and 0 in the first. In §4.3 `model-free` stands for the method of Zhao and
others; hapscan has no naive prospective method. A known prevalence is that of the simulated population: in
§4.3 it is 11.8%, where the paper says 10.7%.
"""

EACH = 1000
STRATA = [
    Haplotypes(dict(zip(("00", "01", "10", "11"), shares, strict=True)))
    for shares in ((0.35, 0.30, 0.15, 0.20), (0.35, 0.20, 0.30, 0.15))
]
UNIFORM = Haplotypes({f"{k:03b}": 1 / 8 for k in range(8)})


def _exposure(random: np.random.Generator, size: int, mean: Floats | float = 0.0) -> Floats:
    return np.minimum(random.lognormal(mean, 1, size), 10)


def one_population(random: np.random.Generator, size: int) -> People:
    """§4.1."""
    pairs, x = chen.HAPLOTYPES.draw_pairs(random, size), _exposure(random, size)
    copies = chen.HAPLOTYPES.copies(pairs, chen.CAUSAL)
    return {"pairs": pairs, "x": x, "logit": -3.5 + 0.1 * x + (0.15 + 0.2 * x) * copies}


def two_strata(random: np.random.Generator, size: int) -> People:
    """§4.2. S is 1 in the second stratum and 0 in the first."""
    s = random.random(size) < 0.6
    pairs = np.where(s[:, None], STRATA[1].draw_pairs(random, size), STRATA[0].draw_pairs(random, size))
    x, copies = _exposure(random, size, 0.67 * ~s), STRATA[0].copies(pairs, "01")
    logit = -3.5 + 0.1 * x + 0.69 * s + (0.15 + 0.2 * x + 1.1 * s) * copies
    return {"pairs": pairs, "x": np.column_stack([x, s]), "logit": logit}


def ambiguous_phases(random: np.random.Generator, size: int) -> People:
    """§4.3."""
    pairs, x = UNIFORM.draw_pairs(random, size), _exposure(random, size)
    carries = UNIFORM.copies(pairs, "111") > 0
    return {"pairs": pairs, "x": x, "logit": -3.5 + 0.1 * x + (0.69 + 1.6 * x) * carries}


@cache
def prevalence(population: Population) -> float:
    """The mean risk of ten million people."""
    random = np.random.default_rng(0)
    return float(np.mean([expit(population(random, 100_000)["logit"]).mean() for _ in range(100)]))


def missing_calls(random: np.random.Generator, is_known: bool, each: int = EACH) -> dict:
    """The last two SNPs are both missing in 20% of subjects, and each alone in 10%."""
    study = case_control(random, one_population, each, each)
    calls = chen.HAPLOTYPES.genotypes(study["pairs"]).astype(float)
    lost = random.choice(4, 2 * each, p=[0.6, 0.1, 0.1, 0.2])
    calls[lost % 2 == 1, 3] = calls[lost >= 2, 4] = np.nan
    return hapscan.fit(
        calls,
        study["status"],
        study["x"],
        interactions=["x1"],
        method=["independent"],
        haplotypes=chen.HAPLOTYPES.names[1:],
        prevalence=prevalence(one_population) if is_known else "estimate",
    )


def stratification(random: np.random.Generator, each: int = EACH) -> dict:
    """The three methods of §4.2."""
    study = case_control(random, two_strata, each, each)
    return hapscan.fit(
        STRATA[0].genotypes(study["pairs"]),
        study["status"],
        study["x"],
        interactions=["x1", "x2"],
        correlated=["x2"],
        method=["independent", "stratified", "prospective"],
        haplotypes=["01"],
        correlated_haplotypes=["10", "11"],
        prevalence=prevalence(two_strata),
    )


def stratification_with_phases(random: np.random.Generator, each: int) -> dict:
    """The same study, with the true copies of the causal haplotype in place of the calls."""
    study = case_control(random, two_strata, each, each)
    return hapscan.fit(
        pd.Series(STRATA[0].copies(study["pairs"], "01"), name="01"),
        study["status"],
        study["x"],
        interactions=["x1", "x2"],
        method=["prospective"],
        prevalence=prevalence(two_strata),
    )


def prospective_methods(random: np.random.Generator, each: int = EACH) -> dict:
    """`model-free` is the method of Zhao and others."""
    study = case_control(random, ambiguous_phases, each, each)
    data = UNIFORM.genotypes(study["pairs"]), study["status"], study["x"]
    fit = partial(hapscan.fit, *data, interactions=["x1"], mode="dominant", haplotypes=["111"])
    return fit(method=["prospective"], prevalence=prevalence(ambiguous_phases)) | fit(method=["model-free"])


def _genetic(label: str, name: str, main: float, interaction: float) -> dict[str, Term]:
    return {label: Term(name, main), f"{label}:X": Term(f"{name}:x1", interaction)}


def experiments() -> Iterator[Experiment]:
    """§4.1 to §4.3."""
    exposure = {"X": Term("x1", 0.1)}
    terms = exposure | _genetic("h3", chen.CAUSAL, 0.15, 0.2) | _genetic("h2", "01011", 0, 0)
    terms |= _genetic("h6", "10110", 0, 0)
    for k in (3, 2, 6):
        name, frequency = chen.HAPLOTYPES.names[k - 1], chen.HAPLOTYPES.frequency[k - 1]
        terms[f"frequency of h{k}"] = Term(f"frequency({name})", frequency)
    yield Experiment("§4.1", "prevalence known", partial(missing_calls, is_known=True), terms)
    yield Experiment("§4.1", "prevalence estimated", partial(missing_calls, is_known=False), terms)
    terms = exposure | _genetic("H", "01", 0.15, 0.2) | {"S": Term("x2", 0.69), "H:S": Term("01:x2", 1.1)}
    yield Experiment("§4.2", "two strata", stratification, terms)
    yield Experiment(
        "§4.3", "ambiguous phases", prospective_methods, exposure | _genetic("H", "111", 0.69, 1.6)
    )


def _targets() -> Iterator[Printed]:
    valid = {"§4.1": ["independent"], "§4.2": ["stratified", "prospective"], "§4.3": ["prospective"]}
    biased = {"§4.2": ("independent", ["H", "S", "H:S"]), "§4.3": ("model-free", ["H", "H:X"])}
    for own in experiments():
        for method, term in product(valid[own.table], own.terms):
            yield Printed(own.table, own.setting, method, term, "bias", "0", None)
            yield Printed(own.table, own.setting, method, term, "coverage", "0.95", None)
        method, terms = biased.get(own.table, ("", []))
        yield from (Printed(own.table, own.setting, method, term, "bias", BIASED, None) for term in terms)


PRINTED = list(_targets())
