"""Statuses in each design, codes for missing, transforms, subsets, and several outcomes or traits."""

from functools import partial
from statistics import NormalDist

import numpy as np
import pytest
from small_tables import AGE, CASE, IDS, TRAIT, chosen, configured, left_out, rows_of

from hapscan.base.errors import InputError
from hapscan.pipeline.validation import validate
from hapscan.study.missing_codes import code_warnings

STATES = [0, 1, 2] * 4
COHORT = {"design": "cohort", "time": "age"}
BINOMIAL = {"design": "cross-sectional", "family": "binomial"}
GAUSSIAN = {"design": "cross-sectional"}


@pytest.fixture
def select(tmp_path):
    def run(analysis, in_fam=None, **columns):
        fam = in_fam and [(name, name, 0, 0, 0, value) for name, value in zip(IDS, in_fam, strict=True)]
        table = rows_of(**{"IID": IDS, "age": AGE, "y": TRAIT} | columns)
        outcome = {} if "traits" in analysis else {"outcome": "fam" if in_fam else "y"}
        return chosen(tmp_path, {"a.csv": table}, outcome | analysis, fam)

    return run


@pytest.mark.parametrize(("design", "source"), [(COHORT, "y"), (COHORT, "in_fam"), (BINOMIAL, "y")])
def test_three_states_are_not_taken_for_plinks_coding(design, source, select):
    select = partial(select, **{source: STATES})
    for given in ({}, {"case_value": 2}):
        with pytest.raises(InputError, match="`control_values`"):
            select(design | given)
    subjects, account = select(design | {"case_value": 2, "control_values": [0, 1]})
    assert (subjects.outcome.tolist(), account["warnings"]) == ([0, 0, 1] * 4, [])


@pytest.mark.parametrize(("design", "source"), [({}, "y"), ({}, "in_fam"), (BINOMIAL, "in_fam")])
def test_plinks_coding_is_warned_of_outside_plinks_files(design, source, select):
    subjects, account = select(design | {"case_value": 2}, **{source: STATES})
    assert subjects.outcome.tolist() == [0, 1] * 4
    assert ["4 rows with 0 are left out" in text for text in account["warnings"]] == [True] * (source == "y")


def test_other_ways_to_lose_or_misread_a_status(select):
    with pytest.raises(InputError, match="Set `case_value`"):
        select(COHORT, in_fam=[0, 2] * 6)
    with pytest.raises(InputError, match="set `case_value` too"):
        select({"control_values": [1]}, y=CASE)
    _, account = select(COHORT | {"case_value": 2, "control_values": [0]}, y=STATES)
    assert "biases the hazard ratios" in account["warnings"][0]
    assert "PLINK's codes of a status" in select(GAUSSIAN, in_fam=STATES)[1]["warnings"][0]
    assert "are not used" in select(GAUSSIAN | {"case_value": 1}, y=CASE)[1]["warnings"][0]
    # Alone, these 1s would be events.
    with pytest.raises(InputError, match="none of the 6 subjects has an event"):
        select(COHORT | {"where": {"site": "a"}}, y=[1, 2] * 6, site="ab" * 6)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([7, 8, 6, -1, -3], "-3 or -1 in 2 rows"),
        ([0, 1, 2, -3], "-3 in 1 rows"),
        ([0, 0.5, 20, -1, -818], "-818 or -1"),
        ([1, 20, 7777, 9999], "7777 or 9999"),
        ([0, 1, 9], "9 in 1 rows"),
        ([-2, -1, 0, 1, 2], None),
        ([-1, 1], None),
        ([-1.5, -1, 4, 7], None),
        ([60, 97, 98, 99], None),
    ],
)
def test_codes_for_missing_are_told_from_values(values, codes):
    warnings = code_warnings("x", np.array(values, dtype=float))
    assert [f"x is {codes}" in text for text in warnings] == [True] * bool(codes)


def test_codes_are_warned_of_in_every_role(select):
    coded = [-1, *AGE[1:]]
    analysis = GAUSSIAN | {"covariates": ["age", "site"], "categorical": ["site"]}
    _, account = select(analysis, y=[*TRAIT[1:], -3], age=coded, site=[1, 2, -3] * 4)
    assert [text.split()[0] for text in account["warnings"]] == ["y", "age", "site"]


@pytest.mark.parametrize(
    "date", ["2010-07-17", "17/07/2010", "17.07.2010", "17JUL2010", "17-Jul-10", "20100717"]
)
def test_a_date_is_not_a_time(date, select):
    with pytest.raises(
        InputError, match=f"line 2: '{date}' in column 'age' is a date. Give a duration or an age"
    ):
        select(COHORT, y=CASE, age=[date] * 12)


