"""Every format gives the same SNPs and calls, and a damaged file is refused."""

import gzip
import os
from functools import partial

import input_files as files
import numpy as np
import pytest
from input_files import from_calls, panel_store, random_study, study_store, write_rows

from hapscan.base.errors import InputError
from hapscan.formats.layout import source_files
from hapscan.formats.screening import DOSAGES_IGNORED
from hapscan.formats.source import GenotypeSource

UNPHASED = {
    "bed": files.write_bed,
    "bed.gz": partial(files.write_bed, packing=".gz"),
    "ped": files.write_ped,
    "unphased vcf.gz": partial(files.write_vcf, separator="/", ending=".vcf.gz"),
    "bgen": files.write_bgen,
    "dump": files.write_dump,
}
PHASED = {
    "vcf": files.write_vcf,
    "indexed vcf": files.write_indexed_vcf,
    "bcf": files.write_bcf,
    "pgen": files.write_pgen,
    "phased bgen": partial(files.write_bgen, phased=True),
    "phase II": files.write_phase2,
    "HapMap 3": files.write_phase3,
    "impute": files.write_impute,
    "shapeit": files.write_shapeit,
}
WRITERS = UNPHASED | PHASED
WITH_CHROMOSOMES = ("bed", "bed.gz", "ped", "vcf", "indexed vcf", "bcf", "pgen", "bgen", "dump", "shapeit")


def assert_holds(store, study):
    assert list(store.variants()[["id", "pos", "ref", "alt"]].itertuples(index=False)) == [
        site[1:] for site in study.sites
    ]
    assert list(store.samples["iid"]) == study.names
    np.testing.assert_array_equal(store.calls(), study.calls)


@pytest.mark.parametrize("layout", WRITERS)
def test_each_format_gives_the_study_back(layout, tmp_path):
    folder = tmp_path / 'l\'étude "1" $(x) [a]'
    folder.mkdir()
    for seed, samples in enumerate((20, 21, 23)):
        study = random_study(seed, samples=samples)
        path = WRITERS[layout](study, folder / f"study{seed}")
        assert GenotypeSource(path).chromosomes() == ["7"]
        panel = panel_store(path)
        assert_holds(panel, study)
        assert panel.is_phased == (layout in PHASED)
        if panel.is_phased:
            np.testing.assert_array_equal(panel.haplotypes(), study.haplotypes.reshape(len(panel), -1))
    assert_holds(study_store(path), study)


@pytest.mark.parametrize("layout", WITH_CHROMOSOMES)
def test_a_chromosome_is_picked_out_of_a_file_with_several(layout, tmp_path):
    study = random_study(3)
    study.sites = [
        ("10" if row < 4 else "2" if row < 9 else "7", *site[1:]) for row, site in enumerate(study.sites)
    ]
    path = WRITERS[layout](study, tmp_path / "study")
    assert GenotypeSource(path).chromosomes() == ["2", "7", "10"]
    assert_holds(study_store(path, "2"), study.part(slice(4, 9)))
    assert study_store(path, "9").calls().shape == (0, 23)


@pytest.mark.parametrize("layout", WRITERS)
def test_a_truncated_file_is_refused(layout, tmp_path):
    path = WRITERS[layout](random_study(4), tmp_path / "study")
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.raises(InputError, match="truncated|cut short"):
        study_store(path)


@pytest.mark.parametrize("layout", ["ped", "vcf", "dump", "phase II", "HapMap 3", "impute", "shapeit", "bed"])
def test_random_damage_is_refused_or_read_and_never_crashes(layout, tmp_path):
    random = np.random.default_rng(5)
    path = WRITERS[layout](random_study(5, snps=3, samples=3), tmp_path / "study")
    refusals = 0
    for _ in range(25):
        victim = random.choice(source_files(path))
        original = victim.read_bytes()
        content = bytearray(gzip.decompress(original) if victim.suffix == ".gz" else original)
        start = random.integers(len(content))
        content[start : start + random.integers(4)] = random.choice(
            list(b'\n\t 0A#/|.-"\xe9'), random.integers(3)
        ).tolist()
        victim.write_bytes(content)
        try:
            account = study_store(path).account
            assert account["records"] == account["kept"] + sum(account["left_out"].values())
        except InputError as error:
            assert str(tmp_path) in str(error)  # noqa: PT017
            refusals += 1
        victim.write_bytes(original)
    assert refusals


@pytest.mark.parametrize("layout", ["ped", "vcf", "dump", "phase II", "HapMap 3", "impute", "shapeit"])
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", " \r\n\r\n"), ("utf-16", "\r")])
def test_encodings_and_line_ends_change_nothing(layout, encoding, line_end, tmp_path):
    study = random_study(6)
    path = WRITERS[layout](study, tmp_path / "study")
    for file in source_files(path):
        content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
        file.write_bytes(content.decode().replace("\n", line_end).encode(encoding))
    assert_holds(study_store(path), study)


def test_a_bed_that_does_not_fit_gives_both_sizes(tmp_path):
    study = random_study(7)
    path = files.write_bed(study, tmp_path / "study")
    write_rows(tmp_path / "study.fam", study.fam[:16])
    with pytest.raises(InputError, match="holds 75 bytes.*12 SNPs.*16 samples.*need 51"):
        GenotypeSource(path)


