"""Dosages and probabilities: reading them, their QC, and what windows take of them."""

import shutil

import numpy as np
import pytest
import yaml
from imputed_files import (
    Prepared,
    haplotype_dosages,
    line,
    names,
    of_haplotypes,
    shared,
    write_bgen,
    write_lines,
    write_pgen,
    write_vcf,
)
from input_files import configure, panel_store, study_store, write_rows
from numpy.testing import assert_allclose

from hapscan.base.errors import InputError
from hapscan.formats.screen import Screen
from hapscan.formats.screening import DOSAGES_IGNORED, DOSAGES_USED, NOT_IN_WINDOWS
from hapscan.pipeline.lookup import find_chunk
from hapscan.study.calls import pedigree_of
from hapscan.study.genotypes import condition_genotypes, open_store, open_study

HALVES = haplotype_dosages(1)
DOSAGES, PROBABILITIES = HALVES.sum(axis=2), of_haplotypes(HALVES)
NAN = np.nan


def read(path, chrom="7"):
    store = study_store(path, chrom, calls={"dosages": True, "indels": True})
    return np.concatenate([own for _, own in store.probabilities(np.arange(len(store)))]).transpose(0, 2, 1)


@pytest.mark.parametrize("layout", ["DS", "GT:DS", "GP", "GT:DS:GP", "GT:DS:HDS", "HDS"])
def test_a_vcf_gives_its_most_informative_field(layout, tmp_path):
    expected = shared(DOSAGES) if layout in ("DS", "GT:DS") else PROBABILITIES
    assert_allclose(read(write_vcf(tmp_path, HALVES, layout)), expected, atol=2e-4)


def test_bcf_and_pgen_give_the_same(tmp_path):
    import pysam

    with (
        pysam.VariantFile(str(write_vcf(tmp_path, HALVES, "GT:GP"))) as text,
        pysam.VariantFile(str(tmp_path / "study.bcf"), "wb", header=text.header) as binary,
    ):
        for record in text:
            binary.write(record)
    assert_allclose(read(tmp_path / "study.bcf"), PROBABILITIES, atol=2e-4)
    assert_allclose(read(write_pgen(tmp_path, DOSAGES)), shared(DOSAGES), atol=2**-14)


@pytest.mark.parametrize(
    ("layout", "compression", "bits", "phased"),
    [
        (1, "zlib", 16, False),
        (1, None, 16, False),
        (2, "zlib", 8, False),
        (2, "zstd", 16, True),
        (2, None, 32, False),
        (2, "zlib", 11, False),
        (2, "zlib", 7, True),
        (2, "zstd", 29, True),
    ],
)
def test_every_coding_of_bgen(layout, compression, bits, phased, tmp_path):
    values = np.stack([1 - HALVES, HALVES], axis=3).reshape(6, 40, 4) if phased else PROBABILITIES.copy()
    values[:, 3], expected = NAN, PROBABILITIES * (np.arange(40) != 3)[:, None]
    options = {"layout": layout, "compression": compression}
    path = write_bgen(tmp_path / "a.bgen", values, options=options, phased=phased, bit_depth=bits)
    assert_allclose(read(path), expected, atol=max(4 / 2**bits, 1e-6))


def test_a_phased_bgen_that_plink_made_of_dosages_gives_those_dosages(tmp_path):
    values = [[[0.8, 0.2, 0.8, 0.2], [0.5, 0.5, 0.5, 0.5], [0, 1, 0.6, 0.4], [NAN] * 4]]
    path = write_bgen(tmp_path / "a.bgen", values, phased=True, bit_depth=16)
    assert_allclose(read(path)[0], [*shared([0.4, 1, 1.4]), [0, 0, 0]], atol=1e-4)


def test_bgen_with_haploid_samples_and_three_alleles(tmp_path):
    values = [[[0.1, 0.2, 0.05, 0.3, 0.15, 0.2], [0.5, 0.2, 0.3, NAN, NAN, NAN]]]
    path = write_bgen(
        tmp_path / "a.bgen", values, "AGT", "X", ploidy=np.array([2, 1], np.uint8), bit_depth=16
    )
    expected = [[[0.6, 0.35, 0.05], [0.8, 0, 0.2]], [[0.35, 0.45, 0.2], [0.7, 0, 0.3]]]
    assert_allclose(read(path, "X"), expected, atol=1e-4)
    values = [[[0.9, 0.1, 0.5, 0.5], [0.25, 0.75, NAN, NAN]]]
    for chrom, haploid in (("X", [0.25, 0, 0.75]), ("7", [0, 0, 0])):
        ploidy = np.array([2, 1], np.uint8)
        path = write_bgen(
            tmp_path / f"{chrom}.bgen", values, chrom=chrom, ploidy=ploidy, phased=True, bit_depth=16
        )
        assert_allclose(read(path, chrom), [[[0.45, 0.5, 0.05], haploid]], atol=1e-4)


