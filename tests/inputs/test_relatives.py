"""Relatives are found from genotypes, pedigrees and files, and strangers never are."""

import shutil
import subprocess
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from families import beget, config_of, haplotypes, validated, write_study
from input_files import unrelated, write_rows

from hapscan.base.errors import InputError
from hapscan.engine.genetics.king import estimate_kinship
from hapscan.engine.genetics.kinship import RelatedPairs, pedigree_kinship
from hapscan.engine.genetics.unrelated import unrelated_set
from hapscan.pipeline.lookup import find_selection
from hapscan.pipeline.validation import validate
from hapscan.scan.setup import sample_of
from hapscan.study.genome import Genome
from hapscan.study.genotypes import open_study
from hapscan.study.subjects import load_subjects, save_subjects

PEOPLE = 121
# 0 and 1 are the parents of 2 and 3, and 4 is a copy of 5. 7 and 8 are children of 6 and of others.
PARENTS = {2: (0, 1), 3: (0, 1), 7: (6, 121), 8: (6, 122)}
TRUTH = dict.fromkeys([(0, 2), (0, 3), (1, 2), (1, 3), (2, 3), (6, 7), (6, 8)], 0.25)
TRUTH |= {(4, 5): 0.5, (7, 8): 0.125}


@pytest.fixture(scope="module")
def calls():
    """Two ancestries, ten people with a parent from each, and missing calls."""
    random, ancestry = np.random.default_rng(1), np.zeros((PEOPLE + 2, 2), dtype=int)
    ancestry[60:110] = ancestry[110:120, 0] = 1
    people = haplotypes(random, 6000, ancestry)
    for child, parents in PARENTS.items():
        beget(random, people, child, *parents)
    people[:, 4] = people[:, 5]
    calls = people[:, :PEOPLE].sum(axis=2, dtype=np.int8)
    calls[random.random(calls.shape) < np.where(np.arange(PEOPLE) == 3, 0.3, 0.005)] = -1
    return calls


def as_dict(pairs):
    return {} if pairs is None else {(one, other): value for one, other, value in zip(*pairs, strict=True)}


def estimated(calls):
    return estimate_kinship(calls.__getitem__, np.arange(len(calls)), calls.shape[1])


def with_parents(parents, count=PEOPLE):
    fam = unrelated(count)
    for child, (father, mother) in parents.items():
        fam[child] = (f"s{child}", f"s{child}", f"s{father}", f"s{mother}", "0", "-9")
    return [("0", *row[1:]) for row in fam]


def test_the_estimates_are_those_of_the_printed_formula(calls, monkeypatch):
    monkeypatch.setattr("hapscan.engine.genetics.king._PEOPLE_AT_ONCE", 5)
    monkeypatch.setattr("hapscan.engine.genetics.king._SCREEN_SNPS", 3000)
    found = as_dict(estimated(calls).pairs)
    assert found == pytest.approx(TRUTH, abs=0.03)
    for pair, kinship in found.items():
        one, other = calls[(calls[:, pair] >= 0).all(axis=1)][:, pair].T.astype(int)
        assert kinship == 0.5 - ((one - other) ** 2).sum() / (4 * min((one == 1).sum(), (other == 1).sum()))


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs PLINK 2")
def test_plink_agrees_and_its_files_are_read(calls, tmp_path):
    write_study(tmp_path, calls)
    command = "plink2 --bfile study --threads 1 --memory 1000 --make-king-table --out plink"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    theirs, ours = (
        as_dict(validated(tmp_path, kinship="plink.kin0")[0].related),
        as_dict(estimated(calls).pairs),
    )
    assert ours == pytest.approx({pair: theirs[pair] for pair in TRUTH}, abs=1e-6)


def test_adjust_keeps_everyone_and_names_the_pairs_outside_the_account(calls, tmp_path):
    write_study(tmp_path, calls)
    (tmp_path / "out").write_text("s1\n")
    found = validate(config_of(tmp_path, exclude="out"))
    subjects, account = found.subjects["main"], found.accounts["main"]
    first, second, kinship = subjects.related
    named = as_dict((subjects.samples[first], subjects.samples[second], kinship))
    assert named == pytest.approx({pair: TRUTH[pair] for pair in TRUTH if 1 not in pair}, abs=0.03)
    assert account["relatives"]["pairs"] == {"duplicate": 1, "first": 5, "second": 1, "third": 0}
    assert account["warnings"][0].startswith("1 pairs of subjects are duplicates")
    closest = found.relatives["main"].iloc[0].tolist()
    assert closest == ["s4", "s4", "s5", "s5", 0.5, "duplicate", "genotypes", "both"]
    assert "s4 and s5 (0.500)" in "\n".join(found.lines())
    assert "s4" not in str(account)
    assert as_dict(validated(tmp_path, exclude="out", regions=["2:1-5"])[0].related) == as_dict(
        subjects.related
    )
    save_subjects(subjects, tmp_path / "saved")
    assert as_dict(load_subjects(tmp_path / "saved").related) == as_dict(subjects.related)


