"""Finding one window or SNP in a study's files, without a plan."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hapscan.base.arrays import Ints, Phases
from hapscan.base.caches import user_cache
from hapscan.base.errors import InputError
from hapscan.base.presets import PRESETS
from hapscan.base.statuses import OK
from hapscan.base.wording import listed
from hapscan.config.analysis import Analysis
from hapscan.config.reference import Reference
from hapscan.config.root import Config
from hapscan.formats.naming import names_of
from hapscan.formats.screening import DOSAGES_IGNORED, REASONS
from hapscan.formats.store import Store, slices_of
from hapscan.panel.align import align_panel
from hapscan.panel.extract import extract_panel
from hapscan.panel.fetch_panel import fetch_panel
from hapscan.panel.genotypes import convert_panel
from hapscan.pipeline.saved_genome import cached_genome
from hapscan.scan.chunk import Chunk
from hapscan.study.calls import read_genotypes
from hapscan.study.genotypes import convert_study, open_study, require_phases, why_not_in_windows
from hapscan.study.qc import SnpChecker
from hapscan.study.selection import Selection, select
from hapscan.study.subjects import Subjects


def find_selection(config: Config, name: str) -> Selection:
    """The subjects of the scan. If it has run, its estimate of kinship is not repeated."""
    source = open_study(config)
    return select(config, name, source, None, cached_genome(config, source))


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
    convert_panel(local, study.chrom, folder / "panel", config.calls, build, autosomes=config.autosomes)
    align_panel(
        study,
        Store(folder / "panel"),
        folder / "aligned",
        folder / "report",
        config.alignment,
        local.chain,
    )
    return folder / "aligned"


def _row_of(config: Config, study: Store, snp: str) -> int | None:
    """By its name in the results, or by any other that `condition` takes."""
    namesakes = []
    for part in slices_of(len(study)):
        for row, name in enumerate(study.names(part), part.start):
            if name == snp:
                return row
            if name.startswith(f"{snp}:") or snp.startswith(f"{name}:"):
                namesakes.append(row)
    positions = [int(part) for part in snp.split(":")[1:] if part.isdecimal() and len(part) < 11]
    near = np.union1d(namesakes, np.flatnonzero(np.isin(study.positions, positions))).astype(np.int64)
    rows = [
        row
        for row, (name, position, *alleles, _) in zip(
            near.tolist(), study.variants(near).to_numpy(), strict=True
        )
        if name.startswith(f"{snp}:")
        and not snp.isdecimal()
        or snp in names_of(study.chrom, name, position, alleles)
    ]
    if (
        len(rows) > 1
        and len(set(study.positions[rows])) == 1
        and (plain := study.are_plain(np.array(rows))).any()
    ):
        return rows[int(plain.argmax())]
    if len(rows) > 1:
        raise InputError(
            f"{config.genotypes}: {snp} may mean {listed(study.names(np.array(rows)))}. Name one of them."
        )
    return rows[0] if rows else None


def _phases(analysis: Analysis, study: Store, rows: Ints) -> Phases | None:
    if analysis.phase == "ignore":
        return None
    require_phases(study)
    return study.phases(rows)


def _typed_chunk(
    config: Config, analysis: Analysis, subjects: Subjects, study: Store, snps: Sequence[str]
) -> Chunk | None:
    """The chunk of a SNP or window, or None if it is not on this chromosome."""
    found = {row: snp for snp in snps if (row := _row_of(config, study, snp)) is not None}
    if not found:
        return None
    rows = np.array(sorted(found))
    table = SnpChecker(study, subjects, config.qc, analysis).table(rows)
    faults = {
        snp: _refusal(study, snp) or f"is not on chromosome {study.chrom}. Leave it out"
        for snp in snps
        if snp not in found.values()
    }
    has_dosages = DOSAGES_IGNORED in study.account["remarks"]
    remedy = "Use the file's dosages with `calls.dosages: true`, relax `qc`" if has_dosages else "Relax `qc`"
    for row, status, in_windows in zip(rows.tolist(), table["status"], table["in_windows"], strict=True):
        if status != OK:
            faults[found[row]] = f"fails QC ({status}). {remedy}"
        elif len(snps) > 1 and not in_windows:
            faults[found[row]] = why_not_in_windows(study, row)
    for snp, fault in faults.items():
        raise InputError(f"{config.genotypes}: {snp} {fault}, or choose another SNP.")
    variants, position = (
        study.variants(rows).assign(imputation_r2=table["imputation_r2"]),
        int(table["pos"].iloc[0]),
    )
    if len(snps) > 1:
        variants["id"] = [found[row] for row in rows.tolist()]
    calls, probabilities = read_genotypes(study, rows, subjects, with_probabilities=len(snps) == 1)
    phases = _phases(analysis, study, rows) if len(snps) > 1 or analysis.window == tuple(snps) else None
    return Chunk(study.chrom, ((position, position),), variants, calls, 0, None, probabilities, phases)


def _untyped_chunk(
    config: Config, analysis: Analysis, subjects: Subjects, study: Store, snp: str, aligned: Path
) -> Chunk | None:
    untyped = extract_panel(aligned, 0, 2**62, set()).variants
    if not len(found := untyped["pos"][untyped["id"] == snp]):
        return None
    position, reach = int(found.iloc[0]), config.untyped.distance
    near = study.between(position - reach, position + reach)
    table = SnpChecker(study, subjects, config.qc, analysis).table(np.arange(near.start, near.stop))
    chosen = np.flatnonzero(table["in_windows"])
    variants = study.variants(near.start + chosen).assign(
        imputation_r2=table["imputation_r2"].to_numpy()[chosen]
    )
    panel = extract_panel(aligned, position - reach, position + reach, set(variants["id"]))
    calls = read_genotypes(study, near.start + chosen, subjects, with_probabilities=False)[0]
    phases = _phases(analysis, study, near.start + chosen)
    return Chunk(study.chrom, ((position, position),), variants, calls, 0, panel, None, phases)


def _refusal(study: Store, snp: str) -> str | None:
    """Why the file's record of this name was left out."""
    for part in study.left_out_parts():
        for reason in part["reason"][part["id"] == snp]:
            return f"was left out ({reason}). {REASONS[reason]} Mend that"
    return None


def find_chunk(
    config: Config, analysis: Analysis, subjects: Subjects, snps: Sequence[str], chromosome: str | None
) -> Chunk:
    """The chunk that owns the unit of `snps`, typed or untyped."""
    source = open_study(config)
    chromosomes = [chrom for chrom in source.chromosomes() if chromosome in (None, chrom)]
    with tempfile.TemporaryDirectory(prefix="hapscan-") as name:
        stores = []
        for index, chrom in enumerate(chromosomes):
            convert_study(config, chrom, Path(name) / str(index), source)
            stores.append(Store(Path(name) / str(index)))
            if chunk := _typed_chunk(config, analysis, subjects, stores[-1], snps):
                return chunk
        for store in stores if len(snps) == 1 else []:
            aligned = _aligned_panel(config, store, Path(name))
            if aligned and (chunk := _untyped_chunk(config, analysis, subjects, store, snps[0], aligned)):
                return chunk
        for store in stores:
            if refusal := _refusal(store, snps[0]):
                raise InputError(f"{config.genotypes}: {snps[0]} {refusal}, or choose another SNP.")
    panel = " or an untyped one of the panel" if config.reference is not None and len(snps) == 1 else ""
    raise InputError(
        f"{snps[0]} is not a usable SNP of {config.genotypes}{panel}. Check the ID and the chromosome."
    )
