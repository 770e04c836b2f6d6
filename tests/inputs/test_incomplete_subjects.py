"""Subjects who stay without genotypes, a covariate or one of several traits."""

import numpy as np
import pytest
from families import config_of, validated, write_study
from input_files import configure, study_store, write_rows

from hapscan.base.errors import InputError
from hapscan.pipeline.validation import validate
from hapscan.study.account import describe
from hapscan.study.qc import run_qc
from hapscan.study.subjects import load_subjects, save_subjects

TYPED, PEOPLE, FIRST_SNP = 40, 100, "rs0"
INCLUDE = {"ungenotyped": "include", "covariates": ["age"], "relatives": "adjust"}


@pytest.fixture
def study(tmp_path):
    """s0 has no call and s1 has half of them. From s40 on, people are in the table alone."""
    random, numbers = np.random.default_rng(1), np.arange(PEOPLE)
    calls = random.binomial(2, 0.4, (60, TYPED))
    calls[:, 0] = calls[:30, 1] = -1
    write_study(tmp_path, calls, spacing=1_000_000)
    columns = {
        "IID": [f"s{number}" for number in numbers],
        "case": (numbers % 3 == 0) * 1,
        "age": numbers,
        "dose": np.where(numbers % 10 == 2, np.nan, random.normal(size=PEOPLE)),
        "site": np.where(numbers % 20 < 3, "NA", np.array(["a", "b", "c"])[numbers // 4 % 3]),
        "ldl": np.where(numbers < 5, np.nan, random.normal(size=PEOPLE)),
        "lab": np.where(numbers < TYPED, numbers % 7, np.nan),
        "late": np.where(numbers < 80, numbers % 5, np.nan),
    }
    write_rows(tmp_path / "table", [columns, *list(zip(*columns.values(), strict=True))[::-1]])
    return tmp_path


def test_the_ungenotyped_stay_apart_and_qc_does_not_count_them(study):
    (study / "out").write_text("s5\ns50\n")
    subjects, account, _ = validated(study, INCLUDE, defaults=2, exclude="out")
    typed = [row for row in range(2, TYPED) if row != 5]
    assert subjects.samples.tolist() == subjects.covariates[:, 0].tolist() == typed
    others = subjects.ungenotyped
    assert sorted(others.covariates[:, 0]) == [0, 1, *range(TYPED, 50), *range(51, PEOPLE)]
    np.testing.assert_array_equal(others.outcome, others.covariates[:, 0] % 3 == 0)
    assert account["ungenotyped"] == {
        "listed": 60,
        "subjects": 61,
        "cases": 21,
        "unknown_sex": 61,
        "borrowed": [],
    }
    assert describe(account)[0] == "98 subjects of 100, 61 of them without genotypes: 34 cases, 64 controls"
    config = config_of(study, INCLUDE, defaults=2)
    table = run_qc(study_store(study / "study.bed", "1"), subjects, config.qc, config.analyses["main"])
    assert (table["call_rate"] == 1).all()
    save_subjects(subjects, study / "saved")
    loaded = load_subjects(study / "saved").ungenotyped
    np.testing.assert_equal(vars(loaded), vars(others))


def test_without_a_threshold_only_a_sample_without_any_call_is_ungenotyped(study):
    assert validated(study, INCLUDE)[0].samples[0] == 1


def test_the_key_is_suggested_when_many_lack_genotypes(study):
    subjects, account, _ = validated(study)
    assert subjects.ungenotyped is None
    assert any("set `ungenotyped: include`" in warning for warning in account["warnings"])


def test_the_ungenotyped_borrow_what_only_the_genotyped_have(study):
    settings = INCLUDE | {"covariates": ["age", "lab"], "components": 2, "condition": [FIRST_SNP]}
    subjects, account, _ = validated(study, settings)
    assert subjects.borrowed == ("lab", "PC1", "PC2", FIRST_SNP)
    assert (account["subjects"], account["left_out"]) == (PEOPLE, [])
    assert f"Kept without their genotypes, having no call at {FIRST_SNP}: 1." in account["remarks"]
    assert sorted(subjects.ungenotyped.covariates[:, 0]) == [0, 1, *range(TYPED, PEOPLE)]
    of_donors = {tuple(row) for row in subjects.covariates[:, 1:]}
    assert {tuple(row) for row in subjects.ungenotyped.covariates[:, 1:]} <= of_donors


def test_a_table_of_components_may_lack_the_ungenotyped(study):
    rows = [(f"s{number}", np.cos(number)) for number in [*range(3, TYPED), 70]]
    write_rows(study / "components", [("IID", "PC1"), *rows])
    settings = INCLUDE | {"covariates": ["age", "PC1"], "missing_covariates": "model"}
    analyses = {"main": {"outcome": "case"} | settings}
    found = validate(configure(study, "study.bed", phenotypes=["table", "components"], analyses=analyses))
    subjects, account = found.subjects["main"], found.accounts["main"]
    assert (subjects.borrowed, account["subjects"]) == (("PC1",), PEOPLE)
    assert subjects.samples.tolist() == list(range(3, TYPED))
    assert "Kept without their genotypes, having no value of PC1: 2." in account["remarks"]


def test_an_exposure_is_never_borrowed(study):
    settings = INCLUDE | {"covariates": ["age", "lab"], "interactions": ["lab"]}
    with pytest.raises(InputError, match=r"lack 'lab'.* Set `missing_covariates: model`"):
        validated(study, settings)
    subjects = validated(study, settings | {"missing_covariates": "model"})[0]
    assert not subjects.borrowed
    assert np.isnan(subjects.ungenotyped.covariates[:, 1]).sum() == PEOPLE - TYPED


def test_a_warning_where_the_ungenotyped_are_left_out_more_often(study):
    warnings = validated(study, INCLUDE | {"covariates": ["age", "late"]})[1]["warnings"]
    assert any(text.startswith("0% of the genotyped and 33% of the others are left out") for text in warnings)


def test_missing_covariates_stay_and_their_patterns_are_counted(study):
    subjects, account, _ = validated(study, {"covariates": ["dose", "site"], "missing_covariates": "model"})
    assert len(subjects.samples) == TYPED
    assert np.isnan(subjects.covariates).sum(axis=0).tolist() == [4, 6, 6]
    patterns = [(one["missing"], one["count"], one["cases"]) for one in account["missing_patterns"]]
    assert patterns == [([], 32, 11), (["site"], 4, 2), (["dose"], 2, 1), (["dose", "site"], 2, 0)]
    assert "kept without dose and site: 2" in describe(account)


def test_a_subject_stays_with_any_of_the_traits(study):
    analysis = {"design": "cross-sectional", "outcome": "", "traits": ["dose", "ldl"]}
    subjects, account, _ = validated(study, analysis | {"covariates": ["age"], "correlated": []})
    assert subjects.outcome.shape == (TYPED - 1, 2)
    assert [one["missing"] for one in account["missing_patterns"]] == [[], ["ldl"], ["dose"]]
    assert account["scales"]["ldl"]["mean"] == pytest.approx(np.nanmean(subjects.outcome[:, 1]))


def test_an_error_that_outcomes_share_is_given_once(study):
    analysis = {
        "design": "cross-sectional",
        "outcome": "",
        "outcomes": ["dose", "ldl"],
        "covariates": ["aeg"],
    }
    with pytest.raises(InputError, match=r"^Analyses main.dose, main.ldl: [^\n]*'aeg'[^\n]*$"):
        validated(study, analysis)


def test_a_condition_snp_is_counted_by_its_minor_allele(tmp_path):
    calls = np.random.default_rng(2).binomial(2, [[0.8], [0.2]], (2, TYPED))
    write_study(tmp_path, calls)
    subjects = validated(tmp_path, {"condition": ["rs0", "rs1"], "effect_allele": "minor"})[0]
    np.testing.assert_array_equal(subjects.covariates.T, [2 - calls[0], calls[1]])
    np.testing.assert_array_equal(subjects.condition_calls, subjects.covariates.T)
