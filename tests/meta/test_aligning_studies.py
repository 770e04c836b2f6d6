"""Which SNPs and windows of the studies are pooled, and with which sign."""

import numpy as np
import pytest
from made_up_studies import Folder, folders, pooled_tables

from hapscan.meta import preview, stream


def reasons(left_out):
    return {(row.start, row.study): row.reason for row in left_out.itertuples()}


def test_alleles_are_matched_in_either_order_and_on_either_strand(tmp_path):
    first, second = folders(tmp_path)
    for start, (alleles, sign) in enumerate({"AG": 1, "GA": -1, "TC": 1, "CT": -1, "AC": 1}.items(), start=1):
        first.snp(start, "AG", beta=0.1)
        second.snp(start, alleles, beta=sign * 0.2, frequency=0.5 - sign * 0.3)
    first.snp(6)
    tests, effects, left_out = pooled_tables([first, second])
    assert (list(effects["start"]), set(effects["term"]), set(effects["baseline"])) == (
        [1, 2, 3, 4],
        {"G"},
        {"A"},
    )
    np.testing.assert_allclose(effects[["beta", "frequency"]], [[0.15, 0.2]] * 4)
    assert reasons(left_out) == {(5, "a"): "other_alleles", (5, "b"): "other_alleles", (6, "a"): "not_shared"}
    assert list(pooled_tables([first, second], min_studies=1)[0]["studies"]) == [2, 2, 2, 2, 1, 1, 1]


def ambiguous(parent, flipped):
    """After 60 plain SNPs, A/T ones whose frequencies agree, say nothing and disagree."""
    first, second = folders(parent)
    for start in range(1, 61):
        first.snp(start)
        second.snp(start, "TC" if start in flipped else "AG")
    for start, frequency in ((101, 0.2), (102, 0.49), (103, 0.8)):
        first.snp(start, "AT", beta=0.1, frequency=min(frequency, 1 - frequency))
        second.snp(start, "AT", beta=0.3, frequency=frequency)
    return first, second


@pytest.mark.parametrize(
    ("flipped", "rule", "expected"),
    [
        (range(30), "resolve", [0.2, "ambiguous_strand", -0.1]),
        ((), "resolve", [0.2, 0.2, "strand_conflict"]),
        (range(61), "resolve", ["strand_conflict", -0.1, -0.1]),
        (range(30), "same-strand", [0.2, 0.2, 0.2]),
        ((), "drop", ["ambiguous_strand"] * 3),
    ],
)
@pytest.mark.slow
def test_ambiguous_snps_are_resolved_or_counted(tmp_path, flipped, rule, expected):
    _, effects, left_out = pooled_tables(ambiguous(tmp_path, flipped), ambiguous=rule)
    beta = dict(zip(effects["start"], effects["beta"].round(6), strict=True))
    assert [beta.get(start) or reasons(left_out)[start, "b"] for start in (101, 102, 103)] == expected


@pytest.mark.slow
def test_a_strand_is_not_trusted_if_later_snps_are_flipped(tmp_path, monkeypatch):
    first, second = ambiguous(tmp_path, ())
    for start in range(1, 6):
        first.snp(start, chrom="2", unit=f"rs2{start}0")
        second.snp(start, "TC", chrom="2", unit=f"rs2{start}0")
    monkeypatch.setattr(preview, "_ENOUGH_SHARED", 55)
    monkeypatch.setattr(stream, "ROWS_AT_ONCE", 200)
    assert reasons(pooled_tables([first, second])[2])[102, "b"] == "ambiguous_strand"


def test_each_allele_of_a_site_and_each_indel_finds_its_own(tmp_path):
    first, second = folders(tmp_path)
    site = [(("A", "C"), 0.1), (("A", "G"), 0.2), (("A", "AT"), 0.3), (("AT", "A"), 0.4)]
    for study, records in ((first, site), (second, site[::-1])):
        for alleles, beta in records:
            study.snp(100, alleles, beta=beta, se=1, unit=".")
    first.snp(200, ("A", "AT"), beta=0.5, se=1).snp(300, ("A", "AT"))
    second.snp(200, ("AT", "A"), beta=-0.5, se=1, frequency=0.8).snp(300, ("AT", "A"))
    tests, effects, left_out = pooled_tables([first, second])
    assert list(effects["term"]) == ["C", "G", "AT", "A", "AT"]
    np.testing.assert_allclose(effects["beta"], [0.1, 0.2, 0.3, 0.4, 0.5])
    np.testing.assert_allclose(tests["q"], 0, atol=1e-12)
    assert reasons(left_out)[300, "b"] == "frequency_mismatch"


def test_a_repeated_record_does_not_keep_the_other_study_from_matching(tmp_path):
    first, second = folders(tmp_path)
    first.snp(100).snp(100, unit="again")
    tests, _, left_out = pooled_tables([first, second.snp(100, "CT", frequency=0.8)])
    assert (list(tests["studies"]), reasons(left_out)) == ([2], {(100, "a"): "repeated"})


def test_a_snp_may_be_typed_in_one_study_and_untyped_in_another(tmp_path):
    first, second = Folder(tmp_path / "a", 1000), Folder(tmp_path / "b", 3000)
    first.snp(100).snp(100, scan="untyped", beta=5)
    second.snp(100, scan="untyped", test={"r2": 0.6})
    tests, effects, left_out = pooled_tables([first, second])
    assert (list(tests["scan"]), list(tests["r2"]), list(effects["beta"])) == (["untyped"], [0.7], [0.1])
    assert reasons(left_out) == {(100, "a"): "repeated"}


@pytest.mark.parametrize("mode", ["dominant", "recessive"])
def test_carrying_one_allele_is_not_turned_into_carrying_the_other(tmp_path, mode):
    first, second = folders(tmp_path, mode=mode)
    first.snp(100).snp(200)
    second.snp(100, "TC").snp(200, "GA", frequency=0.8)
    tests, _, left_out = pooled_tables([first, second])
    assert (list(tests["start"]), reasons(left_out)[200, "b"]) == ([100], "other_baseline")


def test_windows_need_the_same_snps_and_covariances(tmp_path):
    studies = [*folders(tmp_path, covariances=True), Folder(tmp_path / "c")]
    model = [([0.1, 0.2], np.eye(2) / 100)]
    for k, study in enumerate(studies):
        study.snp(100)
        study.fit([(100, "A", "G"), (200, "C", "CT")], "A-C", {"G-CT": 0.2, "rare": 0.02}, model)
        study.fit(
            [(200, "C", "T"), (250 + k, "A", "G"), (300, "A", "G")], "CAA", {"TAA": 0.2, "TGG": 0.1}, model
        )
    tests, effects, left_out = pooled_tables(studies)
    assert list(zip(tests["scan"], tests["studies"], strict=True)) == [("typed", 3), ("windows", 2)]
    assert list(effects["term"]) == ["G", "G-CT", "rare"]
    assert reasons(left_out) == {
        **{(start, "c"): "no_covariances" for start in (100, 200)},
        **{(200, study): "other_alleles" for study in "ab"},
    }


def test_released_tables_lack_some_columns(tmp_path):
    old, new = Folder(tmp_path / "old"), Folder(tmp_path / "new", methods=["stratified"])
    tests, effects, _ = pooled_tables([old.snp(100).write(without=("fit", "correction")), new.snp(100)])
    assert (list(tests["method"]), list(effects["beta"])) == (["dependent+stratified"], [0.1])
