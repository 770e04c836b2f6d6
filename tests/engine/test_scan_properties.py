"""What must not change a p-value, and what a unit without a result looks like."""

import tracemalloc
from dataclasses import replace
from itertools import product
from typing import get_args

import made_up
import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from hapscan.config.analysis import Analysis, DesignName, Method, Scan
from hapscan.engine.inference.likelihood_ratio import LikelihoodRatios

TABLE, PANEL = made_up.study(21, n=400, continuous=True), made_up.panel(2, trios=40)
METHODS = [
    "dependent",
    "independent",
    "stratified",
    "model-free",
    "prospective",
    "eb",
    "ridge",
    "eb-dependent",
]


def p_values(table, scan, reference=PANEL, methods=METHODS):
    tests = made_up.scan_table(table, scan, reference=reference, methods=methods).tests
    assert (tests["status"] == "ok").all()
    return tests["neglog10p"].to_numpy()


@pytest.mark.parametrize("scan", get_args(Scan))
@pytest.mark.parametrize("seed", range(2))
def test_order_alleles_and_units_change_no_p_value(scan, seed):
    random, table = np.random.default_rng(seed), made_up.study(30 + seed, n=400, continuous=True)
    expected = pytest.approx(p_values(table, scan), rel=1e-4, abs=1e-5)
    assert p_values(table.sample(frac=1, random_state=seed), scan) == expected
    assert p_values(table.assign(dose=table["dose"] * 10 ** random.uniform(-6, 6)), scan) == expected

    def swapped(calls):
        return calls.assign(**{snp: calls[snp].map({0: 2, 1: 1, 2: 0, -1: -1}) for snp in ("ab"[seed], "u")})

    likelihoods = METHODS[
        :5
    ]  # Shrinking a main effect is relative to the exposure's zero and to the baseline.
    expected = pytest.approx(p_values(table, scan, methods=likelihoods), rel=1e-4, abs=1e-5)
    assert p_values(swapped(table), scan, (swapped(PANEL[0]), PANEL[1]), likelihoods) == expected
    assert p_values(table.assign(dose=table["dose"] + 2000), scan, methods=likelihoods) == expected


def test_a_method_gives_the_same_bits_whatever_runs_beside_it():
    together = made_up.scan_table(TABLE, "windows", methods=METHODS).effects
    for method in METHODS:
        alone = made_up.scan_table(TABLE, "windows", methods=[method]).effects
        pd.testing.assert_frame_equal(
            alone, together[together["method"] == method].reset_index(drop=True), check_exact=True
        )


def statuses(table, scan="typed", snps=("a",), **options):
    result = made_up.scan_table(table, scan, snps, **options)
    failed = result.tests["status"] != "ok"
    assert result.tests.loc[failed, ["statistic", "p", "neglog10p"]].isna().all(axis=None)
    assert result.tests.loc[~failed, ["statistic", "p", "neglog10p"]].notna().all(axis=None)
    assert set(result.effects["model"]) == {"main", "interaction"} & set(result.tests.loc[~failed, "test"])
    return result.tests.set_index("test")["status"].to_dict()


@pytest.mark.parametrize("method", ["dependent", "independent", "model-free", "prospective", "eb", "lasso"])
def test_degenerate_units_have_a_status(method):
    options = {"methods": [method], "correlated": ["dose"]}
    for calls in (0, 2, -1):
        assert set(statuses(TABLE.assign(a=calls), **options).values()) == {"monomorphic"}
    only_cases = TABLE.assign(a=TABLE["case"] * (TABLE.index % 4 == 0))
    assert statuses(only_cases, **options)["main"] == "ok"
    no_male_cases = TABLE.assign(a=TABLE["a"] * (1 - TABLE["male"] * TABLE["case"]))
    found = statuses(no_male_cases, interactions=["male"], **options)
    at_limit = "ok" if method in ("dependent", "independent") else "separated"
    assert (found["main"], found["interaction"], found["joint"]) == ("ok", at_limit, at_limit)


def test_a_copied_covariate_is_singular():
    assert set(statuses(TABLE.assign(male=2 * TABLE["dose"]), methods=["independent"]).values()) == {
        "singular"
    }


