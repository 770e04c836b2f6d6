"""Genotype files as PLINK, bcftools, IMPUTE and the imputation servers write them, and other species'."""

import gzip

import input_files as files
import numpy as np
import pytest
from imputed_files import write_bgen, write_lines
from input_files import configure, from_calls, panel_store, random_study, study_store, write_rows

from hapscan.base.errors import InputError
from hapscan.base.text import zstandard
from hapscan.formats.samples import read_sample_table
from hapscan.formats.source import GenotypeSource
from hapscan.study.genotypes import open_study

STUDY = random_study(1, snps=13)


def assert_is_the_study(path):
    store = study_store(path)
    assert store.variants().to_numpy()[:, :4].tolist() == [list(site[1:]) for site in STUDY.sites]
    assert list(store.samples["iid"]) == STUDY.names
    np.testing.assert_array_equal(store.calls(), STUDY.calls)


def test_a_fam_with_further_phenotypes_and_a_bim_without_centimorgans(tmp_path):
    path = files.write_bed(STUDY, tmp_path / "a")
    write_rows(tmp_path / "a.fam", [(*row, 1.5, "NA") for row in STUDY.fam])
    write_rows(tmp_path / "a.bim", [(*site[:3], site[4], site[3]) for site in STUDY.sites])
    assert_is_the_study(path)
    assert set(GenotypeSource(path, pedigree=tmp_path / "a.fam").samples["phenotype"]) == {"-9"}
    write_rows(tmp_path / "a.fam", [*STUDY.fam[:-1], ("a b", *STUDY.fam[-1][1:])])
    with pytest.raises(InputError, match="line 23: has 7 fields where 6"):
        GenotypeSource(path)


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_a_bed_with_a_row_for_each_sample(packed, tmp_path, monkeypatch):
    monkeypatch.setattr("hapscan.formats.bed._BYTES_TURNED", 50)
    turned = files.write_bed(from_calls(STUDY.calls.T), tmp_path / "turned").read_bytes()
    path = files.write_bed(STUDY, tmp_path / "a")
    path.write_bytes(packed(b"\x6c\x1b\x00" + turned[3:]))
    assert_is_the_study(path)


def test_a_pvar_packed_with_zstandard(tmp_path):
    path, plain = files.write_pgen(STUDY, tmp_path / "a"), tmp_path / "a.pvar"
    (tmp_path / "a.pvar.zst").write_bytes(content := zstandard().compress(plain.read_bytes()))
    plain.unlink()
    assert_is_the_study(path)
    (tmp_path / "a.pvar.zst").write_bytes(content[:-5])
    with pytest.raises(InputError, match="truncated"):
        GenotypeSource(path)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (files.write_dump, "a.ped"),
        (files.write_dump, "a.hap.gz"),
        (files.write_dump, "a.map"),
        (files.write_dump, "a_chr7_phased"),
        (files.write_phase3, "a_chr7.haps"),
        (files.write_vcf, "a.bcf"),
        (files.write_bcf, "a.vcf.gz"),
        (files.write_bgen, "a.gen"),
        (files.write_bed, "a.ped"),
        (files.write_pgen, "a.dat"),
    ],
)
def test_content_decides_where_the_name_misleads(write, name, tmp_path):
    assert_is_the_study(write(STUDY, tmp_path / "a").rename(tmp_path / name))


def test_the_phase_of_the_first_allele_may_be_given(tmp_path):
    store = panel_store(write_lines(tmp_path / "a.vcf", "7 1 a A G . . GT |0|1 1|0 /1/1 |.|."))
    assert store.haplotypes().tolist() == [[0, 1, 1, 0, 1, 1, -1, -1]]
    assert study_store(write_lines(tmp_path / "x.vcf", "X 1 a A G . . GT /0/1 |1"), "X").calls().tolist() == [
        [1, 2]
    ]


def test_a_mark_in_filter_is_no_failure_and_a_failure_is_named(tmp_path):
    verdicts = ["PASS;GENOTYPED", "GENOTYPED_ONLY", "PASS", "GENOTYPED;LowQual"]
    lines = [f"7 {row + 1} rs{row} A G {verdict} . GT 0/1" for row, verdict in enumerate(verdicts)]
    store = study_store(write_lines(tmp_path / "a.vcf", *lines))
    assert store.names() == ["rs0", "rs1", "rs2"]
    assert store.account["remarks"] == {
        "records that `calls.keep_filtered` would keep, with the filter 'LowQual'": 1
    }


