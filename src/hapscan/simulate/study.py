"""A whole simulated study, written as the files that a user would have."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from hapscan.base.arrays import FEMALE, MALE, MISSING
from hapscan.base.errors import InputError
from hapscan.simulate import writers
from hapscan.simulate.genome import (
    ANCESTORS,
    PLANTED_CARRIERS,
    ROLES,
    Stretch,
    draw_ancestry,
    rare_events,
    stretches,
)
from hapscan.simulate.people import EFFECTS, sample_subjects
from hapscan.simulate.settings import Settings

TRUTH_COLUMNS = ["role", "id", "chrom", "pos", "scan", "effect_allele", "frequency", "effect"]
SIMULATED_MARK = "# A simulated study. truth.tsv lists the planted SNPs.\n"
STUDY_FILES = ("config.yaml", "study.bed", "study.bim", "study.fam", "phenotypes.tsv", "genes.bed")
SNPS_PER_GENE = 25


def simulate_study(folder: Path, settings: Settings | None = None) -> pd.DataFrame:
    """Write a study, its panel and a `config.yaml` to `folder`, and return the planted SNPs."""
    settings = settings or Settings()
    _claim(folder, settings)
    genome_rng, people_rng, study_rng, panel_rng = np.random.default_rng(settings.seed).spawn(4)
    phenotypes, ancestry = sample_subjects(settings, people_rng)
    phenotypes.to_csv(folder / "phenotypes.tsv", sep="\t", index=False)
    (folder / "study.fam").write_text(
        "".join(
            f"{name} {name} 0 0 {MALE if sex == 'M' else FEMALE} -9\n"
            for name, sex in zip(phenotypes["IID"], phenotypes["sex"], strict=True)
        )
    )

    truth = []
    with (
        (folder / "study.bed").open("wb") as bed,
        (folder / "study.bim").open("w") as bim,
        (folder / "genes.bed").open("w") as genes,
        writers.panel_writer(folder, settings, panel_rng) as write_panel,
    ):
        bed.write(writers.BED_MAGIC)
        for stretch in stretches(settings, genome_rng):
            flipped = study_rng.random(len(stretch.ids)) < settings.flipped
            if stretch.role:
                at_planted = ancestry[:, ROLES.index(stretch.role)].ravel()
                flipped[stretch.planted] = False
                truth.append(_planted(stretch))
            else:
                at_planted = draw_ancestry(study_rng, 2 * settings.subjects)
            haplotypes = stretch.haplotypes(study_rng, at_planted)[stretch.typed]
            calls = haplotypes[:, ::2] + haplotypes[:, 1::2]
            calls.flat[rare_events(study_rng, calls.size, settings.missing)] = MISSING
            bed.write(writers.bed_rows(calls))
            bim.write(writers.bim_rows(stretch, flipped))
            genes.write(_gene_rows(stretch))
            write_panel(stretch)

    table = pd.DataFrame(truth, columns=TRUTH_COLUMNS)
    table.to_csv(folder / "truth.tsv", sep="\t", index=False)
    (folder / "config.yaml").write_text(
        SIMULATED_MARK + yaml.safe_dump(_configuration(settings), sort_keys=False, default_flow_style=None)
    )
    return table


def _claim(folder: Path, settings: Settings) -> None:
    """Make the folder. An earlier simulation may be replaced, but never a real study."""
    names = [*STUDY_FILES, *writers.PANEL_FILES.get(settings.panel, {}).values(), "truth.tsv"]
    present = [name for name in names if (folder / name).exists()]
    truth, header = folder / "truth.tsv", "\t".join(TRUTH_COLUMNS) + "\n"
    if present and not (truth.is_file() and truth.read_bytes().startswith(header.encode())):
        raise InputError(f"{folder / present[0]} exists and is not from a simulation. Give an empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        truth.write_text(header)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give another folder.") from error


def _planted(stretch: Stretch) -> list[Any]:
    assert stretch.role
    snp = stretch.planted
    return [
        stretch.role,
        stretch.ids[snp],
        stretch.chrom,
        int(stretch.positions[snp]),
        "typed" if stretch.typed[snp] else "untyped",
        stretch.alleles[snp][1],
        PLANTED_CARRIERS / ANCESTORS,
        EFFECTS[stretch.role],
    ]


def _gene_rows(stretch: Stretch) -> str:
    """Made-up genes, each named for the SNP where it starts."""
    length = min(SNPS_PER_GENE // 3, max(len(stretch.ids) - 1, 0))
    return "".join(
        f"{stretch.chrom}\t{stretch.positions[first] - 1}\t{stretch.positions[first + length]}\t"
        f"{stretch.ids[first].replace('snp', 'SIM')}\n"
        for first in range(0, len(stretch.ids) - length, SNPS_PER_GENE)
    )


def _configuration(settings: Settings) -> dict[str, Any]:
    design = (
        {"design": "cross-sectional", "family": "binomial"}
        if settings.random_sample
        else {"design": "case-control"}
    )
    reference = {} if settings.panel == "none" else {"reference": writers.PANEL_FILES[settings.panel]}
    return {
        "defaults": 2,
        "genotypes": "study.bed",
        "phenotypes": "phenotypes.tsv",
        "output": "results",
        **reference,
        "analyses": {
            "lung": {
                **design,
                "outcome": "case",
                "covariates": ["cigarettes", "age", "sex"],
                "interactions": ["cigarettes"],
                "methods": ["dependent", "independent"],
            }
        },
        "report": {"genes": "genes.bed"},
    }