def test_all_faulty_columns_and_levels_are_named_at_once(select):
    with pytest.raises(InputError, match="(?s)no column 'aeg'.*'x' in column 'dose'.*no column 'bmi'"):
        select({"covariates": ["aeg", "dose", "bmi"]}, y=CASE, dose=["x", *AGE[1:]])
    with pytest.raises(InputError, match="(?s)'site'.*'b' are cases.*'c' are cases.*'arm'.*'z' are controls"):
        select({"covariates": ["site", "arm"]}, y=CASE, site="abacaaaaaaaa", arm="xxxxzxxxxxxx")


def test_ranks_are_among_the_final_subjects(select):
    analysis = GAUSSIAN | {
        "transform": "rank-normal",
        "covariates": ["age"],
        "without": {"IID": ["s0", "s1"]},
    }
    values = [0, 99, -50, 5, 5, 1, 2, 3, 700, "NA", 9, 8]
    subjects, _ = select(analysis, y=values, age=[1, 2, "NA", *AGE[3:]])
    ranks = [4.5, 4.5, 1, 2, 3, 8, 7, 6]
    np.testing.assert_allclose(subjects.outcome, [NormalDist().inv_cdf((rank - 0.5) / 8) for rank in ranks])


def test_a_logarithm_needs_positive_values_in_the_subjects_only(select):
    analysis, values = GAUSSIAN | {"transform": "log"}, [0, *TRAIT[1:]]
    with pytest.raises(InputError, match="line 2: '0' in column 'y' has no logarithm"):
        select(analysis, y=values)
    subjects, _ = select(analysis | {"covariates": ["age"]}, y=values, age=["NA", *AGE[1:]])
    np.testing.assert_allclose(np.exp(subjects.outcome), TRAIT[1:])


def test_where_and_without_count_whom_they_leave_out(select):
    columns = {
        "sex": ["F", "f", "M", "NA"] * 3,
        "drug": ["1.0", "NA", *[0] * 10],
        "y": [1, 2, "bad", *TRAIT[3:]],
    }
    subjects, account = select(GAUSSIAN | {"where": {"sex": "F"}, "without": {"drug": [1]}}, **columns)
    assert subjects.samples.tolist() == [1, 4, 5, 8, 9]
    assert left_out(account) == {
        "sex is not one of those in `where`": 6,
        "drug is one of those in `without`": 1,
    }
    subjects, _ = select(GAUSSIAN | {"where": {"sex": ["F", "NA"]}, "without": {"drug": "NA"}}, **columns)
    assert subjects.samples.tolist() == [0, 3, 4, 5, 7, 8, 9, 11]
    with pytest.raises(InputError, match="holds 'F', 'M', 'f', but not 'male'. Correct `without`"):
        select(GAUSSIAN | {"without": {"sex": ["male"]}}, **columns)


def test_each_outcome_keeps_its_subjects_and_an_unfittable_one_stops_no_other(tmp_path):
    columns = {"a": ["NA", *CASE[1:]], "b/c": CASE[::-1], "none": [0] * 12, "empty": ["NA"] * 12}
    tables = {"a.csv": rows_of(IID=IDS, **columns)}
    found = validate(configured(tmp_path, tables, {"outcomes": list(columns)}))
    outcomes = {name: subjects.outcome.tolist() for name, subjects in found.subjects.items()}
    assert outcomes == {"main.a": CASE[1:], "main.b_c": CASE[::-1]}
    assert list(found.unfitted) == ["main.none", "main.empty"]
    assert found.warnings[0].startswith(
        "Analysis main.none is not fitted: by 'none', none of the 12 subjects"
    )
    for names, message in ((["none", "empty"], "no subject remains"), (["a", "typo"], "no column 'typo'")):
        with pytest.raises(InputError, match=message):
            validate(configured(tmp_path, tables, {"outcomes": names}))


def test_a_subject_may_lack_some_traits(select):
    analysis = GAUSSIAN | {"traits": ["y", "age"], "transform": "log"}
    subjects, account = select(analysis, y=["NA", "NA", *TRAIT[2:]], age=["NA", *AGE[1:]])
    np.testing.assert_allclose(np.exp(subjects.outcome).T, [[np.nan, *TRAIT[2:]], AGE[1:]])
    assert left_out(account) == {"no value of y or age": 1}
    for age, message in (
        ([2 * y for y in TRAIT], "linear combination"),
        ([*"...", *AGE[3:]], "only 9 subjects"),
    ):
        with pytest.raises(InputError, match=message):
            select(analysis, age=age)


def test_a_modelled_covariate_stays_missing_in_all_its_columns(select):
    analysis = GAUSSIAN | {"covariates": ["age", "site"], "missing_covariates": "model"}
    subjects, _ = select(analysis, age=["NA", *AGE[1:]], site="a.bcabcabcab")
    assert subjects.covariate_names == ("age", "site[b]", "site[c]")
    np.testing.assert_array_equal(subjects.covariates[:3], [[np.nan, 0, 0], [41, np.nan, np.nan], [55, 1, 0]])
    with pytest.raises(InputError, match="'age' is constant"):
        select(analysis, age=["NA", *[3] * 11], site="abc" * 4)
