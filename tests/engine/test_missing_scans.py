"""Scans with ungenotyped subjects, missing covariates and several traits."""

from dataclasses import replace
from itertools import cycle

import made_up
import missing_data
import numpy as np
import pytest
from test_missing_likelihoods import two_traits, with_gaps

import hapscan
from hapscan.config.analysis import Analysis
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.snps import snp_unit
from hapscan.engine.inference import thinning
from hapscan.study.subjects import Observations

COHORT = {"design": "cohort", "outcome": "event", "time": "years"}
TRAIT = {"design": "cross-sectional", "outcome": "level"}
TRAITS = {"design": "cross-sectional", "traits": ["level", "second"]}
INCLUDE, MODEL = {"ungenotyped": "include"}, {"missing_covariates": "model"}
SETTINGS = {
    "case-cohort": COHORT | INCLUDE,
    "case-cohort, delayed entry": COHORT | INCLUDE | {"entry": "entry"},
    "extreme trait": TRAIT | INCLUDE,
    "two-phase": {"outcome": "case", "prevalence": 0.1} | INCLUDE,
    "missing exposure": {"outcome": "case"} | MODEL,
    "missing exposure of a trait": TRAIT | MODEL,
    "missing exposure in a case-cohort": COHORT | MODEL | INCLUDE,
    "traits": TRAITS,
    "extreme traits": TRAITS | INCLUDE,
    "dominant traits": TRAITS | {"mode": "dominant"},
    "missing exposure of traits": TRAITS | MODEL,
    "missing exposure, delayed entry": COHORT | MODEL | {"entry": "entry"},
}
NEVER = 1e-300


def scanned(settings, scan="typed", chrom="1", **options):
    analysis = Analysis(
        covariates=["dose", "male"], interactions=["dose"], scans=[scan], **settings, **options
    )
    table = made_up.study(3, 900, on_x=chrom == "X")
    # Heavy ties fit no hazard, and then a score test and a likelihood ratio differ with complete data too.
    onset = np.random.default_rng(0).exponential(np.exp(2 - 0.2 * table["a"].clip(0) - 0.3 * table["dose"]))
    table = table.assign(
        years=np.minimum(onset, 2), event=1 * (onset < 2), entry=0.5 * (onset > 0.5) * table["male"]
    )
    table = two_traits(table) if analysis.traits else table
    table = with_gaps(table, "dose") if analysis.missing_covariates == "model" else table
    is_chosen = (table.index % 3 == 0) | (table["event"] == 1) | (analysis.ungenotyped == "exclude")

    def subjects_of(rows):
        found = made_up.subjects_of(
            rows, analysis.model_copy(update={"outcome": analysis.outcome_columns[0]})
        )
        return replace(found, outcome=rows[list(analysis.traits)].to_numpy()) if analysis.traits else found

    subjects, others = subjects_of(table[is_chosen]), subjects_of(table[~is_chosen])
    if not is_chosen.all():
        fields = {name: getattr(others, name) for name in Observations.__annotations__}
        subjects = replace(subjects, ungenotyped=Observations(**fields))
    reference = made_up.panel(1, trios=60) if scan == "untyped" else None
    chunk = made_up.chunk_of(table.loc[is_chosen, ["a", "b"]], chrom, reference)
    return made_up.run_scan(chunk, subjects, analysis, scan)


@pytest.mark.parametrize(("name", "scan"), list(zip(SETTINGS, cycle(["windows", "typed", "untyped"]))))
def test_the_screens_are_near_the_exact_fit(name, scan):
    chrom = "X" if scan == "typed" else "1"
    exact = scanned(SETTINGS[name], scan, chrom, methods=["stratified"])
    assert set(exact.tests["status"]) == {"ok"}
    assert set(exact.tests["n"]) == {900}
    slack = 2 if scan == "untyped" else 1  # The exact fit also moves the untyped allele among the tags.
    for p_values in ("model", "robust"):
        score = scanned(
            SETTINGS[name], scan, chrom, methods=["stratified"], exact_below=NEVER, p_values=p_values
        )
        assert set(score.tests["fit"]) == {"score"}
        assert score.tests["df"].tolist() == exact.tests["df"].tolist()
        assert score.effects["term"].tolist() == exact.effects["term"].tolist()
        assert (
            (score.effects["beta"] - exact.effects["beta"]) / exact.effects["se"]
        ).abs().max() < 0.8 * slack
        assert score.effects["se"].to_numpy() == pytest.approx(
            exact.effects["se"].to_numpy(), rel=0.2 * slack
        )


