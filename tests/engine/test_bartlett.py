"""The small-sample correction of windows, against Williams's formula and Lawley's literal sum."""

import made_up
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import chi2

import hapscan
from hapscan.engine.genetics.patterns import snp_patterns
from hapscan.engine.genetics.unit import Diplotypes, Unit
from hapscan.engine.inference.bartlett import genotype_moments, hat_moments
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings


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


def test_snps_are_not_corrected():
    assert set(made_up.scan_table(known_phases()[0], "typed", methods=["dependent"]).tests["correction"]) == {
        1.0
    }


def test_an_outlier_cannot_make_it_large():
    table = known_phases()[0]
    table.loc[table.index[table["b"] == 0][0], "dose"] = 500
    tests = made_up.scan_table(table, "windows", methods=["independent"]).tests
    assert tests["correction"][1] == 1.16


@pytest.mark.parametrize("method", ["dependent", "independent"])
def test_the_origin_and_unit_of_a_trait_play_no_part(method):
    table = known_phases()[0]
    trait = np.random.default_rng(2).normal(0.3 * table["dose"])
    plain, moved = (
        hapscan.fit(
            ["a", "b"],
            "trait",
            ["dose"],
            data=table.assign(trait=values),
            interactions=["dose"],
            design="cross-sectional",
            method=method,
        ).tests["correction"]
        for values in (trait, 170 + 8 * trait)
    )
    assert plain["interaction"] > 1
    assert moved.to_numpy() == pytest.approx(plain.to_numpy(), rel=1e-6)


@pytest.mark.parametrize("is_delayed", [False, True])
def test_a_cohorts_residuals_are_its_martingale_residuals(is_delayed):
    random = np.random.default_rng(3)
    entry = random.random(200) * is_delayed
    time, event = entry + random.exponential(size=200), random.binomial(1, 0.6, 200).astype(float)
    sample = Sample(
        event, np.empty((200, 0)), np.zeros(200, bool), time=time, entry=entry if is_delayed else None
    )
    null = NullModel(sample, choose_design(ModelSettings("cohort", delayed_entry=is_delayed)))
    at_risk = (entry[:, None] < time) & (time <= time[:, None])
    expected = at_risk @ (event / at_risk.sum(axis=0))
    residual, weight = (own[sample.merged.of_subject] for own in null.residuals)
    assert residual == pytest.approx(event - expected, abs=1e-4)
    assert weight == pytest.approx(expected, abs=1e-4)


def literal_lawley(probabilities, count, size, step=0.003):
    """The excess at zero, for `count` subjects of each kind. `probabilities` gives [kind, observation]."""

    def slope(function):
        """The derivative, as a new last axis."""
        return lambda eta: np.stack(
            [(function(eta + move) - function(eta - move)) / (2 * step) for move in step * np.eye(size)], -1
        )

    def expected(order):
        derivative = lambda eta: np.log(probabilities(eta))  # noqa: E731
        for _ in range(order):
            derivative = slope(derivative)
        return lambda eta: np.tensordot(count[:, None] * probabilities(eta), derivative(eta), 2)

    null = np.zeros(size)
    inverse, third, fourth = np.linalg.inv(expected(2)(null)), expected(3)(null), expected(4)(null)
    moved, moved_twice = slope(expected(2))(null), slope(slope(expected(2)))(null)
    four = fourth / 4 - slope(expected(3))(null) + moved_twice.transpose(0, 2, 1, 3)

    def six(indexes, left, right):
        return np.einsum(f"rs,tu,vw,{indexes}", inverse, inverse, inverse, left, right)

    return (
        np.einsum("rs,tu,rstu", inverse, inverse, four)
        + six("rtv,swu", third, moved - third / 6)
        - six("rtv,swu", moved, moved)
        + six("rtu,swv", third, moved - third / 4)
        - six("rtu,swv", moved, moved)
    )


class FourHaplotypes:
    """Two SNPs in equilibrium, whose double heterozygotes have two phases, and four doses."""

    frequency = np.array([0.45, 0.25, 0.2, 0.1])
    count, dose = np.array([5.0, 3, 2, 1]), np.array([-0.5, 0.2, 1.0, 2.0])

    def __init__(self):
        first, second = np.indices((4, 4)).reshape(2, -1)
        calls = np.array([first % 2 + second % 2, first // 2 + second // 2], dtype=np.int8)
        self.chance = self.frequency[first] * self.frequency[second]
        self.is_genotype = np.eye(9)[3 * calls[0] + calls[1]]
        self.centred = (np.eye(4)[first] + np.eye(4)[second] - 2 * self.frequency)[:, 1:]
        everyone = np.ascontiguousarray(np.repeat(calls, np.rint(400 * self.chance).astype(int), axis=1))
        patterns, pattern = snp_patterns(everyone, np.zeros(400, bool))
        diplotypes = Diplotypes.explaining(patterns, np.array([5, 6, 9, 10]), np.arange(4), 3)
        self.unit = Unit(diplotypes, pattern, self.frequency)

    def tilted(self, effects):
        own = self.chance * np.exp(effects @ self.centred.T)
        return own / own.sum(axis=-1, keepdims=True)


def test_with_unknown_phases_it_is_lawleys_sum():
    study = FourHaplotypes()
    columns = np.array([np.ones(4), study.dose])

    def probabilities(eta):
        return study.tilted(columns.T @ eta.reshape(2, 3)) @ study.is_genotype

    excess = np.vdot(genotype_moments(study.unit, False), hat_moments([columns], study.count))
    assert excess == pytest.approx(literal_lawley(probabilities, study.count, 6), rel=5e-4)


def test_with_a_random_outcome_it_is_lawleys_sum():
    study = FourHaplotypes()
    baseline = study.dose - 1

    def probabilities(eta):
        pairs = study.tilted(eta[:3])
        risk = expit(baseline[:, None] + np.outer(study.dose, study.centred @ eta[3:]))
        return np.hstack([pairs * own @ study.is_genotype for own in (1 - risk, risk)])

    status, risk, dose = np.repeat([0, 1], 4), np.tile(expit(baseline), 2), np.tile(study.dose, 2)
    count, ones, zeros = np.tile(study.count, 2) * np.where(status, risk, 1 - risk), np.ones(8), np.zeros(8)
    parts = [[ones, dose * (status - risk)], [ones, zeros], [zeros, dose * np.sqrt(risk * (1 - risk))]]
    excess = np.vdot(genotype_moments(study.unit, True), hat_moments(list(np.array(parts)), count))
    assert excess == pytest.approx(literal_lawley(probabilities, study.count, 6), rel=5e-4)
