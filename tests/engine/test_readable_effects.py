"""`Fit.effects`: against R, against the same model refitted from another origin, and against plain counts."""

import pickle
import runpy
from dataclasses import replace
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest

import hapscan
from hapscan.engine.analysis.contrasts import Contrast
from hapscan.engine.genetics.kinship import RelatedPairs
from hapscan.engine.inference.covariate_variance import variance_ratios
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.settings import ModelSettings
from hapscan.report.findings import EFFECT_COLUMNS

NUMBERS = ["estimate", "low", "high"]


def smokers(n=1200):
    random = np.random.RandomState(7)  # Its stream never changes.
    g, age = random.binomial(2, 0.35, n), random.normal(60, 8, n).round(1)
    packs = (random.gamma(2, 10, n) * (random.rand(n) < 0.65)).round(1)
    smoking = np.where(packs == 0, "a never", np.where(random.rand(n) < 0.5, "former", "current"))
    eta = 0.2 * g + 0.12 * np.sqrt(packs) + 0.012 * g * packs + 0.02 * (age - 60) - 1
    years = random.exponential(np.exp(-eta))
    return pd.DataFrame({"g": g, "age": age, "packs": packs, "smoking": smoking}).assign(
        case=1 * (random.logistic(size=n) < eta),
        level=eta + random.normal(size=n) * (1 + packs / 15),
        visits=random.poisson(np.exp(eta) * random.gamma(1, 1, n)),
        years=np.minimum(years, 2),
        event=1 * (years < 2),
    )


DATA = smokers()


def fitted(outcome="case", exposure="smoking", data=DATA, **options):
    options = {"method": "regression", "interactions": [exposure]} | options
    return hapscan.fit("g", outcome, ["age", exposure], data=data, **options)


def rows(fit, table, level=None, copies=None):
    found = fit.effects[fit.effects["table"] == table]
    found = found if level is None else found[found["level"] == level]
    return found if copies is None else found[found["copies"] == copies]


def numbers(fit, *where):
    (found,) = rows(fit, *where)[NUMBERS].to_numpy()
    return found


# From R's glm, lm, ns and survival::coxph on `smokers()`, with Zou's (2008) formula for the RERI's limits.
# Each has the effect at a level, the cell with most copies there, the interaction, and the RERI.
FROM_R = {
    "logistic": (
        {},
        (1.54561, 1.12614, 2.12133),
        (6.04579, 3.44493, 10.6103),
        (1.06974, 0.681179, 1.67995),
        (0.935972, -0.205317, 2.19025),
    ),
    "codominant": (
        {"mode": "codominant"},
        (1.51165, 0.980523, 2.33048),
        (6.28796, 3.02253, 13.0812),
        (1.03158, 0.548531, 1.94003),
        (0.846184, -0.797477, 2.57274),
    ),
    "dominant": (
        {"mode": "dominant"},
        (1.64949, 1.09021, 2.49568),
        (4.22751, 2.7476, 6.50454),
        (1.05304, 0.576637, 1.92305),
        (1.09819, -0.503733, 2.83114),
    ),
    "cox": (
        {"outcome": "event", "design": "cohort", "time": "years"},
        (1.50393, 1.2671, 1.78502),
        (3.19399, 2.37322, 4.29862),
        (1.40028, 1.09012, 1.79868),
        (0.637598, 0.295723, 0.962582),
    ),
    "linear": (
        {"outcome": "level", "design": "cross-sectional"},
        (0.261262, -0.0493897, 0.571915),
        (1.43452, 0.904379, 1.96466),
        (0.168539, -0.257466, 0.594544),
    ),
    "spline": (
        {"exposure": "packs", "flexible": True},
        (1.93793, 1.39017, 2.70152),
        (8.46527, 4.77765, 14.9992),
        (1.4246, 0.907552, 2.23622),
        (1.75382, 0.610177, 3.42765),
    ),
}


