"""The score screen against plain regression, against the exact fits, and in its far tail."""

import made_up
import numpy as np
import pandas as pd
import pytest
import screen_recall
from scipy import stats

from hapscan.config.combinations import SCREENED_METHODS
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.snps import snp_unit
from hapscan.engine.inference.methods import METHODS
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings

NEVER = 1e-300
PANEL = made_up.panel(2, trios=300)
DESIGNS = {
    "rare": {},
    "model-free": {"methods": ["model-free", "prospective"]},
    "known prevalence": {"prevalence": 0.2},
    "gaussian": {"design": "cross-sectional", "outcome": "level"},
    "poisson": {"design": "cross-sectional", "outcome": "visits", "family": "poisson"},
    "cohort": {"design": "cohort", "outcome": "event", "time": "years", "entry": "entry"},
}


def null_study(seed, n=3000, on_x=False):
    """Genotypes in equilibrium that go with nothing, and outcomes that follow their models."""
    random = np.random.default_rng(seed)
    dose, male, pairs = random.normal(size=n), random.integers(2, size=n), made_up.chromosomes(random, n, 2)
    pairs[male * on_x == 1, 1] = pairs[male * on_x == 1, 0]
    eta, entry = 0.3 * dose + 0.2 * male - 0.5, 0.3 * random.integers(2, size=n)
    years = entry + random.exponential(np.exp(-eta))
    return pd.DataFrame(made_up.with_gaps(random, pairs.sum(axis=1)), columns=list("abu")).assign(
        dose=dose,
        male=male,
        case=random.binomial(1, 1 / (1 + np.exp(-eta))),
        level=random.normal(10 + 2 * eta, 2),
        visits=random.poisson(np.exp(eta)),
        years=np.minimum(np.round(years + 0.005, 2), 2),
        event=(years < 2) * 1,
        entry=entry,
    )


def explained(columns, y):
    return np.sum((columns @ np.linalg.lstsq(columns, y)[0]) ** 2)


def test_the_tests_are_those_of_a_regression_of_the_genotype():
    table = null_study(1, 500).query("a >= 0")
    tests = made_up.scan_table(table, "typed", ("a",), exact_below=NEVER).tests.set_index("test")
    ones, y, g = np.ones((len(table), 1)), table[["case"]].to_numpy(), table["a"].to_numpy()
    null, outcome = np.hstack([ones, table[["dose", "male"]]]), np.hstack([y, y * table[["dose"]]])
    variance = (g @ g - explained(null, g)) / (len(g) - 3)
    main, joint = (explained(np.hstack([null, outcome[:, :k]]), g) - explained(null, g) for k in (1, 2))
    dependence = explained(np.hstack([null, outcome]), g) - explained(np.hstack([ones, outcome]), g)
    expected = [main / variance, (joint - main) / variance, joint / variance, dependence / g.var(ddof=1)]
    assert tests["statistic"].to_numpy() == pytest.approx(expected, rel=1e-9)
    assert tests["df"].tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("scan", "chrom"), [("typed", "1"), ("typed", "X"), ("windows", "1"), ("windows", "X")]
)
@pytest.mark.parametrize("design", DESIGNS)
def test_a_null_unit_has_the_rows_of_its_exact_fit_with_nearly_its_numbers(design, scan, chrom):
    table, options = (
        null_study(2, on_x=chrom == "X"),
        {"methods": ["dependent", "independent"]} | DESIGNS[design],
    )
    exact, score = (
        made_up.scan_table(table, scan, chrom=chrom, exact_below=p, **options) for p in (1, NEVER)
    )
    assert (set(exact.tests["fit"]), set(score.tests["fit"]), set(score.effects["fit"])) == (
        {"exact"},
        {"score"},
        {"score"},
    )
    labels = ["unit", "method", "test", "df", "n", "status", "carriers"]
    pd.testing.assert_frame_equal(score.tests[labels], exact.tests[labels])
    assert score.effects["term"].tolist() == exact.effects["term"].tolist()
    assert np.abs((score.effects["beta"] - exact.effects["beta"]) / exact.effects["se"]).max() < 0.5
    assert score.effects["se"].to_numpy() == pytest.approx(exact.effects["se"].to_numpy(), rel=0.15)
    assert np.sqrt(score.tests["statistic"]).to_numpy() == pytest.approx(
        np.sqrt(exact.tests["statistic"]), abs=0.5
    )


def test_an_untyped_snp_is_tested_without_taking_the_panel_for_controls():
    table, foreign = null_study(3), PANEL[0].query("u == 2")
    foreign = pd.concat([foreign] * 8 + [PANEL[0]])
    exact, score = (
        made_up.scan_table(
            table, "untyped", reference=(foreign, np.full((len(foreign), 2), -1)), exact_below=p
        ).tests
        for p in (1, 1e-4)
    )
    assert exact["p"][0] < 1e-4
    assert (score["fit"][0], score["status"][0], score["r2"][0]) == ("score", "ok", exact["r2"][0])
    assert score["p"][0] > 1000 * exact["p"][0]


