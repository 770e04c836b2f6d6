"""The peers' CPU seconds per unit, each on one core. They come from Debian's packages."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.timing import measure

_PLINK2 = ("plink2", "--threads", "1", "--memory", "4000")
_HAPLO_GLM = """
suppressMessages(library(haplo.stats))
people <- read.table("peer.covar", header = TRUE)
people$case <- read.table("peer.pheno", header = TRUE)$case - 1
ped <- read.table("few.ped", colClasses = "character")
for (first in seq_len(as.integer(commandArgs(TRUE)[1])) * 10 - 10) {
    people$window <- setupGeno(ped[, 6 + first + 1:10], miss.val = "0")
    haplo.glm(case ~ age + male + cigarettes * window, family = binomial, data = people,
              na.action = "na.geno.keep", control = haplo.glm.control(haplo.freq.min = 0.01))
}
"""


def write_tables(study: Path) -> None:
    """The status and the covariates, as the peers want them."""
    people = pd.read_csv(study / "study.fam", sep=r"\s+", usecols=[0, 1], names=["FID", "IID"], dtype=str)
    table = people.merge(pd.read_csv(study / "phenotypes.tsv", sep="\t", dtype={"IID": str}), on="IID")
    table = table.assign(male=(table["sex"] == "M") * 1, case=table["case"] + 1)
    covariates = ["cigarettes", "age", "male", *(f"pc{k}" for k in range(1, 11))]
    table[["FID", "IID", *covariates]].to_csv(study / "peer.covar", sep=" ", index=False)
    table[["FID", "IID", "case"]].to_csv(study / "peer.pheno", sep=" ", index=False)


def _first_snps(study: Path, count: int, *export: str) -> int:
    """Write the first SNPs of the first chromosome as `few`, and return how many there are."""
    snps = pd.read_csv(study / "study.bim", sep=r"\s+", usecols=[0, 1], names=["chrom", "id"], nrows=count)
    snps = snps[snps["chrom"] == snps["chrom"][0]]
    snps["id"].to_csv(study / "few.txt", index=False, header=False)
    measure([*_PLINK2, "--bfile", "study", "--extract", "few.txt", *export, "--out", "few"], study)
    return len(snps)


def plink_windows(study: Path) -> float:
    """PLINK 1.07's omnibus test of five-SNP windows."""
    windows = _first_snps(study, 1004, "--make-bed") - 4
    test = [
        "--hap-window",
        "5",
        "--hap-logistic",
        "--hap-omnibus",
        "--pheno",
        "peer.pheno",
        "--covar",
        "peer.covar",
    ]
    return measure(["plink1", "--noweb", "--allow-no-sex", "--bfile", "few", *test], study).cpu / windows


def haplo_glm(study: Path, windows: int = 3) -> float:
    """One interaction fit by haplo.stats, less the time that R takes to start."""
    _first_snps(study, 5 * windows, "--export", "ped")
    (study / "haplo.R").write_text(_HAPLO_GLM)
    start, whole = (measure(["Rscript", "haplo.R", str(count)], study).cpu for count in (0, windows))
    return (whole - start) / windows


def _plink_twice(study: Path, *genotypes: str) -> float:
    common = [
        *_PLINK2,
        *genotypes,
        "--pheno",
        "peer.pheno",
        "--covar",
        "peer.covar",
        "--covar-variance-standardize",
    ]
    runs = (["--glm", "hide-covar"], ["--glm", "interaction", "--parameters", "1-15"])
    return sum(measure([*common, *run], study).cpu for run in runs)


def plink_typed(study: Path, genotypes: Sequence[str] = ("--bfile", "study")) -> float:
    """PLINK 2, once plain and once with the interaction."""
    return _plink_twice(study, *genotypes) / len((study / "study.bim").read_text().splitlines())


def beagle_untyped(study: Path) -> float:
    """Beagle from the phased panel, then PLINK 2 on the dosages of the untyped SNPs."""
    measure(
        [
            *_PLINK2,
            "--bfile",
            "study",
            "--export",
            "vcf",
            "bgz",
            "id-paste=fid,iid",
            "--write-snplist",
            "--out",
            "typed",
        ],
        study,
    )
    imputing = measure(
        ["beagle", "gt=typed.vcf.gz", "ref=panel.vcf.gz", "nthreads=1", "out=imputed"], study
    ).cpu
    untyped = ["--vcf", "imputed.vcf.gz", "dosage=DS", "--id-delim", "_", "--exclude", "typed.snplist"]
    converting = measure(
        [*_PLINK2, *untyped, "--make-pgen", "--write-snplist", "--out", "untyped"], study
    ).cpu
    units = len((study / "untyped.snplist").read_text().splitlines())
    return (imputing + converting + _plink_twice(study, "--pfile", "untyped")) / units
