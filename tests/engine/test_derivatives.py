"""Analytic derivatives against differences, and the fast arithmetic against the plain."""

from dataclasses import replace

import made_up
import numpy as np
import pytest
from literal import jacobian
from scipy import special, stats

from hapscan.api.arguments import as_columns
from hapscan.api.units import marker_unit, reference_unit
from hapscan.config.analysis import Analysis
from hapscan.engine.inference.model_free import EITHER_STATUS
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.kernels import nodes
from hapscan.engine.model.kernels.density import log_density
from hapscan.engine.model.likelihood import Likelihood
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.outcomes import Poisson
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.numerics.derivatives import HAZARD_BEFORE, HAZARD_DIAGONAL, HAZARD_GRADIENT
from hapscan.engine.numerics.newton import newton_step
from hapscan.engine.numerics.tails import chi_squared_tail

MODELS = {
    "rare": (ModelSettings(), "case"),
    "rare, inbreeding, codominant": (ModelSettings(population="inbreeding", mode="codominant"), "case"),
    "estimated prevalence, niu": (ModelSettings(prevalence="estimate", population="niu"), "case"),
    "gaussian": (ModelSettings("cross-sectional"), "level"),
    "repeated counts": (ModelSettings("cross-sectional", "poisson", repeated=True), "visits"),
    "cohort": (ModelSettings("cohort", r=1.0, delayed_entry=True), "event"),
}


def likelihood_and_start(table, sample, settings, method, min_frequency, untyped=False):
    analysis = Analysis(outcome="y", population=settings.population)
    if untyped:
        panel, parents = made_up.panel(1)
        tags, reference = (as_columns(own, None, "", "") for own in (table[["a", "b"]], panel))
        unit = reference_unit(tags, sample.haploid, analysis, reference, parents, "ignore")
    else:
        unit = marker_unit(
            as_columns(["a", "b", "u"], table, "", ""), sample.genotyped.haploid, analysis, (), min_frequency
        )
    null = NullModel(sample, choose_design(settings))
    likelihood = Likelihood(null.joint(method), unit)
    return likelihood, likelihood.start(null.start)


def prepared(name, method, n=150, on_x=False, untyped=False):
    (settings, column), table = MODELS[name], made_up.study(7, n, continuous=True, on_x=on_x)
    sample = made_up.sample_of(table, column, on_x, interacting=(0, 1))
    if name == "cohort":
        sample = replace(sample, time=table["years"].to_numpy(), entry=table["entry"].to_numpy())
    if name == "repeated counts":
        sample, table = replace(sample, subject=np.arange(n) // 3, haploid=sample.haploid[::3]), table[::3]
    likelihood, x = likelihood_and_start(table, sample, settings, method, 0.14, untyped)
    index, random = likelihood.index, np.random.default_rng(0)
    x[index.effects : index.multipliers] += 0.05 * random.normal(size=index.multipliers - index.effects)
    x[index.excess] -= 0.01

    def evaluate(at):
        value, out = likelihood.objective("interaction", factored=False)(at)
        own = np.diag(out.hazard[:, HAZARD_DIAGONAL])
        if len(own):
            own += np.diag(out.hazard[1:, HAZARD_BEFORE], 1) + np.diag(out.hazard[1:, HAZARD_BEFORE], -1)
        mixed = out.hazard[:, : likelihood.formula.dense]
        hessian = np.block([[out.half + out.half.T, mixed.T], [mixed, own]])
        return value, np.r_[out.gradient, out.hazard[:, HAZARD_GRADIENT]], hessian

    return evaluate, x, likelihood


@pytest.mark.parametrize("variant", [{}, {"on_x": True}, {"untyped": True}], ids=str)
@pytest.mark.parametrize("method", ["dependent", "stratified"])
@pytest.mark.parametrize("name", MODELS)
def test_gradient_and_hessian(name, method, variant):
    evaluate, x, likelihood = prepared(name, method, n=90, **variant)
    _, gradient, hessian = evaluate(x)
    rest = likelihood.index.frequencies  # The first frequency is what remains, not a parameter.
    gradient[rest] = hessian[rest] = hessian[:, rest] = 0
    differences = jacobian(lambda at: np.append(*evaluate(at)[:2]), x, step=1e-6)
    differences[1 + rest] = 0
    scale = np.sqrt(1 + np.abs(hessian).max(axis=0))
    assert (gradient - differences[0]) / scale == pytest.approx(0, abs=1e-6)
    assert np.abs((hessian - differences[1:]) / np.outer(scale, scale)).max() < 1e-6


@pytest.mark.parametrize("variant", [{}, {"on_x": True}, {"untyped": True}], ids=str)
@pytest.mark.parametrize("method", ["dependent", "stratified", "independent"])
@pytest.mark.parametrize("name", MODELS)
def test_the_scores_of_the_subjects_sum_to_the_gradient(name, method, variant):
    evaluate, x, likelihood = prepared(name, method, n=300, **variant)
    panel, fitted = likelihood.formula.panel, np.concatenate(likelihood.free("interaction")[:2])
    counts = np.r_[likelihood.subjects.counts, [] if panel is None else panel.counts]
    total = counts @ likelihood.scores("interaction", x)
    assert total[fitted] == pytest.approx(evaluate(x)[1][fitted], rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("slope", [0.0, 0.05, 0.3, 0.85, 1.6])
@pytest.mark.parametrize("name", ["rare", "gaussian"])
def test_sums_at_nodes_equal_sums_over_subjects(name, slope, monkeypatch):
    evaluate, x, likelihood = prepared(name, "dependent", n=3000)
    index, normaliser = likelihood.index, likelihood.joint.normaliser("interaction")
    x[index.tilts] = slope
    x[index.multipliers : index.design] += 1e-3
    placed, steep = (
        nodes.place_nodes(normaliser.levels, likelihood.cells("interaction").loadings, at)
        for at in (x, x + 50)
    )
    assert np.diff(placed.start).max() >= nodes.FEWEST_POINTS
    assert slope < 1 or len(placed.start) > len(normaliser.levels.rows)
    assert not steep.start.any()
    fast = evaluate(x)
    monkeypatch.setattr(likelihood.joint, "normaliser", lambda _: normaliser.without_nodes())
    likelihood.joint.parts.cache_clear()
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
    sample = replace(
        made_up.sample_of(table, column, on_x), time=table["years"].to_numpy() if design == "cohort" else None
    )
    likelihood, x = likelihood_and_start(table, sample, ModelSettings(design), "dependent", 0.001)
    free = likelihood.free("interaction")
    x[likelihood.index.tilts : likelihood.index.normalisers] = 0.02
    factored, whole = (likelihood.objective("interaction", factored=form)(x)[1] for form in (True, False))
    assert len(factored.nodes) > len(whole.nodes) == 0
    direction = np.full(len(free.outer), 0.01)
    for fast, plain in zip(*(newton_step(out, free, direction) for out in (factored, whole)), strict=True):
        assert fast == pytest.approx(plain, rel=1e-7, abs=1e-8)


def test_vectorised_exp_and_log():
    eta = np.random.default_rng(0).uniform(-1, 1, 5000) * np.geomspace(1e-3, 600, 5000)
    zeros = np.zeros(len(eta))
    assert -log_density(Poisson.density, zeros, eta)[0] == pytest.approx(np.exp(eta), rel=1e-15, abs=0)
    softplus = log_density(EITHER_STATUS, zeros, eta)[0]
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
