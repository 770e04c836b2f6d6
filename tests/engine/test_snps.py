"""Typed SNPs: in blocks, from genotype probabilities, by their minor allele, and by ordinary regression."""

from dataclasses import replace

import made_up
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import hapscan
from hapscan.config.analysis import Analysis
from hapscan.engine.analysis import fit

ROBUST = {"p_values": "robust", "flexible": True, "exact_below": 1e-4}
DESIGNS = {
    "rare": {},
    "known prevalence": {"prevalence": 0.2},
    "free genotypes": {"population": "free"},
    "gaussian": {"design": "cross-sectional", "outcome": "level"},
    "repeated": {"design": "cross-sectional", "outcome": "level", "repeated": True},
    "cohort": {"design": "cohort", "outcome": "event", "time": "years", "entry": "entry"},
}
NUMBERS = {"rtol": 1e-6, "atol": 1e-9, "check_dtype": False}


def blurred(random, calls, noise):
    """[SNP, subject, copies]: the posteriors of genotypes that were measured with normal errors."""
    seen = calls.to_numpy().T + noise * random.normal(size=calls.shape[::-1])
    prior = np.array([np.bincount(column[column >= 0], minlength=3) for column in calls.to_numpy().T])
    posterior = prior[:, None] * stats.norm.pdf(seen[:, :, None], np.arange(3), noise)
    posterior /= posterior.sum(axis=2, keepdims=True)
    return (posterior * (calls.to_numpy().T >= 0)[:, :, None]).astype(np.float32)


def scan(table, calls, probabilities=None, is_imputed=True, chrom="1", alleles="AG", **options):
    defaults = {"outcome": "case", "covariates": ["dose", "male"], "interactions": ["dose"]}
    analysis, chunk = Analysis(**defaults | options), made_up.chunk_of(calls, chrom)
    variants = chunk.variants.assign(ref=alleles[0], alt=alleles[1])
    if probabilities is not None:
        variants["imputation_r2"] = np.where(is_imputed, 0.8, np.nan)
    subjects = made_up.subjects_of(table, analysis)
    if analysis.repeated:
        noise = np.random.default_rng(0).normal(size=2 * len(table))
        visits = {name: np.repeat(getattr(subjects, name), 2, axis=0) for name in ("subject", "covariates")}
        subjects = replace(subjects, **visits, outcome=np.repeat(subjects.outcome, 2) + noise)
    by_copies = None if probabilities is None else probabilities.transpose(0, 2, 1)
    chunk = replace(chunk, variants=variants, probabilities=by_copies)
    return made_up.run_scan(chunk, subjects, analysis, "typed")


def assert_same(one, other, **tolerances):
    for table in ("tests", "effects"):
        left, right = (getattr(result, table).drop(columns="r2", errors="ignore") for result in (one, other))
        pd.testing.assert_frame_equal(left, right, **NUMBERS | tolerances)


@pytest.mark.parametrize("chrom", ["1", "X"])
@pytest.mark.parametrize("design", ["rare", "gaussian", "cohort"])
def test_a_block_gives_the_rows_of_its_snps_fitted_one_by_one(design, chrom, monkeypatch):
    random, table = np.random.default_rng(1), made_up.study(1, 600, True, chrom == "X")
    frequencies = np.r_[0, 0.002, 0.01, random.uniform(0.02, 0.98, 60)]
    calls = random.binomial(2, frequencies, (600, len(frequencies)))
    if chrom == "X":
        calls[table["male"] == 1] = 2 * (calls[table["male"] == 1] > 0)
    calls = pd.DataFrame(made_up.with_gaps(random, calls)).add_prefix("s").assign(a=table["a"], u=table["u"])
    options = ROBUST | DESIGNS[design] | {"methods": ["stratified", "independent", "regression"]}
    arguments = table, calls, blurred(random, calls, 0.4), np.arange(calls.shape[1]) % 3 > 0, chrom
    parts, screen = [], fit.screen_block
    monkeypatch.setattr(fit, "screen_block", lambda *given: parts.extend(found := screen(*given)) or found)
    together = scan(*arguments, **options)
    assert 40 < sum(part.is_settled.sum() for part in parts) < calls.shape[1] - 2
    monkeypatch.setattr(fit, "screen_block", lambda *_: [])
    assert_same(together, scan(*arguments, **options), rtol=1e-9)


