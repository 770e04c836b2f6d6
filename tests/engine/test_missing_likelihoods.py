"""Ungenotyped subjects, missing covariates and several traits, against their likelihoods as printed."""

from dataclasses import replace
from itertools import product

import made_up
import numpy as np
import pytest
from literal import covariance, expit, jacobian, maximum, softmax
from test_derivatives import likelihood_and_start
from test_literal_likelihood import CASES, COHORT, CROSS, DOSE, assert_agrees, literal_for

import hapscan
from hapscan.engine.model import chain, support
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.model.splines import with_splines
from hapscan.engine.numerics.derivatives import HAZARD_BEFORE, HAZARD_DIAGONAL, HAZARD_GRADIENT

MODEL = {"missing_covariates": "model"}
ALONE = {"covariates": ["dose"], **DOSE, **MODEL}
SNP = {"snps": ["a"]}
SLOW = pytest.mark.slow


def with_gaps(table, column, share=0.3, seed=0):
    """More often in cases."""
    is_missing = np.random.default_rng(seed).random(len(table)) < share * (0.6 + 0.8 * table["case"])
    return table.assign(**{column: table[column].mask(is_missing)})


@pytest.mark.parametrize(
    "options",
    [
        COHORT | SNP,
        {**CROSS, "outcome": "level"},
        CASES["X, stratified"],
        pytest.param(CASES["untyped"], marks=SLOW),
    ],
    ids=["case-cohort", "extreme trait", "two-phase on X", "untyped"],
)
def test_ungenotyped_subjects(options):
    table = made_up.study(1, on_x="haploid" in options)
    is_chosen = table["level"].sub(10).abs() > 1 if options.get("outcome") == "level" else table["case"] == 1
    table.loc[~is_chosen & (table.index % 3 > 0), ["a", "b"]] = -1
    assert_agrees(table, options | {"ungenotyped": "include"})


@pytest.mark.parametrize(
    "options",
    [
        SNP,
        pytest.param({}, marks=SLOW),
        {**SNP, "method": "stratified"},
        {**SNP, "prevalence": 0.1},
        {**SNP, **CROSS, "outcome": "level"},
        {**SNP, **CROSS, "outcome": "visits", "family": "poisson", "method": "independent"},
        {**SNP, **COHORT, "ungenotyped": "include"},
    ],
    ids=str,
)
def test_a_missing_exposure(options):
    assert_agrees(with_gaps(made_up.study(1), "dose").assign(male=0), options | ALONE)


@pytest.mark.parametrize(
    "options", [{**SNP, "haploid": "male"}, pytest.param(CASES["untyped"], marks=SLOW)], ids=["X", "untyped"]
)
def test_a_missing_binary_exposure_beside_a_complete_covariate(options):
    """The chain is then saturated, and so equals a free F."""
    table = made_up.study(1, n=300, on_x="haploid" in options)
    table = with_gaps(table.assign(dose=1.0 * (table["dose"] > 0)), "dose")
    assert_agrees(table, options | DOSE | MODEL)


def test_a_missing_binary_exposure_with_two_times_of_entry(monkeypatch):
    """Saturated again. The errors show how little the approximation in the information of Λ matters."""
    monkeypatch.setattr(chain, "_PENALTY", 0.0)
    table = made_up.study(1, n=300)
    table = table.assign(dose=1.0 * (table["dose"] > 0), male=0)
    assert table["entry"].nunique() == 2
    assert_agrees(with_gaps(table, "dose"), SNP | COHORT | ALONE | {"entry": "entry"})


