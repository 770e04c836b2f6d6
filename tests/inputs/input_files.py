"""Small studies, written in each format without the code under test."""

import gzip
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hapscan.config.load import parse_config
from hapscan.config.reference import Reference
from hapscan.formats.store import Store
from hapscan.panel.genotypes import convert_panel
from hapscan.study.genotypes import convert_study

ANALYSES = {"main": {"outcome": "case"}}


@dataclass
class Study:
    sites: list  # Chromosome, ID, position, REF, ALT.
    haplotypes: np.ndarray  # SNPs by samples by 2, with -1 for missing.
    fam: list  # FID, IID, father, mother, sex, phenotype.

    @property
    def calls(self):
        return np.where((self.haplotypes < 0).any(axis=2), -1, self.haplotypes.sum(axis=2))

    @property
    def names(self):
        return [row[1] for row in self.fam]

    def letters(self, missing):
        """SNPs by samples by 2."""
        return [
            np.array([ref, alt, missing])[pairs]
            for (*_, ref, alt), pairs in zip(self.sites, self.haplotypes, strict=True)
        ]

    def part(self, snps=slice(None), samples=slice(None)):
        snps, samples = np.arange(len(self.sites))[snps], np.arange(len(self.fam))[samples]
        return Study(
            [self.sites[row] for row in snps],
            self.haplotypes[snps][:, samples],
            [self.fam[row] for row in samples],
        )

    def with_site(self, row, **changes):
        site = dict(zip(("chrom", "id", "pos", "ref", "alt"), self.sites[row], strict=True)) | changes
        return replace(self, sites=[*self.sites[:row], tuple(site.values()), *self.sites[row + 1 :]])


def unrelated(count):
    return [(f"s{number}", f"s{number}", "0", "0", "0", "-9") for number in range(count)]


def from_calls(calls, sites=None, fam=None):
    calls = np.array(calls)
    haplotypes = np.where(calls[..., None] < 0, -1, np.stack([calls == 2, calls >= 1], axis=2))
    sites = sites or [("7", f"rs{row}", 1000 * (row + 1), "A", "G") for row in range(len(calls))]
    return Study(sites, haplotypes, fam or unrelated(calls.shape[1]))


def random_study(seed, snps=12, samples=23, missing=0.1):
    """ALT is present and the rarer allele, so that formats without a REF agree with the others."""
    random = np.random.default_rng(seed)
    haplotypes = (random.random((snps, samples, 2)) < 0.25).astype(int)
    haplotypes[random.random((snps, samples)) < missing] = -1
    haplotypes[:, 0] = [0, 1]
    common = (haplotypes == 1).sum(axis=(1, 2)) >= (haplotypes == 0).sum(axis=(1, 2))
    haplotypes[common, 1:] = 0
    haplotypes[common, 1] = [0, 0]
    sites = [
        ("7", f"rs{row}", 1000 * (row + 1), *map(str, random.permutation(list("ACGT"))[:2]))
        for row in range(snps)
    ]
    return Study(sites, haplotypes, unrelated(samples))


def write_rows(path, rows, separator=" "):
    text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


def write_bed(study, stem, packing=""):
    write_rows(Path(f"{stem}.fam{packing}"), study.fam)
    write_rows(
        Path(f"{stem}.bim{packing}"),
        [(c, name, 0, pos, alt, ref) for c, name, pos, ref, alt in study.sites],
        "\t",
    )
    content = bytearray(b"\x6c\x1b\x01")
    for calls in study.calls.tolist():
        codes = [{2: 0, -1: 1, 1: 2, 0: 3}[call] for call in calls]
        content += sum(code << 2 * place for place, code in enumerate(codes)).to_bytes(
            (len(codes) + 3) // 4, "little"
        )
    path = Path(f"{stem}.bed{packing}")
    path.write_bytes(gzip.compress(content) if packing else content)
    return path


def write_ped(study, stem):
    write_rows(Path(f"{stem}.map"), [(chrom, name, 0, pos) for chrom, name, pos, *_ in study.sites])
    letters = np.array(study.letters("0")).transpose(1, 0, 2)
    return write_rows(
        Path(f"{stem}.ped"), [(*row, *own.ravel()) for row, own in zip(study.fam, letters, strict=True)]
    )