@pytest.mark.parametrize("chrom", ["1", "X"])
@pytest.mark.parametrize("design", DESIGNS)
def test_certain_probabilities_give_the_fit_of_the_calls(design, chrom):
    table = made_up.study(2, on_x=chrom == "X")
    calls = table[["a", "u"]]
    certain = (calls.to_numpy().T[:, :, None] == np.arange(3)).astype(np.float32)
    options = DESIGNS[design] | {"methods": ["dependent", "stratified"], "chrom": chrom}
    imputed, called = scan(table, calls, certain, **options), scan(table, calls, **options)
    assert set(imputed.tests["status"]) == {"ok"}
    assert set(imputed.tests["r2"]) == {0.8}
    for name in ("statistic", "df"):
        assert imputed.tests[name].to_numpy(float) == pytest.approx(
            called.tests[name].to_numpy(float), abs=1e-5
        )
    for name in ("beta", "se"):
        assert imputed.effects[name].to_numpy() == pytest.approx(called.effects[name].to_numpy(), abs=1e-5)


def test_probabilities_weigh_the_genotypes_in_the_printed_likelihood():
    table = made_up.study(3, 400)
    probabilities = blurred(np.random.default_rng(3), table[["u"]], 0.5)
    stated = probabilities[0].astype(float)
    is_missing = ~stated.any(axis=1)
    weight = np.where(is_missing[:, None], 1, stated / stated[~is_missing].mean(axis=0))

    def deviance(x, has_effect):
        risk = special.expit(x[0] + x[1] * table[["dose"]].to_numpy() + has_effect * x[3] * np.arange(3))
        outcome = stats.bernoulli.pmf(table[["case"]], risk)
        return -2 * np.log((weight * outcome) @ stats.binom.pmf(np.arange(3), 2, special.expit(x[2]))).sum()

    null, main = (optimize.minimize(deviance, np.zeros(4), (k,), tol=1e-8) for k in (0, 1))
    options = {"design": "cross-sectional", "family": "binomial", "methods": ["independent"]}
    found = scan(table, table[["u"]], probabilities, covariates=["dose"], interactions=[], **options)
    assert found.tests["statistic"].item() == pytest.approx(null.fun - main.fun, abs=1e-5)
    assert found.effects["beta"].item() == pytest.approx(main.x[3], abs=1e-4)


def test_the_far_tail_of_dosages_is_near_that_of_the_calls_that_they_blur():
    random, table = np.random.default_rng(4), made_up.study(4, 2000, True)
    table["case"] = random.binomial(1, 0.02, 2000)
    calls = pd.DataFrame({"s": random.binomial(2, 0.02 + 0.12 * table["case"])})
    options = ROBUST | {"exact_below": 1e-300, "interactions": []}
    blurry, sharp = (
        scan(table, calls, given, **options).tests.iloc[0] for given in (blurred(random, calls, 0.17), None)
    )
    assert sharp["correction"] > 1.5
    assert blurry["neglog10p"] == pytest.approx(sharp["neglog10p"], rel=0.03)


@pytest.mark.parametrize("options", [{"mode": "dominant"}, ROBUST])
@pytest.mark.parametrize("is_imputed", [False, True])
def test_the_minor_allele_does_not_depend_on_the_files_order(is_imputed, options):
    table = made_up.study(5, 300)
    calls = table[["a", "b"]].assign(tie=np.arange(300) % 3)
    probabilities = blurred(np.random.default_rng(5), calls, 0.3)
    turned, options = calls.where(calls < 0, 2 - calls), options | {"effect_allele": "minor"}
    one = scan(table, calls, probabilities, is_imputed, **options)
    assert_same(one, scan(table, turned, probabilities[:, :, ::-1], is_imputed, alleles="GA", **options))
    assert one.tests["frequency"].max() <= 0.5


def test_an_untyped_snp_and_a_triads_snp_have_a_minor_allele_too():
    table, (panel, parents) = made_up.study(6), made_up.panel(6)
    options = {"mode": "dominant", "effect_allele": "minor"}
    turned = panel.assign(u=panel["u"].where(panel["u"] < 0, 2 - panel["u"]))
    one, other = (
        made_up.scan_table(table, "untyped", reference=(own, parents), **options) for own in (panel, turned)
    )
    assert one.effects["beta"].to_numpy() == pytest.approx(other.effects["beta"].to_numpy(), abs=1e-4)
    assert (one.effects["term"][0], one.effects["baseline"][0]) == (
        other.effects["baseline"][0],
        other.effects["term"][0],
    )

    triads = made_up.triad_study(6)
    turned = [own.assign(c=own["c"].where(own["c"] < 0, 2 - own["c"])) for own in triads]
    one, other = (made_up.scan_triads(*own, "typed", ("c",), **options) for own in (triads, turned))
    assert one.effects["beta"].to_numpy() == pytest.approx(other.effects["beta"].to_numpy())


