"""The engine against the papers' likelihoods, maximised as they are printed."""

import made_up
import numpy as np
import pytest
from literal import Literal, covariance, maximum

import hapscan

DOSE = {"correlated": ["dose"]}
COHORT = {"design": "cohort", "outcome": "event", "time": "years", **DOSE}
CROSS = {"design": "cross-sectional", **DOSE}
CASES = {
    "dependent": {},
    "independent": {"method": "independent"},
    "stratified": {"method": "stratified"},
    "known prevalence": {"prevalence": 0.1, **DOSE},
    "known prevalence, stratified": {"prevalence": 0.1, "method": "stratified", **DOSE},
    "inbreeding": {"population": "inbreeding", **DOSE},
    "inbreeding, stratified": {"population": "inbreeding", "method": "stratified", **DOSE},
    "niu, dominant": {"population": "niu", "mode": "dominant", **DOSE},
    "free, codominant": {"population": "free", "mode": "codominant", "snps": ["a"]},
    "free, stratified, recessive": {
        "population": "free",
        "method": "stratified",
        "mode": "recessive",
        "snps": ["a"],
    },
    "chosen haplotype": {"haplotypes": ["11"], **DOSE},
    "gaussian": {**CROSS, "outcome": "level"},
    "binomial, niu, stratified": {**CROSS, "family": "binomial", "population": "niu", "method": "stratified"},
    "poisson": {**CROSS, "outcome": "visits", "family": "poisson", "snps": ["a"]},
    "hazards": COHORT,
    "any r, delayed entry": {**COHORT, "hazard": 0.5, "entry": "entry", "snps": ["a"]},
    "odds, delayed entry, independent": {
        **COHORT,
        "hazard": "proportional-odds",
        "entry": "entry",
        "method": "independent",
        "snps": ["a"],
    },
    "X": {"haploid": "male", **DOSE},
    "X, stratified": {"haploid": "male", "method": "stratified", "snps": ["a"], **DOSE},
    "X, inbreeding, known prevalence": {
        "haploid": "male",
        "population": "inbreeding",
        "prevalence": 0.1,
        "snps": ["a"],
        **DOSE,
    },
    "untyped": dict(zip(("reference", "reference_parents"), made_up.panel(3, trios=40), strict=True)) | DOSE,
}


def literal_for(table, snps, fit, model, options):
    rows = fit.coefficients["interaction"]
    if len(snps) == 1:
        return Literal(table, snps, np.array([[0], [1]]), np.array([[0.0], [1.0]]), model, options)
    names = [name[10:-1] for name in rows.index[rows["kind"] == "frequency"]]
    haplotypes = np.array([[int(allele) for allele in name] for name in names])
    assert len(names) == 2 ** haplotypes.shape[1]
    terms = np.array(names)[:, None] == rows.index[rows["kind"] == "effect"].to_numpy()
    return Literal(
        table,
        snps,
        haplotypes,
        (haplotypes[:, 2:] if "reference" in options else terms) * 1.0,
        model,
        options,
    )


def assert_agrees(table, options):
    options = {"outcome": "case", "covariates": ["dose", "male"]} | options
    snps = options.pop("snps", ["a", "b"])
    fit = hapscan.fit(snps, data=table, interactions=["dose"], **options)
    null, full = (literal_for(table, snps, fit, model, options) for model in ("null", "interaction"))
    at_null, null_value = maximum(null.log_likelihood, null.start)
    x, value = maximum(full.log_likelihood, np.r_[np.zeros(len(full.start) - len(at_null)), at_null])
    assert fit.tests.loc["joint", "statistic"] == pytest.approx(2 * (value - null_value), abs=1e-5)

    rows, expected = fit.coefficients["interaction"], covariance(full.log_likelihood, x)
    blocks = {
        "effect": "effects",
        "interaction": "interactions",
        "covariate": "covariates",
        "rho": "rho",
        "subject sd": "subject_sd",
    }
    blocks |= {"intercept": "intercept"} if full.family else {}
    blocks |= {"dependence": "zeta"}
    names = [name for kind in blocks for name in rows.index[rows["kind"] == kind]]
    places = np.concatenate([np.arange(len(x))[full.block[block]] for block in blocks.values()])
    errors = np.sqrt(expected.diagonal()[places])
    assert (rows.loc[names, "estimate"].to_numpy() - x[places]) / errors == pytest.approx(0, abs=1e-3)
    gap = fit.covariance["interaction"].loc[names, names].to_numpy() - expected[np.ix_(places, places)]
    assert gap / np.outer(errors, errors) == pytest.approx(0, abs=1e-3)
    return fit, full, x


@pytest.mark.parametrize("name", CASES)
def test_estimates_covariances_and_likelihood_ratio(name):
    assert_agrees(made_up.study(1, on_x="haploid" in CASES[name]), CASES[name])


