"""Each kind of awkward record is handled, or left out under a reason of its own."""

import numpy as np
import pytest
from input_files import (
    from_calls,
    panel_store,
    random_study,
    study_store,
    write_bed,
    write_ped,
    write_vcf_rows,
)

from hapscan.base.errors import InputError
from hapscan.formats.screening import REASONS
from hapscan.formats.source import GenotypeSource


def vcf(folder, *lines, names="abc"):
    """Each line has CHROM POS ID REF ALT FILTER FORMAT and the calls."""
    rows = [[*fields[:5], ".", fields[5], ".", *fields[6:]] for fields in map(str.split, lines)]
    return write_vcf_rows(folder / "study.vcf", names, rows)


def test_every_unusable_record_is_counted_under_its_reason(tmp_path):
    (tmp_path / "out").write_text("in_exclude_list\n")
    cases = [
        ("multi_allelic", 1, "A", "C,G"),
        ("indel", 2, "A", "ACC"),
        ("symbolic_allele", 3, "A", "<DEL>"),
        ("symbolic_allele", 4, "A", "*"),
        ("symbolic_allele", 5, "G", "G]2:321]"),
        ("indel_code", 6, "I", "D"),
        ("multi_base", 7, "AC", "GT"),
        ("no_alleles", 8, "N", "."),
        ("identical_alleles", 9, "A", "A"),
        ("undeclared_allele", 10, "A", "."),
        ("split_multi_allelic", 11, "A", "C"),
        ("split_multi_allelic", 11, "A", "G"),
        ("in_exclude_list", 12, "A", "G"),
        ("unplaced", 0, "A", "G"),
    ]
    lines = [f"7 {pos} {reason} {ref} {alt} . GT 0/0 0/1 1/1" for reason, pos, ref, alt in cases]
    lines += ["7 13 failed_filter A G q10 GT 0/0 0/1 1/1", "7 2 kept a g PASS GT 0/0 0/1 1/1"]
    store = study_store(vcf(tmp_path, *lines), exclude_snps="out")
    left_out = store.left_out()
    assert list(left_out["reason"]) == list(left_out["id"])
    assert set(left_out["reason"]) <= set(REASONS)
    assert (store.account["records"], store.account["left_out"]["symbolic_allele"]) == (16, 3)
    assert store.variants().to_numpy().tolist() == [["kept", 2, "A", "G", False]]
    assert "failed_filter" in set(
        study_store(tmp_path / "study.vcf", calls={"keep_filtered": True}).variants()["id"]
    )


def test_a_keep_list_selects_snps(tmp_path):
    (tmp_path / "in").write_text("rs3\r\nrs1\r\n")
    store = study_store(write_bed(random_study(1), tmp_path / "study"), keep_snps="in")
    assert list(store.variants()["id"]) == ["rs1", "rs3"]
    assert store.account["left_out"] == {"not_in_keep_list": 10}


def test_the_fuller_of_two_probes_is_kept_and_ids_become_unique(tmp_path):
    store = study_store(
        vcf(
            tmp_path,
            "7 10 first A G . GT ./. 0/1 1/1",
            "7 10 second T C . GT 0/0 0/1 1/1",
            "7 20 . A G . GT 0/0 0/0 0/1",
            "7 30 rs1 A G . GT 0/0 0/1 0/1",
            "7 40 rs1 A G . GT 0/1 0/1 0/1",
        )
    )
    assert list(store.variants()["id"]) == ["second", "7:20", "rs1:30", "rs1:40"]
    assert store.calls().tolist() == [[0, 1, 2], [0, 0, 1], [0, 1, 1], [1, 1, 1]]
    assert store.account["left_out"] == {"repeated_position": 1}


def test_records_in_different_blocks_are_screened_against_each_other(tmp_path, monkeypatch):
    path = vcf(
        tmp_path,
        "7 40 rs1 A G . GT 0/1 0/1 0/1",
        "7 10 first A G . GT ./. 0/1 1/1",
        *(f"7 {place} indel{place} A GT . GT 0/0 0/0 0/1" for place in range(55, 50, -1)),
        "7 20 split A G . GT 0/0 0/0 0/1",
        "7 30 rs1 A G . GT 0/0 0/1 0/1",
        "7 10 second T C . GT 0/0 0/1 1/1",
        "7 20 split A C . GT 0/0 0/0 0/1",
    )
    whole = study_store(path)
    expected = whole.variants(), whole.left_out(), whole.calls().tolist(), whole.account
    monkeypatch.setattr("hapscan.formats.convert._MOST_RECORDS_AT_ONCE", 2)
    monkeypatch.setattr("hapscan.formats.scratch._ROWS_AT_ONCE", 2)
    monkeypatch.setattr("hapscan.formats.arrayfile._SPOOLED_BYTES", 16)
    store = study_store(path)
    assert list(store.variants()["id"]) == ["second", "rs1:30", "rs1:40"]
    assert list(store.left_out()["pos"]) == [10, 20, 20, *range(51, 56)]
    assert store.account["remarks"]["SNPs out of order, sorted"] == 5
    assert store.variants().equals(expected[0])
    assert store.left_out().equals(expected[1])
    assert (store.calls().tolist(), store.account) == expected[2:]


