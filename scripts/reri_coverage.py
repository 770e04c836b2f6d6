#!/usr/bin/env python3
"""How often the 95% interval of RERI misses the truth, on each side. The table is Markdown.

Each study has cases and as many controls, drawn for a rare disease, and is fitted by `stratified`.
The RERI is that of one copy and the highest level of the exposure.
"""

import argparse
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

import hapscan


class Scenario(NamedTuple):
    cases: int
    frequency: float
    exposed: float | None  # The share, or None for a dose that is 0 in 40% and skewed in the others.
    ratios: tuple[float, float, float]  # Per copy, per unit of exposure, and their interaction.


SCENARIOS = {
    "Risks that add up": Scenario(1000, 0.3, 0.4, (1.5, 2.0, 2.5 / 3)),
    "Strong synergy": Scenario(1000, 0.3, 0.4, (1.3, 3.0, 1.8)),
    "250 cases": Scenario(250, 0.2, 0.3, (1.5, 3.0, 1.5)),
    "Allele of 5%": Scenario(1000, 0.05, 0.3, (1.5, 2.0, 1.5)),
    "Protective allele": Scenario(1000, 0.3, 0.4, (0.6, 2.0, 1.0)),
    "Skewed dose, 40% unexposed": Scenario(1000, 0.3, None, (1.3, 1.5, 1.15)),
}


def draw(scenario: Scenario, random: np.random.Generator) -> pd.DataFrame:
    size, (genetic, exposure, both) = 30 * scenario.cases, np.log(scenario.ratios)
    copies = random.binomial(2, scenario.frequency, size)
    dose = 1.0 * (random.random(size) < (scenario.exposed or 0.6))
    if scenario.exposed is None:
        dose *= 5 * random.beta(1, 3, size)
    risk = np.exp(genetic * copies + exposure * dose + both * copies * dose)
    risk[: scenario.cases] = 0  # The controls.
    rows = np.r_[random.choice(size, scenario.cases, p=risk / risk.sum()), : scenario.cases]
    return pd.DataFrame({"g": copies[rows], "dose": dose[rows], "case": np.repeat([1, 0], scenario.cases)})


def misses(scenario: Scenario, studies: int, p_values: Literal["model", "robust"]) -> tuple[float, float]:
    """The shares of the intervals that lie below the truth, and above it."""
    random, (genetic, exposure, both), sides = np.random.default_rng(1), scenario.ratios, []
    for _ in range(studies):
        fit = hapscan.fit(
            "g",
            "case",
            ["dose"],
            data=draw(scenario, random),
            interactions=["dose"],
            method="stratified",
            p_values=p_values,
            flexible=True,
        )
        row = fit.effects[fit.effects["table"] == "reri"].iloc[-1]
        truth = genetic * (exposure * both) ** row["at"] - genetic - exposure ** row["at"] + 1
        sides.append((not row["high"] > truth, row["low"] > truth))
    below, above = np.mean(sides, axis=0)
    return below, above


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--p-values", choices=["model", "robust"], default="model")
    options = parser.parse_args()
    print("| Study | Covers | Too low | Too high |\n| --- | --- | --- | --- |")
    for name, scenario in SCENARIOS.items():
        below, above = misses(scenario, options.studies, options.p_values)
        print(f"| {name} | {1 - below - above:.1%} | {below:.1%} | {above:.1%} |", flush=True)


if __name__ == "__main__":
    main()