@pytest.mark.parametrize("model", FROM_R)
def test_a_snp_has_the_figures_of_r(model):
    options, *expected = FROM_R[model]
    fit, level = fitted(**options), "over 26.4" if model == "spline" else "former"
    found = [
        rows(fit, table, level)[NUMBERS].to_numpy() for table in ("by_level", "joint", "interaction", "reri")
    ]
    found[1] = found[1][::-1]
    np.testing.assert_allclose([own[0] for own in found if len(own)], expected, rtol=2e-5)


def test_the_file_has_every_column_of_a_contrast():
    assert EFFECT_COLUMNS[6:] == Contrast._fields


def test_counts_are_of_those_with_a_call():
    data = DATA.assign(g=DATA["g"].mask(DATA.index % 10 == 0))
    joint = rows(fitted(data=data, method="stratified"), "joint")
    expected = data.groupby(["smoking", "g"])["case"].agg(["sum", "size"])
    np.testing.assert_allclose(joint[["cases", "subjects"]], expected)
    assert joint[NUMBERS].iloc[0].tolist() == [1, 1, 1]


def test_never_smokers_are_apart_and_the_others_in_quarters():
    found = rows(fitted(exposure="packs"), "joint").groupby("level", sort=False)
    smoked = DATA["packs"][DATA["packs"] > 0]
    assert found["subjects"].sum().iloc[0] == len(DATA) - len(smoked)
    np.testing.assert_allclose(found["subjects"].sum()[1:], len(smoked) / 4, atol=3)
    np.testing.assert_allclose(
        found["at"].first(), [0, *smoked.quantile([1 / 8, 3 / 8, 5 / 8, 7 / 8])], atol=0.2
    )
    assert [*found.groups][:2] == ["0", f"over 0 to {smoked.quantile(0.25, 'lower')}"]


@pytest.mark.parametrize("p_values", ["model", "robust"])
def test_an_effect_at_a_level_is_the_coefficient_with_the_origin_there(p_values):
    options = {"exposure": "packs", "method": "stratified", "p_values": p_values, "flexible": True}
    fit = fitted(**options, interactions=["packs", "age"])
    row = rows(fit, "by_level").query("exposure == 'packs'").iloc[-1]
    moved = DATA.assign(packs=DATA["packs"] - row["at"], age=DATA["age"] - DATA["age"].mean())
    refit = fitted(**options, interactions=["packs", "age"], data=moved)
    beta, se = refit.coefficients["interaction"].loc["g", ["estimate", "se"]]
    # The robust variance is adapted through a Cholesky factor, which depends a little on the origin.
    np.testing.assert_allclose(
        np.log(row[NUMBERS].astype(float)), beta + np.array([0, -1.96, 1.96]) * se, atol=2e-3
    )


def test_robust_intervals_allow_for_the_exposures_own_variance():
    """R's sandwich gives 0.837 to 2.032 for this cell, and its model 0.905 to 1.964."""
    fit = fitted("level", design="cross-sectional", p_values="robust")
    np.testing.assert_allclose(numbers(fit, "joint", "former", "2"), (1.43452, 0.837463, 2.03158), atol=0.01)


def test_twins_who_share_everything_double_the_exposures_variance():
    table = made_up.study(4, 500)
    twins = RelatedPairs(np.arange(500), 500 + np.arange(500), np.full(500, 0.5))
    sample = replace(made_up.sample_of(pd.concat([table, table])), related=twins)
    ends = np.array([table["dose"].argmin(), table["dose"].argmax()])
    assert variance_ratios(sample, choose_design(ModelSettings()), [0], ends) == pytest.approx(
        [1, 2], rel=0.1
    )


def test_a_protective_allele_keeps_the_sign_of_additivity_and_is_marked():
    harmful, protective = (
        fitted(data=DATA.assign(g=g), mode=mode)
        for g, mode in ((DATA["g"], "dominant"), (2 - DATA["g"], "recessive"))
    )
    first = numbers(harmful, "by_level", "a never")[0]
    assert numbers(protective, "reri", "former")[0] == pytest.approx(
        -numbers(harmful, "reri", "former")[0] / first
    )
    assert [set(rows(fit, "reri")["protective"]) for fit in (harmful, protective)] == [{""}, {"genotype"}]
    assert "sign" in protective.summary()