def test_on_x_the_pairs_are_numbered_among_those_of_known_sex(calls, tmp_path):
    write_study(tmp_path, calls)
    subjects, analysis = validated(tmp_path)[0], config_of(tmp_path).analyses["main"]
    assert as_dict(sample_of(subjects, analysis, False).related).keys() == TRUTH.keys()
    assert sample_of(replace(subjects, sex=1 * (np.arange(PEOPLE) > 7)), analysis, True).related is None
    sample = sample_of(replace(subjects, sex=1 * ~np.isin(np.arange(PEOPLE), [0, 2, 6])), analysis, True)
    assert list(as_dict(sample.related)) == [(0, 1), (2, 3), (4, 5)]


def test_exclude_keeps_the_most_subjects_and_then_the_most_cases(calls, tmp_path):
    write_study(tmp_path, calls)
    subjects, account, table = validated(tmp_path, {"relatives": "exclude"})
    assert subjects.samples[:5].tolist() == [0, 1, 5, 7, 9]
    assert subjects.related is None
    assert [(part["reason"], part["count"]) for part in account["left_out"]] == [("relative of a subject", 5)]
    assert "s2" not in str(account)
    assert table["kept"].value_counts().to_dict() == {"1": 5, "2": 2, "neither": 2}


@pytest.mark.parametrize("analysis", [{"relatives": "ignore"}, {"design": "triads"}])
def test_nothing_is_read_for_triads_or_under_ignore(analysis, calls, tmp_path):
    write_study(tmp_path, calls[:10], fam=with_parents({3: (0, 2)}))
    (tmp_path / "bad").write_text("no pairs")
    found = validate(config_of(tmp_path, analysis, kinship="bad"))
    assert (found.subjects["main"].related, found.accounts["main"]["relatives"]) == (None, None)
    assert found.warnings[0].startswith("`kinship` is not used")


def test_a_run_s_estimate_is_reused_until_the_genotypes_change(calls, tmp_path, monkeypatch):
    write_study(tmp_path, calls)
    (tmp_path / "results/work").mkdir(parents=True)
    first = as_dict(validated(tmp_path)[0].related)
    with monkeypatch.context() as patch:
        patch.setattr("hapscan.study.genome.sample_snps", None)
        patch.setattr("hapscan.study.kinship.estimate_kinship", None)
        assert as_dict(find_selection(config_of(tmp_path), "main").subjects.related) == first
    write_study(tmp_path, calls[:, ::-1])
    assert (115, 116) in as_dict(validated(tmp_path)[0].related)


@pytest.mark.parametrize(("snps", "spacing"), [(400, 10_000), (6000, 100)])
def test_few_snps_or_one_locus_leave_the_pedigree_alone(snps, spacing, calls, tmp_path):
    write_study(tmp_path, calls[:snps], fam=with_parents(PARENTS), spacing=spacing)
    subjects, account, table = validated(tmp_path)
    assert as_dict(subjects.related) == {pair: TRUTH[pair] for pair in TRUTH if pair != (4, 5)}
    assert "too few or too closely linked" in account["remarks"][-2]
    assert set(table["source"]) == {"pedigree"}


def test_a_large_study_is_warned_and_a_small_part_of_it_is_estimated(calls, tmp_path, monkeypatch):
    monkeypatch.setattr("hapscan.study.kinship.MAX_ESTIMATED", 100)
    write_study(tmp_path, calls, fam=with_parents({2: (0, 1)}))
    subjects, account, _ = validated(tmp_path)
    assert as_dict(subjects.related) == {(0, 2): 0.25, (1, 2): 0.25}
    assert "at most 100 subjects, and there are 121" in account["warnings"][0]
    write_rows(tmp_path / "part", [[f"s{row}"] for row in range(4, 100)])
    assert list(as_dict(validated(tmp_path, keep="part")[0].related)) == [(0, 1), (2, 3), (2, 4), (3, 4)]


