"""Who is analysed, with which values, and the account of everyone else."""

import json
from dataclasses import fields

import numpy as np
import pytest
from input_files import configure, from_calls, unrelated, write_bed, write_rows

from hapscan.base.errors import InputError
from hapscan.study.selection import describe, select_subjects
from hapscan.study.subjects import Subjects, load_subjects, save_subjects

CASE = [0, 1] * 6
AGE = [40, 41, 55, 43, 60, 58, 47, 39, 52, 61, 45, 50]
IDS = [f"s{number}" for number in range(12)]


@pytest.fixture
def select(tmp_path):
    def run(columns=None, analysis=None, fam=None, calls=None, **settings):
        fam = fam or unrelated(12)
        path = write_bed(from_calls(calls or [[0] * len(fam)], fam=fam), tmp_path / "study")
        columns = {"IID": IDS, "case": CASE} | (columns or {})
        columns = {name: values for name, values in columns.items() if values is not None}
        write_rows(tmp_path / "table.tsv", [list(columns), *zip(*columns.values(), strict=True)], "\t")
        analyses = {"main": {"outcome": "case"} | (analysis or {})}
        config = configure(tmp_path, path, **{"phenotypes": "table.tsv", "analyses": analyses} | settings)
        subjects, account = select_subjects(config, "main")
        assert account["genotyped"] == account["subjects"] + sum(left_out(account).values())
        return subjects, json.loads(json.dumps(account))

    return run


def left_out(account):
    return {entry["reason"]: entry["count"] for entry in account["left_out"]}


def test_rows_are_joined_by_id_as_text_and_everyone_is_counted(select):
    fam = [(name, name, 0, 0, 0, 0) for name in ("001", "01", "1", "a", "b", "c", "d")]
    columns = {"IID": ["1", "stranger", "001", "01", "b", "a", "c"], "case": [1, 0, 0, 1, "NA", 0, 1]}
    subjects, account = select(columns | {"age": [1, 2, 3, 4, 5, 2, ""]}, {"covariates": ["AGE"]}, fam)
    assert subjects.samples.tolist() == [0, 1, 2, 3]
    assert subjects.outcome.tolist() == [0, 1, 1, 0]
    assert subjects.covariates.tolist() == [[3], [4], [1], [2]]
    assert left_out(account) == {"no row of phenotypes": 1, "no value of case": 1, "no value of AGE": 1}
    assert account["warnings"] == ["1 rows of phenotypes have no genotypes: 'stranger'."]
    assert describe(account)[0] == "4 subjects of 7 genotyped: 2 cases, 2 controls"


