"""Studies to time, and the whole workflow's CPU seconds per unit on them."""

import math
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pgenlib
import yaml

from benchmarks.timing import Usage, measure
from hapscan.simulate import Settings, simulate_study
from hapscan.simulate.writers import bed_rows

SUBJECTS = 2291
_SNPS_A_CHROMOSOME = 25_000
ANALYSIS = {
    "outcome": "case",
    "covariates": ["cigarettes", "age", "sex", *(f"pc{k}" for k in range(1, 11))],
    "interactions": ["cigarettes"],
}
OUTCOMES = [f"y{k}" for k in range(20)]


def simulated(
    folder: Path, snps: int, untyped: int = 0, subjects: int = SUBJECTS, chromosomes: int = 0
) -> Path:
    """A null study, by default on as few chromosomes as hold it, with a panel of 300 for any untyped SNPs."""
    study = folder / f"study-{snps}-{untyped}-{subjects}"
    if not study.exists():
        settings = Settings(
            subjects=subjects,
            snps=snps,
            untyped=untyped,
            chromosomes=chromosomes or math.ceil(snps / _SNPS_A_CHROMOSOME),
            panel="phased" if untyped else "none",
            panel_size=300,
            flipped=0,
            null=True,
            extra_columns=True,
        )
        simulate_study(study, settings)
    return study


def add_dosages(study: Path) -> None:
    """Write the study again as `dosages.pgen` and `dosages.bgen`, with a third of its genotypes in doubt."""
    if (study / "dosages.bgen").exists():
        return
    random, subjects = np.random.default_rng(1), len((study / "study.fam").read_text().splitlines())
    measure(["plink2", "--bfile", "study", "--make-just-pvar", "--make-just-psam", "--out", "dosages"], study)
    with pgenlib.PgenReader(bytes(study / "study.bed"), subjects) as calls:
        snps, dosages = calls.get_variant_ct(), np.empty(subjects, np.float32)
        with pgenlib.PgenWriter(bytes(study / "dosages.pgen"), subjects, snps, dosage_present=True) as out:
            for snp in range(snps):
                calls.read_dosages(snp, dosages)
                doubt = np.maximum(
                    dosages < 0, random.random(subjects) ** 2 * (random.random(subjects) < 1 / 3)
                )
                out.append_dosages(
                    (dosages + doubt * (dosages[dosages >= 0].mean() - dosages)).astype(np.float32)
                )
    measure(
        ["plink2", "--pfile", "dosages", "--export", "bgen-1.2", "bits=8", "ref-first", "--out", "dosages"],
        study,
    )


def add_outcomes(study: Path) -> None:
    """Write `outcomes.tsv`: the phenotypes and the `OUTCOMES`. Every other one lacks 2% of its values."""
    table, random = pd.read_csv(study / "phenotypes.tsv", sep="\t", dtype=str), np.random.default_rng(1)
    for k, name in enumerate(OUTCOMES):
        table[name] = np.where(
            random.random(len(table)) < 0.02 * (k % 2), np.nan, random.normal(size=len(table))
        )
    table.to_csv(study / "outcomes.tsv", sep="\t", index=False, na_rep="NA")


def simulated_triads(folder: Path, snps: int, families: int = 500) -> Path:
    """Fathers, mothers, affected children and as many controls, with 1% of the calls missing.

    `case` is the children's status against the controls', and `other` a status for everyone.
    """
    study, random, size = folder / f"triads-{snps}", np.random.default_rng(1), 4 * families
    study.mkdir(exist_ok=True)
    with (study / "study.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for _ in range(snps):
            alleles = (random.random((2, 4, families)) < random.uniform(0.05, 0.5)).astype(np.int8)
            alleles[:, 2] = alleles[0, :2]
            bed.write(bed_rows(np.where(random.random((1, size)) < 0.01, -1, alleles.sum(axis=0).ravel())))
    (study / "study.bim").write_text("".join(f"1 snp{k} 0 {9000 * k + 1} G A\n" for k in range(snps)))
    role, family = np.divmod(np.arange(size), families)
    people = pd.DataFrame({"FID": np.where(role < 3, family, np.arange(size)), "IID": np.arange(1, size + 1)})
    parents = {
        name: np.where(role == 2, first + family + 1, 0) for name, first in (("f", 0), ("m", families))
    }
    people.assign(**parents, sex=1 + role % 2, status=-9).to_csv(
        study / "study.fam", sep=" ", header=False, index=False
    )
    people.assign(
        case=np.where(role < 2, "NA", role == 2),
        other=random.integers(2, size=size),
        cigarettes=random.gamma(3, 6, size),
        age=random.normal(60, 8, size),
        sex=random.choice(["F", "M"], size),
    ).to_csv(study / "phenotypes.tsv", sep="\t", index=False)
    return study


def run_scan(
    study: Path,
    scans: list[str],
    cores: int = 1,
    genotypes: str = "study.bed",
    phenotypes: str = "phenotypes.tsv",
    significance: float | str = 5e-8,
    **analysis: Any,
) -> tuple[Usage, "pd.Series[int]"]:
    """Run the workflow from nothing to the report. Returns what it used, and its units by scan and status.

    Of several `outcomes`, those are the first one's.
    """
    chosen = {key: value for key, value in (ANALYSIS | analysis).items() if value is not None}
    settings: dict[str, Any] = {"genotypes": genotypes, "phenotypes": phenotypes, "output": "timed"}
    settings |= {"defaults": 2, "report": {"significance": significance}}
    settings["analyses"] = {"timed": chosen | {"scans": scans}}
    if "untyped" in scans:
        settings["reference"] = {"genotypes": "panel.vcf.gz"}
    (study / "timed.yaml").write_text(yaml.safe_dump(settings))
    shutil.rmtree(study / "timed", ignore_errors=True)
    usage = measure([sys.executable, "-m", "hapscan", "run", "timed.yaml", "--cores", str(cores)], study)
    name = ".".join(["timed", *chosen.get("outcomes", [])[:1]])
    tests = pd.read_csv(study / "timed" / name / "tests.tsv.gz", sep="\t", usecols=["scan", "test", "status"])
    return usage, tests[tests["test"] == "joint"].groupby(["scan", "status"]).size()
