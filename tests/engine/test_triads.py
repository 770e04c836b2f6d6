"""Hsu's pseudo-likelihood against a direct enumeration, and what real families bring."""

from itertools import product

import made_up
import numpy as np
import pandas as pd
import pytest
from literal import covariance, maximum

import hapscan
from hapscan.engine.genetics.transmissions import _POSSIBLE, missing_parent_posterior
from hapscan.engine.inference.triads.combine import rubin

TABLE, FATHERS, MOTHERS = made_up.triad_study(1)
ALLELES = {0: (0, 0), 1: (0, 1), 2: (1, 1)}
MARKERS, NAMES = ["a", "c"], ["dose", "a", "c", "a:dose", "a:c"]


def row(a, c, dose, coded):
    return [1, dose, coded(a), coded(c), coded(a) * dose, coded(a) * coded(c)]


def literal_parts(coded):
    """Each subject's two log-likelihoods, as functions of a batch of coefficients."""
    own = np.array([row(*values, coded) for values in TABLE[["a", "c", "dose"]].to_numpy()], dtype=float)
    siblings, y = np.repeat(own[:, None], 16, axis=1), TABLE["case"].to_numpy()
    for i in np.flatnonzero(y):
        options = [
            [f + m for f, m in product(ALLELES[FATHERS[snp][i]], ALLELES[MOTHERS[snp][i]])] for snp in MARKERS
        ]
        siblings[i] = [row(a, c, TABLE["dose"][i], coded) for a, c in product(*options)]
    return (
        lambda x: y * (x @ own.T) - np.log(1 + np.exp(x @ own.T)),
        lambda x: x @ own.T - np.log(np.exp(np.einsum("bp,isp->bis", x, siblings)).sum(axis=2)),
    )


def scores(function, x):
    return function(x + 1e-30j * np.eye(len(x))).imag * 1e30


def fit_markers(table=TABLE, fathers=FATHERS, mothers=MOTHERS, **options):
    pairs = [("a", "dose"), ("a", "c")]
    return hapscan.fit_triads(
        MARKERS,
        fathers[MARKERS],
        mothers[MARKERS],
        "case",
        ["dose"],
        data=table,
        interactions=pairs,
        **options,
    )


@pytest.mark.parametrize("mode", ["additive", "dominant"])
def test_combined_estimate_sandwich_and_heterogeneity(mode):
    unrelated, within = literal_parts(float if mode == "additive" else bool)

    def total(x):
        return (unrelated(x) + within(x)).sum(axis=1)

    x, _ = maximum(total, np.zeros(6))
    influence = covariance(total, x) @ (scores(unrelated, x) + scores(within, x))
    fit = fit_markers(mode=mode)
    assert fit.coefficients["interaction"].loc[NAMES, "estimate"].to_numpy() == pytest.approx(x[1:], abs=1e-5)
    assert fit.covariance["interaction"].loc[NAMES, NAMES].to_numpy() == pytest.approx(
        (influence @ influence.T)[1:, 1:], abs=1e-6
    )

    def genetic(batch):
        return within(np.pad(batch, ((0, 0), (2, 0))))

    gap = covariance(lambda b: genetic(b).sum(axis=1), x[2:]) @ scores(genetic, x[2:])
    gap -= (covariance(lambda b: unrelated(b).sum(axis=1), x) @ scores(unrelated, x))[2:]
    expected = gap.sum(axis=1) @ np.linalg.solve(gap @ gap.T, gap.sum(axis=1))
    assert fit.tests.loc["heterogeneity", ["statistic", "df"]].tolist() == pytest.approx(
        [expected, 4], rel=1e-4
    )