def test_a_window_counts_expected_diplotypes_of_a_term_and_the_baseline():
    table = made_up.study(1, 600).query("a >= 0 and b >= 0")
    fit = hapscan.fit(["a", "b"], "case", ["dose"], data=table, interactions=["dose"], method="independent")
    assert fit.baseline == "00"
    counted = rows(fit, "genotype").set_index(["term", "copies"])["subjects"]
    seen = table.value_counts(["a", "b"])
    assert counted["01"].tolist() == pytest.approx([seen[0, 0], seen[0, 1], seen[0, 2]])
    assert 0.5 * seen[1, 1] < counted["11", "1"] < 0.9 * seen[1, 1]
    assert "strongest term" in fit.summary()


def test_males_on_x_count_as_two_copies():
    table = made_up.study(2, 400, on_x=True).query("a >= 0")
    fit = hapscan.fit("a", "case", ["dose"], data=table, haploid="male")
    assert rows(fit, "genotype")["subjects"].tolist() == table["a"].value_counts().sort_index().tolist()


def test_each_trait_has_its_own_tables():
    data = DATA.assign(other=DATA["visits"].mask(DATA.index < 100) * 1.0)
    options = {"design": "cross-sectional", "method": "independent", "p_values": "robust"}
    joint = rows(fitted(None, data=data, traits=["level", "other"], **options), "joint")
    assert joint.groupby("trait")["subjects"].sum().tolist() == [1200, 1100]
    alone = rows(fitted("level", **options), "joint")
    np.testing.assert_allclose(
        joint.query("trait == 'level'")[[*NUMBERS, "mean"]], alone[[*NUMBERS, "mean"]], atol=0.05
    )


def test_subjects_without_genotypes_or_exposure_are_fitted_but_not_counted():
    data = DATA.assign(g=DATA["g"].mask(DATA.index >= 900), smoking=DATA["smoking"].mask(DATA.index < 100))
    fit = fitted(data=data, method="stratified", ungenotyped="include", missing_covariates="model")
    assert (fit.n, rows(fit, "genotype")["subjects"].sum(), rows(fit, "joint")["subjects"].sum()) == (
        1200,
        900,
        800,
    )
    assert np.isfinite(rows(fit, "reri")[NUMBERS]).all(axis=None)


def test_triads_count_transmissions_and_alone_have_no_joint_ratios():
    table, fathers, mothers = made_up.triad_study(3)
    table["high"] = 1 * (table["dose"] > 0)
    fit = hapscan.fit_triads(
        table[["a"]],
        fathers[["a"]],
        mothers[["a"]],
        "case",
        ["high"],
        data=table,
        interactions=[("a", "high")],
        method="transmission",
    )
    cases = table.assign(
        either=1 * (fathers["a"] == 1) + (mothers["a"] == 1),
        sure=1 * (fathers["a"] == 2) + (mothers["a"] == 2),
    )
    sums = cases[cases["case"] == 1].groupby("high").sum()
    by_level = rows(fit, "by_level")
    assert by_level["transmitted"].tolist() == (sums["a"] - sums["sure"]).tolist()
    assert (by_level["transmitted"] + by_level["untransmitted"]).tolist() == sums["either"].tolist()
    np.testing.assert_allclose(
        by_level["estimate"], by_level["transmitted"] / by_level["untransmitted"], rtol=1e-5
    )
    assert rows(fit, "joint", "1")["estimate"].isna().all()
    assert "no RERI" in fit.summary()


def test_a_fit_can_still_be_pickled():
    fit = fitted()
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


@pytest.mark.slow
def test_the_interval_of_the_reri_holds():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "reri_coverage.py"))
    sides = script["misses"](script["SCENARIOS"]["250 cases"], 400, "model")
    assert all(0.005 <= side <= 0.05 for side in sides)