@pytest.mark.parametrize("spelling", ["{1}", "{1}_{1}", "0_{1}", "{0}_{1}", "{0} {1}"])
def test_a_resorted_sample_file_is_refused_however_the_bgen_spells_names(spelling, tmp_path):
    people = [(f"f{number // 2}", f"p{number}") for number in range(6)]
    path = write_bgen(
        tmp_path / "a.bgen", [np.eye(3)[[0] * 6]], samples=[spelling.format(*own) for own in people]
    )

    def with_table(rows):
        write_rows(tmp_path / "a.sample", [("ID_1", "ID_2"), (0, 0), *rows])
        return list(GenotypeSource(path).samples["iid"])

    assert with_table(people) == [iid for _, iid in people]
    assert with_table([(name, name) for name in "uvwxyz"]) == list("uvwxyz")
    for rows in (people[::-1], [("gone", "gone"), people[2], people[1], *people[3:]]):
        with pytest.raises(InputError, match="another order"):
            with_table(rows)


def test_haploid_calls_overrule_the_sex_that_bcftools_makes_up(tmp_path):
    write_rows(tmp_path / "a_chrX.samples", [["sample population group sex"], ["a a a 2"], ["b b b 2"]])
    write_rows(tmp_path / "a_chrX.legend", [["id position a0 a1"], ["rs1 5 A G"], ["rs2 6 A G"]])
    path = write_rows(tmp_path / "a_chrX.hap", [["1 - 0 1"], ["0 - 1 1"]])
    assert list(panel_store(path, "X").samples["sex"]) == [1, 2]
    assert set(GenotypeSource(path).samples["population"]) == {""}


def test_one_table_of_samples_serves_every_chromosome(tmp_path):
    path = files.write_impute(STUDY, tmp_path / "panel")
    (tmp_path / "panel_chr7.sample").rename(tmp_path / "panel.sample")
    assert_is_the_study(path)
    table = (tmp_path / "panel.sample").rename(tmp_path / "people.txt")
    assert list(panel_store(path, pedigree=str(table), population="CEU").samples["iid"]) == STUDY.names
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match="lists 22 samples, but panel_chr7.hap.gz holds 23"):
        panel_store(path, pedigree=str(table))


def test_plinks_heading_wins_and_patid_is_a_father_only_beside_matid(tmp_path):
    table = read_sample_table(write_rows(tmp_path / "a", [["subject IID patid"], ["x a b"]]))
    assert table[["iid", "father"]].to_numpy().tolist() == [["a", ""]]
    assert (
        read_sample_table(write_rows(tmp_path / "a", [["indid patid matid"], ["a b c"]]))["father"][0] == "b"
    )


def on_chromosomes(stem, *chromosomes, position=1000):
    sites = [(chrom, f"rs{chrom}", position, "A", "G") for chrom in chromosomes]
    return files.write_bed(from_calls([[0, 1]] * len(sites), sites), stem)


def test_cattle_have_29_autosomes_and_x_is_30(tmp_path):
    path = on_chromosomes(tmp_path / "a", 9, 23, 25, 26, 29, 30, 33)
    with pytest.raises(InputError, match="has a chromosome 29.*Set `autosomes`"):
        GenotypeSource(path).chromosomes()
    config = configure(tmp_path, path, autosomes=29)
    assert open_study(config).chromosomes() == ["9", "23", "25", "26", "29", "X", "MT"]
    for chrom, expected in (("23", ["rs23", False]), ("X", ["rs30", True])):
        assert study_store(path, chrom, autosomes=29).variants()[
            ["id", "haploid_males"]
        ].to_numpy().tolist() == [expected]


def test_a_sheeps_last_chromosome_is_too_long_to_be_mt(tmp_path):
    with pytest.raises(InputError, match="at 40,000,000 on chromosome 26, beyond the end of the human MT"):
        GenotypeSource(on_chromosomes(tmp_path / "a", 1, 26, position=40_000_000)).chromosomes()


def test_no_file_that_fits_the_template_is_passed_over(tmp_path):
    template = tmp_path / "chr{chrom}.bed"
    for code, chrom in {"2": 2, "2L": "chr2L", "X_PAR1": "X", "X_nonPAR": "X"}.items():
        on_chromosomes(tmp_path / f"chr{code}", chrom, position=len(code))
    assert GenotypeSource(template).chromosomes() == ["2", "X", "2L"]
    assert [len(study_store(template, chrom)) for chrom in ("2L", "X")] == [1, 2]
    on_chromosomes(tmp_path / "chr2_old", 2)
    with pytest.raises(InputError, match="chr2_old.bed: is named for chromosome 2_old.*move it away"):
        GenotypeSource(template).check_files()
    on_chromosomes(tmp_path / "chr27", 27)
    with pytest.raises(InputError, match="chr27.bed: has a chromosome 27"):
        GenotypeSource(template).chromosomes()
