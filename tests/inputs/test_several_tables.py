"""Tables of several programs, joined by ID."""

from functools import partial

import numpy as np
import pytest
from input_files import from_calls, unrelated, write_pgen, write_rows
from small_tables import AGE, CASE, IDS, TRAIT, chosen, configured, left_out, rows_of

from hapscan.base.errors import InputError
from hapscan.pipeline.request import Request
from hapscan.study.genotypes import open_study
from hapscan.study.phenotypes import read_phenotypes

MAIN = rows_of(IID=IDS, case=CASE)
BACKWARDS = list(zip(IDS, IDS, AGE, strict=True))[::-1]


@pytest.fixture
def select(tmp_path):
    return partial(chosen, tmp_path)


@pytest.mark.parametrize(
    ("name", "rows", "column"),
    [
        ("b.eigenvec", [("#FID", "IID", "PC1"), *BACKWARDS], "PC1"),
        ("b.eigenvec", [("#IID", "PC1"), *(row[1:] for row in BACKWARDS)], "PC1"),
        ("b.eigenvec.gz", BACKWARDS, "PC1"),
        ("b.qcovar", BACKWARDS, "COVAR1"),
        ("b.psam", [("##by", "hand"), ("#FID", "IID", "age"), *BACKWARDS], "age"),
        ("b.sample", [("ID_1", "ID_2", "age"), (0, 0, "C"), *BACKWARDS], "age"),
        ("b.sample", [("ID", "age"), (0, "C"), *(row[1:] for row in BACKWARDS)], "age"),
        ("b.csv", [('""', '"age"'), *(row[1:] for row in BACKWARDS)], "age"),
        ("b.txt", [('"age"',), *(row[1:] for row in BACKWARDS)], "age"),
    ],
)
def test_each_program_s_table_is_joined_by_id(name, rows, column, select):
    subjects, account = select({"a.csv": MAIN, name: rows}, {"outcome": "case", "covariates": [column]})
    assert (subjects.outcome.tolist(), subjects.covariates[:, 0].tolist()) == (CASE, AGE)
    assert account["warnings"] == []


def test_one_table_by_family_and_another_by_both_ids(select):
    fam = [(name, "1", "0", "0", "0", "-9") for name in IDS]
    tables = {
        "a.csv": rows_of(FamID=IDS, case=CASE),
        "b.eigenvec": [(f'"{name}"', 1, age) for name, _, age in BACKWARDS[1:]],
    }
    for settings in ({}, {"id_column": "FamID"}):
        subjects, account = select(tables, {"outcome": "case", "covariates": ["PC1"]}, fam, **settings)
        assert (subjects.covariates[:, 0].tolist(), left_out(account)) == (AGE[:-1], {"no value of PC1": 1})


def test_a_shared_column_must_agree_and_fills_gaps(select):
    analysis = {"outcome": "case", "covariates": ["age"]}
    first = rows_of(IID=IDS[:8], case=CASE[:8], age=[*AGE[:7], "NA"])
    second = rows_of(IID=IDS[6:], case=CASE[6:], Age=[f"{age}.0" for age in AGE[6:]])
    subjects, _ = select({"a.csv": first, "b.csv": second}, analysis)
    assert (subjects.outcome.tolist(), subjects.covariates[:, 0].tolist()) == (CASE, AGE)

    with pytest.raises(InputError, match="b.csv, line 7: 'old' in column 'age' is not a number"):
        select({"a.csv": first, "b.csv": [*second[:-1], ("s11", 1, "old")]}, analysis)
    second[1] = ("s6", 0, 74)
    with pytest.raises(InputError, match="'age' differently.*a.csv, line 8 has '47'.*b.csv, line 2 has '74'"):
        select({"a.csv": first, "b.csv": second}, analysis)
    _, account = select({"a.csv": first, "b.csv": second}, {"outcome": "case"})
    assert "'age' differently" in account["warnings"][0]


