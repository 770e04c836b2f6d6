"""Covariates that only the genotyped have."""

import missing_data
import numpy as np
import pandas as pd
import pytest
from messy.studies import with_donors

import hapscan
from hapscan.engine.inference.covariate_variance import variance_ratios
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.donors import draw_donors
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings

COVARIATES = list(missing_data.NAMES[:4])


def test_donors_give_ancestry_its_distribution_where_nobody_was_genotyped():
    random = np.random.default_rng(1)
    origin, age = 1.0 * (random.random(10_000) < 0.4), random.normal(size=10_000)
    trait = random.normal(origin + 0.3 * age)
    is_genotyped = np.abs(trait - 0.4) > 1.7
    donors = draw_donors(np.c_[trait, age], np.where(is_genotyped, origin, np.nan)[:, None], is_genotyped, 1)
    assert is_genotyped[donors].all()
    assert (donors[is_genotyped] == np.flatnonzero(is_genotyped)).all()
    for middle in (-0.9, 0.4, 1.7):
        rows = np.abs(trait - middle) < 0.4
        assert origin[donors[rows]].mean() == pytest.approx(origin[rows].mean(), abs=0.05)


def test_a_gap_that_only_the_ungenotyped_have_favours_no_donor():
    random, is_genotyped = np.random.default_rng(1), np.arange(2000) < 500
    origin = 1.0 * (random.random(2000) < 0.5)
    age = np.where(is_genotyped, random.normal(60 + 5 * origin, 8), np.nan)
    donors = draw_donors(age[:, None], origin[:, None], is_genotyped, 1)
    assert origin[donors].mean() == pytest.approx(0.5, abs=0.05)


def test_a_covariate_that_tells_the_ancestry_is_respected():
    random = np.random.default_rng(1)
    origin, is_genotyped = 1.0 * (random.random(2000) < 0.2), np.arange(2000) < 500
    donors = draw_donors(origin[:, None], np.c_[origin, random.normal(size=2000)], is_genotyped, 1)
    assert np.mean(origin[donors] == origin) > 0.99


@pytest.mark.parametrize("name", ["case-cohort", "extreme-trait"])
def test_borrowed_components_give_nearly_the_estimates_of_the_true_ones(name):
    study = missing_data.STUDIES[f"mixed-{name}"](np.random.default_rng(2), missing_data.EFFECTS[1])
    sample, is_genotyped = study.sample, study.is_genotyped
    table = pd.DataFrame(sample.covariates, columns=sample.names)
    table = table.assign(y=sample.outcome, g=np.where(is_genotyped, study.calls, np.nan))
    options = {"design": study.design.settings.design, "time": sample.time, "interactions": ["dose"]}
    options |= {"method": "stratified", "ungenotyped": "include"}

    def fit(data, covariates):
        return hapscan.fit("g", "y", covariates, data=data, **options)

    products = table.assign(first=table["PC1"] * table["dose"], second=table["PC2"] * table["dose"])
    options["correlated"] = COVARIATES
    true = fit(products, [*COVARIATES, "first", "second"]).coefficients["interaction"].loc[["g", "g:dose"]]
    table.loc[~is_genotyped, ["PC1", "PC2"]] = np.nan
    borrowed = fit(table, COVARIATES)
    rows = borrowed.coefficients["interaction"]
    assert borrowed.n == sample.size
    assert borrowed.notes[0].startswith("Only the genotyped have 'PC1', 'PC2'.")
    assert "PC1" not in rows.index
    assert np.isnan(rows.loc["dose", "se"])
    assert borrowed.effects.query("table == 'joint'")["high"].notna().sum() >= 11
    assert ((rows["estimate"] - true["estimate"]) / true["se"]).abs().max() < 0.2
    assert rows.loc[true.index, "se"].to_numpy() == pytest.approx(true["se"].to_numpy(), rel=0.05)


@pytest.mark.slow
def test_the_variance_of_an_exposures_own_effect_allows_for_borrowing():
    random, size, names, found = np.random.default_rng(1), 3000, ("dose", "PC1"), []
    design = choose_design(ModelSettings("cross-sectional"))
    for _ in range(150):
        origin = random.normal(size=size)
        dose = random.normal(0.3 * origin)
        trait = random.normal(0.4 * dose + 0.6 * origin)
        order = np.argsort(-np.abs(trait))
        people = trait[order], np.c_[dose, origin][order], np.zeros(size, bool)
        sample = with_donors(Sample(*people, (0,), (0, 1), names, names, ungenotyped=size - 100), ["PC1"])
        columns = np.c_[np.ones(size), sample.covariates]
        slopes, squares, *_ = np.linalg.lstsq(columns, sample.outcome)
        modelled = squares[0] / size * np.linalg.inv(columns.T @ columns)[1, 1]
        found.append([slopes[1], modelled, variance_ratios(sample, design, [0], np.arange(2))[1]])
    estimates, modelled, ratios = np.transpose(found)
    assert ratios.mean() > 3
    assert np.mean((estimates - 0.4) ** 2) == pytest.approx(np.mean(modelled * ratios), rel=0.35)


def test_a_covariate_of_three_values_is_not_taken_for_a_snp_of_the_ungenotyped():
    study = missing_data.extreme_trait(np.random.default_rng(1), missing_data.EFFECTS[1])
    study.sample.covariates[:, 1] = np.arange(study.sample.size) % 3
    assert np.isfinite(study.fit()).all()