def test_overdispersed_counts_keep_their_estimates_and_get_wider_errors():
    table, random = null_study(8).query("a >= 0 and b >= 0"), np.random.default_rng(0)
    table["visits"] = random.poisson(4 * random.gamma(1, size=len(table)))
    exact, score = (
        made_up.scan_table(table, "typed", exact_below=p, **DESIGNS["poisson"]).effects for p in (1, NEVER)
    )
    assert score["beta"].to_numpy() == pytest.approx(exact["beta"].to_numpy(), abs=0.015)
    assert (score["se"] / exact["se"]).to_numpy() == pytest.approx(np.sqrt(5), rel=0.2)


def test_repeated_measurements():
    random, n = np.random.default_rng(4), 800
    subject, dose = np.repeat(np.arange(n), 3), random.normal(size=(3 * n, 1))
    y = 5 + dose[:, 0] + 2 * random.normal(size=n)[subject] + random.normal(size=3 * n)
    sample = Sample(y, dose, np.zeros(n, bool), (0,), (0,), ["dose"], ["dose"], subject=subject)
    units = [snp_unit(random.binomial(2, 0.3, n).astype(np.int8), sample.haploid, "AG") for _ in range(3)]
    design = choose_design(ModelSettings("cross-sectional", repeated=True))
    exact, score = (fit_units(sample, design, units, ["dependent"], Remedies(5, True, p)) for p in (1, NEVER))
    assert set(score.fits.kind) == {"score"}
    assert np.abs((score.effects.beta - exact.effects.beta) / exact.effects.se).max() < 0.3
    assert score.effects.se == pytest.approx(exact.effects.se, rel=0.1)


def test_a_hit_has_the_numbers_of_the_exact_fit_and_other_methods_are_never_screened():
    table = made_up.study(5, 3000)
    exact, screened = (made_up.scan_table(table, "windows", exact_below=p) for p in (1, 1e-4))
    pd.testing.assert_frame_equal(screened.tests, exact.tests, check_exact=True)
    shrunk = made_up.scan_table(null_study(5), "typed", methods=["eb", "eb-dependent"], exact_below=1e-4)
    assert set(shrunk.tests["fit"]) == {"exact"}
    assert {name for name, method in METHODS.items() if method.is_screened} == set(SCREENED_METHODS)


@pytest.mark.parametrize(("name", "fit"), [("PC1", "score"), ("age", "exact")])
def test_going_with_a_principal_component_calls_for_no_exact_fit(name, fit):
    table = null_study(6)
    table[name] = table["a"] + np.random.default_rng(0).normal(size=len(table))
    tests = made_up.scan_table(table, "typed", ("a",), covariates=["dose", name], exact_below=1e-4).tests
    assert (set(tests["fit"]), tests["p"].iloc[-1] < 1e-50) == ({fit}, True)


def test_a_unit_that_the_screen_cannot_test_gets_the_exact_fits_status():
    table = null_study(7, 400).query("a >= 0")
    tests = made_up.scan_table(
        table.assign(a=table["a"].clip(0, 1)), "typed", ("a",), mode="recessive", exact_below=1e-4
    ).tests
    assert set(tests["fit"]) == {"exact"}
    skipped = made_up.scan_table(table.assign(a=0), "typed", ("a",), exact_below=1e-4).tests
    assert (set(skipped["status"]), skipped["fit"].isna().all()) == ({"monomorphic"}, True)


@pytest.mark.parametrize(("carrying_cases", "carriers"), [(0, 240), (9, 40)])
def test_the_far_tail_is_the_exact_tests_where_chi_squared_is_far_out(carrying_cases, carriers):
    case, calls = np.arange(4000) < 200, np.zeros(4000, int)
    calls[:carrying_cases] = calls[200 : 200 + carriers - carrying_cases] = 1
    table = pd.DataFrame({"case": case * 1, "a": calls, "male": 0})
    row = made_up.scan_table(
        table, "typed", ("a",), covariates=[], interactions=[], exact_below=NEVER
    ).tests.iloc[0]
    law = stats.hypergeom(4000, 200, carriers)
    tail = min(law.cdf(carrying_cases), law.sf(carrying_cases - 1)) - law.pmf(carrying_cases) / 2
    assert abs(np.log10(stats.chi2.sf(row["statistic"], 1) / (2 * tail))) > 1
    assert row["p"] == pytest.approx(2 * tail, rel=0.3)


@pytest.mark.slow
def test_planted_effects_are_refitted(capsys):
    assert screen_recall.main(["--studies", "700", "--seed", "2"]) == 0
    assert int(capsys.readouterr().out.splitlines()[2].split("|")[2]) > 400