def test_transmission_is_the_ratio_of_transmissions_and_has_no_covariate_effect():
    cases, heterozygous = TABLE["case"] == 1, (FATHERS["a"] == 1) * 1 + (MOTHERS["a"] == 1)
    given = (TABLE["a"] - (FATHERS["a"] == 2) - (MOTHERS["a"] == 2))[cases].sum()
    kept = heterozygous.sum() - given
    fit = hapscan.fit_triads(
        "a", FATHERS["a"], MOTHERS["a"], "case", ["dose"], data=TABLE, method="transmission"
    )
    assert fit.coefficients["main"].loc["a", ["estimate", "se"]].tolist() == pytest.approx(
        [np.log(given / kept), np.sqrt(1 / given + 1 / kept)], rel=1e-4
    )
    assert np.isnan(fit.coefficients["main"].loc["dose", "estimate"])
    assert "Not estimable by this method: dose" in fit.summary()


def test_a_scan_with_condition_is_the_model_of_both_markers():
    options = {
        "covariates": ["dose"],
        "condition": ["c"],
        "interactions": ["dose", "c"],
        "methods": ["combined", "transmission", "unrelated"],
    }
    effects = made_up.scan_triads(TABLE, FATHERS, MOTHERS, "typed", **options).effects.query(
        "model == 'interaction'"
    )
    for method, rows in effects.groupby("method"):
        expected = (
            fit_markers(method=method)
            .coefficients["interaction"]
            .loc[["a", "a:dose", "a:c"], ["estimate", "se"]]
        )
        assert rows["term"].tolist() == ["G", "G:dose", "G:c"]
        assert rows[["beta", "se"]].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)
    linked = made_up.scan_triads(TABLE, FATHERS, MOTHERS, "typed", chrom="9", **options).tests
    assert linked.groupby("method")["status"].first().tolist() == ["linked_to_condition"] * 2 + ["ok"]


def test_one_counter_matched_sibling_is_the_untransmitted_genotype():
    cases = TABLE["case"] == 1
    difference = (2 * TABLE - FATHERS - MOTHERS)[MARKERS][cases].to_numpy()
    x, _ = maximum(lambda b: -np.log(1 + np.exp(-b @ difference.T)).sum(axis=1), np.zeros(2))
    fit = fit_markers(method="transmission", pseudo_siblings="counter-matched", siblings=1)
    assert fit.coefficients["main"].loc[MARKERS, "estimate"].to_numpy() == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize("kind", ["counter-matched", "random"])
def test_larger_subsets_of_siblings_approach_the_full_set(kind):
    full = fit_markers(method="transmission").coefficients["main"].loc[MARKERS]
    few, many = (
        fit_markers(method="transmission", pseudo_siblings=kind, siblings=count)
        .coefficients["main"]
        .loc[MARKERS]
        for count in (3, 13)
    )
    assert 0 < np.abs(many["estimate"] - full["estimate"]).max() < 0.3 * full["se"].min()
    assert (np.abs(few["estimate"] - full["estimate"]) < 2 * full["se"]).all()


def test_em_gives_the_posterior_of_hsus_table_2():
    configurations = [
        (0, 0, 0),
        (0, 0, 1),
        (1, 0, 1),
        (1, 0, 2),
        (0, 1, 1),
        (1, 1, 1),
        (2, 1, 1),
        (1, 1, 2),
        (2, 1, 2),
        (2, 2, 2),
    ]
    random = np.random.default_rng(0)
    counts, dyads = random.integers(1, 30, 10), random.integers(1, 30, (3, 3)) * _POSSIBLE.any(axis=2)
    triads, shares = np.zeros((3, 3, 3)), np.zeros((10, 3, 3, 3))
    for index, (child, one, other) in enumerate(configurations):
        triads[child, one, other] = counts[index]
        shares[index, child, one, other] += 0.5
        shares[index, child, other, one] += 0.5

    def joint(x):
        return np.einsum("bk,kcpo->bcpo", np.exp(x) / np.exp(x).sum(axis=1)[:, None], shares)

    def log_likelihood(x):
        return (
            np.log(joint(x)[:, triads > 0]) @ triads[triads > 0]
            + np.log(joint(x).sum(axis=3)[:, dyads > 0]) @ dyads[dyads > 0]
        )

    best = joint(maximum(log_likelihood, np.zeros(10))[0][None])[0][dyads > 0]
    found = missing_parent_posterior(triads[None], dyads[None] * 1.0, _POSSIBLE)[0][dyads > 0]
    assert found == pytest.approx(best / best.sum(axis=1)[:, None], abs=1e-5)


