"""The small-sample correction of windows, against Williams's formula and Lawley's literal sum."""

import made_up
import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import hapscan
from hapscan.engine.bartlett import genotype_moments
from hapscan.engine.phases import snp_patterns
from hapscan.engine.unit import Structure, Unit


def known_phases(seed=1, n=1500):
    """Two SNPs with three haplotypes, so that every phase is known."""
    random = np.random.default_rng(seed)
    pairs = random.choice(3, (n, 2), p=[0.9, 0.08, 0.02])
    table = pd.DataFrame({"a": (pairs == 1).sum(axis=1), "b": (pairs > 0).sum(axis=1)})
    table = table.assign(dose=random.gamma(2, size=n), male=random.integers(2, size=n))
    return table.assign(case=(np.arange(n) < 400) * 1), np.bincount(pairs.ravel())


def test_with_known_phases_it_is_that_of_a_table_of_haplotypes_by_status():
    table, copies = known_phases()
    total, statuses = copies.sum(), 2 * np.bincount(table["case"])
    williams = (total * np.sum(1 / copies) - 1) * (total * np.sum(1 / statuses) - 1) / (6 * total * 2)
    tests = made_up.scan_table(table, "windows", methods=["independent"]).tests
    assert tests["correction"][0] - 1 == pytest.approx(williams, rel=0.05)
    assert tests["p"].to_numpy() == pytest.approx(
        chi2.sf(tests["statistic"] / tests["correction"], tests["df"])
    )
    fit = hapscan.fit(
        ["a", "b"], "case", ["dose", "male"], data=table, interactions=["dose"], method="independent"
    )
    assert fit.tests["p"].to_numpy() == pytest.approx(tests["p"], rel=1e-4)


def test_snps_and_wald_tests_are_not_corrected():
    table = known_phases()[0]
    typed = made_up.scan_table(table, "typed", methods=["dependent"]).tests
    wald = made_up.scan_table(table, "windows", methods=["model-free"]).tests
    assert set(typed["correction"]) == set(wald["correction"]) == {1.0}


def test_an_outlier_cannot_make_it_large():
    table = known_phases()[0]
    table.loc[table.index[table["b"] == 0][0], "dose"] = 500
    tests = made_up.scan_table(table, "windows", methods=["independent"]).tests
    assert tests["correction"][1] == 1.16


def test_with_unknown_phases_it_is_lawleys_sum():
    frequency, bits = np.array([0.45, 0.25, 0.2, 0.1]), np.array([5, 6, 9, 10])
    first, second = np.indices((4, 4)).reshape(2, -1)
    calls = np.array([first % 2 + second % 2, first // 2 + second // 2], dtype=np.int8)
    genotype, step = 3 * calls[0] + calls[1], 0.01

    def probabilities(eta):
        own = frequency * np.exp(np.r_[0, eta])
        return np.bincount(genotype, own[first] * own[second]) / own.sum() ** 2

    def slope(function):
        """The derivative, as a new last axis."""
        return lambda eta: np.stack(
            [(function(eta + move) - function(eta - move)) / (2 * step) for move in step * np.eye(3)], axis=-1
        )

    def expected(order):
        derivative = lambda eta: np.log(probabilities(eta))  # noqa: E731
        for _ in range(order):
            derivative = slope(derivative)
        return lambda eta: np.tensordot(probabilities(eta), derivative(eta), 1)

    null = np.zeros(3)
    inverse, third, fourth = np.linalg.inv(expected(2)(null)), expected(3)(null), expected(4)(null)
    moved, moved_twice = slope(expected(2))(null), slope(slope(expected(2)))(null)
    four = fourth / 4 - slope(expected(3))(null) + moved_twice.transpose(0, 2, 1, 3)

    def six(indexes, left, right):
        return np.einsum(f"rs,tu,vw,{indexes}", inverse, inverse, inverse, left, right)

    lawley = [
        np.einsum("rs,tu,rstu", inverse, inverse, four),
        six("rtv,swu", third, moved - third / 6) - six("rtv,swu", moved, moved),
        six("rtu,swv", third, moved - third / 4) - six("rtu,swv", moved, moved),
    ]
    subjects = np.rint(400 * frequency[first] * frequency[second]).astype(int)
    everyone = np.ascontiguousarray(np.repeat(calls, subjects, axis=1))
    patterns, pattern = snp_patterns(everyone, np.zeros(400, bool))
    unit = Unit(Structure(patterns, bits, np.arange(4), 3), pattern, frequency)
    assert genotype_moments(unit) == pytest.approx(lawley, rel=2e-3)