def regressors(table, probabilities):
    dosage = probabilities[0].astype(float) @ np.arange(3)
    dosage[table["u"] < 0] = dosage[table["u"] >= 0].mean()
    return np.column_stack([np.ones(len(table)), table[["dose", "male"]], dosage, dosage * table["dose"]])


def test_regression_of_a_trait_is_least_squares_with_its_t_test():
    table = made_up.study(7, 120, True)
    probabilities = blurred(np.random.default_rng(7), table[["u"]], 0.4)
    x, y = regressors(table, probabilities), table["level"].to_numpy()
    beta, (squares,), *_ = np.linalg.lstsq(x, y)
    se = np.sqrt(np.linalg.inv(x.T @ x).diagonal() * squares / 115)
    found = scan(table, table[["u"]], probabilities, methods=["regression"], **DESIGNS["gaussian"])
    assert (
        pytest.approx(np.array([beta[3:], se[3:]]), rel=1e-5)
        == found.effects[["beta", "se"]].to_numpy()[1:].T
    )
    assert found.tests["p"][1] == pytest.approx(2 * stats.t.sf(abs(beta[4] / se[4]), 115), rel=1e-5)
    p = 2 * stats.t.sf(np.abs(beta / se), 115)
    assert found.effects["p"].to_numpy()[1:] == pytest.approx(p[3:], rel=1e-4)


def test_a_linear_regression_from_python_has_the_t_distribution_in_its_intervals_too():
    table = made_up.study(7, 30, True).query("u >= 0")
    found = hapscan.fit(["u"], "level", [], data=table, design="cross-sectional", method="regression")
    line, rows = stats.linregress(table["u"], table["level"]), found.coefficients["main"]
    assert rows["p"][rows["kind"] == "effect"].item() == pytest.approx(line.pvalue, rel=1e-5)
    overall = found.effects.query("table == 'overall'").iloc[0]
    half = stats.t.ppf(0.975, len(table) - 2) * line.stderr
    assert overall["high"] - overall["low"] == pytest.approx(2 * half, rel=1e-5)


@pytest.mark.parametrize("design", ["rare", "poisson", "cohort"])
def test_regression_maximises_the_usual_likelihood(design):
    table = made_up.study(8, 300, True)
    probabilities = blurred(np.random.default_rng(8), table[["u"]], 0.4)
    x = regressors(table, probabilities)[:, design == "cohort" :]
    years, entry, event = (table[name].to_numpy() for name in ("years", "entry", "event"))
    at_risk = (entry < years[:, None]) & (years[:, None] <= years)

    def loss(beta):
        eta = x @ beta
        if design == "cohort":  # Breslow's partial likelihood.
            return event @ (np.log(at_risk @ np.exp(eta)) - eta)
        if design == "poisson":
            return np.sum(np.exp(eta) - table["visits"] * eta)
        return np.sum(np.logaddexp(0, eta) - table["case"] * eta)

    beta = optimize.minimize(loss, np.zeros(x.shape[1]), tol=1e-9).x
    steps = 1e-3 * np.eye(len(beta))
    hessian = [
        [loss(beta + a + b) - loss(beta + a - b) - loss(beta - a + b) + loss(beta - a - b) for a in steps]
        for b in steps
    ]
    se = np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal())
    options = DESIGNS.get(design, {"design": "cross-sectional", "outcome": "visits", "family": "poisson"})
    found = scan(table, table[["u"]], probabilities, methods=["regression"], **options).effects
    assert pytest.approx(np.array([beta[-2:], se[-2:]]), abs=1e-4) == found[["beta", "se"]].to_numpy()[1:].T


@pytest.mark.parametrize("chrom", ["1", "X"])
@pytest.mark.parametrize("kind", ["windows", "untyped"])
def test_regression_serves_every_scan_and_is_near_the_likelihood(kind, chrom):
    table, methods = made_up.study(9, 1500, on_x=chrom == "X"), ["dependent", "regression"]
    options = {"methods": methods, "reference": made_up.panel(9, trios=200), "covariates": ["dose"]}
    effects = made_up.scan_table(table, kind, chrom=chrom, **options).effects
    ours, theirs = (effects[effects["method"] == method].reset_index() for method in methods)
    assert ours["term"].tolist() == theirs["term"].tolist()
    assert (np.abs(ours["beta"] - theirs["beta"]) < 1.5 * theirs["se"]).all()


@pytest.mark.parametrize("design", ["rare", "gaussian", "cohort"])
def test_the_robust_tests_do_not_depend_on_the_population_model(design):
    table = made_up.study(10)
    free, usual = (
        scan(table, table[["u"]], population=population, **ROBUST | DESIGNS[design]).tests
        for population in ("free", "hwe")
    )
    assert free["p"].to_numpy() == pytest.approx(usual["p"].to_numpy())
