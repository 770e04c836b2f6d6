"""Standard errors and test levels over seeded replicates. With `-s` the figures are printed."""

import made_up
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

pytestmark = pytest.mark.slow

REPLICATES = 500
MODEL = {"covariates": ["dose"], "window": ["a", "b"], "haplotypes": ["AG", "GA", "GG"]}
UNBIASED = ["prospective", "model-free"]
SHRUNK = ["eb", "eb-multivariate", "lasso", "ridge", "eb-dependent"]


def case_control(seed, dependence, prevalent=False):
    """500 cases and 500 controls. Haplotype GG and its interaction have log odds ratios of 0.3."""
    random, pool = np.random.default_rng(seed), 40_000
    pairs = made_up.chromosomes(random, pool, 2)
    copies = pairs[:, :, :2].all(axis=2).sum(axis=1)
    dose = (random.random(pool) < 1 / (1 + np.exp(0.5 - dependence * copies))) * 1
    odds = np.exp(0.3 * (copies + dose + copies * dose))
    if prevalent:
        risk = odds / (odds + 12)
        is_case = random.random(pool) < risk
        rows = np.r_[np.flatnonzero(is_case)[:500], np.flatnonzero(~is_case)[:500]]
    else:
        risk, rows = odds * 0, np.r_[random.choice(pool, 500, p=odds / odds.sum()), :500]
    table = pd.DataFrame(made_up.with_gaps(random, pairs.sum(axis=1)[rows], 0.02), columns=["a", "b", "u"])
    return table.assign(dose=dose[rows], male=0, case=np.arange(1000) < 500), float(risk.mean())


def summarise(effects):
    rows = pd.concat(effects).query("model == 'interaction' and term in ['GG', 'GG:dose']")
    rows = rows.assign(covered=(rows["beta"] - 0.3).abs() < 1.96 * rows["se"]).groupby(["method", "term"])
    table = pd.DataFrame(
        {"bias": rows["beta"].mean() - 0.3, "sd": rows["beta"].std(), "coverage": rows["covered"].mean()}
    )
    table["se/sd"] = rows["se"].mean() / table["sd"]
    print(table.round(3))
    assert (rows.size() == REPLICATES).all()
    return table


def assert_unbiased(table):
    assert (table["bias"].abs() < 4 * table["sd"] / np.sqrt(REPLICATES)).all()
    assert table["se/sd"].between(0.9, 1.1).all()


@pytest.mark.parametrize("dependence", [0.0, 0.6])
def test_variances_of_the_robust_estimators(dependence):
    options = MODEL | {"methods": ["independent", *UNBIASED, *SHRUNK]}
    table = summarise(
        made_up.scan_table(case_control(seed, dependence)[0], "windows", **options).effects
        for seed in range(REPLICATES)
    )
    assert_unbiased(table.loc[UNBIASED])
    assert table.loc[SHRUNK, "se/sd"].between(0.85, 1.15).all()
    interaction = table.xs("GG:dose", level="term")
    if dependence:
        assert (interaction.loc[SHRUNK, "bias"].abs() < interaction.loc["independent", "bias"] / 3).all()
    else:
        assert (interaction.loc[SHRUNK, "sd"] < interaction.loc["model-free", "sd"]).all()


def test_variance_of_the_prospective_score_at_a_known_prevalence():
    studies = (case_control(seed, 0.0, prevalent=True) for seed in range(REPLICATES))
    options = MODEL | {"methods": ["prospective"]}
    assert_unbiased(
        summarise(
            made_up.scan_table(table, "windows", prevalence=rate, **options).effects
            for table, rate in studies
        )
    )


def assert_level(tests):
    rows = pd.concat(tests)
    assert (rows["status"] == "ok").all()
    rejected = (rows["p"] < 0.05).groupby([rows["method"], rows["test"]]).agg(["sum", "size"])
    print((rejected["sum"] / rejected["size"]).round(3))
    assert rejected["sum"].between(*binom.interval(0.999, rejected["size"], 0.05)).all()


def null_triads(seed, strata):
    random, people = np.random.default_rng(seed), made_up.triad_study(seed, 400, 400, effect=0, strata=strata)
    return [
        person.assign(**{snp: made_up.with_gaps(random, person[snp].to_numpy(), 0.03) for snp in "abu"})
        for person in people
    ]


@pytest.mark.parametrize(
    ("methods", "strata"), [(["transmission"], True), (["combined", "unrelated"], False)], ids=str
)
def test_level_of_the_windows_scan_of_triads(methods, strata):
    options = {"methods": methods, "covariates": ["dose"], "interactions": ["dose"], "size": 3}
    assert_level(
        made_up.scan_triads(*null_triads(seed, strata), "windows", list("abu"), **options).tests
        for seed in range(REPLICATES)
    )


def test_level_with_imputed_fathers_and_affected_siblings():
    def scan(seed):
        table, fathers, mothers = null_triads(seed, strata=False)
        fathers.iloc[100:300] = -1
        # Twins share their transmissions: the worst case for a variance that ignored families.
        people = [
            pd.concat(
                [own.assign(family=own.index), own[:100].assign(family=own.index[:100])], ignore_index=True
            )
            for own in (table, fathers, mothers)
        ]
        return made_up.scan_triads(*people, "typed", methods=["combined", "transmission"]).tests

    assert_level(scan(seed) for seed in range(REPLICATES))