def test_genotypes_overrule_the_pedigree_only_where_they_can_tell(calls, tmp_path):
    write_study(tmp_path, calls, fam=with_parents({20: (21, 200), 30: (201, 202), 31: (201, 203)}))
    subjects, account, table = validated(tmp_path)
    assert as_dict(subjects.related).keys() == {*TRUTH, (30, 31)}
    assert table[table["source"] == "pedigree"]["kinship"].tolist() == [0.125]
    assert account["warnings"][0].startswith("1 pairs are close relatives by the pedigree, but not")


@pytest.mark.parametrize(("start", "stop"), [(0, 400), (1500, 4500), (0, 5000)])
def test_a_densely_typed_locus_makes_no_relatives(start, stop, calls):
    random, linked = np.random.default_rng(2), calls[:, 9:].copy()
    founders = random.integers(0, 2, (stop - start, 12))
    linked[start:stop] = founders[:, random.integers(0, 12, (PEOPLE - 9, 2))].sum(axis=2)
    assert as_dict(estimated(linked).pairs) == {}


def test_contaminated_samples_are_counted_and_are_no_family(calls, tmp_path):
    mixed = calls.copy()
    mixed[:, 40:44][np.random.default_rng(3).random((len(calls), 4)) < 0.5] = 1
    write_study(tmp_path, mixed)
    subjects, account, _ = validated(tmp_path)
    assert as_dict(subjects.related).keys() == TRUTH.keys()
    assert account["warnings"][0].startswith("4 subjects are far more heterozygous")


@pytest.mark.parametrize("read", [5, 100])
def test_the_sample_is_the_first_varying_autosomal_snp_of_each_stretch(read, calls, tmp_path, monkeypatch):
    monkeypatch.setattr("hapscan.study.genome.MANY_SNPS", read)
    some = calls[:16].copy()
    some[:, :30], some[3] = 1, 0
    for order in (np.arange(16), np.arange(16)[::-1]):
        write_study(tmp_path, some[order])
        sites = [("X" if row > 13 else 1, f"rs{row}", 0, row + 1, "A", "G") for row in order]
        write_rows(tmp_path / "study.bim", sites)
        config = config_of(tmp_path)
        sample = Genome(config, open_study(config)).common(5)
        assert len(sample.rows) == 4
        np.testing.assert_array_equal(sample.calls(np.arange(4), np.arange(PEOPLE)), some[[0, 4, 7, 11]])


