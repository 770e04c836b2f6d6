"""Analytic derivatives against differences, and the fast arithmetic against the plain."""

from dataclasses import replace

import made_up
import numpy as np
import pytest
from literal import jacobian
from scipy import special, stats

from hapscan.api.arguments import as_columns
from hapscan.api.units import marker_unit, reference_unit
from hapscan.engine import nodes, outcome
from hapscan.engine.derivatives import HAZARD_BEFORE, HAZARD_DIAGONAL, HAZARD_GRADIENT
from hapscan.engine.fitter import Fitter
from hapscan.engine.likelihood import likelihood_of
from hapscan.engine.model import Model, Observations
from hapscan.engine.newton import newton_step
from hapscan.engine.tails import chi_squared_tail

MODELS = {
    "rare": (Model(), "case"),
    "rare, inbreeding, codominant": (Model(population="inbreeding", mode="codominant"), "case"),
    "estimated prevalence, niu": (Model(prevalence="estimate", population="niu"), "case"),
    "gaussian": (Model("cross-sectional"), "level"),
    "repeated counts": (Model("cross-sectional", "poisson"), "visits"),
    "cohort": (Model("cohort", r=1.0), "event"),
}


def prepared(name, method, n=150, on_x=False, untyped=False):
    (model, column), table = MODELS[name], made_up.study(7, n, continuous=True, on_x=on_x)
    data = Observations(table[column].to_numpy(float), table[["dose", "male"]].to_numpy(), (0, 1), (0,))
    if name == "cohort":
        data = replace(data, time=table["years"].to_numpy(), entry=table["entry"].to_numpy())
    if name == "repeated counts":
        data, table = replace(data, subject=np.arange(n) // 3), table[::3]
    fitter = Fitter(replace(data, haploid=table["male"].to_numpy() == 1) if on_x else data, model)
    if untyped:
        panel, parents = made_up.panel(1)
        tags, reference = (as_columns(own, None, "", "") for own in (table[["a", "b"]], panel))
        unit = reference_unit(tags, fitter, reference, parents).unit
    else:
        unit = marker_unit(as_columns(["a", "b", "u"], table, "", ""), fitter, (), 0.14).unit
    likelihood = likelihood_of(fitter.method(method), unit.structure)
    x = fitter.starts(likelihood, unit)
    layout, random = likelihood.layout, np.random.default_rng(0)
    x[layout.effects : layout.multipliers] += 0.05 * random.normal(size=layout.multipliers - layout.effects)
    x[layout.excess] -= 0.01
    runs = fitter.sample.runs(unit.pattern, likelihood.patterns)

    def evaluate(at):
        value, out = likelihood.evaluate(runs, "interaction", at)
        own = np.diag(out.hazard[:, HAZARD_DIAGONAL])
        if len(own):
            own += np.diag(out.hazard[1:, HAZARD_BEFORE], 1) + np.diag(out.hazard[1:, HAZARD_BEFORE], -1)
        mixed = out.hazard[:, : likelihood.dense]
        hessian = np.block([[out.half + out.half.T, mixed.T], [mixed, own]])
        return value, np.r_[out.gradient, out.hazard[:, HAZARD_GRADIENT]], hessian

    return evaluate, x, likelihood


@pytest.mark.parametrize("variant", [{}, {"on_x": True}, {"untyped": True}], ids=str)
@pytest.mark.parametrize("method", ["dependent", "stratified"])
@pytest.mark.parametrize("name", MODELS)
def test_gradient_and_hessian(name, method, variant):
    evaluate, x, likelihood = prepared(name, method, n=90, **variant)
    _, gradient, hessian = evaluate(x)
    rest = likelihood.chart.first  # The first frequency is what remains, not a parameter.
    gradient[rest] = hessian[rest] = hessian[:, rest] = 0
    differences = jacobian(lambda at: np.append(*evaluate(at)[:2]), x, step=1e-6)
    differences[1 + rest] = 0
    scale = np.sqrt(1 + np.abs(hessian).max(axis=0))
    assert (gradient - differences[0]) / scale == pytest.approx(0, abs=1e-6)
    assert np.abs((hessian - differences[1:]) / np.outer(scale, scale)).max() < 1e-6


@pytest.mark.parametrize("slope", [0.0, 0.05, 0.3, 0.85, 1.6])
@pytest.mark.parametrize("name", ["rare", "gaussian"])
def test_sums_at_nodes_equal_sums_over_subjects(name, slope, monkeypatch):
    evaluate, x, likelihood = prepared(name, "dependent", n=3000)
    layout, normaliser = likelihood.layout, likelihood.method.normaliser("interaction")
    x[layout.tilts] = slope
    x[layout.multipliers : layout.scale] += 1e-3
    placed, steep = (
        nodes.place_nodes(normaliser.levels, likelihood.loadings("interaction"), at) for at in (x, x + 50)
    )
    assert np.diff(placed.start).max() >= nodes.FEWEST_POINTS
    assert slope < 1 or len(placed.start) > len(normaliser.levels.rows)
    assert not steep.start.any()
    fast = evaluate(x)
    monkeypatch.setattr(likelihood.method, "normaliser", lambda _: normaliser.without_nodes())
    likelihood.method.design.cache_clear()
    plain = evaluate(x)
    assert (fast[2] != plain[2]).any()
    assert fast[0] == pytest.approx(plain[0], abs=1e-7)
    assert fast[1] == pytest.approx(plain[1], abs=1e-6)
    assert np.abs(fast[2] - plain[2]).max() < 1e-8 * np.abs(plain[2]).max()


@pytest.mark.parametrize("on_x", [False, True])
@pytest.mark.parametrize("design", ["case-control", "cross-sectional", "cohort"])
def test_a_step_from_factored_derivatives_is_the_plain_step(design, on_x):
    table = made_up.study(7, 1500, continuous=True, on_x=on_x)
    column = {"case-control": "case", "cross-sectional": "level", "cohort": "event"}[design]
    data = Observations(
        table[column].to_numpy(float),
        table[["dose", "male"]].to_numpy(),
        (0,),
        (0,),
        time=table["years"].to_numpy() if design == "cohort" else None,
        haploid=table["male"].to_numpy() == 1 if on_x else None,
    )
    fitter = Fitter(data, Model(design))
    unit = marker_unit(as_columns(["a", "b", "u"], table, "", ""), fitter, (), 0.001).unit
    likelihood = likelihood_of(fitter.method("dependent"), unit.structure)
    runs, free = fitter.sample.runs(unit.pattern, likelihood.patterns), likelihood.free("interaction")
    x = fitter.starts(likelihood, unit)
    x[likelihood.layout.tilts : likelihood.layout.normalisers] = 0.02
    _, factored = likelihood.objective(runs, "interaction")(x)
    _, whole = likelihood.evaluate(runs, "interaction", x)
    assert len(factored.nodes) > len(whole.nodes) == 0
    direction = np.full(len(free.outer), 0.01)
    for fast, plain in zip(*(newton_step(out, free, direction) for out in (factored, whole)), strict=True):
        assert fast == pytest.approx(plain, rel=1e-7, abs=1e-8)


def test_vectorised_exp_and_log():
    eta = np.random.default_rng(0).uniform(-1, 1, 5000) * np.geomspace(1e-3, 600, 5000)
    zeros = np.zeros(len(eta))
    assert -outcome.log_density(outcome.Law(outcome.POISSON), zeros, eta)[0] == pytest.approx(
        np.exp(eta), rel=1e-15, abs=0
    )
    softplus = outcome.log_density(outcome.Law(outcome.EITHER_STATUS), zeros, eta)[0]
    assert softplus == pytest.approx(np.logaddexp(0, eta), rel=1e-15, abs=1e-15)


def test_tail_probabilities_stay_finite():
    z = np.array([0.0, 2.0, 30.0, 36.0, 45.0, 1000.0])
    p, neglog10p = chi_squared_tail(z**2, np.ones(len(z)))
    assert neglog10p == pytest.approx(-(np.log(2) + special.log_ndtr(-z)) / np.log(10), rel=1e-12, abs=1e-15)
    assert p[:3] == pytest.approx(stats.chi2.sf(z[:3] ** 2, 1))
    half, orders = 1500.0, np.arange(13)  # With even degrees of freedom the tail is a Poisson sum.
    expected = half - special.logsumexp(orders * np.log(half) - special.gammaln(orders + 1))
    assert chi_squared_tail(np.array([2 * half]), np.array([26.0]))[1] == pytest.approx(
        expected / np.log(10), rel=1e-12
    )