@SLOW
def test_two_incomplete_covariates_against_the_chain(monkeypatch):
    monkeypatch.setattr(chain, "_PENALTY", 0.0)
    table = made_up.study(4, n=150).assign(age=np.random.default_rng(1).normal(size=150))
    table = with_gaps(with_gaps(table, "dose"), "male", 0.15, seed=5)
    names = ["age", "male", "dose"]
    options = {"design": "cross-sectional", "family": "binomial", "method": "stratified", **MODEL}
    fit = hapscan.fit("a", "case", names, data=table, interactions=["dose"], **options)

    doses, y, calls = np.unique(table["dose"].dropna()), table["case"].to_numpy(), table["a"].to_numpy()
    male, dose, copies = (own.reshape(1, -1) for own in np.array([*product((0, 1), doses, (0, 1, 2))]).T)
    age, fits = table[["age"]].to_numpy(), (calls[:, None] == copies) | (calls[:, None] < 0)
    for name, values in (("male", male), ("dose", dose)):
        fits &= (table[[name]].to_numpy() == values) | table[[name]].isna().to_numpy()

    def log_likelihood(batch):
        p = batch.T[:, :, None, None]
        eta = p[0] * copies + p[1] * copies * dose + p[2] * age + p[3] * male + p[4] * dose + p[5]
        allele = expit(p[6] + p[7] * age + p[8] * male + p[9] * dose)
        genes = allele**copies * (1 - allele) ** (2 - copies) * (1 + (copies == 1))
        first = expit((2 * male - 1) * (p[10] + p[11] * age))
        jumps = np.pad(batch[:, 16:], ((0, 0), (1, 0)))[:, None, None]
        jumps = jumps + (p[14] * age + p[15] * male)[..., None] * (doses == doses[0])  # Many have the least.
        second = softmax(jumps + (p[12] * age + p[13] * male)[..., None] * doses)
        second = (second * (dose[..., None] == doses)).sum(axis=-1)
        cells = fits * expit((2 * y[:, None] - 1) * eta) * genes * first * second
        return np.log(cells.sum(axis=2)).sum(axis=1)

    x, _ = maximum(log_likelihood, np.zeros(15 + len(doses)))
    errors = np.sqrt(covariance(log_likelihood, x).diagonal())[:5]
    rows = fit.coefficients["interaction"].loc[["a", "a:dose", *names]]
    assert (rows["estimate"].to_numpy() - x[:5]) / errors == pytest.approx(0, abs=1e-3)
    assert rows["se"].to_numpy() == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize("flexible", [False, True])
def test_a_thinned_support_gives_the_estimates_of_the_whole(flexible, monkeypatch):
    table = made_up.study(5, n=400, continuous=True)
    table = with_gaps(table.assign(dose=np.maximum(np.exp(table["dose"] / 2) - 0.7, 0)), "dose")

    def rows():
        options = {"interactions": ["dose"], "flexible": flexible, **MODEL}
        return hapscan.fit("a", "case", ["dose", "male"], data=table, **options).coefficients["interaction"]

    thinned = rows().loc[["a", "a:dose"]]
    monkeypatch.setattr(support, "_MOST_VALUES", 1000)
    whole = rows().loc[["a", "a:dose"]]
    assert not thinned.equals(whole)
    assert ((thinned["estimate"] - whole["estimate"]) / whole["se"]).abs().max() < 2e-3
    assert thinned["se"].to_numpy() == pytest.approx(whole["se"].to_numpy(), rel=2e-3)


@pytest.mark.parametrize("least", [0.0, 15.0])
def test_a_status_that_follows_from_the_exposure_may_have_other_gaps(least):
    """As having ever smoked, or having smoked heavily, follows from pack-years."""
    random, table = np.random.default_rng(0), made_up.study(1, 500)
    packs = random.gamma(2, 10, 500) * (random.random(500) < 0.6)
    table = table.assign(packs=packs, status=1.0 * (packs > least))
    options = {"interactions": ["packs"], "flexible": True, "method": "stratified", **MODEL}
    whole, gappy = (
        hapscan.fit("a", "case", ["packs", "status"], data=own, **options).coefficients["main"].loc["a"]
        for own in (table, with_gaps(with_gaps(table, "packs"), "status", 0.2, seed=1))
    )
    assert gappy["estimate"] == pytest.approx(whole["estimate"], abs=0.2 * whole["se"])
    assert gappy["se"] == pytest.approx(whole["se"], rel=0.02)


