"""Fitting one window or SNP of a configured study."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from hapscan.api import arguments
from hapscan.api.naming import Names, describe_triads, describe_unrelated
from hapscan.api.result import Fit
from hapscan.base.caches import user_cache
from hapscan.base.chromosomes import normalise_chromosome
from hapscan.base.errors import InputError
from hapscan.base.presets import PRESETS
from hapscan.base.statuses import FAILED, OK, SKIPPED
from hapscan.config.analysis import Analysis, Method, Scan
from hapscan.config.load import load_config
from hapscan.config.reference import Reference
from hapscan.config.root import Config
from hapscan.engine.coefficients import regression_parameters
from hapscan.engine.fitter import UnitFits
from hapscan.formats.store import Store
from hapscan.panel.align import align_panel
from hapscan.panel.extract import extract_panel
from hapscan.panel.fetch_panel import fetch_panel
from hapscan.panel.genotypes import convert_panel
from hapscan.scan.chunk import Chunk
from hapscan.scan.fit_jobs import unit_jobs
from hapscan.scan.fit_labels import spell
from hapscan.scan.fit_setup import columns_of
from hapscan.scan.fit_subjects import Outcome
from hapscan.scan.fit_triads import TriadFits
from hapscan.scan.tables import Label
from hapscan.study.calls import read_calls
from hapscan.study.genotypes import convert_study, open_study
from hapscan.study.qc import run_qc
from hapscan.study.selection import select_subjects
from hapscan.study.subjects import Subjects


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
    variants = study.variants(rows).reset_index(drop=True)
    return Chunk(study.chrom, ((position, position),), variants, read_calls(study, rows, subjects), 0, panel)


def _find(
    config: Config, analysis: Analysis, subjects: Subjects, snps: Sequence[str], chromosome: str | None
) -> Chunk:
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
    panel = " or an untyped one of the panel" * (config.reference is not None and len(snps) == 1)
    raise InputError(
        f"{snps[0]} is not a usable SNP of {config.genotypes}{panel}. Check the ID and the chromosome."
    )


def _describe(outcome: Outcome, method: Method, label: Label, subjects: Subjects, analysis: Analysis) -> Fit:
    fits, result = (outcome, outcome) if isinstance(outcome, str) else outcome.choose(method)
    if isinstance(result, str):
        raise InputError(f"{label.name} cannot be fitted ({result}). {(SKIPPED | FAILED)[result]}")
    interacting = columns_of(subjects.covariate_sources, analysis.interactions)
    terms = [term.name for term in label.terms]
    names = Names(
        subjects.covariate_names,
        interacting,
        label.baseline,
        [terms[k] for k in result.columns or range(len(terms))],
        groups=terms,
    )
    notes = label.notes + (
        [f"The tags are {label.tags}, with Stram's r2 {label.r2:.3f}."] if label.tags else []
    )
    if isinstance(fits, UnitFits):
        haplotypes = [spell(bits, label.alleles) for bits in fits.unit.structure.bits.tolist()]
        return describe_unrelated(fits, method, result, replace(names, haplotypes=haplotypes), notes)
    assert isinstance(fits, TriadFits)
    adds_sex = fits.hybrid.first_tested > 1 + len(names.covariates)
    parameters = regression_parameters(
        len(names.covariates), False, adds_sex, 1 + len(interacting), len(names.terms)
    )
    return describe_triads(
        fits.hybrid, method, result, [names.of(own) for own in parameters], label.baseline, notes
    )


def fit_files(
    configuration: str | PathLike[str],
    snps: Sequence[str] | str = (),
    *,
    analysis: str | None = None,
    methods: Sequence[Method] | None = None,
    chromosome: str | None = None,
) -> dict[str, Fit]:
    """Fit one window, typed SNP or untyped SNP of the study that a configuration describes.

    The subjects, the QC and the numbers are those of the scan.

    Args:
        configuration: The configuration file.
        snps: One SNP's ID, or those of a window in order of position. By default, the analysis's `window`.
        analysis: Its name, if the configuration has several.
        methods: By default, the analysis's own.
        chromosome: Where the SNPs are. It saves reading the other chromosomes.

    Returns:
        The fit of each method.
    """
    config = load_config(Path(configuration))
    name = next(iter(config.analyses)) if analysis is None and len(config.analyses) == 1 else analysis
    if name is None or name not in config.analyses:
        raise InputError(f"{configuration} has the analyses {list(config.analyses)}. Name one of them.")
    options = config.analyses[name].model_dump(exclude_defaults=True)
    ids = ((snps,) if isinstance(snps, str) else tuple(snps)) or config.analyses[name].window
    if not ids:
        raise InputError("Name a SNP, or the SNPs of a window.")
    subjects, _ = select_subjects(config, name)
    chunk = _find(
        config, config.analyses[name], subjects, ids, chromosome and normalise_chromosome(chromosome)
    )
    scan: Scan = "untyped" if chunk.panel is not None else "typed" if len(ids) == 1 else "windows"
    if ids != config.analyses[name].window:
        options |= {"window": ids if scan == "windows" else (), "haplotypes": ()}
    else:
        scan = "windows"
    chosen = arguments.settings(**options | {"scans": [scan], "methods": methods or options.get("methods")})
    jobs = unit_jobs(chunk, subjects, chosen, scan, config.windows, config.untyped, 0.0)
    if not (jobs := [job for job in jobs if scan != "untyped" or job[0].name == ids[0]]):
        raise InputError(f"{ids[0]} does not vary among the panel's founders, so it cannot be fitted.")
    label, prepare = jobs[0]
    with np.errstate(all="ignore"):
        fits = prepare(label)
        return {method: _describe(fits, method, label, subjects, chosen) for method in chosen.chosen_methods}