@pytest.mark.parametrize(
    ("fam_ids", "columns", "settings"),
    [
        (lambda n: (n // 2, n % 2 + 1), {"FID": [n // 2 for n in range(12)], "IID": [1, 2] * 6}, {}),
        (lambda n: (0, f"f_s{n}"), {"FID": ["f"] * 12}, {}),
        (lambda n: (0, f"s{n}"), {"FID": IDS}, {}),
        (lambda n: (f'"s{n}"', 1), {"IID": None, "FamID": IDS}, {"id_column": "FamID"}),
        (lambda n: (0, f"s{n}"), {"IID": None, "Sample ID": IDS}, {}),
    ],
)
def test_ways_of_keying_the_table(fam_ids, columns, settings, select):
    subjects, _ = select(columns, fam=[(*fam_ids(n), 0, 0, 0, 0) for n in range(12)][::-1], **settings)
    assert subjects.outcome.tolist() == CASE[::-1]


@pytest.mark.parametrize(
    ("values", "analysis", "outcome"),
    [
        ([1, 2, "-9"], {}, [0, 1]),
        (["0.0", "1.0", "1"], {}, [0, 1, 1]),
        (["No", "YES", "yes"], {}, [0, 1, 1]),
        (["control", "Case", "?"], {}, [0, 1]),
        ([1, 2, 2], {"case_value": 1}, [1, 0, 0]),
        ([0, 1, 2], {"case_value": 2}, [0, 1]),
        ([0, 1, 2], {"case_value": 2, "control_values": [0, 1]}, [0, 0, 1]),
        (["well", "ill", "ill"], {"case_value": "Ill"}, [0, 1, 1]),
    ],
)
def test_codings_of_a_status(values, analysis, outcome, select):
    subjects, account = select({"case": values * 4}, analysis)
    assert subjects.outcome.tolist() == outcome * 4
    assert (account["cases"], account["controls"]) == (4 * sum(outcome), 4 * outcome.count(0))


def test_the_outcome_can_come_from_the_fam(select):
    fam = [(*row[:5], code) for row, code in zip(unrelated(12), [2, 1, 0, -9] * 3, strict=True)]
    for table in (None, "table.tsv"):
        subjects, account = select(analysis={"outcome": "fam"}, fam=fam, phenotypes=table)
        assert subjects.outcome.tolist() == [1, 0] * 3
        assert left_out(account) == {"no value of fam": 6}


def test_categories_and_conditioning_snps(select):
    columns = {
        "centre": ["York", "York", "Leeds", "leeds", "Leeds", "Leeds"] * 2,
        "chip": [10] * 4 + ["9.0"] * 4 + [9] * 4,
    }
    analysis = {"covariates": ["centre", "chip"], "categorical": ["chip"], "condition": ["rs1"]}
    copies = [0, 1, 2, 1, 1, 0, 1, 0, 0, 2, 2, -1]
    subjects, account = select(columns, analysis, calls=[[0] * 12, copies])
    assert subjects.covariate_names == ("centre[York]", "chip[10]", "rs1")
    assert subjects.covariate_sources == ("centre", "chip", "rs1")
    assert subjects.covariates.T.tolist() == [
        [1, 1, 0, 0, 0, 0, 1, 1, 0, 0, 0],
        [1] * 4 + [0] * 7,
        copies[:-1],
    ]
    assert (subjects.condition_calls.tolist(), subjects.condition_sites) == ([copies], (("7", 2000),))
    assert left_out(account) == {"no call at rs1": 1}
    assert account["reference_levels"] == {"centre": "Leeds", "chip": "9"}
    assert "'Leeds', 'leeds' are one level" in account["warnings"][0]


def test_repeated_measurements_are_grouped_by_subject(select):
    columns = {"IID": ["s1", "s0", "s1", "s2", "s0", "s2"], "case": [1.5, 2, 3, "NA", 5, 6]}
    subjects, account = select(columns, {"design": "cross-sectional", "repeated": True})
    assert (subjects.subject.tolist(), subjects.outcome.tolist()) == ([0, 0, 1, 1, 2], [2, 5, 1.5, 3, 6])
    assert (account["subjects"], account["observations"]) == (3, 5)


def test_a_cohort_survives_saving(select, tmp_path):
    columns = {"years": AGE, "start": [40, "NA", *range(10)], "age": AGE[::-1]}
    analysis = {"design": "cohort", "time": "years", "entry": "start", "covariates": ["age"]}
    subjects, account = select(columns, analysis)
    assert (subjects.time.tolist(), subjects.entry.tolist()) == (AGE[2:], list(range(10)))
    assert left_out(account) == {"no value of start": 1, "no time at risk": 1}
    save_subjects(subjects, tmp_path / "saved")
    loaded = load_subjects(tmp_path / "saved")
    for field in fields(Subjects):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(subjects, field.name))


def test_lists_sexes_and_suspicious_codes(select, tmp_path):
    (tmp_path / "keep").write_text("FID IID\n" + "".join(f"{name} {name}\n" for name in IDS[:10]))
    (tmp_path / "exclude").write_text("s0\nnobody\n")
    columns = {"gender": ["M", "female", "NA"] * 4, "age": [1, 999, *AGE[2:]]}
    subjects, account = select(
        columns, {"covariates": ["age"]}, keep="keep", exclude="exclude", sex_column="gender"
    )
    assert subjects.samples.tolist() == list(range(1, 10))
    assert subjects.sex.tolist() == [2, 0, 1] * 3
    assert "1 of its 2 IDs are not genotyped: 'nobody'" in account["warnings"][0]
    assert "age is 999 in 1 rows" in account["warnings"][1]


def test_triads_take_affected_children_and_unrelated_controls(select):
    people = {
        "dad": ("A", 0, 0, 1), "mum": ("A", 0, 0, None), "case": ("A", "dad", "mum", 1),
        "ill": ("A", "dad", "mum", 1), "well": ("A", "dad", "mum", 0),
        "lone": ("B", 0, 0, 0), "dyad": ("B", "gone", "lone", 1), "single": ("C", 0, 0, 1),
        "control": ("D", 0, 0, 0), "kid": ("D", "control", 0, 0),
    }  # fmt: skip
    fam = [(family, name, father, mother, 0, 0) for name, (family, father, mother, _) in people.items()]
    status = {name: row[3] for name, row in people.items() if row[3] is not None}
    subjects, account = select(
        {"IID": list(status), "case": list(status.values())}, {"design": "triads"}, fam
    )
    assert subjects.samples.tolist() == [2, 3, 6, 7, 8]
    assert (subjects.fathers.tolist(), subjects.mothers.tolist()) == ([0, 0, -1, -1, -1], [1, 1, 5, -1, -1])
    assert subjects.families.tolist() == [0, 0, 1, 2, 3]
    assert account["families"] == {"triads": 2, "dyads": 1, "singletons": 1}
    assert list(left_out(account).values()) == [3, 1, 1]
    assert "1 parents of cases are named but are not genotyped" in account["warnings"][0]


def with_x(values, message, **analysis):
    return {"age": AGE, "x": values}, {"covariates": ["age", "x"], **analysis}, message


@pytest.mark.parametrize(
    ("columns", "analysis", "message"),
    [
        ({"IID": ["s0", *IDS[:-1]]}, {}, "lines 2 and 3: both have the ID 's0'"),
        ({"IID": [name.upper() for name in IDS]}, {}, "none of its IDs.*letter case"),
        ({"IID": None, "code": IDS}, {}, "`id_column`. Column 'code' fits"),
        ({"case": [0, 1, 2] * 4}, {}, r"'0' \(4\), '1' \(4\), '2' \(4\).*Set `case_value`"),
        ({"case": ["a", "b"] * 6}, {}, "Set `case_value`"),
        ({"case": ["a", "b", "c"] * 4}, {"case_value": "a"}, "`control_values`"),
        ({}, {"case_value": 2}, "but not '2'"),
        ({"case": [1] * 12}, {}, "none is a control"),
        ({"case": ["NA"] * 12}, {}, "no subject remains"),
        ({}, {"design": "triads"}, "no case has a genotyped parent"),
        ({}, {"condition": ["rs99"]}, "'rs99' is not there"),
        (
            {"case": [0.5, *AGE[1:]]},
            {"design": "cross-sectional", "family": "poisson"},
            "line 2: '0.5'.*not a count",
        ),
        (
            {"t": AGE, "e": [0] * 11 + [51]},
            {"design": "cohort", "time": "t", "entry": "e"},
            "line 13.*comes after t",
        ),
        (
            {"case": AGE, "x": AGE},
            {"design": "cross-sectional", "covariates": ["x"]},
            "outcome is a copy of 'x'",
        ),
        with_x([*range(11), "ten"], "line 13: 'ten' in column 'x' is not a number"),
        with_x([7] * 12, "'x' is constant"),
        with_x(["a"] * 12, "'x' is constant"),
        with_x([12 * age + 1 for age in AGE], "'x' is a copy or a linear combination of 'age'"),
        with_x(["b"] * 9 + ["a", "b", "a"], "'x' separates the outcomes: all 2 subjects with 'a' are cases"),
        with_x([0, 1, 0, 5, 0, 0, 0, 9, 0, 2, 0, 0], "the covariate 'x' separates the cases"),
        with_x(
            [age + case for age, case in zip(AGE, CASE, strict=True)], "together, the covariates 'age', 'x'"
        ),
    ],
)
def test_what_would_mislead_is_refused(columns, analysis, message, select):
    with pytest.raises(InputError, match=message):
        select(columns, analysis)


@pytest.mark.parametrize(
    ("pattern", "message"), [("{} kg", "a number with a unit"), ("site{}", "120 levels.*limit of 100")]
)
def test_a_column_of_text_never_becomes_a_huge_factor(pattern, message, select):
    columns = {
        "IID": [f"s{n}" for n in range(120)],
        "case": CASE * 10,
        "x": list(map(pattern.format, range(120))),
    }
    with pytest.raises(InputError, match=message):
        select(columns, {"covariates": ["x"]}, unrelated(120))