def write_vcf_rows(path, names, rows, contigs=()):
    header = [["##fileformat=VCFv4.2"], *([f"##contig=<ID={name}>"] for name in contigs)]
    header += [['##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">']]
    header += [["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *names]]
    return write_rows(path, header + rows, "\t")


def write_vcf(study, stem, separator="|", ending=".vcf"):
    rows = [
        [
            chrom,
            pos,
            name,
            ref,
            alt,
            ".",
            "PASS",
            ".",
            "GT",
            *(separator.join(pair) for pair in np.array(list("01."))[pairs]),
        ]
        for (chrom, name, pos, ref, alt), pairs in zip(study.sites, study.haplotypes, strict=True)
    ]
    return write_vcf_rows(
        Path(f"{stem}{ending}"), study.names, rows, dict.fromkeys(site[0] for site in study.sites)
    )


def write_indexed_vcf(study, stem):
    import pysam

    return Path(pysam.tabix_index(str(write_vcf(study, stem)), preset="vcf", force=True))


def write_bcf(study, stem):
    import pysam

    path = Path(f"{stem}.bcf")
    with (
        pysam.VariantFile(str(write_vcf(study, stem))) as text,
        pysam.VariantFile(str(path), "wb", header=text.header) as binary,
    ):
        for record in text:
            binary.write(record)
    return path


def write_pgen(study, stem):
    import pgenlib

    write_rows(Path(f"{stem}.psam"), [("#IID", "SEX"), *((name, "NA") for name in study.names)], "\t")
    sites = [(chrom, pos, name, ref, alt) for chrom, name, pos, ref, alt in study.sites]
    write_rows(Path(f"{stem}.pvar"), [("#CHROM", "POS", "ID", "REF", "ALT"), *sites], "\t")
    path = Path(f"{stem}.pgen")
    with pgenlib.PgenWriter(
        bytes(path), len(study.fam), len(sites), False, hardcall_phase_present=True
    ) as writer:
        for pairs in study.haplotypes:
            writer.append_alleles(np.where(pairs < 0, -9, pairs).astype(np.int32).ravel(), True)
    return path


def write_bgen(study, stem, probabilities=None, phased=False):
    import bgen

    if probabilities is None and phased:
        probabilities = np.vstack([np.eye(2), [np.nan] * 2])[study.haplotypes].reshape(
            len(study.sites), -1, 4
        )
    elif probabilities is None:
        probabilities = np.vstack([np.eye(3), [np.nan] * 3])[study.calls]
    path = Path(f"{stem}.bgen")
    with bgen.BgenWriter(str(path), n_samples=len(study.fam)) as writer:
        for (chrom, name, pos, *alleles), values in zip(study.sites, probabilities, strict=True):
            writer.add_variant(name, name, chrom, pos, alleles, np.array(values), phased=phased, bit_depth=16)
    rows = [("ID_1", "ID_2", "missing"), (0, 0, 0), *((name, name, 0) for name in study.names)]
    write_rows(Path(f"{stem}.sample"), rows)
    return path


DUMP_HEADER = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"


def write_dump(study, stem):
    rows = [
        (name, f"{ref}/{alt}", f"chr{chrom}", pos, "+ ncbi_b36 x x x x QC+", *map("".join, letters))
        for (chrom, name, pos, ref, alt), letters in zip(study.sites, study.letters("N"), strict=True)
    ]
    return write_rows(Path(f"{stem}.txt.gz"), [(DUMP_HEADER, *study.names), *rows])


def _digits(study):
    return np.array(list("01?"))[study.haplotypes].reshape(len(study.sites), -1)


def write_phase2(study, stem):
    write_rows(
        Path(f"{stem}_chr7_legend.txt"), [("rs", "position", 0, 1), *(site[1:] for site in study.sites)], "\t"
    )
    write_rows(Path(f"{stem}_chr7_sample.txt"), [(name, 1) for name in study.names])
    return write_rows(Path(f"{stem}_chr7_phased"), _digits(study).T)


def write_phase3(study, stem):
    header = ("rsID", "position_b36", *(f"{name}_{copy}" for name in study.names for copy in "AB"))
    rows = [
        (*site[1:3], *letters.ravel()) for site, letters in zip(study.sites, study.letters("N"), strict=True)
    ]
    return write_rows(Path(f"{stem}.chr7_ceu.phased"), [header, *rows])


def write_impute(study, stem):
    write_rows(
        Path(f"{stem}_chr7.legend.gz"), [("id", "position", "a0", "a1"), *(site[1:] for site in study.sites)]
    )
    write_rows(
        Path(f"{stem}_chr7.sample"),
        [("sample", "population", "group", "sex"), *((name, "CEU", "EUR", 1) for name in study.names)],
    )
    return write_rows(Path(f"{stem}_chr7.hap.gz"), _digits(study))


def write_shapeit(study, stem):
    write_rows(
        Path(f"{stem}.sample"),
        [("ID_1", "ID_2", "missing"), (0, 0, 0), *((name, name, 0) for name in study.names)],
    )
    return write_rows(
        Path(f"{stem}.haps"), [(*site, *row) for site, row in zip(study.sites, _digits(study), strict=True)]
    )


def configure(folder, genotypes, **settings):
    return parse_config({"genotypes": str(genotypes), "analyses": ANALYSES, **settings}, folder)


def study_store(genotypes, chrom="7", **settings):
    path = Path(genotypes).parent / "study.store"
    convert_study(configure(path.parent, genotypes, **settings), chrom, path)
    return Store(path)


def panel_store(genotypes, chrom="7", **settings):
    path = Path(genotypes).parent / "panel.store"
    convert_panel(Reference(genotypes=str(genotypes), **settings), chrom, path)
    return Store(path)