def test_a_fit_that_runs_out_of_steps_or_raises_does_not_end_the_scan(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("hapscan.engine.numerics.solver.ITERATIONS", 1)
        assert statuses(TABLE)["joint"] == "not_converged"
    result = LikelihoodRatios.fit_unit
    monkeypatch.setattr(
        LikelihoodRatios,
        "fit_unit",
        lambda self, unit: result(self, unit) if self.assumption == "independent" else 1 // 0,
    )
    tests = made_up.scan_table(TABLE, "typed", methods=["dependent", "independent"]).tests.query(
        "test == 'main'"
    )
    assert tests["status"].tolist() == ["error", "ok"] * 2
    assert "ZeroDivisionError" in tests["note"].iloc[0]


def test_a_huge_effect_keeps_a_finite_logarithm():
    table = TABLE.assign(level=TABLE["a"].clip(0) + 0.05 * TABLE["level"]).query("a >= 0")
    table = pd.concat([table] * 3)
    row = made_up.scan_table(table, "typed", ("a",), design="cross-sectional", outcome="level").tests.iloc[0]
    assert row["statistic"] > 45**2
    assert row["p"] == 0
    assert row["neglog10p"] == pytest.approx(row["statistic"] / 2 / np.log(10), rel=0.01)


def test_units_that_are_skipped():
    analysis = Analysis(outcome="case")
    subjects, chunk = made_up.subjects_of(TABLE, analysis), made_up.chunk_of(TABLE[["a", "b"]])

    def status(chunk, scan="windows", subjects=subjects):
        return made_up.run_scan(chunk, subjects, analysis, scan).tests["status"].tolist()

    assert (
        status(replace(chunk, chrom="Y"), "typed")
        == status(replace(chunk, chrom="MT"), "typed")
        == ["unsupported_chromosome"] * 2
    )
    assert status(made_up.chunk_of(TABLE[["a", "b"]], positions=[1, 5_000_000])) == ["span_too_long"]
    assert status(replace(chunk, variants=chunk.variants.assign(haploid_males=[False, True]))) == [
        "mixed_ploidy"
    ]
    assert status(
        made_up.chunk_of(TABLE[["a", "b"]], "X"), subjects=replace(subjects, sex=0 * subjects.sex)
    ) == ["sex_unknown"]
    assert status(made_up.chunk_of(TABLE[["a"]])) == []
    assert (
        status(made_up.chunk_of(TABLE[["a"]].rename(columns={"a": "far"}), reference=PANEL), "untyped")
        == ["no_tags"] * 3
    )


def test_rare_haplotypes_share_a_term_or_join_the_baseline():
    table, analysis = made_up.study(3, n=3000), Analysis(outcome="case")
    chunk, subjects = made_up.chunk_of(table[["a", "b", "u"]]), made_up.subjects_of(table, analysis)
    pooled = made_up.run_scan(chunk, subjects, analysis, "windows", size=3, min_frequency=0.1).effects
    assert pooled["term"].tolist() == ["GGG", "AGA", "GAG", "rare"]
    assert pooled["frequency"].to_numpy() == pytest.approx([0.2, 0.15, 0.12, 0.26], abs=0.02)
    assert set(pooled["baseline"]) == {"AAA"}
    chunk = made_up.chunk_of(table[["a"]].assign(b=(table.index < 10) * 1))
    joined = made_up.run_scan(chunk, subjects, analysis, "windows")
    assert (joined.effects["term"].tolist(), joined.tests["n"].tolist()) == (["GA"], [3000])


def test_twelve_snps_with_a_blank_and_a_wholly_heterozygous_subject_need_little_memory():
    random, table = np.random.default_rng(0), made_up.study(4, n=1500)
    founders = random.integers(2, size=(10, 12))
    pairs = founders[random.integers(10, size=(len(table), 2))] ^ (random.random((len(table), 2, 12)) < 0.002)
    calls = pd.DataFrame(made_up.with_gaps(random, pairs.sum(axis=1), 0.01)).add_prefix("s")
    calls.iloc[0], calls.iloc[1] = -1, 1
    table = pd.concat([table, calls], axis=1)
    made_up.scan_table(table, "typed", ("a",))
    tracemalloc.start()
    tests = made_up.scan_table(table, "windows", list(calls), size=12).tests
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert tests[["status", "n"]].drop_duplicates().to_numpy().tolist() == [["ok", 1500]]
    assert peak < 100e6


@pytest.mark.parametrize("design", get_args(DesignName))
def test_every_combination_gives_results_or_is_refused_with_a_reason(design):
    table, triads, fitted = made_up.study(8, n=1500), made_up.triad_study(2, 700, 700), 0
    outcome = {"cohort": {"outcome": "event", "time": "years"}, "cross-sectional": {"outcome": "level"}}.get(
        design, {"outcome": "case"}
    )
    modes, populations = (get_args(Analysis.model_fields[key].annotation) for key in ("mode", "population"))
    for scan, mode, population in product(get_args(Scan), modes, populations):
        options = {
            "design": design,
            "mode": mode,
            "population": population,
            "covariates": ["dose"],
            "interactions": ["dose"],
            **outcome,
        }
        methods, reasons = [], []
        for method in get_args(Method):
            try:
                methods += Analysis(**options, scans=[scan], methods=[method]).methods
            except ValidationError as error:
                reasons.append(error.errors()[0]["msg"])
        assert all(len(reason.split()) > 8 for reason in reasons)
        if not methods:
            continue
        if design == "triads":
            result = made_up.scan_triads(*triads, scan, ("a", "b"), methods=methods, **options)
        else:
            result = made_up.scan_table(table, scan, reference=PANEL, methods=methods, **options)
        for rows in (result.tests.query("test == 'joint' and status == 'ok'"), result.effects):
            assert set(rows["method"]) == set(methods), (scan, mode, population)
        fitted += len(methods)
    likelihood_cells = 5 * 4 * (3 * 3 + 1)  # With `regression`.
    assert fitted == {"triads": 3 * 4 * 2, "case-control": likelihood_cells + 6 * 4 * 3}.get(
        design, likelihood_cells
    )


def test_conditioning_removes_the_signal_of_a_neighbour():
    table = made_up.study(9, n=3000).query("u >= 0")
    table["case"] = (np.random.default_rng(0).random(len(table)) < 1 / (1 + np.exp(1 - table["u"]))) * 1
    table = table.assign(a=table["u"].where(np.arange(len(table)) % 3 > 0, table["a"]))
    assert made_up.scan_table(table, "typed", ("a",)).tests["p"][0] < 1e-10
    options = {
        "condition": ["u"],
        "correlated": ["dose"],
        "methods": ["dependent", "model-free", "independent", "eb"],
    }
    tests = made_up.scan_table(table, "typed", ("a", "u"), chrom="9", **options).tests.query("test == 'main'")
    assert tests["status"].tolist() == ["ok"] * 2 + ["linked_to_condition"] * 2 + ["is_condition"] * 4
    assert tests["p"].min() > 0.01


def test_few_carriers_are_noted_by_test():
    table = TABLE.assign(male=(TABLE.index < 12) * 1)
    tests = made_up.scan_table(table, "typed", ("a",), interactions=["male"], correlated=[]).tests
    assert tests["note"].fillna("").tolist() == ["", "few_carriers", "few_carriers"]


@pytest.mark.parametrize("method", ["independent", "model-free"])
def test_a_window_does_without_recessive_terms_that_have_no_homozygotes(method):
    options = {"snps": list("abu"), "size": 3, "mode": "codominant", "interactions": [], "methods": [method]}
    result = made_up.scan_table(TABLE, "windows", **options)
    row, recessive = result.tests.iloc[0], result.effects[result.effects["term"].str.endswith("(rec)")]
    assert (row["status"], row["df"], row["note"]) == ("ok", 7 + len(recessive), "rare_homozygotes_pooled")
    assert len(recessive) > 0
    assert (recessive["frequency"] ** 2 * min(row["n_cases"], row["n_controls"]) >= 5).all()


def test_where_arrays_lie_in_memory_changes_no_bit():
    random, clutter, results = np.random.default_rng(0), [], set()
    for _ in range(12):
        clutter = clutter[::2] + [np.empty(size) for size in random.integers(1, 60, 1000)]
        effects = made_up.scan_table(
            TABLE, "windows", list("abu"), size=3, population="niu", methods=METHODS[:3]
        ).effects
        results.add(effects[["beta", "se"]].to_numpy().tobytes())
    assert len(results) == 1