def test_visits_are_joined_to_a_table_of_subjects(select):
    visits = rows_of(IID=IDS * 2, visit=[1] * 12 + [2] * 12, y=TRAIT + TRAIT[::-1])
    tables = {"a.csv": rows_of(IID=IDS[::-1], age=AGE[::-1], case=CASE[::-1]), "visits.csv": visits}
    analysis = {"design": "cross-sectional", "outcome": "y", "covariates": ["age"]}
    subjects, _ = select(tables, analysis | {"repeated": True})
    assert subjects.covariates[:, 0].tolist() == np.repeat(AGE, 2).tolist()
    assert subjects.outcome.reshape(12, 2).T.tolist() == [TRAIT, TRAIT[::-1]]
    assert select(tables, analysis | {"where": {"visit": [2]}})[0].outcome.tolist() == TRAIT[::-1]
    assert select(tables, {"outcome": "case"})[0].outcome.tolist() == CASE

    with pytest.raises(InputError, match="visits.csv, lines 2 and 14.*repeated: true"):
        select(tables, analysis)
    with pytest.raises(InputError, match="visits.csv, lines 2 and 14.*It lacks age"):
        select(tables, analysis | {"repeated": True, "outcome": "age", "covariates": ["y"]})
    with pytest.raises(InputError, match="lines 2 and 14.*in one table"):
        select(tables | {"a.csv": rows_of(IID=IDS * 2, age=AGE * 2)}, analysis | {"repeated": True})


def test_discrete_columns_of_a_sample_file_are_categorical(select):
    rows = rows_of(ID_1=[0, *IDS], ID_2=[0, *IDS], site=["D", *[1, 1, 2, 2, 3, 3] * 2], case=["B", *CASE])
    subjects, _ = select({"a.sample": rows}, {"outcome": "case", "covariates": ["site"]})
    assert subjects.covariate_names == ("site[2]", "site[3]")


def test_the_genotypes_own_psam_gives_its_named_columns(select, tmp_path):
    genotypes = write_pgen(from_calls([[0] * 12]), tmp_path / "study")
    columns = {"#IID": IDS, "SEX": [1, 1, 2, 2] * 3, "ill": [0, *(1 + case for case in CASE[1:])]}
    write_rows(tmp_path / "study.psam", rows_of(**columns))
    for outcome in ("fam", "ill"):
        subjects, _ = select({}, {"outcome": outcome}, genotypes=genotypes)
        assert subjects.outcome.tolist() == CASE[1:]
    write_rows(tmp_path / "study.psam", rows_of(**columns, site=["NONE", *"aaaaabbaaaa"]))
    analysis = {"outcome": "ill", "covariates": ["site"], "where": {"sex": "F"}}
    subjects, _ = select({}, analysis, genotypes=genotypes)
    assert (subjects.samples.tolist(), subjects.covariate_names) == ([2, 3, 6, 7, 10, 11], ("site[b]",))
    with pytest.raises(InputError, match="study.psam: has the phenotypes 'ill', 'site'. Name one"):
        select({}, {"outcome": "fam"}, genotypes=genotypes)


def test_row_names_that_may_count_rows_are_not_taken_for_ids(select):
    fam = [(number, number, "0", "0", "0", "-9") for number in range(1, 13)]
    rows = [('""', "patient", "case"), *zip(range(1, 13), range(12, 0, -1), CASE, strict=True)]
    with pytest.raises(InputError, match="'patient' fits the genotypes best.*row.names"):
        select({"a.csv": rows}, {"outcome": "case"}, fam)
    for column, status in (("patient", CASE[::-1]), ("row.names", CASE)):
        assert (
            select({"a.csv": rows}, {"outcome": "case"}, fam, id_column=column)[0].outcome.tolist() == status
        )


def test_the_ungenotyped_are_one_person_in_all_tables(tmp_path):
    tables = {"a.csv": MAIN, "b.covar": [("FID", "IID", "age"), *BACKWARDS]}
    analysis = {"outcome": "case", "covariates": ["age"], "ungenotyped": "include"}
    config = configured(tmp_path, tables, analysis, unrelated(5))
    joined = read_phenotypes(config, open_study(config).samples).for_analysis(config.analyses["main"])
    assert joined.people["iid"][joined.samples].tolist() == IDS
    assert joined.column("age", np.arange(12)).numbers().tolist() == AGE


def test_a_change_to_any_table_is_a_new_request(tmp_path):
    config = configured(tmp_path, {"a.csv": MAIN, "b.eigenvec": BACKWARDS}, {"outcome": "case"})
    before = Request.of(config)
    assert before.configuration.tables == (tmp_path / "a.csv", tmp_path / "b.eigenvec")
    write_rows(tmp_path / "b.eigenvec", BACKWARDS[1:])
    assert Request.of(config).scan_key != before.scan_key
