"""The factorised likelihood and the climb by its gradient, against the sums by class and Newton's steps."""

from dataclasses import replace

import made_up
import numpy as np
import pytest
from literal import jacobian
from test_derivatives import likelihood_and_start

from hapscan.base.statuses import OK, Note, Status
from hapscan.engine.inference.nested import fit_nested
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.numerics.large_step import large_step, reduced
from hapscan.engine.numerics.newton import newton_step
from hapscan.engine.numerics.quasi_newton import Ascent, climb

VARIANTS = {
    "plain": (ModelSettings(), {}),
    "dominant on X": (ModelSettings(mode="dominant"), {"on_x": True}),
    "inbreeding, codominant": (ModelSettings(population="inbreeding", mode="codominant"), {}),
    "niu, recessive": (ModelSettings(population="niu", mode="recessive"), {}),
    "untyped": (ModelSettings(), {"untyped": True}),
}
each_variant = pytest.mark.parametrize("name", VARIANTS)
each_method = pytest.mark.parametrize("method", ["dependent", "stratified"])


def prepared(settings, method, n=450, on_x=False, untyped=False, change=lambda table: table):
    """A window with three correlated covariates, of whose subjects some share a profile."""
    table = made_up.study(3, n, continuous=True, on_x=on_x)
    table["age"] = np.random.default_rng(0).normal(size=n)
    table.loc[:40, ["dose", "age"]] = 0.5
    table, names = change(table), ["dose", "male", "age"]
    sample = made_up.sample_of(table, on_x=on_x)
    sample = replace(sample, covariates=table[names].to_numpy(float), correlated=(0, 1, 2), names=names)
    likelihood, x = likelihood_and_start(table, sample, settings, method, 0.1, untyped)
    return NullModel(sample, choose_design(settings)), likelihood, x


def moved(name, method):
    _, likelihood, x = prepared(VARIANTS[name][0], method, **VARIANTS[name][1])
    index = likelihood.index
    x[index.effects : index.multipliers] += np.random.default_rng(1).normal(
        0, 0.05, index.multipliers - index.effects
    )
    x[index.excess] -= 0.01
    return likelihood, x


def both(likelihood, make):
    """`make()` with the factorised sums and without."""
    found = []
    for likelihood.is_factorised in (True, False):
        found.append(make())
    return found


@each_variant
@each_method
@pytest.mark.parametrize("model", ["null", "main", "interaction"])
def test_derivatives_are_those_of_the_sums_by_class(name, method, model):
    likelihood, x = moved(name, method)
    (value, fast), (expected, plain) = both(
        likelihood, lambda: likelihood.objective(model, factored=False, penalised=True)(x)
    )
    assert value == pytest.approx(expected, abs=1e-8)
    assert fast.gradient == pytest.approx(plain.gradient, abs=1e-8)
    assert fast.half + fast.half.T == pytest.approx(plain.half + plain.half.T, rel=1e-9, abs=1e-8)


@each_variant
@each_method
def test_the_ascent_has_the_gradient_of_its_value(name, method):
    likelihood, x = moved(name, method)
    likelihood.is_factorised, outer = True, likelihood.free("interaction").outer
    ascent = likelihood.objective("interaction", penalised=True).ascent(x, outer)
    z, checked = ascent.start.copy(), len(outer) + 5
    z[len(outer) :] += np.random.default_rng(2).normal(0, 0.1, len(ascent.further))
    differences = jacobian(
        lambda at: np.array([ascent.slopes(np.r_[at, z[checked:]])[0]]), z[:checked], step=1e-6
    )
    assert ascent.slopes(z)[1][:checked] == pytest.approx(differences[0], rel=1e-6, abs=1e-5)


