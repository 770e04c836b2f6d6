"""Finding one window or SNP in a study's files, without a plan."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hapscan.base.caches import user_cache
from hapscan.base.errors import InputError
from hapscan.base.presets import PRESETS
from hapscan.base.statuses import OK
from hapscan.config.analysis import Analysis
from hapscan.config.reference import Reference
from hapscan.config.root import Config
from hapscan.formats.store import Store
from hapscan.panel.align import align_panel
from hapscan.panel.extract import extract_panel
from hapscan.panel.fetch_panel import fetch_panel
from hapscan.panel.genotypes import convert_panel
from hapscan.pipeline.saved_kinship import cached_kinship
from hapscan.scan.chunk import Chunk
from hapscan.study.calls import read_calls
from hapscan.study.genotypes import convert_study, open_study
from hapscan.study.qc import run_qc
from hapscan.study.selection import select
from hapscan.study.subjects import Subjects


def find_subjects(config: Config, name: str) -> Subjects:
    """Those of the scan. If it has run, its estimate of kinship is not repeated."""
    source = open_study(config)
    return select(config, name, source, None, cached_kinship(config, source)).subjects


def _aligned_panel(config: Config, study: Store, folder: Path) -> Path | None:
    if (reference := config.reference) is None:
        return None
    build = PRESETS[reference.preset].build if reference.preset else config.genome_build
    local: Reference | None = reference
    if reference.needs_download:
        local = fetch_panel(
            reference, [study.chrom], reference.cache or user_cache() / "panels"
        ).references.get(study.chrom)
    if local is None:
        return None
    convert_panel(local, study.chrom, folder / "panel", config.calls, build)
    align_panel(
        study, Store(folder / "panel"), folder / "aligned", folder / "report", config.alignment, local.chain
    )
    return folder / "aligned"


def _chunk(
    config: Config,
    analysis: Analysis,
    subjects: Subjects,
    study: Store,
    snps: Sequence[str],
    aligned: Path | None,
) -> Chunk | None:
    """The chunk that owns the unit, or None if the unit is not on this chromosome."""
    table = run_qc(study, subjects, config.qc, analysis)
    passed, panel = table["status"].to_numpy() == OK, None
    if aligned is None:
        rows = np.flatnonzero(table["id"].isin(snps))
        status = dict(zip(table["id"].iloc[rows], table["status"].iloc[rows], strict=True))
        for snp in snps:
            if status.get(snp) != OK:
                fault = (
                    f"fails QC ({status[snp]}). Relax `qc`"
                    if snp in status
                    else f"is not on chromosome {study.chrom}. Leave it out"
                )
                raise InputError(f"{config.genotypes}: {snp} {fault}, or choose another SNP.")
        position = int(table["pos"].iloc[rows[0]])
    else:
        untyped = extract_panel(aligned, 0, 2**62, set()).variants
        if not len(found := untyped["pos"][untyped["id"] == snps[0]]):
            return None
        position, reach = int(found.iloc[0]), config.untyped.distance
        rows = np.flatnonzero(passed & (np.abs(table["pos"].to_numpy() - position) <= reach))
        panel = extract_panel(aligned, position - reach, position + reach, set(table["id"].iloc[rows]))
    variants = study.variants(rows).assign(imputation_r2=np.nan)
    return Chunk(study.chrom, ((position, position),), variants, read_calls(study, rows, subjects), 0, panel)


def find_chunk(
    config: Config, analysis: Analysis, subjects: Subjects, snps: Sequence[str], chromosome: str | None
) -> Chunk:
    """The chunk that owns the unit of `snps`, typed or untyped."""
    chromosomes = [chrom for chrom in open_study(config).chromosomes() if chromosome in (None, chrom)]
    with tempfile.TemporaryDirectory(prefix="hapscan-") as name:
        stores = []
        for index, chrom in enumerate(chromosomes):
            convert_study(config, chrom, Path(name) / str(index))
            stores.append(Store(Path(name) / str(index)))
            if stores[-1].variants()["id"].isin(snps).any() and (
                chunk := _chunk(config, analysis, subjects, stores[-1], snps, None)
            ):
                return chunk
        for store in stores if len(snps) == 1 else []:
            aligned = _aligned_panel(config, store, Path(name))
            if aligned and (chunk := _chunk(config, analysis, subjects, store, snps, aligned)):
                return chunk
    panel = " or an untyped one of the panel" if config.reference is not None and len(snps) == 1 else ""
    raise InputError(
        f"{snps[0]} is not a usable SNP of {config.genotypes}{panel}. Check the ID and the chromosome."
    )
