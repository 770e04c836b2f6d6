"""Covariates that only the genotyped have."""

import missing_data
import numpy as np
import pandas as pd
import pytest

import hapscan
from hapscan.engine.model.donors import draw_donors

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
    assert ((rows["estimate"] - true["estimate"]) / true["se"]).abs().max() < 0.2
    assert rows.loc[true.index, "se"].to_numpy() == pytest.approx(true["se"].to_numpy(), rel=0.05)


def test_a_covariate_of_three_values_is_not_taken_for_a_snp_of_the_ungenotyped():
    study = missing_data.extreme_trait(np.random.default_rng(1), missing_data.EFFECTS[1])
    study.sample.covariates[:, 1] = np.arange(study.sample.size) % 3
    assert np.isfinite(study.fit()).all()