def test_a_continuous_exposure_with_a_jump_at_every_subject():
    assert_agrees(made_up.study(2, n=80, continuous=True), {"snps": ["a"], **DOSE})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "stratified"},
        {"snps": ["a"], "prevalence": 0.1},
        {"snps": ["a"], "design": "cross-sectional", "outcome": "level"},
        {"snps": ["a"], "design": "cohort", "outcome": "event", "time": "years"},
    ],
    ids=str,
)
def test_several_continuous_covariates_that_go_with_genotype_and_each_other(options):
    table = made_up.study(3, n=110, continuous=True)
    noise = np.random.default_rng(0).normal(size=len(table))
    # `Literal` knows its second covariate as `male`, and off X takes any values in it.
    assert_agrees(table.assign(male=0.3 * table["b"].clip(0) + 0.4 * table["dose"] + noise), options)


def test_reported_frequencies_and_residual_sd():
    fit, literal, x = assert_agrees(made_up.study(1), {**CROSS, "outcome": "level", "snps": ["a"]})
    rows, errors = fit.coefficients["interaction"], np.sqrt(covariance(literal.log_likelihood, x).diagonal())
    share, sd = 1 / (1 + np.exp(-x[literal.block["frequencies"]][0])), np.exp(x[literal.block["log_sd"]][0])
    expected = [
        share,
        share * (1 - share) * errors[literal.block["frequencies"]][0],
        sd,
        sd * errors[literal.block["log_sd"]][0],
    ]
    assert rows.loc[["frequency(1)", "residual sd"], ["estimate", "se"]].to_numpy().ravel() == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_repeated_measurements(family):
    random, people = np.random.default_rng(5), made_up.study(4, n=60)
    table = (
        people.loc[people.index.repeat(random.integers(1, 5, len(people)))]
        .rename_axis("subject")
        .reset_index()
    )
    eta = 0.8 * random.normal(size=len(people))[table["subject"]] + 0.3 * table["dose"]
    draws = {
        "gaussian": random.normal(eta),
        "binomial": random.binomial(1, 1 / (1 + np.exp(-eta))),
        "poisson": random.poisson(np.exp(eta - 1)),
    }
    options = {
        "design": "cross-sectional",
        "family": family,
        "outcome": "y",
        "subject": "subject",
        "snps": ["a"],
        **DOSE,
    }
    assert_agrees(table.assign(y=draws[family]), options)


def common_disease(seed, n):
    random = np.random.default_rng(seed)
    pool = made_up.study(seed, n=20 * n)
    pool["a"], pool["case"] = random.binomial(2, 0.4, len(pool)), 0
    eta = 1.2 * pool["a"] + 1.2 * pool["dose"] + pool["male"] - 4
    pool["case"] = (random.random(len(pool)) < 1 / (1 + np.exp(-eta))) * 1
    return pool.groupby("case").head(n // 2).reset_index(drop=True)


def test_an_estimated_prevalence_is_the_maximum_of_the_retrospective_likelihood():
    table = common_disease(1, 1500)
    options = {"outcome": "case", "prevalence": "estimate", "method": "independent"}
    fit = hapscan.fit("a", covariates=["dose", "male"], data=table, interactions=["dose"], **options)
    literal, rows = literal_for(table, ["a"], fit, "interaction", options), fit.coefficients["interaction"]
    literal.start[literal.block["intercept"]] = -3
    x, _ = maximum(literal.log_likelihood, literal.start)
    errors, names = (
        np.sqrt(covariance(literal.log_likelihood, x).diagonal())[:5],
        ["a", "a:dose", "dose", "male", "intercept"],
    )
    assert (rows.loc[names, "estimate"].to_numpy() - x[:5]) / errors == pytest.approx(0, abs=2e-3)
    assert rows.loc[names, "se"].to_numpy() == pytest.approx(errors, rel=2e-3)
    assert fit.notes == ()


def test_a_flat_profile_and_a_bound_are_reported():
    table = made_up.study(1)
    fit = hapscan.fit("b", "case", data=table, prevalence="estimate")
    assert "flat_prevalence_profile" in fit.notes
    table = common_disease(1, 1500)
    options = {"data": table, "method": "independent", "covariates": ["dose", "male"]}
    bounded = hapscan.fit("a", "case", prevalence="estimate", prevalence_bounds=(0.001, 0.02), **options)
    known = hapscan.fit("a", "case", prevalence=0.02, **options)
    assert "prevalence_at_bound" in bounded.notes
    assert bounded.coefficients["main"].loc["a", "se"] == pytest.approx(
        known.coefficients["main"].loc["a", "se"], rel=1e-4
    )
