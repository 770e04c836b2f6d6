"""Indels, multi-allelic sites, and records that share a position."""

import numpy as np
import pytest
from imputed_files import Prepared, write_lines
from input_files import DUMP_HEADER, from_calls, study_store, write_ped, write_rows

from hapscan.base.errors import InputError
from hapscan.formats.screening import INDELS_USED
from hapscan.pipeline.lookup import find_chunk
from hapscan.study.calls import pedigree_of
from hapscan.study.genotypes import condition_genotypes, open_study

INDELS = {"indels": True}
COMMON, OTHER, NOBODY = "0/0 0/1 1/1 0/1", "0/1 0/0 0/0 0/1", "0/0 0/0 0/0 0/0"


def vcf(folder, *records):
    """Each has POS ID REF ALT and the calls."""
    lines = (f"7 {' '.join(fields[:4])} . . GT {' '.join(fields[4:])}" for fields in map(str.split, records))
    return write_lines(folder / "study.vcf", *lines)


def test_each_allele_counts_against_all_others_whether_or_not_the_site_is_split(tmp_path):
    whole = ["5 rs1 A G,AT,* 0/1 1/2 2|2 3/. 3/1"]
    split = [
        "5 rs1 A G 0/1 1/0 0|0 0/. 0/1",
        "5 rs1 A AT 0/0 0/1 1|1 0/. 0/0",
        "5 rs1 A * 0/0 0/0 0/0 1/. 1/0",
    ]
    for records in (whole, split):
        store = study_store(vcf(tmp_path, *records), calls=INDELS)
        assert store.variants()["alt"].tolist() == ["G", "AT"]
        assert store.calls().tolist() == [[1, 1, 0, -1, 1], [0, 1, 2, -1, 0]]
        assert (store.names()[1], store.account["left_out"]) == ("rs1:A:AT", {"symbolic_allele": 1})


def test_alleles_with_numbers_of_two_digits(tmp_path):
    alts = ",".join("A" + "C" * count for count in range(1, 12))
    store = study_store(vcf(tmp_path, f"5 . A {alts} 1/11 10|1 11/11"), calls=INDELS)
    assert store.calls()[[0, 9, 10]].tolist() == [[1, 1, 0], [0, 1, 0], [1, 0, 2]]
    with pytest.raises(InputError, match="has the call '0/12'"):
        study_store(vcf(tmp_path, f"5 . A {alts} 0/12"), calls=INDELS)


@pytest.mark.parametrize("field", ["DS 0.5,1.25", "HDS 0,1,0.5,0.25", "GP 0,0,0,0.25,0.5,0.25"])
def test_dosages_of_several_alleles(field, tmp_path):
    store = study_store(write_lines(tmp_path / "a.vcf", f"7 5 rs1 A G,T . . {field}"), calls=INDELS)
    assert next(store.probabilities(np.arange(2)))[1][:, :, 0].tolist() == [[0.5, 0.5, 0], [0, 0.75, 0.25]]


def test_pgen_ped_and_dump(tmp_path):
    import pgenlib

    write_rows(tmp_path / "a.psam", [["#IID"], "a", "b", "c"])
    write_rows(tmp_path / "a.pvar", [("#CHROM", "POS", "ID", "REF", "ALT"), (7, 5, "rs1", "A", "AT,G")], "\t")
    with pgenlib.PgenWriter(bytes(tmp_path / "a.pgen"), 3, 1, False, allele_ct_limit=3) as writer:
        writer.append_alleles(np.array([0, 0, 0, 1, 1, 2], np.int32), allele_ct=3)
    ped = write_ped(from_calls([[0]]), tmp_path / "b")
    ped.write_text("a a 0 0 1 1 A A\nb b 0 0 1 1 A AT\nc c 0 0 1 1 AT G\n")
    for path in (tmp_path / "a.pgen", ped):
        store = study_store(path, calls=INDELS)
        assert (store.variants()["alt"].tolist(), store.calls().tolist()) == (
            ["AT", "G"],
            [[0, 1, 1], [0, 0, 1]],
        )
    dump = write_rows(
        tmp_path / "c.hmp", [[DUMP_HEADER, "a b c d"], ["rs1 A/- 7 5 + x x x x x QC+ AA -A -- NN"]]
    )
    assert study_store(dump, calls=INDELS).calls().tolist() == [[0, 1, 2, -1]]


