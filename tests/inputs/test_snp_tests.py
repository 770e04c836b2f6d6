"""Hardy-Weinberg equilibrium given ancestry, and missingness in cases against controls."""

import math

import numpy as np
import pytest
from families import config_of, haplotypes, validated, write_study
from input_files import study_store, unrelated, write_rows
from scipy.stats import fisher_exact

from hapscan.study.hardy_weinberg import hardy_weinberg_p
from hapscan.study.qc import run_qc
from hapscan.study.snp_tests import fisher_p

PEOPLE, SNPS = 800, 1000
ANCESTRY = np.repeat(np.arange(PEOPLE)[:, None] >= 500, 2, axis=1).astype(int)
FAULTY = np.arange(SNPS) % 50 == 0


def qc_of(folder, analysis=None, chrom="1", **settings):
    analysis = {"relatives": "ignore"} | (analysis or {})
    config, (subjects, account, _) = (
        config_of(folder, analysis, **settings),
        validated(folder, analysis, **settings),
    )
    return run_qc(
        study_store(folder / "study.bed", chrom), subjects, config.qc, config.analyses["main"]
    ), account


@pytest.fixture(scope="module")
def calls():
    """Two ancestries. In the faulty SNPs, most heterozygotes lose an allele."""
    random = np.random.default_rng(1)
    pairs = haplotypes(random, SNPS, ANCESTRY, fst=0.25)
    pairs[FAULTY] = haplotypes(random, FAULTY.sum(), ANCESTRY, fst=0.05)
    drops = FAULTY[:, None] & (random.random((SNPS, PEOPLE)) < 0.6)
    calls = np.where(drops, 2 * pairs[..., 0], pairs.sum(axis=2))
    calls[random.random(calls.shape) < 0.01] = -1
    return calls


@pytest.mark.parametrize("inbreeding", [0, 0.05, 0.6, 0.999])
def test_the_exact_test_against_inbreeding_is_a_sum_over_outcomes(inbreeding):
    counts = np.array([[30, 10, 9], [2, 3, 60], [5, 40, 6], [20, 0, 21], [40, 1, 0]])
    for (none, one, two), found in zip(counts.tolist(), hardy_weinberg_p(counts, inbreeding), strict=True):
        size, copies = none + one + two, one + 2 * two
        p, q = copies / (2 * size), 1 - copies / (2 * size)
        chances = q * q + inbreeding * p * q, 2 * p * q * (1 - inbreeding), p * p + inbreeding * p * q
        outcomes = [
            (size - copies + k, copies - 2 * k, k) for k in range(max(0, copies - size), copies // 2 + 1)
        ]
        weights = {
            outcome: math.prod(x**k / math.factorial(k) for x, k in zip(chances, outcome, strict=True))
            for outcome in outcomes
        }
        tail = sum(weight for weight in weights.values() if weight <= weights[none, one, two] * (1 + 1e-9))
        assert found == pytest.approx(tail / sum(weights.values()), rel=1e-8)


@pytest.mark.parametrize("analysis", [{}, {"components": 3}, {"covariates": ["PC1"]}])
def test_two_ancestries_lose_only_their_faulty_snps(analysis, calls, tmp_path):
    given = ANCESTRY[:, 0] + np.random.default_rng(2).normal(0, 0.02, PEOPLE)
    write_study(tmp_path, calls, {"PC1": given}, spacing=200_000)
    table, account = qc_of(tmp_path, analysis, defaults=2)
    np.testing.assert_array_equal(table["status"] == "hwe", FAULTY[: SNPS // 2])
    assert account["hardy_weinberg_components"] == analysis.get("components", 1)
    assert any("more than one ancestry" in warning for warning in account["warnings"]) == (not analysis)


def test_released_defaults_and_one_ancestry_keep_the_plain_test(calls, tmp_path):
    write_study(tmp_path, calls, spacing=200_000)
    table, account = qc_of(tmp_path, {"components": 3})
    assert (table["status"] == "hwe").mean() > 0.1
    write_study(tmp_path, calls[:, :500], spacing=200_000)
    account = qc_of(tmp_path, defaults=2)[1]
    assert (account["hardy_weinberg_components"], account["warnings"]) == (0, [])


def test_on_x_ancestry_is_allowed_for_among_the_females(calls, tmp_path):
    some, is_male = calls[1:50].copy(), np.arange(PEOPLE) % 8 < 2
    some[:, is_male] = 2 * (some[:, is_male] == 2)
    fam = [(*row[:4], 2 - is_male[k], "-9") for k, row in enumerate(unrelated(PEOPLE))]
    write_study(tmp_path, some, {"PC1": ANCESTRY[:, 0]}, fam)
    write_rows(tmp_path / "study.bim", [("X", f"x{row}", 0, row + 1, "A", "G") for row in range(len(some))])
    assert (qc_of(tmp_path, {"covariates": ["PC1"]}, "X")[0]["status"] == "hwe").any()
    assert not (qc_of(tmp_path, {"covariates": ["PC1"]}, "X", defaults=2)[0]["status"] == "hwe").any()


@pytest.mark.parametrize(("first", "second"), [(12, 12), (40, 3000)])
def test_fisher_s_test_is_scipy_s(first, second):
    counts = np.array(
        [[0, 0], [1, 0], [9, 0], [3, 3], [first, 0], [first, second], [2, second // 2], [0, 11]]
    )
    expected = [fisher_exact([[a, first - a], [b, second - b]]).pvalue for a, b in counts]
    np.testing.assert_allclose(fisher_p(counts, first, second), expected, rtol=1e-8)


def test_a_snp_that_is_missing_in_cases_fails(tmp_path):
    calls = np.random.default_rng(3).binomial(2, 0.4, (120, PEOPLE))
    calls[0, 1:60:2] = calls[1, 100:130] = -1
    write_study(tmp_path, calls)
    table = qc_of(tmp_path, defaults=2)[0]
    assert table["status"][:3].tolist() == ["missingness", "ok", "ok"]
    assert table["missingness_p"][0] == pytest.approx(fisher_exact([[30, 370], [0, 400]]).pvalue)
    assert qc_of(tmp_path)[0]["status"][0] == "ok"
