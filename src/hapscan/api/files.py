"""Fitting one window or SNP of a configured study."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from hapscan.api import arguments
from hapscan.api.result import Fit, fits_of
from hapscan.base.chromosomes import normalise_chromosome
from hapscan.base.errors import InputError
from hapscan.base.statuses import FAILED, SKIPPED, Status
from hapscan.config.analysis import Method, Scan
from hapscan.config.load import load_config
from hapscan.engine.analysis.cross_table import carriage_of, cross_table
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.genetics.unit import Unit
from hapscan.pipeline.lookup import find_chunk, find_selection
from hapscan.scan.setup import design_of, remedies_of
from hapscan.scan.units import ChunkUnits


def fit_files(
    configuration: str | PathLike[str],
    snps: Sequence[str] | str = (),
    *,
    analysis: str | None = None,
    methods: Sequence[Method] | None = None,
    chromosome: str | None = None,
) -> dict[str, Fit]:
    """Fit one window, typed SNP or untyped SNP of the study that a configuration describes.

    The subjects and the QC are those of the scan, and the fit is always the exact one.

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
    subjects, account, *_ = find_selection(config, name)
    chunk = find_chunk(
        config, config.analyses[name], subjects, ids, chromosome and normalise_chromosome(chromosome)
    )
    scan: Scan = "untyped" if chunk.panel is not None else "typed" if len(ids) == 1 else "windows"
    if ids != config.analyses[name].window:
        options |= {"window": ids if scan == "windows" else (), "haplotypes": ()}
    else:
        scan = "windows"
    if scan == "typed":
        options.pop("phase", None)
    chosen = arguments.settings(
        **options | {"scans": [scan], "methods": methods or options.get("methods"), "exact_below": 1}
    )
    source = ChunkUnits(chunk, subjects, chosen)
    sites = source.sites(scan, config.windows, config.untyped, 0.0)
    if not (site := next((site for site in sites if scan != "untyped" or site.name == ids[0]), None)):
        raise InputError(f"{ids[0]} does not vary among the panel's founders, so it cannot be fitted.")
    (unit, r2, tags), sample = source.find(site), source.maker(site).sample
    results = fit_units(
        sample, design_of(chosen), [unit], chosen.chosen_methods, remedies_of(chosen), with_details=True
    )
    for fit, status in zip(results.tests.fit.tolist(), results.tests.status, strict=True):
        if fit not in results.details:
            reason = " ".join(
                [(SKIPPED | FAILED)[status], *(results.fits.notes[fit] if status == Status.ERROR else ())]
            )
            raise InputError(f"{site.name} cannot be fitted ({status}). {reason}")
    assert isinstance(unit, Unit)
    table = cross_table(sample, design_of(chosen), carriage_of(unit, sample), account["reference_levels"])
    notes = [f"The tags are {tags}, with Stram's r2 {r2:.3f}."] if tags else []
    return fits_of(results, notes, table, chosen, bool(sample.borrowed))
