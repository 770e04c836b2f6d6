"""Chen's and Spinka's estimators against their equations, solved and differentiated numerically."""

from functools import cache

import made_up
import numpy as np
import pandas as pd
import pytest
from literal import code, expit, fits_calls, jacobian, softmax
from scipy.linalg import block_diag
from scipy.optimize import minimize, root

import hapscan
from hapscan.engine.inference import estimator
from hapscan.engine.inference.penalised import Penalty, penalised_influence, solve_penalised

TABLE = made_up.study(11, n=400, continuous=True)
HAPLOTYPES = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
FIRST, SECOND = np.divmod(np.arange(16), 4)
POSSIBLE = fits_calls(HAPLOTYPES[FIRST], HAPLOTYPES[SECOND], TABLE[["a", "b"]].to_numpy())
Y = TABLE["case"].to_numpy()[:, None]
NAMES = ["dose", "male", "01", "10", "11", "01:dose", "10:dose", "11:dose"]
OPTIONS = {"covariates": ["dose", "male"], "interactions": ["dose"], "haplotypes": NAMES[2:5]}


def design(mode):
    """[subject, diplotype, coefficient]."""
    genetic = code(np.eye(4)[FIRST, 1:] + np.eye(4)[SECOND, 1:], mode) + np.zeros((len(Y), 1, 1))
    plain = np.column_stack([np.ones(len(Y)), TABLE[["dose", "male"]]])[:, None] + np.zeros((16, 1))
    return np.concatenate([plain, genetic, genetic * plain[:, :, 1:2]], axis=2)


def by_subject(function, x):
    return np.column_stack([function(x + 1e-30j * move).imag * 1e30 for move in np.eye(len(x))])


def diplotypes(x):
    frequency = softmax(np.r_[0, x[9:]])
    return frequency[FIRST] * frequency[SECOND]


def equations(method, x, mode="additive", prevalence=None):
    """Each subject's estimating function, for nine coefficients and three frequencies."""
    z = design(mode)

    def odds(at):
        """Chen's M for a case and for a control."""
        eta = z @ at[:9]
        if prevalence is None:
            return np.exp(eta), np.ones(eta.shape)
        shift = np.log(prevalence / (1 - prevalence) * (1 - Y.mean()) / Y.mean())
        return np.exp(eta) / (1 + np.exp(eta + shift)), 1 / (1 + np.exp(eta + shift))

    def log_likelihood(at, over):
        case, control = odds(at)
        return np.log(
            (POSSIBLE * np.where(Y, case, control))
            @ diplotypes(at)
            / ((over * (case + control)) @ diplotypes(at))
        )

    scores = by_subject(lambda at: log_likelihood(at, POSSIBLE if method == "model-free" else 1), x)
    if method == "model-free":
        scores[:, 9:] = (1 - Y) * by_subject(lambda at: np.log(POSSIBLE @ diplotypes(at)), x)[:, 9:]
    if method == "prospective":
        weights = POSSIBLE * np.where(Y, *odds(x)) * diplotypes(x)
        scores[:, :9] = np.einsum(
            "ih,ihp->ip", weights / weights.sum(axis=1)[:, None] * (Y - expit(z @ x[:9])), z
        )
    return scores


def centred(influence):
    return influence - pd.DataFrame(influence).groupby(Y[:, 0]).transform("mean").to_numpy()


@cache
def solved(method, *options):
    def total(x):
        return equations(method, x, *options).sum(axis=0)

    x = root(total, np.zeros(12), tol=1e-11).x
    return x, centred(equations(method, x, *options) @ np.linalg.inv(-jacobian(total, x)).T)


def assert_matches(method, beta, covariance, **options):
    fit = hapscan.fit(["a", "b"], "case", data=TABLE, method=method, **OPTIONS, **options)
    errors = np.sqrt(covariance.diagonal()[1:9])
    assert (
        fit.coefficients["interaction"].loc[NAMES, "estimate"].to_numpy() - beta[1:9]
    ) / errors == pytest.approx(0, abs=1e-3)
    gap = fit.covariance["interaction"].loc[NAMES, NAMES].to_numpy() - covariance[1:9, 1:9]
    assert gap / np.outer(errors, errors) == pytest.approx(0, abs=1e-3)
    wald = beta[6:9] @ np.linalg.solve(covariance[6:9, 6:9], beta[6:9])
    assert fit.tests.loc["interaction", "statistic"] == pytest.approx(wald, rel=2e-3)