RECORDS = [
    f"1 . A G {COMMON}",
    f"1 . A AT {OTHER}",
    f"2 rs2 G A {COMMON}",
    f"2 rs2 G T {NOBODY}",
    f"3 rs3 G A {COMMON}",
    f"3 rs3 G T {OTHER}",
    f"4 rs4 A G {COMMON}",
    "4 again C T 1/1 0/1 ./. 0/1",
    "4 unlike A G 1/1 1/1 ./. 0/0",
    f"5 del AT A {COMMON}",
    f"5 del AT A {COMMON}",
    f"6 codes I D {COMMON}",
    f"7 two AC GT {COMMON}",
    f"8 long A A{'C' * 1000} {COMMON}",
]


def test_the_plain_snps_and_their_names_do_not_depend_on_the_key(tmp_path):
    path = vcf(tmp_path, *RECORDS)
    plain = study_store(path)
    assert plain.names() == ["7:1", "rs2", "rs4"]
    expected = plain.variants(), plain.calls().tolist()
    store = study_store(path, calls=INDELS)
    assert store.names() == [
        *("7:1", "7:1:A:AT", "rs2", "rs2:G:T", "rs3:G:A", "rs3:G:T"),
        *("rs4", "unlike", "del", "codes", "two"),
    ]
    assert store.account["left_out"] == {"long_allele": 1, "repeated_position": 2}
    assert store.account["remarks"][INDELS_USED] == 8
    assert store.snps().variants().equals(expected[0])
    assert store.snps().calls().tolist() == expected[1]
    assert sum(map(len, store.snps().left_out_parts())) == len(RECORDS) - 3


def test_two_rare_variants_are_no_repeats_though_most_calls_agree(tmp_path):
    records = [f"5 . I D {'0/0 ' * place}0/1 {'0/0 ' * (99 - place)}" for place in (1, 2, 3, 1)]
    store = study_store(vcf(tmp_path, *records), calls=INDELS)
    assert store.calls().argmax(axis=1).tolist() == [1, 2, 3]
    assert len(set(store.names())) == 3


def test_every_name_that_hapscan_gives_works_everywhere(tmp_path):
    path = vcf(tmp_path, *RECORDS[:6], f"20 twice A G {COMMON}", f"30 twice A G {OTHER}")
    found = Prepared(path, 4, calls=INDELS, qc={"min_maf": 0})
    assert found.qc["id"][found.qc["in_windows"]].tolist() == ["7:1", "rs2", "twice:20", "twice:30"]
    config, arguments = found.config, (found.config.analyses["main"], found.subjects)
    pedigree = pedigree_of(found.subjects, found.store)
    for name, calls in zip(found.qc["id"], found.calls.tolist(), strict=True):
        assert find_chunk(config, *arguments, [name], None).calls.tolist() == [calls]
        assert condition_genotypes(config, open_study(config), [name], pedigree)[0].tolist() == [calls]
    (tmp_path / "list").write_text("twice:30 rs3:G:T 7:1:A:AT\n")
    kept = study_store(path, calls=INDELS, keep_snps="list").variants()
    assert kept[["pos", "alt"]].to_numpy().tolist() == [[1, "AT"], [3, "T"], [30, "G"]]
    with pytest.raises(InputError, match="twice may mean 'twice:20', 'twice:30'"):
        find_chunk(config, *arguments, ["twice"], None)
    with pytest.raises(InputError, match="7:1:A:AT is an indel"):
        find_chunk(config, *arguments, ["7:1:A:AT", "rs2"], None)


def test_a_fit_says_why_its_snp_was_left_out(tmp_path):
    found = Prepared(vcf(tmp_path, *RECORDS[:6]), 4)
    with pytest.raises(InputError, match=r"rs3 was left out \(split_multi_allelic\).*`calls.indels`"):
        find_chunk(found.config, found.config.analyses["main"], found.subjects, ["rs3"], None)
