"""The empirical threshold, and the two steps of `two_step`."""

from functools import partial

import family_wise
import made_up
import numpy as np
import pandas as pd
import pytest
import two_step
from pydantic import ValidationError
from scipy import stats

from hapscan.config.root import Config
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.inference.family_wise import NullMaxima
from hapscan.engine.model.sample import Sample
from hapscan.formats.results import read_batches, write_table
from hapscan.report.two_step import thresholds, two_step_tests
from hapscan.simulate import Settings, simulate_study


def least_p(calls, exposures=0, traits=1, mode="additive", parts=1):
    no, size = np.zeros(calls.shape[1], dtype=bool), calls.shape[1]
    covariates = np.random.default_rng(0).normal(size=(size, 4))
    sample, null = Sample(no * 1.0, covariates, no, tuple(range(exposures))), NullMaxima(mode, traits, 1)
    for own in np.array_split(calls.astype(np.int8), parts):
        null.add(sample, SnpBlock(own, no, ["AG"] * len(own), np.zeros(len(own), dtype=bool)))
    return null.least_p()


@pytest.mark.parametrize("size", [300, 20_000])
@pytest.mark.parametrize("mode", ["additive", "codominant"])
def test_unlinked_snps_count_once_each_however_often_they_are_repeated(size, mode):
    calls = np.random.default_rng(1).binomial(2, 0.2, (20, size))
    least = least_p(calls, mode=mode)
    assert stats.kstest(least, stats.beta(1, 20).cdf).pvalue > 0.001
    assert least_p(np.vstack([calls, 2 - calls, 0 * calls]), mode=mode, parts=7) == pytest.approx(
        least, rel=1e-3
    )


@pytest.mark.parametrize(("exposures", "traits"), [(1, 1), (3, 1), (1, 2)])
def test_the_three_tests_of_a_snp_are_as_dependent_as_their_sums_of_squares(exposures, traits):
    random = np.random.default_rng(2)
    dfs = np.array([traits, traits * exposures, traits * (1 + exposures)])
    main, interaction = random.chisquare(dfs[:2], (20_000, 2)).T
    expected = stats.chi2.sf(np.column_stack([main, interaction, main + interaction]), dfs).min(axis=1)
    found = least_p(random.binomial(2, 0.3, (1, 500)), exposures, traits)
    assert np.mean(found < 0.1) == pytest.approx(np.mean(expected < 0.1), abs=0.045)


@pytest.mark.slow
def test_the_threshold_holds_the_family_wise_error_where_bonferroni_is_too_strict(tmp_path):
    simulate_study(tmp_path, Settings(subjects=800, snps=40, chromosomes=1))
    least, limits, tests = family_wise.least_and_thresholds(
        family_wise.read_bed(tmp_path / "study.bed"), 300, 1
    )
    assert 0.02 < np.mean(least < limits) < 0.08
    assert np.median(limits) > 1.2 * 0.05 / tests


def test_the_test_of_the_exposure_is_a_regression_over_cases_and_controls_together():
    table = made_up.study(3, 800, True).query("a >= 0")
    options = {"p_values": "robust", "two_step": True, "methods": ["dependent", "independent", "regression"]}
    tests = made_up.scan_table(table, "typed", ("a",), **options).tests.query("test == 'exposure'")
    left = table["dose"] - table.groupby("male")["dose"].transform("mean")
    expected = (left @ table["a"]) ** 2 / (left @ left) / table["a"].var()
    assert tests["method"].tolist() == ["dependent", "regression"]
    assert tests["statistic"].tolist() == pytest.approx([expected] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("design", two_step.METHODS)
def test_the_steps_are_independent(design):
    steps = two_step.null_steps(np.random.default_rng(4), design, "stratified", 40)
    assert abs(np.corrcoef(np.log(steps).reshape(2, -1))[0, 1]) < 0.025
    assert np.mean(steps.interaction[steps.ranking < 0.05] < 0.05) == pytest.approx(0.05, abs=0.02)


def test_the_thresholds_spend_the_error_by_halves():
    limits = thresholds(np.arange(1, 5116))
    assert limits[[0, 4, 5, 14, 15]] == pytest.approx([0.005, 0.005, 0.00125, 0.00125, 0.0003125])
    assert limits.sum() == pytest.approx(0.05 * (1 - 2**-10))


def test_a_unit_is_significant_by_its_rank(tmp_path, monkeypatch):
    rows = [
        ("1", k + 1, k + 1, f"s{k}", "typed", "stratified", test, value, 1, 1, p, -np.log10(p), "ok", "NA")
        for k in range(30)
        for test, value, p in [
            ("main", 30 - k, 0.5),
            ("interaction", 9, 0.002),
            ("exposure", 40 * (k == 29), 0.5),
        ]
    ]
    columns = [
        "chrom",
        "start",
        "end",
        "unit",
        "scan",
        "method",
        "test",
        "statistic",
        "df",
        "correction",
        "p",
        "neglog10p",
        "status",
        "note",
    ]
    write_table(tmp_path / "t.gz", columns, ["\t".join(map(str, row)) + "\n" for row in rows])
    whole = two_step_tests(tmp_path / "t.gz", ["stratified"], 7)
    assert whole.query("significant").set_index("unit")["rank"].to_dict() == {
        "s29": 1,
        "s0": 2,
        "s1": 3,
        "s2": 4,
        "s3": 5,
    }
    assert len(whole) == 7
    monkeypatch.setattr("hapscan.report.two_step.read_batches", partial(read_batches, rows=7))
    pd.testing.assert_frame_equal(two_step_tests(tmp_path / "t.gz", ["stratified"], 7), whole)
    assert two_step_tests(tmp_path / "t.gz", ["regression"], 7).empty


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"methods": ["independent", "eb"]}, "independent of the ranking"),
        ({"correlated": []}, "independent of the ranking"),
        ({"design": "triads"}, "independent of the ranking"),
        ({"interactions": []}, "there are none"),
        ({"p_values": "model"}, "p_values: robust"),
    ],
)
def test_two_steps_are_refused_where_they_are_not_independent(options, reason):
    analysis = {"outcome": "y", "covariates": ["e"], "interactions": ["e"], "two_step": True}
    Config(defaults=2, genotypes="g.bed", analyses={"a": analysis})
    with pytest.raises(ValidationError, match=reason):
        Config(defaults=2, genotypes="g.bed", analyses={"a": analysis | options})