def test_an_unsorted_file_is_sorted_with_its_calls(tmp_path):
    study = random_study(2)
    store = study_store(write_bed(study.part(np.random.default_rng(2).permutation(12)), tmp_path / "study"))
    assert list(store.positions) == [site[2] for site in study.sites]
    np.testing.assert_array_equal(store.calls(), study.calls)
    np.testing.assert_array_equal(store.calls(store.between(2000, 4000)), study.calls[1:4])
    assert store.variants(store.between(10**6, 10**7)).empty


@pytest.mark.parametrize(
    ("given", "read"),
    [(["13", "24"], ["AG", "CT"]), (["12", "21"], ["12", "21"]), ([("C", "-9"), "AG"], ["C0", "AG"])],
)
def test_digits_for_alleles(given, read, tmp_path):
    study = from_calls([[0, 0], [0, 1]], [("7", f"rs{row}", row + 1, *given[row]) for row in range(2)])
    variants = study_store(write_bed(study, tmp_path / "study")).variants()
    assert list(variants["ref"] + variants["alt"]) == read


def test_a_ped_file_may_hold_indels_third_alleles_and_compound_calls(tmp_path):
    path = write_ped(from_calls([[0]] * 4), tmp_path / "study")
    path.write_text('"a" a 0 0 1 1  A A  A AT  A C  T 0\nb b 0 0 1 1  AG AA GG CC\n')
    store = study_store(path)
    assert store.calls().tolist() == [[0, 1], [-1, 0]]
    assert store.account["left_out"] == {"indel": 1, "multi_allelic": 1}


def test_haploid_and_half_missing_calls(tmp_path):
    path = vcf(tmp_path, "chrX 5000000 x A G . GT:DP 1:3 0|1:4 1/.", "Chr7 10 a A G . GT 1 . 1/0")
    on_x, autosome = study_store(path, "X"), study_store(path)
    assert on_x.calls().tolist() == [[2, 1, -1]]
    assert on_x.account["remarks"] == {"half-missing calls, made missing": 1, "haploid calls": 1}
    assert autosome.calls().tolist() == [[-1, -1, 1]]
    assert autosome.account["remarks"] == {"haploid calls at diploid sites, made missing": 1}
    assert list(panel_store(path, "X").samples["sex"]) == [1, 2, 2]


@pytest.mark.parametrize("second", ["GT 0/1 0|0 1|1", "GT:PS 0|1:5 0|0:5 1|1:5"])
def test_a_panel_is_phased_only_if_all_of_it_is(second, tmp_path):
    first = "7 1 a A G . GT 1|0 0/0 ./."
    assert panel_store(vcf(tmp_path, first)).haplotypes().tolist() == [[1, 0, 0, 0, -1, -1]]
    assert not panel_store(vcf(tmp_path, first, f"7 2 b A G . {second}")).is_phased


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("7 1 a A G . GT 0/0 0/2 0/0", "line 4: sample 'b' has the call '0/2'"),
        ("7 1 a A G . GT 0/0 0/0 0/1/1", "sample 'c' has the call '0/1/1'"),
        ("7 1 a A G . GT 0/0 0/0", "11 fields where 12"),
        ("7 1 a A G . DP 1 1 2", "without GT"),
        ("7 1.23E+08 a A G . GT 0/0 0/0 0/0", "'1.23E.08' is not a position"),
    ],
)
def test_a_bad_line_is_named(line, message, tmp_path):
    with pytest.raises(InputError, match=message):
        study_store(vcf(tmp_path, line))


def test_chromosome_codes_and_the_pseudo_autosomal_regions(tmp_path):
    places = [("23", 10**6), ("chrX", 2_700_000), ("25", 2_900_000), ("X", "1.55e+08")]
    places += [("24", 1), ("26", 1), ("chrM", 2), ("Chr22", 1), ("022", 2), ("0", 1), ("chrUn_1", 1)]
    sites = [(chrom, f"rs{row}", pos, "A", "G") for row, (chrom, pos) in enumerate(places)]
    path = write_bed(from_calls([[0, 1]] * len(sites), sites), tmp_path / "study")
    source = GenotypeSource(path)
    assert source.chromosomes() == ["22", "X", "Y", "MT", "chrUn_1"]
    assert source.unplaced() == ["rs9"]
    for build, haploid in {None: [1, 1, 0, 1], "hg19": [0, 1, 0, 0], "GRCh38": [0, 0, 0, 1]}.items():
        assert list(study_store(path, "X", genome_build=build).column("haploid_males")) == haploid