@pytest.mark.parametrize(
    ("method", "mode", "prevalence"),
    [
        ("model-free", "additive", None),
        ("model-free", "dominant", None),
        ("prospective", "additive", None),
        ("prospective", "dominant", 0.1),
    ],
)
def test_estimating_equations(method, mode, prevalence):
    x, influence = solved(method, mode, prevalence)
    assert_matches(method, x, influence.T @ influence, mode=mode, prevalence=prevalence or "rare")


def both():
    (based, based_rows), (free, free_rows) = (
        solved("independent", "additive", None),
        solved("model-free", "additive", None),
    )
    return based, free, based_rows[:, :9], free_rows[:, :9]


@pytest.mark.parametrize("method", ["eb", "eb-multivariate"])
def test_empirical_bayes(method):
    based, free, based_rows, free_rows = both()
    variance = (based_rows - free_rows).T @ (based_rows - free_rows)

    def shrink(pair):
        psi = pair[:9] - pair[9:]
        if method == "eb":
            return pair[9:] + variance.diagonal() / (variance.diagonal() + psi**2) * psi
        return pair[9:] + variance @ np.linalg.solve(variance + np.outer(psi, psi), psi)

    pair = np.r_[based[:9], free[:9]]
    rows = np.hstack([based_rows, free_rows]) @ jacobian(shrink, pair, step=1e-7).T
    assert_matches(method, shrink(pair), rows.T @ rows)


@pytest.mark.parametrize("power", [1, 2])
def test_penalised(power):
    # The penalty is on the coefficients of centred covariates.
    based, free, based_rows, free_rows = both()
    centre = np.eye(12)
    centre[0, 1:3], centre[[3, 4, 5], [6, 7, 8]] = TABLE[["dose", "male"]].mean(), TABLE["dose"].mean()
    back = np.linalg.inv(centre)
    based, free = centre @ based, centre @ free
    based_rows, free_rows = based_rows @ centre[:9, :9].T, free_rows @ centre[:9, :9].T
    units = np.where(["dose" in name for name in ["", *NAMES]], TABLE["dose"].std(ddof=0), 1)
    variance, z = ((based_rows - free_rows) ** 2).sum(axis=0), design("additive") @ back[:9, :9]

    def estimating(at):
        return equations("model-free", back @ at) @ back

    def strength(psi):
        return (variance / 2 / psi**2) ** (power / 2) * units**power

    def loss(parts):  # The difference from the target is split into its positive and its negative part.
        beta = based[:9] + parts[:9] - parts[9:]
        weights, odds = POSSIBLE * diplotypes(free), np.exp(z @ beta)
        value = np.log((weights * odds**Y).sum(axis=1) / (weights * (1 + odds)).sum(axis=1)).sum()
        slope, penalty = (
            estimating(np.r_[beta, free[9:]]).sum(axis=0)[:9],
            np.tile(strength((based - free)[:9]), 2),
        )
        return penalty @ parts**power - value, power * penalty * parts ** (power - 1) - np.r_[slope, -slope]

    parts = minimize(
        loss, np.zeros(18), jac=True, bounds=[(0, None)] * 18, options={"ftol": 0, "gtol": 1e-8}
    ).x
    gap, psi = parts[:9] - parts[9:], (based - free)[:9]
    x = np.r_[based[:9] + gap, free[9:]]
    # Appendix F. The lasso's penalty is straight, but for its corner at the target.
    curvature = 2 * strength(psi) if power == 2 else 1e12 * (gap == 0)
    through_strength = (
        jacobian(strength, psi, step=1e-9).diagonal() * power * np.abs(gap) ** (power - 1) * np.sign(gap)
    )
    scores = centred(estimating(x))
    scores[:, :9] += curvature * based_rows - through_strength * (based_rows - free_rows)
    bread = block_diag(np.diag(curvature), np.zeros((3, 3))) - jacobian(
        lambda at: estimating(at).sum(axis=0), x
    )
    rows = scores @ np.linalg.inv(bread).T @ back.T
    assert power == 2 or 0 < np.sum(gap == 0) < 9
    assert_matches({1: "lasso", 2: "ridge"}[power], back @ x, rows.T @ rows)