def test_rubins_rules():
    pooled = rubin(np.array([[1.0], [2.0], [6.0]]), np.array([[[1.0]], [[2.0]], [[3.0]]]))
    assert (pooled.beta[0], pooled.covariance[0, 0]) == pytest.approx((3, 2 + (1 + 1 / 3) * 7))


def test_dyads_are_imputed_by_seed_and_snp_alone():
    fathers = FATHERS.copy()
    fathers.iloc[:60] = -1

    def scan(snps=("a",), **options):
        result = made_up.scan_triads(
            TABLE, fathers, MOTHERS, "typed", snps, methods=["transmission"], **options
        )
        return *result.effects.query("unit == 'a'")[["beta", "se"]].iloc[0], result.tests["n"].iloc[-1]

    assert scan() == scan(("b", "u", "a")) != scan(seed=2)
    complete, imputed = scan(imputations=0), scan(imputations=200)
    assert (complete[2], imputed[2]) == (90, 150)
    assert imputed[1] < complete[1]


def test_a_copied_sibling_adds_no_information():
    def twice(table):
        return pd.concat([table.assign(family=table.index)] * 2, ignore_index=True)

    once = fit_markers().coefficients["interaction"]
    copied = fit_markers(twice(TABLE), twice(FATHERS), twice(MOTHERS), families="family").coefficients[
        "interaction"
    ]
    assert copied[["estimate", "se"]].to_numpy() == pytest.approx(
        once[["estimate", "se"]].to_numpy(), rel=1e-4
    )


def test_a_mendel_error_is_counted_and_made_missing():
    fathers, table, first = FATHERS.copy(), TABLE.copy(), int((TABLE["a"] == 2).idxmax())
    fathers.loc[first, "a"], table.loc[first, "a"] = 0, -1
    fit = fit_markers(fathers=fathers)
    assert "1 Mendel errors were made missing." in fit.notes
    pd.testing.assert_frame_equal(fit.coefficients["main"], fit_markers(table).coefficients["main"])


def test_windows_compare_transmitted_with_untransmitted_haplotypes():
    fathers = FATHERS.copy()
    fathers.loc[:9, "b"] = -1
    result = made_up.scan_triads(
        TABLE[:150], fathers[:150], MOTHERS[:150], "windows", ("a", "b"), methods=["transmission"]
    )
    rows = result.effects.set_index("term")
    names = [rows["baseline"].iloc[0], *rows.index]
    haplotypes = np.array([[base == "G" for base in name] for name in names]) * 1
    frequency = np.r_[1 - rows["frequency"].sum(), rows["frequency"]]
    four = np.array(list(product(range(4), repeat=4)))
    calls = np.stack([person[["a", "b"]].to_numpy()[:150] for person in (fathers, MOTHERS, TABLE)], axis=1)
    implied = haplotypes[four[:, [0, 2, 0]]] + haplotypes[four[:, [1, 3, 2]]]
    fits = ((calls[:, None] == implied) | (calls < 0).any(axis=1)[:, None, None]).all(axis=(2, 3))
    weights = fits * frequency[four].prod(axis=1)
    assert np.einsum(
        "fc,ck->k", weights / weights.sum(axis=1)[:, None], np.eye(4)[four].sum(axis=1)
    ) / 600 == pytest.approx(frequency, abs=1e-5)

    def log_likelihood(batch):
        risk = np.exp(np.pad(batch, ((0, 0), (1, 0))))
        given, kept = risk[:, four[:, 0]] * risk[:, four[:, 2]], risk[:, four[:, 1]] * risk[:, four[:, 3]]
        return np.log(given @ weights.T / ((given + kept) @ weights.T)).sum(axis=1)

    x, _ = maximum(log_likelihood, np.zeros(3))
    assert rows["beta"].to_numpy() == pytest.approx(x, abs=1e-5)
    excess = weights / weights.sum(axis=1)[:, None] @ (np.array([1, -1, 1, -1]) @ np.eye(4)[four])[:, 1:]
    score = excess.sum(axis=0) @ np.linalg.solve(excess.T @ excess, excess.sum(axis=0))
    assert result.tests["statistic"][0] == pytest.approx(score)
    assert rows["se"].to_numpy() == pytest.approx(np.sqrt(covariance(log_likelihood, x).diagonal()), rel=1e-4)


