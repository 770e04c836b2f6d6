"""A damaged genotype file is read or refused: no traceback, hang or unbounded memory."""

import gzip

import input_files as files
import numpy as np
import pytest
from fuzzing import survives
from imputed_files import haplotype_dosages, of_haplotypes, write_bgen, write_lines
from input_files import configure, random_study

from hapscan.formats.layout import source_files
from hapscan.formats.store import Store
from hapscan.study.genotypes import convert_study, open_study

STUDY = random_study(5, snps=3, samples=3)
HALVES = haplotype_dosages(1, snps=2, samples=3)


def imputed_vcf(_, stem):
    return write_lines(
        stem.with_suffix(".vcf"),
        "7 5 rs1 A G PASS TYPED GT:DS:GP 0|1:1.1:0.1,0.7,0.2 0/0:0.2 ./.:.:.",
        "7 5 rs1 A T,AC . IMP GT:HDS:DS 0|2:0.1,0,0,0.9:0.1,0.9 1|1:.:2,0 0|0",
        "X 9 . C T . . GP 0.5,0.5 0.2,0.3,0.5 1,0,0",
        "X 11 . C T . . GT:DS 1:0.9 0|1:1.2 0:0",
    )


def plain_bgen(_, stem):
    return write_bgen(stem.with_suffix(".bgen"), of_haplotypes(HALVES), options={"compression": None})


def first_bgen(_, stem):
    return write_bgen(
        stem.with_suffix(".bgen"), of_haplotypes(HALVES), options={"compression": "zlib", "layout": 1}
    )


WRITERS = [
    imputed_vcf,
    plain_bgen,
    first_bgen,
    files.write_bgen,
    files.write_vcf,
    files.write_bed,
    files.write_ped,
]
WRITERS += [files.write_pgen, files.write_dump, files.write_phase2, files.write_phase3]
WRITERS += [files.write_impute, files.write_shapeit]


@pytest.mark.parametrize("count", [6, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize("write", WRITERS)
def test_damage_is_read_or_refused(write, count, tmp_path):
    path = write(STUDY, tmp_path / "study")
    config = configure(tmp_path, path, calls={"dosages": True, "indels": True})

    def read():
        source = open_study(config)
        for chrom in source.chromosomes():
            convert_study(config, chrom, tmp_path / "store", source)
            store = Store(tmp_path / "store")
            assert len(set(store.names())) == len(store.calls()) == store.account["kept"]
            for _, probabilities in store.probabilities(np.arange(len(store))):
                assert probabilities.min() >= 0
                assert probabilities.sum(axis=1).max() < 1.03

    refused = 0
    for victim in source_files(path):
        if victim.suffix != ".pgen":  # PLINK's own library reads that.
            content = gzip.decompress(victim.read_bytes()) if victim.suffix == ".gz" else victim.read_bytes()
            refused += survives(read, victim, content, count, seed=count)
    assert refused