@pytest.mark.parametrize(
    ("layout", "fields", "expected"),
    [
        ("GT:DS", "0/1 ./.:0.25 0/0:. ./.:.", [[0, 1, 0], [0.75, 0.25, 0], [1, 0, 0], [0, 0, 0]]),
        ("DS", "2.5e-01 .5 1.500000001 2.01", [[0.75, 0.25, 0], [0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]),
        (
            "DS:GP",
            "1:.,.,. 1:0,0,0 1:0.25,0.5,0.25 .:.",
            [[0, 1, 0], [0, 1, 0], [0.25, 0.5, 0.25], [0, 0, 0]],
        ),
        ("GP", "0.2,0.2,0.1 0,0.33,0.66", [[0.4, 0.4, 0.2], [0, 0.33, 0.67]]),
        ("GP", "0.458,10,60 90,3.0103,3.0103", [[0.9, 0.1, 0], [0, 0.5, 0.5]]),
    ],
)
def test_the_ways_to_write_a_field(layout, fields, expected, tmp_path):
    assert_allclose(read(write_lines(tmp_path / "a.vcf", line(0, layout, [fields])))[0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("layout", "value", "expected"),
    [
        ("DS", "2.4", "between 0 and 2"),
        ("DS", "0,5", "at most 1 numbers"),
        ("DS", "high", "a number"),
        ("HDS", "0.2,1.5", "between 0 and 1"),
        ("GP", "0.5", "one number for each genotype"),
        ("GP", "0.9,0.9,0.1", "probabilities that add up to 1"),
        ("GP", "80,15,25", "probabilities, plain or Phred-scaled"),
    ],
)
def test_a_bad_value_is_named(layout, value, expected, tmp_path):
    with pytest.raises(InputError, match=f"line 10: sample 's1' has the {layout} '{value}'.* be {expected}"):
        read(write_lines(tmp_path / "a.vcf", line(0, layout, [".", value])))


def test_without_the_key_calls_are_used_and_the_dosages_are_mentioned(tmp_path):
    paths = (
        write_vcf(tmp_path, HALVES, "GT:DS"),
        write_pgen(tmp_path, DOSAGES),
        write_bgen(tmp_path / "a.bgen", PROBABILITIES),
    )
    for path in paths:
        store = study_store(path)
        assert not store.has_probabilities
        assert store.account["remarks"][DOSAGES_IGNORED] == 6
        assert not any(
            record.read().lacking().any() for record in open_study(configure(tmp_path, path)).records()
        )
    assert study_store(paths[0]).calls().tolist() == HALVES.round().sum(axis=2).tolist()


def test_dosages_alone_need_no_key_and_give_a_panel_their_confident_calls(tmp_path):
    path = write_lines(
        tmp_path / "a.vcf", line(0, "DS", [0.1, 0.11, 1.05, 1.95]), line(1, "DS", [0, 1, 2, "."])
    )
    for store in (study_store(path), panel_store(path)):
        assert store.calls().tolist() == [[0, -1, 1, 2], [0, 1, 2, -1]]
    assert study_store(path).account["remarks"][DOSAGES_USED] == 1
    assert not panel_store(path).has_probabilities


def test_qc_takes_frequency_call_rate_and_r2_from_the_subjects_dosages(tmp_path):
    dosages = DOSAGES.copy()
    dosages[1, :4] = -9
    found = Prepared(write_pgen(tmp_path, dosages), 36, qc={"min_imputation_r2": 0.3})
    own = np.where(dosages < 0, NAN, dosages)[:, :36]
    frequency = np.nanmean(own, axis=1) / 2
    r2 = np.minimum(np.nanvar(own, axis=1) / (2 * frequency * (1 - frequency)), 1)
    assert_allclose(found.qc[["frequency", "imputation_r2"]].T, [frequency, r2], atol=1e-4)
    assert found.qc["call_rate"].tolist() == [1, 32 / 36, 1, 1, 1, 1]
    assert r2[2] > 0.3 > r2[4]
    assert found.qc["status"][[0, 1, 2, 4]].tolist() == ["ok", "low_call_rate", "ok", "low_r2"]
    assert found.qc["in_windows"].tolist() == [True] + [False] * 5


def test_only_a_genotyped_snp_fails_for_disequilibrium(tmp_path):
    lines = [line(row, "DS", [0.99] * 60, info) for row, info in enumerate(["TYPED;IMPUTED", "IMPUTED"])]
    found = Prepared(write_lines(tmp_path / "a.vcf", *lines), 60, calls={"imputed_windows": True})
    assert found.qc["status"].tolist() == ["hwe", "ok"]
    assert not found.qc["in_windows"].any()


@pytest.mark.parametrize(
    ("marks", "calls", "expected"),
    [
        (["AF=0.1;TYPED;IMPUTED", "IMPUTED;R2=0.99", "TYPED_ONLY"], {}, [True, False, True]),
        (["DR2=1", "DR2=0.99;IMP", "IMPACT=1"], {}, [True, False, True]),
        (["TYPED", "R2=0.99", "."], {}, [True, False, False]),
        (["TYPED", "IMPUTED", "."], {"imputed_windows": True}, [True] * 3),
        (["TYPED", "IMPUTED", "."], {"dosages": False}, [True] * 3),
        (["IMPUTED"] * 3, {}, [True] * 3),
    ],
)
def test_windows_keep_to_the_snps_marked_as_genotyped(marks, calls, expected, tmp_path):
    lines = [
        line(row, "GT:DS", ["0/0:0.01", "0/1:1", "1/1:2", "0/1:1"], info) for row, info in enumerate(marks)
    ]
    found = Prepared(write_lines(tmp_path / "a.vcf", *lines), 4, calls={"dosages": True, **calls})
    assert found.qc["in_windows"].tolist() == expected
    assert found.remarks.get(NOT_IN_WINDOWS, 0) == expected.count(False)


@pytest.mark.parametrize(
    ("layout", "males", "others"),
    [
        ("GT:DS", "0:0.1 1:0.8 1:1 0:0", "0|1:1.2 1|1:2 0|1:1"),
        ("GT:DS", "0:0.2 1:1.6 1:2 0:0", "0|1:1.2 1|1:2 0|1:1"),
        ("DS", "0.2 1.6 2 0", "1.2 2 1"),
        ("DS", "0.1 0.8 1 0", "1.2 2 1"),
        ("HDS", "0.1 0.8 1 0", "1,0.2 1,1 0,1"),
        ("GP", "0.9,0.1 0.2,0.8 0,1 1,0", "0,0.8,0.2 0,0,1 0,1,0"),
        ("GP", "0.81,0.18,0.01 0.04,0.32,0.64 0,0,1 1,0,0", "0,0.8,0.2 0,0,1 0,1,0"),
    ],
)
def test_males_on_x_are_haploid_however_they_are_written(layout, males, others, tmp_path):
    path = write_lines(tmp_path / "a.vcf", line(0, layout, [males, others], chrom="X"))
    found = Prepared(path, 7, "X", [1, 1, 1, 1, 2, 2, 0])
    expected = [[0.9, 0, 0.1], [0.2, 0, 0.8], [0, 0, 1], [1, 0, 0], [0, 0.8, 0.2], [0, 0, 1], [0, 0, 0]]
    assert_allclose(found.probabilities[0], expected, atol=1e-6)
    assert found.calls.tolist() == [[0, -1, 2, 0, -1, 2, -1]]
    p = (1.9 + 3.2) / 8
    r2 = np.square(np.array([0.2, 1.6, 2, 0, 1.2, 2]) - 2 * p).sum() / (2 * p * (1 - p) * (2 * 4 + 2))
    assert_allclose(
        found.qc.loc[0, ["call_rate", "frequency", "imputation_r2"]].tolist(), [1, p, r2], atol=1e-6
    )


def test_diploid_males_on_x_fail_but_uncertain_ones_do_not(tmp_path):
    uncertain = np.linspace(0.2, 1.8, 41).round(2)
    lines = [
        line(row, "DS", own, chrom="X")
        for row, own in enumerate([[0.02] * 20 + [1] * 18 + [2] * 3, uncertain])
    ]
    found = Prepared(write_lines(tmp_path / "a.vcf", *lines), 41, "X", [1] * 41)
    assert found.qc["status"].tolist() == ["heterozygous_males", "ok"]


def test_triads_lose_their_mendel_errors_and_need_confident_calls(tmp_path):
    lines = [line(row, "DS", own) for row, own in enumerate([[0.01, 0, 1, 1, 1, 1.98], [0.5, 1, 1, 1, 1, 2]])]
    rows = [
        (
            first,
            f"s{first + role}",
            *([f"s{first}", f"s{first + 1}"] if role == 2 else [0, 0]),
            1 + role % 2,
            2 * (role == 2),
        )
        for first in (0, 3)
        for role in range(3)
    ]
    write_rows(tmp_path / "trios.fam", rows)
    analysis = {"outcome": "fam", "design": "triads"}
    found = Prepared(
        write_lines(tmp_path / "a.vcf", *lines), 6, analysis=analysis, sex_column=None, pedigree="trios.fam"
    )
    assert found.probabilities[0].sum(axis=1).tolist() == [0, 0, 0, 1, 1, 1]
    assert found.qc[["mendel_errors", "call_rate"]].to_numpy().tolist() == [[1, 0.5], [0, 5 / 6]]


def test_a_condition_snp_gives_its_expected_copies(tmp_path):
    found = Prepared(write_pgen(tmp_path, DOSAGES), 40, analysis={"condition": ["rs3"]})
    pedigree = pedigree_of(found.subjects, found.store)
    copies = condition_genotypes(found.config, open_study(found.config), ["7:2000"], pedigree)[1]
    assert_allclose(copies[0], DOSAGES[1], atol=1e-4)
    assert_allclose(found.subjects.covariates[:, -1], DOSAGES[3], atol=1e-4)


def test_files_per_chromosome_may_order_their_samples_differently(tmp_path):
    write_bgen(tmp_path / "chr1.bgen", PROBABILITIES, chrom="1")
    write_bgen(tmp_path / "chr7.bgen", PROBABILITIES[:, :0:-1], samples=names(40)[:0:-1], bit_depth=16)
    assert_allclose(
        read(tmp_path / "chr{chrom}.bgen"), PROBABILITIES * (np.arange(40) > 0)[:, None], atol=1e-4
    )


def test_the_cache_is_smaller_than_the_input_and_follows_it(tmp_path):
    (first := tmp_path / "first").mkdir()
    halves = haplotype_dosages(2, snps=12, samples=500)
    for path in (write_vcf(first, halves, "DS", "a.vcf.gz"), write_pgen(first, halves.sum(axis=2))):
        study_store(path, calls={"dosages": True})
        size = (first / "study.store").stat().st_size
        study_store(path, "9", calls={"dosages": True})  # The table of samples alone.
        assert size - (first / "study.store").stat().st_size < path.stat().st_size
    expected = read(path)
    shutil.move(first, second := tmp_path / "second")
    store = open_store(configure(second, "study.pgen"), "7", second / "study.store")
    assert_allclose(next(store.probabilities(np.arange(1)))[1][0].T, expected[0])
    write_pgen(second, halves[::-1].sum(axis=2))
    with pytest.raises(InputError, match="study.pgen: changed during the run"):
        store.calls()


@pytest.mark.parametrize("coding", [{"bit_depth": 8}, {"bit_depth": 16, "phased": True}, "pgen"])
def test_a_glance_at_each_snp_gives_the_store_that_decoding_it_does(coding, tmp_path, monkeypatch):
    halves = np.where(np.isin(np.arange(6), [1, 4])[:, None, None], HALVES.round(), HALVES)
    halves[[1, 2], 3] = NAN
    if coding == "pgen":
        path = write_pgen(tmp_path, np.nan_to_num(halves.sum(axis=2), nan=-9))
    else:
        by_haplotype = np.stack([1 - halves, halves], axis=3).reshape(6, 40, 4)
        values = by_haplotype if "phased" in coding else of_haplotypes(halves)
        path = write_bgen(tmp_path / "a.bgen", values, **coding)
    noted, note = [], Screen.packed_or_placed
    monkeypatch.setattr(Screen, "packed_or_placed", lambda *given: noted.append(note(*given)) or noted[-1])
    study_store(path, calls={"dosages": True})
    glanced = (tmp_path / "study.store").read_bytes()
    assert [place is not None for place in noted] == [True, False, True, True, False, True]
    monkeypatch.setattr(Screen, "packed_or_placed", lambda *_: None)
    study_store(path, calls={"dosages": True})
    assert (tmp_path / "study.store").read_bytes() == glanced


def test_a_bgen_that_changes_after_it_was_read_is_refused(tmp_path):
    path, plain = tmp_path / "a.bgen", {"compression": None}
    store = study_store(write_bgen(path, PROBABILITIES, options=plain), calls={"dosages": True})
    write_bgen(path, PROBABILITIES[:, ::-1], options=plain)
    with pytest.raises(InputError, match="a.bgen: changed during the run"):
        store.calls()


@pytest.mark.parametrize("best", [0, 1])
def test_of_an_imputed_snps_repeats_the_least_uncertain_stays(best, tmp_path):
    dosages = [0.1, 1.1, 1.7, 0.9], [0.3, 1.2, 1.7, 0.8]
    lines = [f"7 5 rs{row} A G . . DS {' '.join(map(str, dosages[row != best]))}" for row in range(2)]
    assert study_store(write_lines(tmp_path / "a.vcf", *lines)).names() == [f"rs{best}"]


def test_block_sizes_change_nothing(tmp_path, monkeypatch):
    halves = np.where(np.isin(np.arange(6), [1, 4])[:, None, None], HALVES.round(), HALVES)
    path = write_vcf(tmp_path, halves, "GT:HDS")
    whole = Prepared(path, 40)
    assert_allclose(whole.probabilities, of_haplotypes(halves), atol=2e-4)
    assert whole.qc["imputation_r2"].isna().tolist() == [False, True, False, False, True, False]
    for module in ("convert", "store"):
        monkeypatch.setattr(f"hapscan.formats.{module}.BLOCK_CALLS", 170)
    parts = Prepared(path, 40)
    np.testing.assert_array_equal(parts.probabilities, whole.probabilities)
    assert_allclose(parts.qc["imputation_r2"], whole.qc["imputation_r2"], rtol=1e-12)


def test_a_single_fit_gets_the_probabilities_and_a_window_is_told_why_not(tmp_path):
    found = Prepared(write_vcf(tmp_path, HALVES, "GT:GP"), 40)
    arguments = found.config, found.config.analyses["main"], found.subjects
    chunk = find_chunk(*arguments, ["rs2"], None)
    np.testing.assert_array_equal(chunk.probabilities[0].T, found.probabilities[2])
    assert chunk.variants["imputation_r2"].tolist() == pytest.approx([found.qc["imputation_r2"][2]])
    with pytest.raises(InputError, match="rs2 has confident calls that fail QC"):
        find_chunk(*arguments, ["rs0", "rs2"], None)


@pytest.mark.slow
def test_a_scan_gives_the_same_from_each_format_and_windows_of_confident_calls(tmp_path):
    import subprocess
    import sys

    import pandas as pd

    from hapscan import fit_files

    halves = haplotype_dosages(3, snps=8, samples=300)
    halves[::2] = halves[::2].round()
    halves[6] = halves[0, ::-1]
    dosages = halves.sum(axis=2)
    paths = (
        write_vcf(tmp_path, halves, "DS"),
        write_pgen(tmp_path, dosages),
        write_bgen(tmp_path / "a.bgen", shared(dosages), bit_depth=16),
    )
    statistics = []
    for path in paths:
        settings = Prepared(path, 300, windows={"size": 2}, qc={"min_imputation_r2": 0.1}).settings
        (tmp_path / "config.yaml").write_text(yaml.safe_dump({"genotypes": path.name, **settings}))
        statistics.append(fit_files(tmp_path / "config.yaml", "rs3")["dependent"].tests["statistic"].iloc[0])
    subprocess.run(
        [sys.executable, "-m", "hapscan", "run", "config.yaml", "--cores", "1"], cwd=tmp_path, check=True
    )
    tests = (
        pd.read_csv(tmp_path / "results/main/tests.tsv.gz", sep="\t")
        .query("test == 'main'")
        .set_index("unit")
    )
    assert_allclose(statistics, tests.loc["rs3", "statistic"], rtol=2e-3)
    assert tests.index[tests["scan"] == "windows"].tolist() == ["rs0..rs2", "rs2..rs4", "rs4..rs6"]
    assert tests.index[tests["r2"].notna()].tolist() == ["rs1", "rs3", "rs5"]
