"""The p-values that differ from a statistic's χ² tail, each against its exact or limiting distribution."""

import made_up
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import chi2, f, norm, poisson

import hapscan
from hapscan.engine.inference.estimates import Statistic
from hapscan.engine.inference.penalised import Penalty, change_for_tests, penalised_influence, solve_penalised
from hapscan.engine.inference.shrinkage import shrink_each
from hapscan.engine.inference.small_samples import effective_size, hotelling, sign_flipped


@pytest.mark.parametrize(("df", "size"), [(1, 30), (9, 100), (18, 250)])
@pytest.mark.parametrize("p", [0.5, 1e-3, 1e-8])
def test_hotellings_tail_is_that_of_f(df, size, p):
    value = f.isf(p, df, size - df + 1) * df * size / (size - df + 1)
    assert chi2.logsf(hotelling(value, df, size), df) == pytest.approx(np.log(p), rel=0.005)


def test_the_effective_size_of_normal_rows_is_their_number_however_they_are_merged():
    rows = np.random.default_rng(0).normal(size=(5000, 3)) @ np.triu(np.ones((3, 3)))
    assert effective_size(rows) == pytest.approx(5000, rel=0.03)
    assert effective_size(2 * rows, np.full(5000, 4)) == pytest.approx(effective_size(np.tile(rows, (4, 1))))


def test_flipped_signs_have_the_level_that_chi_squared_misses():
    random = np.random.default_rng(0)
    rows = np.eye(6)[np.arange(120) % 6] * random.gamma(3, size=(120, 1))
    sums = random.choice([-1.0, 1.0], (100_000, 120)) @ rows
    cut = np.quantile(np.sum(sums**2 / np.sum(rows**2, axis=0), axis=1), 0.995)
    assert chi2.sf(cut, 6) > 1.5 * 0.005
    assert chi2.sf(sign_flipped(cut, 6, effective_size(rows)), 6) == pytest.approx(0.005, rel=0.2)


@pytest.mark.parametrize("size", [3, 40, 1e6])
def test_flipped_signs_never_make_much_of_a_large_statistic(size):
    values = np.linspace(0, 500, 1001)
    found = np.array([sign_flipped(value, 2, size) for value in values])
    assert (np.diff(found) > 0).all()
    assert (found < values + 5).all()


def test_an_equivalent_that_is_no_number_gives_no_p_value():
    assert Statistic("ok", 3.0, 1).referred_to(np.nan).status == "singular"
    assert Statistic("ok", 3.0, 1).referred_to(2.0) == Statistic("ok", 3.0, 1, 1.5)


def test_in_the_limit_the_blend_of_slopes_holds_the_level_that_the_delta_method_misses():
    """`model-free` has twice the variance of `independent`, as for an interaction in a balanced study."""
    grid, step = np.linspace(-7, 7, 1401, retstep=True)
    shrunk = shrink_each(grid, np.eye(len(grid)))
    shift, mass = (1 - shrunk.weight) * grid, step * np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi)

    def level(slopes, p):
        limit = norm.isf(p / 2) * np.sqrt(1 + (1 - slopes.diagonal()) ** 2)
        return 2 * mass @ norm.sf(limit - shift) / p

    assert level(shrunk.slopes, 0.001) < 0.6
    assert [level(shrunk.test_slopes, p) for p in (0.5, 0.05, 1e-3, 5e-8)] == pytest.approx([1] * 4, abs=0.15)


@pytest.mark.parametrize("power", [1, 2])
def test_a_penalised_test_blends_the_slopes_with_and_without_the_change_of_strength(power):
    information, psi, variance = np.array([[9.0, 4.0], [4.0, 5.0]]), np.array([0.5, -0.7]), np.full(2, 0.1)

    def fit(difference):  # The model-free estimate is zero.
        penalty = Penalty(power, difference, difference, variance)
        return penalty, solve_penalised(lambda at: (-information @ at, information), penalty)

    penalty, beta = fit(psi)
    tangent = np.column_stack([(fit(psi + step)[1] - fit(psi - step)[1]) / 2e-4 for step in 1e-4 * np.eye(2)])
    nothing = np.zeros((2, 2))
    influence = penalised_influence(penalty, beta, nothing, information, np.eye(2), nothing)
    assert influence == pytest.approx(tangent.T, abs=1e-5)
    secant = tangent + change_for_tests(penalty, beta, information) / (
        1 - np.sqrt(variance / (variance + psi**2))
    )
    assert secant @ psi == pytest.approx(beta, abs=1e-5)