def test_those_who_lack_an_exposure_of_few_values_add_to_the_robust_main_test():
    exact = scanned(TRAIT | MODEL).effects.query("model == 'main'")
    robust = scanned(TRAIT | MODEL, exact_below=NEVER, p_values="robust").effects.query("model == 'main'")
    assert robust["se"].to_numpy() == pytest.approx(exact["se"].to_numpy(), rel=0.05)


def test_each_trait_has_its_own_effects():
    effects = scanned(TRAITS).effects.query("unit == 'a' and model == 'interaction'").set_index("term")
    assert effects.index.tolist() == ["G@level", "G@second", "G:dose@level", "G:dose@second"]
    table = two_traits(made_up.study(3, 900))
    fit = hapscan.fit("a", covariates=["dose", "male"], interactions=["dose"], data=table, **TRAITS)
    assert effects.loc["G:dose@second", ["beta", "cov_main"]].tolist() == pytest.approx(
        [
            fit.coefficients["interaction"].loc["a:dose@second", "estimate"],
            fit.covariance["interaction"].loc["a:dose@second", "a@second"],
        ]
    )


@pytest.mark.parametrize("settings", [{"outcome": "case"}, COHORT, TRAIT], ids=str)
def test_a_thinned_cohort_gives_the_estimates_of_the_whole(settings, monkeypatch):
    random, effects = np.random.default_rng(1), missing_data.EFFECTS[1]
    makers = {
        "case": missing_data.two_phase,
        "event": missing_data.case_cohort,
        "level": missing_data.extreme_trait,
    }
    study = makers[settings["outcome"]](random, effects)
    whole = np.array(study.fit())
    monkeypatch.setattr(thinning, "_KEPT", 0)
    thinned = np.array(study.fit())
    assert 0 < np.abs((thinned - whole)[:2] / whole[2:4]).max() < 0.03
    assert thinned[2:4] == pytest.approx(whole[2:4], rel=0.01)


def test_a_main_effect_is_no_interaction_with_an_exposure_that_is_taken_as_independent():
    random = np.random.default_rng(1)
    calls, dose = random.binomial(2, 0.3, 400_000), random.normal(size=400_000)
    odds = np.exp(0.5 * calls + 0.8 * dose)
    rows = np.r_[random.choice(len(odds), 4000, p=odds / odds.sum()), :4000]
    study = missing_data._study(
        "case-control", np.arange(8000) < 4000, np.c_[dose[rows], random.normal(size=8000)], calls[rows], True
    )
    unit = snp_unit(calls[rows].astype(np.int8), study.sample.haploid, "AG")
    p = fit_units(study.sample, study.design, [unit], ["independent"], Remedies(5, True, NEVER)).tests.p
    assert p[0] < 1e-30
    assert p[1] > 0.01


@pytest.mark.parametrize("has_gaps", [False, True])
def test_a_main_effect_is_no_interaction_after_a_delayed_entry(has_gaps):
    study = missing_data.missing_after_entry(np.random.default_rng(1), np.array([1.0, 0.0]), 5000)
    sample, calls = (study if has_gaps else study.without_gaps()).arranged()
    unit = snp_unit(calls, sample.haploid, "AG")
    results = fit_units(sample, study.design, [unit], ["stratified"], Remedies(5, True, 0.0))
    assert results.tests.p[0] < 1e-30
    assert results.tests.p[1] > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": "case", "method": "model-free"} | INCLUDE, "needs one of the methods"),
        (TRAIT | MODEL | {"subject": "visits"}, "a subject's visits are not"),
        (TRAITS | {"outcome": "case"}, "either `outcome` or `traits`"),
        ({"traits": ["level", "second"]}, "cross-sectional"),
    ],
)
def test_fit_refuses_what_a_configuration_would(options, message):
    with pytest.raises(hapscan.InputError, match=message):
        hapscan.fit("a", covariates=["dose"], data=two_traits(made_up.study(1)), **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case-cohort", "extreme-trait", "missing-exposure", "two-traits"])
def test_no_bias_and_honest_intervals(name):
    repeats = 15
    found = missing_data.summarise(missing_data.simulate(name, repeats, 3, with_peers=False)["everyone"])
    assert (np.abs(found["bias"]) < 3.5 * found["sd"] / np.sqrt(2 * repeats)).all()
    assert (found["coverage"] > 0.8).all()
    assert found["rejected"][0] < 0.3