def two_traits(table):
    noise = np.random.default_rng(2).normal(size=len(table))
    table = table.assign(second=5 * (0.3 * table["level"] + 0.2 * table["b"].clip(0) + noise))
    return table.assign(
        level=table["level"].mask(table.index % 7 == 1), second=table["second"].mask(table.index % 7 > 4)
    )


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(DOSE, marks=SLOW),
        CASES["X, stratified"] | {"mode": "dominant"},
        pytest.param(CASES["untyped"] | {"ungenotyped": "include"}, marks=SLOW),
        SNP | ALONE,
    ],
    ids=["window", "X", "untyped", "missing exposure"],
)
def test_two_traits(options):
    table, traits = two_traits(made_up.study(1, on_x="haploid" in options)), ["level", "second"]
    options = {"design": "cross-sectional", "traits": traits, "covariates": ["dose", "male"]} | options
    snps, width = options.pop("snps", ["a", "b"]), 1 + len(options["covariates"])
    table = with_gaps(table, "dose").assign(male=0) if "missing_covariates" in options else table
    fit = hapscan.fit(snps, data=table, interactions=["dose"], **options)
    rows = fit.coefficients["interaction"]
    plain = hapscan.fit(
        snps, data=table, interactions=["dose"], **options | {"traits": None, "outcome": "level"}
    )
    literal = literal_for(table, snps, plain, "null", options)
    terms, scale = literal.genetic.shape[1], table[traits].std().to_numpy()
    of_rows = table[traits].iloc[literal.owner]  # A subject has a row for each dose that it may have had.
    y, is_seen = (of_rows / scale).fillna(0).to_numpy(), of_rows.notna().to_numpy()
    x = np.c_[np.ones(len(y)), literal.points[literal.point]][:, :width]
    own = slice(literal.block["zeta"].start, None)

    def log_likelihood(batch):
        count, genes = len(batch), np.pad(batch[:, 2 * width + 3 + 4 * terms :], ((0, 0), (own.start, 0)))
        p = {name: genes[:, where] for name, where in literal.block.items()}
        beta = batch[:, : 4 * terms].reshape(count, 2, 2, terms) @ literal.genetic.T
        alpha, (log_sd, rho) = (
            batch[:, 4 * terms :][:, : 2 * width],
            np.split(batch[:, 4 * terms + 2 * width :][:, :3], [2], 1),
        )
        mean = (
            (alpha.reshape(count, 2, width) @ x.T)[..., None]
            + beta[:, 0, :, None]
            + beta[:, 1, :, None] * x[:, 1:2]
        )
        z = (y.T[:, :, None] - mean) / np.exp(log_sd)[:, :, None, None] * is_seen.T[:, :, None]
        rho = (np.tanh(rho) * is_seen.all(axis=1))[:, :, None]
        square = (z[:, 0] ** 2 + z[:, 1] ** 2 - 2 * rho * z[:, 0] * z[:, 1]) / (1 - rho**2)
        density = np.exp(-square / 2 - (log_sd @ is_seen.T)[:, :, None]) / np.sqrt(1 - rho**2)
        cells = literal.possible[literal.owner] * literal.genes_and_covariates(p)[:, literal.point] * density
        panel = (
            literal.panel(softmax(np.pad(p["frequencies"], ((0, 0), (1, 0)))))
            if "reference" in options
            else 0
        )
        firsts = np.flatnonzero(np.diff(literal.owner, prepend=-1))
        return np.log(np.add.reduceat(cells.sum(axis=2), firsts, axis=1)).sum(axis=1) + panel

    start = np.r_[np.zeros(2 * width + 3), literal.start[own]]
    start[[0, width]] = y.sum(axis=0) / is_seen.sum(axis=0)
    at_null, null_value = maximum(
        lambda batch: log_likelihood(np.pad(batch, ((0, 0), (4 * terms, 0)))), start
    )
    found, value = maximum(log_likelihood, np.r_[np.zeros(4 * terms), at_null])
    assert fit.tests.loc["joint", ["statistic", "df"]].tolist() == pytest.approx(
        [2 * (value - null_value), 4 * terms], abs=1e-4
    )

    names = [name for kind in ("effect", "interaction") for name in rows.index[rows["kind"] == kind]]
    names += [f"{name}@{trait}" for trait in traits for name in ("intercept", *options["covariates"])]
    units = np.array([scale[traits.index(name.split("@")[1])] for name in names])
    errors = np.sqrt(covariance(log_likelihood, found).diagonal())[: len(names)] * units
    gaps = rows.loc[names, "estimate"].to_numpy() - found[: len(names)] * units
    assert gaps / errors == pytest.approx(0, abs=1e-3)
    assert rows.loc[names, "se"].to_numpy() == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize(
    ("design", "method"),
    [
        ("case-control", "dependent"),
        ("cohort", "stratified"),
        ("entry", "dependent"),
        ("traits", "dependent"),
        ("traits with gaps", "stratified"),
    ],
)
def test_gradient_and_hessian(design, method):
    table = two_traits(made_up.study(7, 90, continuous=True, on_x=True))
    sample = replace(made_up.sample_of(table, "event", on_x=True), ungenotyped=20)
    if design != "traits":
        gappy, names = with_gaps(with_gaps(table, "dose"), "second", seed=1), ["dose", "second", "visits"]
        names = names[::2] if design.startswith("traits") else names
        sample = with_splines(replace(sample, covariates=gappy[names].to_numpy(), names=names, sources=names))
    if design.startswith("traits"):
        traits = ["level", "second", "years"]
        sample = replace(sample, outcome=table[traits].to_numpy(), traits=traits)
        settings = ModelSettings("cross-sectional", has_traits=True)
    elif design == "case-control":
        settings = ModelSettings(design)
    else:
        entry = table["entry"].to_numpy() if design == "entry" else None
        sample = replace(sample, time=table["years"].to_numpy(), entry=entry)
        settings = ModelSettings("cohort", delayed_entry=design == "entry")
    likelihood, x = likelihood_and_start(table[:70], sample, settings, method, 0.2)
    index, dense, objective = (
        likelihood.index,
        likelihood.formula.dense,
        likelihood.objective("interaction", factored=False),
    )
    for moved in (slice(index.effects, index.multipliers), slice(index.chain, index.excess)):
        x[moved] += 0.03 * np.random.default_rng(0).normal(size=len(x[moved]))

    def slopes(at):
        value, out = objective(at)
        return np.r_[value, out.gradient, out.hazard[:, HAZARD_GRADIENT]]

    out, differences = objective(x)[1], jacobian(slopes, x, step=1e-6)
    is_free = np.arange(len(x)) != index.frequencies  # The first frequency is what remains.
    hessian = np.vstack([out.half + out.half.T, out.hazard[:, :dense]])
    assert slopes(x)[1:][is_free] == pytest.approx(differences[0, is_free], abs=1e-4)
    kept = np.ix_(is_free, is_free[:dense])
    assert hessian[kept] == pytest.approx(differences[1:, :dense][kept], abs=1e-4, rel=1e-6)
    # What links a subject's entry and exit is on the diagonal.
    in_hazards = differences[1 + dense :, dense:]
    beside = np.r_[out.hazard[:, HAZARD_BEFORE], 0.0]
    beside = beside[1:] + beside[:-1]
    expected = in_hazards.sum(axis=1) - beside if design == "entry" else in_hazards.diagonal()
    assert out.hazard[:, HAZARD_DIAGONAL] == pytest.approx(expected, abs=1e-4)
