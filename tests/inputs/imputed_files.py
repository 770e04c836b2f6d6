"""Imputed studies, written in each format without the code under test."""

from pathlib import Path

import numpy as np
from input_files import configure, write_rows

from hapscan.formats.store import Store
from hapscan.study.calls import read_genotypes
from hapscan.study.genotypes import convert_study
from hapscan.study.qc import run_qc
from hapscan.study.selection import select_subjects

HEADER = """##fileformat=VCFv4.3
##contig=<ID=7>
##contig=<ID=X>
##INFO=<ID=IMP,Number=0,Type=Flag,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DS,Number=A,Type=Float,Description="">
##FORMAT=<ID=HDS,Number=.,Type=Float,Description="">
##FORMAT=<ID=GP,Number=G,Type=Float,Description="">"""


def haplotype_dosages(seed, snps=6, samples=40):
    """[SNP, sample, 2], to three decimals. Later SNPs are imputed less well."""
    random = np.random.default_rng(seed)
    quality = np.linspace(0.99, 0.2, snps)[:, None, None]
    truth = random.random((snps, samples, 2)) < 0.4
    return (quality * truth + (1 - quality) * random.uniform(0.3, 0.5, truth.shape)).round(3)


def of_haplotypes(dosages):
    first, second = np.moveaxis(dosages, -1, 0)
    return np.stack(
        [(1 - first) * (1 - second), first + second - 2 * first * second, first * second], axis=-1
    )


def shared(dosages):
    """By the two nearest genotypes."""
    return np.maximum(1 - np.abs(np.asarray(dosages)[..., None] - np.arange(3)), 0)


def names(count):
    return [f"s{number}" for number in range(count)]


def write_lines(path, *lines):
    """Each line has CHROM POS ID REF ALT FILTER INFO FORMAT and the samples' fields."""
    rows = [[*fields[:5], ".", *fields[5:]] for fields in map(str.split, lines)]
    columns = [
        "#CHROM",
        "POS",
        "ID",
        "REF",
        "ALT",
        "QUAL",
        "FILTER",
        "INFO",
        "FORMAT",
        *names(len(rows[0]) - 9),
    ]
    return write_rows(path, [[HEADER], columns, *rows], "\t")


def line(row, layout, fields, info=".", chrom="7"):
    return f"{chrom} {1000 * (row + 1)} rs{row} A G PASS {info} {layout} {' '.join(map(str, fields))}"


def write_vcf(folder, dosages, layout, name="study.vcf"):
    def field(key, pair):
        if key == "GT":
            return "|".join(str(round(own)) for own in pair)
        values = {"DS": [pair.sum()], "HDS": pair, "GP": of_haplotypes(pair)}[key]
        return ",".join(f"{value:.4f}".rstrip("0").rstrip(".") for value in values)

    lines = [
        line(row, layout, [":".join(field(key, pair) for key in layout.split(":")) for pair in snp])
        for row, snp in enumerate(dosages)
    ]
    return write_lines(folder / name, *lines)


def write_bgen(path, values, alleles=("A", "G"), chrom="7", samples=None, options=None, **variant):
    import bgen

    samples = samples or names(len(values[0]))
    with bgen.BgenWriter(str(path), len(samples), samples, **options or {}) as writer:
        for row, own in enumerate(values):
            name = f"rs{row}"
            writer.add_variant(
                name, name, chrom, 1000 * (row + 1), list(alleles), np.array(own, float), **variant
            )
    return path


def write_pgen(folder, dosages, chrom="7"):
    import pgenlib

    snps, samples = dosages.shape
    write_rows(folder / "study.psam", [["#IID"], *([name] for name in names(samples))])
    sites = [(chrom, 1000 * (row + 1), f"rs{row}", "A", "G") for row in range(snps)]
    write_rows(folder / "study.pvar", [("#CHROM", "POS", "ID", "REF", "ALT"), *sites], "\t")
    with pgenlib.PgenWriter(
        bytes(folder / "study.pgen"), samples, snps, False, dosage_present=True
    ) as writer:
        writer.append_dosages_batch(np.ascontiguousarray(dosages, dtype=np.float64))
    return folder / "study.pgen"


class Prepared:
    """A file as an analysis sees it. Every second sample is a case."""

    def __init__(self, path, count, chrom="7", sexes=None, analysis=None, **settings):
        folder = Path(path).parent
        people = zip(names(count), [0, 1] * count, sexes or [2] * count, strict=False)
        write_rows(folder / "people.tsv", [("IID", "case", "sex"), *people], "\t")
        self.settings = {
            "phenotypes": "people.tsv",
            "sex_column": "sex",
            "calls": {"dosages": True},
            "analyses": {"main": {"outcome": "case", **(analysis or {})}},
            **settings,
        }
        self.config = configure(folder, path, **self.settings)
        convert_study(self.config, chrom, folder / "store")
        self.store = Store(folder / "store")
        self.subjects = select_subjects(self.config, "main")[0]
        self.qc = run_qc(self.store, self.subjects, self.config.qc, self.config.analyses["main"])
        self.calls, by_copies = read_genotypes(self.store, slice(None), self.subjects, True)
        self.probabilities = None if by_copies is None else by_copies.transpose(0, 2, 1)
        self.remarks = self.store.account["remarks"]