def test_a_windows_sandwich_test_of_interaction_is_hotellings():
    random = np.random.default_rng(1)
    pairs = random.choice(3, (400, 2), p=[0.7, 0.2, 0.1])  # Every phase is known.
    table = pd.DataFrame({"a": (pairs == 1).sum(axis=1), "b": (pairs > 0).sum(axis=1)})
    table = table.assign(dose=random.gamma(2, size=400), case=np.arange(400) % 2)
    terms = np.column_stack([np.ones(400), table["a"], table["b"]])
    design, beta = np.hstack([terms, terms * table[["dose"]].to_numpy()]), np.zeros(6)
    for _ in range(20):
        risk = expit(design @ beta)
        inverse = np.linalg.inv(design.T * (risk * (1 - risk)) @ design)
        beta += inverse @ design.T @ (residual := table["case"].to_numpy() - risk)
    rows = residual[:, None] * design @ inverse[:, 4:]
    value, size = beta[4:] @ np.linalg.solve(rows.T @ rows, beta[4:]), effective_size(rows)
    fit = hapscan.fit(["a", "b"], "case", ["dose"], data=table, interactions=["dose"], method="prospective")
    assert fit.tests.loc["interaction", "statistic"] == pytest.approx(value, rel=0.01)
    assert fit.tests.loc["interaction", "correction"] == pytest.approx(
        value / chi2.isf(f.sf(value * (size - 1) / 2 / size, 2, size - 1), 2), abs=1e-3
    )
    assert fit.tests.loc["main", "correction"] == pytest.approx(1)

    rows /= np.sqrt(1 - risk * (1 - risk) * np.sum(design @ inverse * design, axis=1))[:, None]
    expected = hotelling(beta[4:] @ np.linalg.solve(rows.T @ rows, beta[4:]), 2, effective_size(rows))
    fit = hapscan.fit(["a", "b"], "case", ["dose"], data=table, interactions=["dose"], method="model-free")
    assert fit.tests.loc["interaction", "correction"] == pytest.approx(value / expected, abs=1e-3)


def test_a_windows_dependence_has_the_p_value_of_its_likelihood_ratio():
    table = made_up.study(1, n=1000, continuous=True).assign(
        dose=lambda own: (own["dose"] + own["a"] > 1) * 1
    )
    with_zeta, without = (
        hapscan.fit(["a", "b"], "case", ["dose"], data=table, interactions=["dose"], method=method)
        for method in ("stratified", "independent")
    )
    ratio = 2 * (with_zeta.log_likelihood["interaction"] - without.log_likelihood["interaction"])
    test = with_zeta.tests.loc["dependence"]
    assert test["statistic"] / test["correction"] == pytest.approx(ratio, rel=0.01)
    assert abs(test["statistic"] / ratio - 1) > 0.03


@pytest.mark.parametrize("on_x", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "case", "population": "inbreeding"},
        {"outcome": "case", "prevalence": 0.1},
        {"outcome": "level", "design": "cross-sectional"},
        {"outcome": "event", "design": "cohort", "time": "years", "entry": "entry"},
    ],
    ids=str,
)
def test_in_a_large_study_of_any_design_that_ratio_is_near_walds_statistic(options, on_x):
    table = made_up.study(1, n=2000, on_x=on_x).assign(dose=np.random.default_rng(0).integers(2, size=2000))
    fit = hapscan.fit(
        ["a", "b"], covariates=["dose"], data=table, haploid="male" if on_x else None, **options
    )
    assert 0 < abs(fit.tests.loc["dependence", "correction"] - 1) < 0.02


def test_the_p_value_of_complete_triads_is_that_of_the_tdt_with_a_variance_over_families():
    table, fathers, mothers = made_up.triad_study(1)
    child, parents = table["a"][:150], np.array([fathers["a"][:150], mothers["a"][:150]])
    excess = child - parents.mean(axis=0)
    tests = made_up.scan_triads(table, fathers, mothers, "typed", methods=["transmission"]).tests
    assert tests["p"][0] == pytest.approx(chi2.sf(excess.sum() ** 2 / np.sum(excess**2), 1))


def test_a_haplotype_that_a_few_cases_happen_to_lack_is_no_hit():
    """Of 100 cases one carries it, where 8 are expected."""
    index = np.arange(3100)
    table = pd.DataFrame({"a": (index % 25 < 2) & (index > 99) | (index == 0), "case": index < 100}) * 1
    table = table.assign(b=table["a"], male=0)
    parents = table[["a", "b"]].where(table["case"] == 1, -1)
    tests = made_up.scan_triads(table, parents, parents, "windows", ("a", "b"), methods=["unrelated"]).tests
    assert chi2.sf(tests["statistic"][0], 1) < 1e-7
    assert poisson.cdf(1, 8) / 3 < tests["p"][0] < 3 * poisson.cdf(1, 8)


@pytest.mark.slow
def test_with_most_fathers_imputed_the_tests_have_the_mean_that_rubins_rules_miss():
    def tests(seed):
        table, fathers, mothers = made_up.triad_study(seed, 300, 300, effect=0)
        fathers.iloc[100:] = -1
        options = {"covariates": ["dose"], "interactions": ["dose"], "methods": ["transmission", "combined"]}
        return made_up.scan_triads(table, fathers, mothers, "typed", seed=seed, **options).tests

    rows = pd.concat(map(tests, range(3000))).set_index(["method", "test"])
    means = (rows["statistic"] / rows["correction"] / rows["df"]).groupby(["method", "test"]).mean()
    print(means)
    assert means.to_numpy() == pytest.approx(1, abs=3 * np.sqrt(2 / 3000))
    assert rows["statistic"].groupby(["method", "test"]).mean()["transmission", "interaction"] < 0.8
