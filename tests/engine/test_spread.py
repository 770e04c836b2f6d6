"""Intervals of a large effect on a trait whose spread grows with its mean."""

import numpy as np
import pytest

import hapscan
from hapscan.engine.inference import reconcile

SIZE = 4000


def study(family, effect):
    random = np.random.default_rng(1)
    copies, dose = random.binomial(2, 0.05, SIZE), random.normal(2, 3, SIZE)
    mean = np.exp(0.5 + 0.05 * dose + effect * copies) * random.gamma(1, 1, SIZE)
    return copies, dose, random.poisson(mean) if family == "poisson" else mean


def sandwich(x, y, family):
    """The standard errors of HC2."""
    beta, weights = np.zeros(x.shape[1]), np.ones(len(y))
    for _ in range(40):
        mean = x @ beta
        if family == "poisson":
            mean = weights = np.exp(mean)
        slopes = x @ np.linalg.inv(x.T * weights @ x)
        beta += (y - mean) @ slopes
    return np.sqrt((y - mean) ** 2 / (1 - weights * np.vecdot(slopes, x)) @ slopes**2)


def errors(copies, dose, y, family, model):
    options = {"design": "cross-sectional", "method": "regression", "p_values": "robust"}
    found = hapscan.fit(copies[:, None], y, dose[:, None], interactions=["x1"], family=family, **options)
    rows = found.coefficients[model]
    return rows["se"][rows["kind"].isin(["effect", "interaction"])].to_numpy()


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_a_large_effect_has_at_least_the_sandwichs_standard_errors(family):
    copies, dose, y = study(family, 0.7)
    x = np.column_stack([np.ones(SIZE), dose, copies, copies * dose])
    assert errors(copies, dose, y, family, "main") == pytest.approx(
        sandwich(x[:, :3], y, family)[2:], rel=0.02
    )
    assert errors(copies, dose, y, family, "interaction") == pytest.approx(
        sandwich(x, y, family)[2:], rel=0.02
    )


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_a_likelihoods_window_widens_the_term_that_has_the_effect(family, monkeypatch):
    copies, dose, y = study(family, 0.7)
    calls = np.column_stack([copies, np.random.default_rng(2).binomial(2, 0.4, SIZE)])
    options = {"design": "cross-sectional", "family": family, "method": "stratified", "p_values": "robust"}

    def fitted():
        rows = hapscan.fit(calls, y, dose[:, None], **options).coefficients["main"]
        return rows["se"][rows["kind"] == "effect"]

    widened = fitted()
    monkeypatch.setattr(reconcile, "has_free_spread", lambda _: False)
    ratios = widened / fitted()
    assert ratios["10"] > 1.1
    assert ratios["01"] == pytest.approx(1, abs=0.05)