def test_a_fam_short_of_one_line_is_refused_though_the_size_fits(tmp_path):
    study = random_study(7)
    path = files.write_bed(study, tmp_path / "study")
    write_rows(tmp_path / "study.fam", study.fam[1:])
    with pytest.raises(InputError, match="more than the 22 samples"):
        GenotypeSource(path)


def test_files_per_chromosome_may_order_their_samples_differently(tmp_path):
    study = random_study(8)
    files.write_bed(study, tmp_path / "chr7")
    study.sites = [("23", *site[1:]) for site in study.sites]
    files.write_bed(study.part(samples=slice(None, 0, -1)), tmp_path / "chr23")
    template = tmp_path / "chr{chrom}.bed"
    assert GenotypeSource(template).chromosomes() == ["7", "X"]
    assert [file.name for file in source_files(template, "X")] == ["chr23.bed", "chr23.bim", "chr23.fam"]
    store = study_store(template, "X")
    study.haplotypes[:, 0] = -1
    assert_holds(store, study)
    assert store.account["remarks"] == {"calls of samples absent from this chromosome's file": 12}


def test_files_per_chromosome_must_hold_what_their_names_say(tmp_path):
    study = random_study(8)
    files.write_bed(study.part(samples=slice(8)), tmp_path / "chr1")
    files.write_bed(study, tmp_path / "chr7")
    with pytest.raises(InputError, match="named for chromosome 1 but has records on '7'"):
        study_store(tmp_path / "chr{chrom}.bed", "1")
    with pytest.raises(InputError, match="15 samples that chr1.bed lacks"):
        study_store(tmp_path / "chr{chrom}.bed", "7")


def test_an_index_older_than_its_file_is_not_used(tmp_path):
    path = files.write_indexed_vcf(random_study(1).with_site(0, chrom="3"), tmp_path / "study")
    study = random_study(2)
    path.write_bytes(files.write_indexed_vcf(study, tmp_path / "new").read_bytes())
    os.utime(f"{path}.tbi", (0, 0))
    assert_holds(study_store(path), study)


def test_bgen_calls_need_the_stated_probability(tmp_path):
    probabilities = [[[0.95, 0.05, 0], [0.15, 0.85, 0], [0, 0.09, 0.91], [0.4, 0.2, 0.4]]]
    path = files.write_bgen(from_calls([[0] * 4]), tmp_path / "study", probabilities)
    store = study_store(path)
    assert store.calls().tolist() == [[0, -1, 2, -1]]
    assert store.account["remarks"] == {"uncertain calls, made missing": 2, DOSAGES_IGNORED: 1}
    assert study_store(path, calls={"min_probability": 0.8}).calls().tolist() == [[0, 1, 2, -1]]


def test_a_browser_dump_has_comments_no_qc_column_and_reverse_rows(tmp_path):
    path = tmp_path / "genotypes_chr20.hmp"
    path.write_text(
        "#Settings:\n"
        "rs# SNPalleles chrom pos strand genome_build center protLSID assayLSID panelLSID a a.dup b\n"
        "rs1 A/G Chr7 10 - b34 x x x x AG AG GG\n"
        "rs2 C/T Chr7 20 + b34 x x x x NN CC CT\n"
        "rs3 C/T Chr7 30 + b34 x x x x CC CC CA\n"
    )
    store = panel_store(path)
    assert list(store.samples["iid"]) == ["a", "b"]
    assert store.variants()[["ref", "alt"]].to_numpy().tolist() == [["T", "C"], ["C", "T"]]
    assert store.calls().tolist() == [[1, 2], [-1, 1]]
    assert store.account["left_out"] == {"undeclared_allele": 1}


def test_a_phase_2_sample_file_may_go_on_to_list_the_children(tmp_path):
    study = random_study(9, samples=4)
    path = files.write_phase2(study, tmp_path / "trios")
    write_rows(tmp_path / "trios_chr7_sample.txt", [(name, 1) for name in (*study.names, "kid1", "kid2")])
    assert_holds(panel_store(path), study)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        (
            "freqs.txt",
            "rs# chrom pos strand build refallele refallele_freq\n",
            "frequencies and no genotypes",
        ),
        ("panel.txt.gz", "<html>404</html>", "web page"),
        ("empty.txt", "", "is empty"),
        ("a.phased", "rsID position_b36 a_A a_B\nrs1 5 A C\n", "does not record its chromosome"),
        ("a.bed", "", "needs a.bim beside it"),
        ("a.bim", "", "holds no genotypes"),
        ("a.vcf", "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n", "lists no samples"),
        ("a.vcf", "PK\x03\x04", "packed with zip"),
    ],
)
def test_what_is_not_genotypes_is_refused_by_its_cause(name, content, cause, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        study_store(tmp_path / name)


def test_a_line_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("hapscan.base.text.MAX_LINE_LENGTH", 100)
    with pytest.raises(InputError, match="line 4: is over the limit of 100"):
        study_store(files.write_vcf(random_study(1), tmp_path / "study"))


def test_block_size_changes_no_byte_of_the_store(tmp_path, monkeypatch):
    path = files.write_vcf(random_study(1), tmp_path / "study")
    whole = panel_store(path).haplotypes()
    content = (tmp_path / "panel.store").read_bytes()
    for module in ("convert", "store"):
        monkeypatch.setattr(f"hapscan.formats.{module}.BLOCK_CALLS", 100)
    np.testing.assert_array_equal(panel_store(path).haplotypes(), whole)
    assert (tmp_path / "panel.store").read_bytes() == content