def test_pedigree_kinship_is_that_of_the_textbook_recursion():
    random, count = np.random.default_rng(4), 40
    fathers, mothers = (
        np.array([random.integers(-1, child // 2) * 2 + sex if child > 5 else -1 for child in range(count)])
        for sex in (0, 1)
    )
    fathers, mothers = np.maximum(fathers, -1), np.maximum(mothers, -1)
    kinship = np.zeros((count + 1, count + 1))
    for child, (father, mother) in enumerate(zip(fathers, mothers, strict=True)):
        kinship[child, :child] = kinship[:child, child] = (kinship[father] + kinship[mother])[:child] / 2
        kinship[child, child] = (1 + kinship[father, mother]) / 2
    assert kinship.diagonal().max() > 0.5
    expected = {pair: kinship[pair] for pair in combinations(range(count), 2) if kinship[pair] > 2**-4.5}
    assert as_dict(pedigree_kinship(fathers, mothers)) == pytest.approx(expected, abs=1e-15)


def test_a_circular_pedigree_is_refused(calls, tmp_path):
    write_study(tmp_path, calls[:10], fam=with_parents({0: (1, 200), 1: (0, 201)}))
    with pytest.raises(InputError, match="someone is their own ancestor. Mend"):
        validated(tmp_path)


@pytest.mark.parametrize("seed", range(5))
def test_the_unrelated_set_is_the_best_of_all(seed):
    random = np.random.default_rng(seed)
    (first, second), cases = np.nonzero(np.triu(random.random((11, 11)) < 0.3, 1)), random.random(11) < 0.5
    sets = np.array(list(product([True, False], repeat=11)))
    sets = sets[~(sets[:, first] & sets[:, second]).any(axis=1)]
    best = sets[np.argmax(100 * sets.sum(axis=1) + sets @ (1 * cases))]
    assert unrelated_set(RelatedPairs(first, second, 0.25 + 0 * first), cases).tolist() == best.tolist()


def test_a_family_too_large_to_search_keeps_every_other_member_of_a_chain():
    chain = RelatedPairs(np.arange(200), np.arange(1, 201), np.full(200, 0.25))
    assert np.flatnonzero(unrelated_set(chain, np.arange(201) % 2 == 1)).tolist() == list(range(0, 201, 2))


KING = "FID1\tID1\tFID2\tID2\tN_SNP\tHetHet\tIBS0\tKinship\n"
GRM_IDS = "a s2\nb s1\na s0\nb s3\n"
FILES = {
    "king": {
        "x.kin0": KING + "a\ts2\tb\ts1\t9\t0.2\t0\t0.25\na\ts0\tb\ts3\t9\t0.2\t0\t-0.01\n",
        "x.kin": "FID\tID1\tID2\tN_SNP\tZ0\tPhi\tHetHet\tIBS0\tKinship\tError\n"
        "a\ts0\ts2\t9\t1\t0\t0\t0\t0.125\t1\n",
    },
    "plink": {"x.kin0": "#IID1\tIID2\tNSNP\tKINSHIP\ns1\ts2\t9\t0.25\ns2\ts0\t9\t0.125\ns2\ts1\t9\t0.25\n"},
    "spreadsheet": {"x.csv": 'Relatives\r\n"ID1";"ID2";"Kinship"\r\ns1;s2;0,25\r\n;;\r\ns0; s2;0,125\r\n'},
    "sparse": {"x.grm.sp": "0 0 1\n1 0 0.5\n1 1 1\n2 0 0.25\n2 2 1\n3 3 1\n", "x.grm.id": GRM_IDS},
    "full": {"x.grm.gz": "1 1 9 1\n2 1 9 5e-01\n3 1 9 0.25\n3 2 9 0.05\n4 4 9 1\n", "x.grm.id": GRM_IDS},
}


def from_files(folder, files, fam=None):
    fam = fam or [("ab"[row % 2], f"s{row}", 0, 0, 0, -9) for row in range(4)]
    write_study(folder, np.ones((2, 4), dtype=int), fam=fam)
    for name, text in files.items():
        (folder / name).write_bytes(text.encode())
    return validated(folder, kinship=next(iter(files)))


@pytest.mark.parametrize("files", FILES.values(), ids=FILES)
def test_each_format_gives_the_same_pairs(files, tmp_path):
    subjects, account, table = from_files(tmp_path, files)
    assert as_dict(subjects.related) == {(1, 2): 0.25, (0, 2): 0.125}
    assert account["warnings"] == []
    pd.testing.assert_series_equal(table["degree"], pd.Series(["first", "second"], [1, 0], name="degree"))


def test_what_a_file_cannot_give_is_counted(tmp_path):
    text = "ID1 ID2 Kinship\ns0 s9 0.25\ns0 s1 nan\ns0 s2 0.01\n"
    subjects, account, _ = from_files(tmp_path, {"x": text}, with_parents({3: (2, 9)}, 4))
    assert subjects.related is None
    assert "Its 1 pairs under 0.0442" in account["remarks"][-2]
    starts = (
        "x: 1 of its 4 IDs",
        "x: 1 pairs have no value",
        "1 pairs are of the first degree by the pedigree",
    )
    assert [warning[: len(start)] for warning, start in zip(account["warnings"], starts, strict=True)] == [
        *starts
    ]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"x": "IID1 IID2 PI_HAT\n"}, "starts 'IID1', 'IID2', 'PI_HAT', and has no header"),
        ({"x": ""}, "is empty"),
        ({"x": "ID1 ID2 Kinship\ns0 s1 25\n"}, "line 2: '25' is not a kinship"),
        ({"x": "ID1 ID2 Kinship\ns0 s1 high\n"}, "line 2: 'high' is not a kinship"),
        ({"x": KING + "a\ts0\tb\n"}, "line 2: has 3 fields where 8"),
        ({"x": "ID1 ID2 Kinship\nS0 S1 0.25\n"}, "none of its IDs .* letter case"),
        ({"x.grm.sp": "0 0 1\n"}, "needs x.grm.id beside it"),
        ({"x.grm.sp": "4 0 1\n", "x.grm.id": GRM_IDS}, "line 1: '4' is not a row of x.grm.id, .* 0 to 3"),
        ({"x.grm.sp": "0 0 1\n", "x.grm.id": GRM_IDS}, "ends before row 3"),
        ({"x.grm.bin": ""}, "Name a .grm.sp"),
    ],
)
def test_a_bad_file_is_refused(files, message, tmp_path):
    with pytest.raises(InputError, match=message):
        from_files(tmp_path, files)