def test_on_x_only_mothers_transmit():
    random, n = np.random.default_rng(0), 300
    given, kept, paternal, male = random.integers(2, size=(4, n))
    given |= random.random(n) < 0.3
    table = pd.DataFrame({"a": np.where(male, 2 * given, given + paternal), "male": male, "case": 1})
    fathers, mothers = pd.DataFrame({"a": 2 * paternal}), pd.DataFrame({"a": given + kept})
    difference = (given - kept) * (1 + male)
    x, _ = maximum(lambda b: -np.log(1 + np.exp(-b * difference)).sum(axis=1), np.zeros(1))
    for scan in ("typed", "windows"):
        found = made_up.scan_triads(
            table, fathers, mothers, scan, chrom="X", size=1, methods=["transmission"]
        ).effects.iloc[0]
        assert found["beta"] * (1 if found["term"] == "G" else -1) == pytest.approx(x[0], abs=1e-5)


def test_a_part_without_subjects_has_a_status():
    methods = ["combined", "transmission", "unrelated"]
    tests = made_up.scan_triads(
        TABLE, 0 * FATHERS - 1, 0 * MOTHERS - 1, "typed", methods=methods
    ).tests.set_index(["method", "test"])
    assert tests["status"].tolist() == ["ok", "no_triads", "no_triads", "ok"]
    assert tests.loc[("combined", "main"), "statistic"] == pytest.approx(
        tests.loc[("unrelated", "main"), "statistic"]
    )
    assert tests.loc[("combined", "main"), "note"] == "no_triads"


def test_on_x_the_case_control_part_is_adjusted_for_sex():
    random, n = np.random.default_rng(1), 1000
    case = np.arange(n) < 500
    male, alleles = random.random(n) < np.where(case, 0.85, 0.4), random.integers(2, size=(2, n))
    table = pd.DataFrame(
        {"a": np.where(male, 2 * alleles[0], alleles.sum(axis=0)), "male": male * 1, "case": case * 1}
    )
    nobody, options = (
        pd.DataFrame({"a": np.full(n, -1)}),
        {"chrom": "X", "mode": "codominant", "methods": ["unrelated"]},
    )
    plain, adjusted = (
        made_up.scan_triads(table, nobody, nobody, "typed", covariates=own, **options).tests["p"][0]
        for own in ([], ["male"])
    )
    assert plain == pytest.approx(adjusted)
    assert plain > 0.01


def test_dyads_need_some_complete_triads():
    fathers = FATHERS.copy()
    fathers.iloc[9:] = -1
    row = made_up.scan_triads(TABLE, fathers, MOTHERS, "typed", methods=["transmission"]).tests.iloc[0]
    assert row["n"] == 9
    assert "dyads_not_imputed" in row["note"]


def test_parents_columns_are_matched_by_name():
    reordered = hapscan.fit_triads(
        TABLE[MARKERS], FATHERS[MARKERS[::-1]], MOTHERS[MARKERS], TABLE["case"], TABLE["dose"]
    )
    pd.testing.assert_frame_equal(reordered.coefficients["main"], fit_markers().coefficients["main"])


def test_a_small_study_pools_the_haplotypes_that_few_carry():
    def terms(**options):
        people = (own[:60] for own in (TABLE, FATHERS, MOTHERS))
        return made_up.scan_triads(
            *people, "windows", list("abu"), size=3, methods=["transmission"], **options
        ).effects

    assert len(terms(min_carriers=0)) == 7
    assert terms(min_carriers=12)["frequency"].min() >= 0.1
