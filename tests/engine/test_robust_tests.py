"""`p_values: robust`, `flexible`, `windows.rare: nearest` and relatives, in the engine."""

from dataclasses import replace

import made_up
import messy_studies
import numpy as np
import pandas as pd
import pytest
from messy.genotypes import Heredity, draw_units
from messy.studies import STUDIES
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import expit
from test_screen import DESIGNS, PANEL, null_study

import hapscan
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.patterns import snp_patterns
from hapscan.engine.genetics.snps import snp_unit
from hapscan.engine.genetics.terms import Genotypes, haplotype_unit
from hapscan.engine.inference.estimator import SharedFits
from hapscan.engine.inference.robust_screen import RobustScreen
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.model.splines import natural_spline, with_splines

ROBUST = {"p_values": "robust", "flexible": True}
NEVER = 1e-300


def residuals(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def test_the_kernel_gives_the_sums_as_they_are_written():
    random = np.random.default_rng(1)
    study = replace(STUDIES["varying-minority"](random), heredity=Heredity(siblings=300), on_x=True)
    sample = replace(study.sample, outcome=np.clip(study.outcome, -3, 3))
    screen = RobustScreen(SharedFits(NullModel(sample, choose_design(study.model))), "dependent")
    unit = next(draw_units(random, study.heredity, sample.haploid, "windows"))
    stratum, dose, n = screen.found.stratum, sample.covariates[:, 0], sample.size
    assert stratum.max() >= 3

    r = residuals(np.c_[np.ones(n), sample.covariates], sample.outcome)
    by_sex = [sample.covariates * (sample.haploid == kind)[:, None] for kind in (False, True)]
    adjusted = np.column_stack([sample.haploid, ~sample.haploid, *by_sex])
    modifiers, terms = np.c_[np.ones(n), dose], unit.phasing.copies[unit.pattern, 1:]
    a, e = residuals(adjusted, r[:, None] * modifiers), residuals(adjusted, terms)
    members = np.eye(stratum.max() + 1)[stratum]
    e, centring = residuals(members, e), residuals(members, np.eye(n))
    left = np.diag(centring @ residuals(adjusted, centring))
    phi = np.eye(n) + np.diag((np.arange(n - 1) < 600) * (np.arange(n - 1) % 2 == 0), 1)
    phi = (phi + phi.T) / 2
    variance = information = 0
    for rows in (stratum == s for s in range(stratum.max() + 1)):
        spread = (e[rows].T @ e[rows] + e.T @ e / left.sum()) / (left[rows].sum() + 1)
        squares = a[rows].T @ (phi @ a)[rows]
        variance += np.kron(squares + squares.T, spread) / 2
        information += np.kron(modifiers[rows].T @ modifiers[rows], spread)
    score, k = (a.T @ terms).ravel(), terms.shape[1]
    beta, inverse = np.linalg.solve(information, score), np.linalg.inv(information)
    covariance = inverse @ variance @ inverse
    expected = {
        "main": score[:k] @ np.linalg.solve(variance[:k, :k], score[:k]),
        "interaction": beta[k:] @ np.linalg.solve(covariance[k:, k:], beta[k:]),
        "joint": score @ np.linalg.solve(variance, score),
    }
    found = screen.fit_unit(unit)
    assert {name: found.tests[name].value for name in expected} == pytest.approx(expected, rel=1e-6)
    assert found.effects["interaction"].beta == pytest.approx(beta, rel=1e-5)
    assert found.effects["interaction"].covariance == pytest.approx(covariance, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize(
    ("study", "scan"),
    [
        ("outliers", "windows"),
        ("unequal-variance", "typed"),
        ("siblings", "typed"),
        ("tied-times", "typed"),
        ("x-two-ancestries", "windows"),
    ],
)
def test_null_p_values_hold_in_messy_studies(study, scan):
    found = messy_studies.null_p_values(study, scan, 2500, seed=3)
    assert {test: messy_studies.holds(p) for test, p in found.items()} == dict.fromkeys(found, True)
    assert min(map(len, found.values())) > 2450


def test_that_check_fails_if_relatives_are_ignored(monkeypatch):
    monkeypatch.setattr(Heredity, "related", None)
    assert not messy_studies.holds(messy_studies.null_p_values("siblings", "windows", 2500, seed=3)["main"])


@pytest.mark.slow
def test_every_messy_study_holds():
    assert messy_studies.main(["--units", "2000", "--seed", "2"]) == 0


def planted(random, binary, frequency=0.3, main=0.0, interaction=0.0, tilt=0.0, unequal=0.0, cases=1000):
    """A sample of 2,000 and the calls of a SNP."""
    size = 40_000 if binary else 2000
    dose = random.gamma(4, 0.5, size) - 2
    calls = random.binomial(2, expit(np.log(frequency / (1 - frequency)) + tilt * dose))
    eta = 0.4 * dose + (main + interaction * dose) * calls
    y, rows = random.normal(eta, np.exp(unequal * dose)), np.arange(size)
    if binary:
        y = (random.random(size) < expit(eta - 3.5)).astype(float)
        rows = np.r_[np.flatnonzero(y)[:cases], np.flatnonzero(1 - y)[: 2000 - cases]]
    sample = Sample(y[rows], dose[rows, None], np.zeros(len(rows), bool), (0,), (0,), ["dose"], ["dose"])
    return sample, calls[rows].astype(np.int8)


def chi_squared(sample, calls, binary, exact_below=NEVER, **settings):
    design = choose_design(ModelSettings("case-control" if binary else "cross-sectional", **settings))
    unit = snp_unit(calls, sample.haploid, "AG")
    tests = fit_units(sample, design, [unit], ["stratified"], Remedies(5, True, exact_below)).tests
    return (tests.statistic / tests.correction)[:2]


def regression_ratio(sample, calls, binary):
    """The likelihood ratio of the interaction in a plain regression."""
    dose, y, deviances = sample.covariates[:, 0], sample.outcome, []
    for columns in (np.c_[dose**0, dose, calls], np.c_[dose**0, dose, calls, calls * dose]):
        beta = np.zeros(columns.shape[1])
        for _ in range(8 * binary):
            risk = expit(columns @ beta)
            beta += np.linalg.solve(columns.T * risk * (1 - risk) @ columns, columns.T @ (y - risk))
        logistic = 2 * (np.logaddexp(0, columns @ beta).sum() - y @ columns @ beta)
        deviances.append(logistic if binary else len(y) * np.log(np.sum(residuals(columns, y) ** 2)))
    return deviances[0] - deviances[1]


@pytest.mark.slow
@pytest.mark.parametrize(("binary", "main", "interaction"), [(True, 0.25, 0.25), (False, 0.13, 0.11)])
def test_power_is_kept(binary, main, interaction):
    random, ours, theirs = np.random.default_rng(2), [], []
    for _ in range(200):
        study = planted(random, binary, main=main, interaction=interaction)
        ours.append(chi_squared(*study, binary, **ROBUST))
        theirs.append([chi_squared(*study, binary, 1)[0], regression_ratio(*study, binary)])
    assert np.mean(theirs, axis=0).min() > 10
    assert (np.mean(ours, axis=0) > 0.95 * np.mean(theirs, axis=0)).all()


@pytest.mark.parametrize(
    ("binary", "options"),
    [
        (True, {"frequency": 0.1, "main": 1.2, "tilt": 0.4}),
        (True, {"frequency": 0.04, "main": 1.8, "cases": 100}),
        (False, {"frequency": 0.1, "main": 1.0, "tilt": 0.5, "unequal": 0.3}),
    ],
)
def test_a_large_main_effect_is_no_interaction(binary, options):
    random = np.random.default_rng(3)
    found = np.array([chi_squared(*planted(random, binary, **options), binary, **ROBUST) for _ in range(50)])
    assert found[:, 0].mean() > 40
    assert 0.5 < found[:, 1].mean() < 1.6


def test_the_exact_fit_gives_the_estimates_and_no_p_value():
    table = made_up.study(5, 3000, continuous=True)
    exact, score = (made_up.scan_table(table, "windows", exact_below=p, **ROBUST) for p in (1e-4, NEVER))
    model = made_up.scan_table(table, "windows", flexible=True)
    assert (set(exact.tests["fit"]), set(exact.effects["fit"]), set(score.tests["fit"])) == (
        {"exact"},
        {"exact"},
        {"score"},
    )
    assert exact.tests["p"].tolist() == score.tests["p"].tolist()
    assert exact.effects["beta"].to_numpy() == pytest.approx(model.effects["beta"].to_numpy(), abs=1e-3)
    assert exact.effects["se"].to_numpy() == pytest.approx(model.effects["se"].to_numpy(), rel=0.03)


def test_an_exact_estimate_gets_a_sandwich_error():
    sample, calls = planted(np.random.default_rng(4), False, interaction=0.3, unequal=0.3)
    dose, y = sample.covariates[:, 0], sample.outcome
    options = {"design": "cross-sectional", "interactions": ["x1"], "method": "stratified"}
    model, robust = (hapscan.fit(calls, y, dose, p_values=kind, **options) for kind in ("model", "robust"))
    columns = np.c_[dose**0, dose, calls, calls * dose]
    influence = np.linalg.pinv(columns)[-1] * residuals(columns, y)
    before, after = (fit.coefficients["interaction"].loc["g1:x1"] for fit in (model, robust))
    assert after["estimate"] == pytest.approx(before["estimate"], abs=1e-4)
    assert after["se"] == pytest.approx(np.linalg.norm(influence), rel=0.15)
    assert after["se"] > 1.4 * before["se"]


@pytest.mark.parametrize(
    ("method", "p_values"),
    [("dependent", "model"), ("eb", "model"), ("eb", "robust"), ("stratified", "robust")],
)
def test_a_study_entered_twice_and_declared_so_has_its_own_results(method, p_values):
    once, calls = planted(np.random.default_rng(5), True, main=0.15, interaction=0.1)
    pairs = Heredity(siblings=2000).related._replace(kinship=np.full(2000, 0.5))
    twice = Sample(
        once.outcome.repeat(2),
        once.covariates.repeat(2, axis=0),
        once.haploid.repeat(2),
        (0,),
        (0,),
        ["dose"],
        ["dose"],
        related=pairs,
    )
    design = choose_design(ModelSettings(p_values=p_values))
    first, second = (
        fit_units(sample, design, [snp_unit(own, sample.haploid, "AG")], [method], Remedies(5, True))
        for sample, own in ((once, calls), (twice, calls.repeat(2)))
    )
    assert second.tests.neglog10p[0] == pytest.approx(first.tests.neglog10p[0], rel=0.05)
    assert second.effects.se[0] == pytest.approx(first.effects.se[0], rel=0.05)


def never_smokers(seed, n=20_000):
    """`a` changes only how much smokers smoke, and the risk jumps with any smoking."""
    random = np.random.default_rng(seed)
    dose = random.gamma(4, 4, n) * (random.random(n) < 0.55)
    a = random.binomial(2, expit(0.06 * (dose > 0) * (dose - 16)))
    case = random.binomial(1, expit(1.5 * (dose > 0) + 0.02 * dose - 1))
    return pd.DataFrame({"a": a, "dose": dose, "case": case, "male": np.arange(n) % 2})


def interaction_of(table, **options):
    return made_up.scan_table(table, "typed", ("a",), **options).tests.set_index("test").loc["interaction"]


def test_a_false_hit_of_the_model_keeps_its_number_and_is_noted():
    table = never_smokers(1)
    plain, flexible, robust = (
        interaction_of(table, **own) for own in ({}, {"flexible": True, "methods": ["stratified"]}, ROBUST)
    )
    assert (plain["p"] < 1e-4, plain["note"] in ("not_robust", "needs_flexible")) == (True, True)
    assert min(flexible["p"], robust["p"]) > 0.01
    true = made_up.scan_table(made_up.study(5, 8000), "typed").tests
    assert (true["p"].min() < 1e-8, true["note"].isna().all()) == (True, True)


def test_an_exposure_taken_as_independent_is_compared_among_the_cases():
    sample, calls = planted(np.random.default_rng(6), True, interaction=0.3)
    table = pd.DataFrame(
        {"a": calls, "dose": sample.covariates[:, 0], "case": sample.outcome, "male": np.arange(2000) % 2}
    )
    model, robust = (interaction_of(table, methods=["independent"], **own) for own in ({}, ROBUST))
    assert robust["neglog10p"] == pytest.approx(model["neglog10p"], rel=0.1)
    assert interaction_of(table, correlated=["male"], **ROBUST)["p"] == pytest.approx(robust["p"], rel=1e-6)


def test_a_covariate_adjusts_the_main_test_though_it_is_not_correlated():
    random = np.random.default_rng(7)
    origin = np.arange(3000) % 2
    table = pd.DataFrame(
        {
            "a": random.binomial(2, 0.2 + 0.4 * origin),
            "case": random.binomial(1, 0.3 + 0.4 * origin),
            "dose": random.normal(size=3000),
            "male": origin,
        }
    )
    model, robust = (
        made_up.scan_table(table, "typed", ("a",), correlated=["dose"], **own).tests.iloc[0]
        for own in ({}, ROBUST)
    )
    assert (model["p"] < 1e-20, model["note"], robust["p"] > 0.01) == (True, "not_robust", True)


@pytest.mark.parametrize("options", [{}, {"methods": ["model-free"]}, {"methods": ["eb"]}, ROBUST])
def test_a_snp_that_only_cases_carry_gets_a_test(options):
    table = pd.DataFrame({"a": (np.arange(2000) < 50) * 1, "case": (np.arange(2000) < 1000) * 1, "male": 0})
    tests = made_up.scan_table(table, "typed", ("a",), covariates=[], interactions=[], **options).tests
    exact = stats.fisher_exact([[50, 950], [0, 1000]])[1]
    assert tests["status"].tolist() == ["ok"]
    assert tests["neglog10p"][0] == pytest.approx(-np.log10(exact), abs=1.5)


def test_sparse_terms_share_an_interaction():
    table = made_up.study(8, 1500).assign(dose=lambda own: (own.index % 25 == 0) * 1)
    found = made_up.scan_table(
        table, "windows", ("a", "b", "u"), size=3, exact_below=NEVER, **ROBUST
    ).tests.set_index("test")
    assert 0 < found.loc["interaction", "df"] < found.loc["main", "df"] == 7
    assert found.loc["joint", "df"] == found.loc[["main", "interaction"], "df"].sum()
    assert found["note"].fillna("").tolist() == ["", "interaction_pooled", "interaction_pooled", ""]


def test_a_term_that_a_covariate_repeats_is_left_out():
    table = made_up.study(9, 1500).query("a >= 0 and b >= 0").assign(copy=lambda own: own["a"])
    tests = made_up.scan_table(
        table, "windows", covariates=["dose", "copy"], exact_below=NEVER, **ROBUST
    ).tests
    assert tests.loc[0, ["status", "df", "note"]].tolist() == ["ok", 2, "rare_terms_pooled"]


def test_a_level_without_cases_does_not_end_the_robust_tests():
    table = never_smokers(2, 3000).assign(case=lambda own: own["case"] * (own["dose"] > 0))
    tests, smokers = (
        made_up.scan_table(own, "typed", ("a",), exact_below=NEVER, **ROBUST).tests
        for own in (table, table.query("dose > 0"))
    )
    assert np.sqrt(tests["statistic"][:3]).tolist() == pytest.approx(
        np.sqrt(smokers["statistic"][:3]).tolist(), abs=0.2
    )


def test_the_splines_span_the_natural_cubic_ones():
    x, knots = np.linspace(0, 9, 50), np.array([0, 2, 3, 7, 9.0])
    curve = CubicSpline(knots, [1, -2, 0, 4, 3], bc_type="natural")(x)
    assert np.abs(residuals(np.c_[x**0, x, natural_spline(x, knots)], curve)).max() < 1e-9


@pytest.mark.parametrize(
    ("dose", "added"),
    [
        (np.arange(200.0), ["spline 1", "spline 2", "spline 3"]),
        (np.maximum(np.arange(200.0), 90), ["least", "spline 1", "spline 2", "spline 3"]),
        (np.arange(200) % 3, ["least"]),
        (np.arange(200) % 2, []),
    ],
)
def test_an_exposure_gets_the_bends_that_it_can_have(dose, added):
    covariates, names = np.c_[dose, np.arange(200) // 7 % 3].astype(float), ["dose", "rs1"]
    sample = with_splines(
        Sample(dose, covariates, np.zeros(200, bool), (0,), (0, 1), names, names, conditions=1)
    )
    assert list(sample.names) == ["dose", *(f"dose[{name}]" for name in added), "rs1"]
    assert (sample.interacting, sorted(sample.correlated)) == ((0,), list(range(2 + len(added))))


def test_a_rare_haplotype_joins_the_nearest_common_one():
    counts = {"000": 600, "111": 300, "100": 90, "011": 4, "110": 3, "001": 3}
    calls = 2 * np.array([list(map(int, name)) for name in counts], np.int8).repeat(
        list(counts.values()), axis=0
    )
    genotypes = Genotypes(*snp_patterns(calls.T.copy(), np.zeros(1000, bool)), ["01"] * 3)
    unit = haplotype_unit(genotypes, genotypes.haplotypes(spare=False), 0.01, rare="nearest")
    assert (unit.baseline, unit.term_names) == ("000", ["111", "100"])
    assert np.bincount(unit.diplotypes.group, unit.frequency) == pytest.approx([0.603, 0.307, 0.09])


@pytest.mark.parametrize("scan", ["windows", "untyped"])
@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_has_robust_tests_and_exact_estimates(design, scan):
    options = (
        {"reference": PANEL, "mode": "codominant", "interactions": ["dose", "male"]}
        | ROBUST
        | DESIGNS[design]
    )
    found = made_up.scan_table(null_study(4, 1200), scan, **options)
    assert (set(found.tests["status"]), set(found.effects["fit"])) == ({"ok"}, {"exact"})
    assert found.tests["p"].min() > 1e-4
    assert found.effects.query("model == 'main'")["se"].gt(0).all()