@each_variant
@each_method
def test_single_precision_gives_the_same_derivatives(name, method):
    likelihood, x = moved(name, method)
    likelihood.is_factorised, free, found = True, likelihood.free("interaction"), []
    fitted = np.r_[free.inner, free.outer]
    for strict in (False, True):
        objective = likelihood.objective("interaction", strict=strict)
        ascent, (value, out) = objective.ascent(x, free.outer), objective(x)
        hessian = (out.half + out.half.T)[np.ix_(fitted, fitted)]
        found.append((ascent.rounding, *ascent.slopes(ascent.start), value, out.gradient, hessian))
    (rounding, height, slopes, value, gradient, hessian), (_, *expected) = found
    assert height == pytest.approx(expected[0], abs=rounding)
    assert slopes == pytest.approx(expected[1], rel=1e-5, abs=1e-3)
    assert (value, *gradient) == (expected[2], *expected[3])  # They decide where the maximum is.
    scale = np.sqrt(np.abs(expected[4]).max(axis=0))
    assert (np.abs(hessian - expected[4]) <= 1e-5 * np.outer(scale, scale)).all()


@each_method
@pytest.mark.parametrize("is_directed", [False, True])
def test_a_step_by_lapack_is_the_compiled_step(method, is_directed):
    likelihood, x = moved("inbreeding, codominant", method)
    out, free = likelihood.objective("interaction", factored=False)(x)[1], likelihood.free("interaction")
    direction = np.full(len(free.outer) * is_directed, 0.01)
    by_lapack = large_step(reduced(out, free.inner), free, direction)
    for large, small in zip(by_lapack, newton_step(out, free, direction), strict=True):
        assert large == pytest.approx(small, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("name", ["plain", "dominant on X", "untyped"])
@each_method
@pytest.mark.parametrize("effects_only", [False, True])
def test_the_climb_reaches_newtons_maximum(name, method, effects_only):
    null, likelihood, _ = prepared(VARIANTS[name][0], method, 1200, **VARIANTS[name][1])
    climbed, plain = both(
        likelihood, lambda: fit_nested(null, likelihood, effects_only and likelihood.is_factorised)
    )
    assert ("null" in climbed.solutions) != effects_only
    for model in ("main", "interaction"):
        assert climbed.solutions[model].status == plain.solutions[model].status == OK
        assert climbed.solutions[model].value == pytest.approx(plain.solutions[model].value, abs=1e-6)
        found, expected = climbed.effects(model), plain.effects(model)
        assert found.beta == pytest.approx(expected.beta, abs=1e-5)
        assert np.diag(found.covariance) == pytest.approx(np.diag(expected.covariance), rel=1e-3)


@each_method
@pytest.mark.parametrize("effects_only", [False, True])
@pytest.mark.parametrize("column", ["case", "male"])
@np.errstate(all="ignore")  # As in `fit_units`.
def test_what_runs_away_is_still_found(method, effects_only, column):
    def separate(table):
        """All carriers of a haplotype are cases, or men."""
        table[["a", "b", "u"]] = table[["a", "b", "u"]].clip(lower=0)
        table["b"] = table["u"] = table["a"] * (table[column] == 1)
        return table

    null, likelihood, _ = prepared(ModelSettings(), method, change=separate)
    climbed, plain = both(
        likelihood, lambda: fit_nested(null, likelihood, effects_only and likelihood.is_factorised)
    )
    statuses = [[fit.status for fit in fits.solutions.values()] for fits in (climbed, plain)]
    if effects_only:  # It gives up sooner, but never takes a fit that runs away for a maximum.
        assert [status == OK for status in statuses[0]] == [status == OK for status in statuses[1][1:]]
    else:
        assert (statuses[0], climbed.notes) == (statuses[1], plain.notes)
    assert Status.SEPARATED in statuses[1] if column == "case" else Note.DEPENDENCE_PENALISED in plain.notes


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_first_step_leads_the_climb_off_a_saddle(precision):
    """As of a frequency's root at zero. The step is far too long, and the value too coarse to judge it."""
    at = np.zeros(2)

    def slopes(z):
        at[:] = root, other = z
        value = root**2 - 200 * root**4 - (other - root) ** 2
        return round(value, 2), np.array([2 * other - 800 * root**3, 2 * (root - other)])

    ascent = Ascent(slopes, np.zeros(2), np.empty(0), at.copy, precision, 0.02)
    arguments = ascent, np.eye(2), lambda decrement, _: decrement < 1e-14, 50
    assert climb(*arguments) == (None, True)
    reached, is_top = climb(*arguments, np.array([5.0, 5.0]))
    assert is_top
    assert reached == pytest.approx([0.05, 0.05], abs=1e-6)
