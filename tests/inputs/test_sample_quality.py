"""Faulty samples are left out or named, and sound ones of any ancestry are not."""

import numpy as np
import pytest
from families import config_of, haplotypes, write_study
from input_files import unrelated, write_rows

from hapscan.pipeline.validation import validate
from hapscan.study.genome import Genome
from hapscan.study.genotypes import open_study

PEOPLE = 203


def one_ancestry(snps, seed=1):
    return haplotypes(np.random.default_rng(seed), snps, np.zeros((PEOPLE, 2), int)).sum(
        axis=2, dtype=np.int8
    )


def checked(folder, analysis=None, **settings):
    """The subjects, the account, and the flagged samples by problem."""
    found = validate(config_of(folder, {"relatives": "ignore"} | (analysis or {}), **settings))
    table = found.tables["main"].get("flagged_samples.tsv")
    flagged = {} if table is None else table.groupby("problem")["iid"].agg(list).to_dict()
    return found.subjects["main"], found.accounts["main"], flagged


def test_packed_counts_are_those_of_the_calls(tmp_path):
    calls = np.random.default_rng(2).integers(-1, 3, (700, PEOPLE))
    calls[:, 5], calls[:, 6] = -1, 1
    write_study(tmp_path, calls)
    config = config_of(tmp_path)
    called, hets = Genome(config, open_study(config)).assayed.by_sample(np.arange(1, 700))
    np.testing.assert_array_equal(
        [called, hets], [(calls[1:] >= 0).sum(axis=0), (calls[1:] == 1).sum(axis=0)]
    )


def test_a_low_call_rate_is_named_without_the_key_and_left_out_with_it(tmp_path):
    calls = one_ancestry(100)
    calls[:80, :3] = calls[:10, 3] = calls[:11, 4] = -1
    write_study(tmp_path, calls)
    subjects, account, flagged = checked(tmp_path)
    assert len(subjects.samples) == PEOPLE
    assert flagged == {"call_rate": ["s0", "s1", "s2", "s4"]}
    assert "`qc.min_sample_call_rate: 0.9`" in account["warnings"][0]
    assert account["warnings"][0].endswith("'s0', 's1', 's2', 's4'.")
    for regions in ([], ["2:1-5"]):
        subjects, account, flagged = checked(tmp_path, defaults=2, regions=regions)
        assert subjects.samples[:2].tolist() == [3, 5]
        assert (account["left_out"][0]["count"], account["warnings"]) == (4, [])
        assert flagged == {"call_rate": ["s0", "s1", "s2", "s4"]}


def test_assays_that_failed_for_most_and_y_do_not_count_against_samples(tmp_path):
    calls = one_ancestry(100)
    calls[:20, 30:] = calls[80:, ::2] = -1
    write_study(tmp_path, calls)
    sites = [("Y" if row >= 80 else 1, f"rs{row}", 0, row + 1, "A", "G") for row in range(100)]
    write_rows(tmp_path / "study.bim", sites)
    subjects, account, _ = checked(tmp_path, defaults=2)
    assert (len(subjects.samples), account["sample_qc"]["snps"]) == (PEOPLE, 60)


def test_a_call_rate_from_a_few_snps_brings_a_warning(tmp_path):
    calls = one_ancestry(9)
    calls[0, :4] = -1
    write_study(tmp_path, calls)
    assert checked(tmp_path)[1]["warnings"] == []
    assert "rests on 9 SNPs" in checked(tmp_path, defaults=2)[1]["warnings"][0]


def test_a_parent_with_a_low_call_rate_is_not_used(tmp_path):
    calls, fam = np.ones((60, 6), int), [("0", *row[1:]) for row in unrelated(6)]
    fam[1], fam[5] = ("0", "s1", "s0", "s2", "0", "-9"), ("0", "s5", "s3", "s4", "0", "-9")
    calls[:30, 0] = -1
    write_study(tmp_path, calls, {"case": [0, 1, 0, 0, 0, 1]}, fam)
    subjects = checked(tmp_path, {"design": "triads", "methods": ["transmission"]}, defaults=2)[0]
    assert (subjects.fathers.tolist(), subjects.mothers.tolist()) == ([-1, 3], [2, 4])


@pytest.mark.parametrize(("on_x", "expected"), [(200, {"sex": ["s0", "s150"]}), (20, {})])
def test_a_sex_that_x_contradicts_is_named(on_x, expected, tmp_path):
    pairs = haplotypes(np.random.default_rng(3), on_x, np.zeros((PEOPLE, 2), int))
    pairs[on_x // 20 :, :100, 1] = pairs[on_x // 20 :, :100, 0]  # The start is pseudo-autosomal.
    sex = np.where(np.arange(PEOPLE) < 100, 1, 2)
    sex[[0, 150, 1, 151]] = 2, 1, 0, 0
    write_study(
        tmp_path, pairs.sum(axis=2), fam=[(*row[:4], sex[k], "-9") for k, row in enumerate(unrelated(PEOPLE))]
    )
    write_rows(
        tmp_path / "study.bim", [("X", f"x{row}", 0, 500_000 * (row + 1), "A", "G") for row in range(on_x)]
    )
    _, account, flagged = checked(tmp_path)
    assert flagged == expected
    assert account["sample_qc"]["sex_contradicted"] == (2 if expected else None)


def test_heterozygosity_is_judged_within_an_ancestry(tmp_path):
    random, snps = np.random.default_rng(4), 4000
    major = random.uniform(0.1, 0.9, snps)
    minor = random.beta(major * 2, (1 - major) * 2)  # A third less heterozygous.
    frequencies = np.repeat(major[:, None], 2 * PEOPLE, axis=1).reshape(snps, PEOPLE, 2)
    frequencies[:, 180:] = minor[:, None, None]
    pairs = (random.random(frequencies.shape) < frequencies).astype(np.int8)
    for inbred in (0, 181):
        pairs[: snps // 3, inbred, 1] = pairs[: snps // 3, inbred, 0]
    calls = pairs.sum(axis=2)
    calls[:, 1][(calls[:, 1] != calls[:, 2]) & (random.random(snps) < 0.4)] = 1
    write_study(tmp_path, calls, spacing=100_000)
    _, account, flagged = checked(tmp_path)
    assert flagged == {"heterozygosity": ["s0", "s1", "s181"]}
    assert account["warnings"][0].startswith("3 samples are far more or far less heterozygous")


@pytest.mark.parametrize("dosages", [True, False])
def test_uncertain_dosages_are_no_missing_calls(dosages, tmp_path):
    calls = one_ancestry(60)
    write_study(tmp_path, calls)
    cells = np.abs(calls - np.random.default_rng(5).uniform(0, 0.45, calls.shape)).round(2).astype(str)
    cells[:30, 7] = "."
    heading = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    rows = [["##fileformat=VCFv4.2"], heading + [f"s{row}" for row in range(PEOPLE)]]
    rows += [[1, row + 1, f"rs{row}", "A", "G", ".", ".", ".", "DS", *own] for row, own in enumerate(cells)]
    path = write_rows(tmp_path / "study.vcf", rows, "\t")
    config = config_of(tmp_path, defaults=2, calls={"dosages": dosages}).model_copy(
        update={"genotypes": path}
    )
    assert [entry["examples"] for entry in validate(config).accounts["main"]["left_out"]] == [["s7"]]
