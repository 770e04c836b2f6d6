"""A whole simulated study, written as the files that a user would have."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from hapscan.base.errors import InputError
from hapscan.simulate import imputed, writers
from hapscan.simulate.genome import (
    ANCESTORS,
    PLANTED_CARRIERS,
    ROLES,
    Stretch,
    draw_ancestry,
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
    phenotypes, predictor, ancestry = sample_subjects(settings, people_rng)
    phenotypes.to_csv(folder / "phenotypes.tsv", sep="\t", index=False)
    if settings.imputed:
        ids = phenotypes["IID"].tolist()
        study_writer = imputed.imputed_writer(folder, ids, predictor, settings.chromosomes, study_rng)
    else:
        study_writer = writers.plink_writer(folder, phenotypes, settings.missing, study_rng)

    truth = []
    with (
        study_writer as write_study,
        (folder / "genes.bed").open("w") as genes,
        writers.panel_writer(folder, settings, panel_rng) as write_panel,
    ):
        for stretch in stretches(settings, genome_rng):
            flipped = study_rng.random(len(stretch.ids)) < settings.flipped
            if stretch.role:
                at_planted = ancestry[:, ROLES.index(stretch.role)].ravel()
                flipped[stretch.planted] = False
                truth.append(_planted(stretch, settings))
            else:
                at_planted = draw_ancestry(study_rng, 2 * settings.subjects)
            write_study(stretch, stretch.haplotypes(study_rng, at_planted), flipped)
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
    if settings.imputed:
        names += [imputed.GENOTYPES, imputed.LIPIDS]
    present = [name for name in names if (folder / name).exists()]
    truth, header = folder / "truth.tsv", "\t".join(TRUTH_COLUMNS) + "\n"
    if present and not (truth.is_file() and truth.read_bytes().startswith(header.encode())):
        raise InputError(f"{folder / present[0]} exists and is not from a simulation. Give an empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        truth.write_text(header)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give another folder.") from error


def _planted(stretch: Stretch, settings: Settings) -> list[Any]:
    assert stretch.role
    snp = stretch.planted
    return [
        stretch.role,
        stretch.ids[snp],
        stretch.chrom,
        int(stretch.positions[snp]),
        "typed" if stretch.typed[snp] or settings.imputed else "untyped",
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


def _imputed_configuration() -> dict[str, Any]:
    return {
        "defaults": 2,
        "genotypes": imputed.GENOTYPES,
        "phenotypes": ["phenotypes.tsv", imputed.LIPIDS],
        "output": "results",
        "analyses": {
            "lipids": {
                "design": "cross-sectional",
                "outcome": "triglycerides",
                "transform": "log",
                "covariates": ["cigarettes", "age", "sex"],
                "components": 4,
                "interactions": ["cigarettes"],
            }
        },
        "report": {"genes": "genes.bed"},
    }


def _configuration(settings: Settings) -> dict[str, Any]:
    if settings.imputed:
        return _imputed_configuration()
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