@pytest.mark.parametrize("power", [1, 2])
def test_penalised_variances_hold_where_the_two_estimates_coincide(power):
    information = np.array([[9.0, 4.0], [4.0, 5.0]])
    based, scores = np.random.default_rng(0).normal(size=(2, 50, 2))
    free = scores @ np.linalg.inv(information)

    def influence(psi):
        penalty = Penalty(power, np.zeros(2), np.array([0.5, psi]), np.full(2, 0.1))
        beta = solve_penalised(lambda at: (-information @ (at + penalty.difference), information), penalty)
        return penalised_influence(penalty, beta, scores, information, based, free)

    for psi in (0.0, 1e-15):
        assert influence(psi) == pytest.approx(influence(1e-5), abs=1e-3)


@pytest.mark.parametrize(
    "options", [{"outcome": "case"}, {"outcome": "event", "design": "cohort", "time": "years"}], ids=str
)
def test_shrinking_dependent_toward_independent(options):
    dependent, independent, shrunk = (
        hapscan.fit(["a", "b"], data=TABLE, method=method, **OPTIONS, **options)
        for method in ("dependent", "independent", "eb-dependent")
    )
    names, covariance = NAMES[2:], dependent.covariance["interaction"]
    zeta = [name for name in covariance if name.startswith("zeta")]
    # The variance of the dependent estimate, were ζ known.
    known = np.linalg.inv(np.linalg.inv(covariance.loc[names + zeta, names + zeta])[:6, :6]).diagonal()
    variance = covariance.loc[names, names].to_numpy().diagonal() - known
    beta, target = (
        fit.coefficients["interaction"].loc[names, "estimate"].to_numpy() for fit in (dependent, independent)
    )
    psi = target - beta
    slope = variance * (variance - psi**2) / (variance + psi**2) ** 2
    rows = shrunk.coefficients["interaction"].loc[names]
    assert rows["estimate"].to_numpy() == pytest.approx(beta + variance / (variance + psi**2) * psi, rel=1e-3)
    assert rows["se"].to_numpy() == pytest.approx(np.sqrt(known + (1 - slope) ** 2 * variance), rel=1e-3)


def test_methods_share_their_fits_and_report_weights(monkeypatch):
    calls, fit = [], estimator.fit_nested
    monkeypatch.setattr(
        estimator,
        "fit_nested",
        lambda null, likelihood, *rest: calls.append(likelihood.joint.tilts) or fit(null, likelihood, *rest),
    )
    methods = ["independent", "model-free", "eb", "eb-multivariate", "lasso", "ridge", "prospective"]
    effects = made_up.scan_table(TABLE, "windows", methods=methods).effects.set_index(
        ["method", "model", "term"]
    )
    assert calls == [0]
    made_up.scan_table(TABLE, "windows", methods=["dependent", "stratified", "independent"])
    assert calls[1:] == [3, 0, 2]  # Both tests of dependence use the one fit of `independent`.
    beta, weight = effects["beta"], effects["weight"]
    for method in methods[2:6]:
        mixed = weight[method] * beta["independent"] + (1 - weight[method]) * beta["model-free"]
        assert beta[method].to_numpy() == pytest.approx(mixed.to_numpy(), abs=1e-9)
    assert weight[["independent", "model-free", "prospective"]].isna().all()


def test_a_haplotype_that_only_a_case_carries_drops_nobody():
    table = TABLE.assign(extra=0)
    table.loc[table.index[table["case"] == 1][3], "extra"] = 1
    plain, wider = (
        hapscan.fit(snps, "case", data=table, method="model-free")
        for snps in (["a", "b"], ["a", "b", "extra"])
    )
    assert wider.tests.loc["main", "statistic"] == pytest.approx(
        plain.tests.loc["main", "statistic"], rel=0.2
    )
    assert wider.n == len(table)
