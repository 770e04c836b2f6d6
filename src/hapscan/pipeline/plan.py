"""The checkpoint: gather the chromosomes' plans, and retire the results that they make stale."""

import shutil
from collections import Counter
from collections.abc import Iterable
from typing import Any

from hapscan.base.errors import InputError
from hapscan.base.layout import COMPONENTS, FLAGGED_SAMPLES, MERGED_FILES, RELATIVES, Layout, read_json
from hapscan.config.execution import Execution
from hapscan.config.report import Report
from hapscan.formats.atomic import copy_file, write_json, write_text
from hapscan.pipeline.batches import Batch, Group, members_of
from hapscan.pipeline.plans import AnalysisPlan, ChromosomePlan, Job
from hapscan.pipeline.request import Request, scans_of
from hapscan.report.outputs import ANALYSIS_FILES, ANALYSIS_FOLDERS, PAGE


def write_plan(request: Request) -> list[str]:
    """Returns an account of the work."""
    layout = request.layout
    study = read_json(request.planning("study"))
    shown = list(study["warnings"])
    if request.needs_download:
        study["warnings"] += read_json(request.planning("download"))["warnings"]
    by_chromosome: dict[str, Any] = {}
    for lane in range(request.lanes):
        by_chromosome |= read_json(request.planning(f"lane-{lane}"))
    names = request.fitted_configuration().analyses
    plans = {name: _gather(request, name, study, by_chromosome) for name in names}

    for stamp in layout.work.glob(layout.finished("*").name):
        stamp.unlink()
    for name in request.unfitted():
        if layout.analysis_plan(name).exists():
            _retire(layout, name)
            _place_tables(layout, name, study)
            layout.analysis_plan(name).unlink()
    for name, plan in plans.items():
        if not is_merged(layout, name, plan):
            _retire(layout, name)
        write_text(layout.analysis_plan(name), plan.model_dump_json())
        copy_file(layout.cached("subjects", plan.subjects), layout.subjects(name))
        _place_tables(layout, name, study)
    lines = []
    for name, members in members_of(names).items():
        write_json(layout.members(name), members)
        group = Group(name, {member: plans[member] for member in members})
        batches = group.batches.values()
        pending = Counter(group.owner(job) for batch in batches for job in _settle(layout, name, batch))
        for member in members:
            lines += _describe(member, plans[member], pending[member], shown)
    write_json(request.planning("plan"), {name: plan.key for name, plan in plans.items()})
    return list(dict.fromkeys(lines))


def _place_tables(layout: Layout, name: str, study: dict[str, Any]) -> None:
    """Those on the subjects, which validation has made."""
    keys = {RELATIVES: study["relatives"].get(name)} | study.get("tables", {}).get(name, {})
    for file in (RELATIVES, COMPONENTS, FLAGGED_SAMPLES):
        if key := keys.get(file):
            copy_file(layout.cached("relatives", key), layout.result(name, file))
        else:
            layout.result(name, file).unlink(missing_ok=True)


def _gather(
    request: Request, name: str, study: dict[str, Any], by_chromosome: dict[str, Any]
) -> AnalysisPlan:
    config = request.configuration
    analysis = config.analyses[name]
    chromosomes = [ChromosomePlan(**by_chromosome[chrom][name]) for chrom in study["chromosomes"]]
    if analysis.window and not any(chromosome.has_window for chromosome in chromosomes):
        raise InputError(
            f"{config.genotypes}: has no usable SNP called {' or '.join(analysis.window)} on the chromosomes "
            f"scanned, so analysis {name!r} has no `window`. Check the IDs and `regions`."
        )
    with_units = {scan for chromosome in chromosomes for job in chromosome.jobs for scan in job.units}
    empty = [
        f"The {scan} scan of {name} has no units. Check `regions`, and the SNPs that passed QC."
        for scan in scans_of(config, name)
        if scan not in with_units
    ]
    ignored = dosage_warnings(remark for part in chromosomes for remark in part.snps["remarks"])
    # Only what decides the tables, or a change to the rest would retire them.
    execution = Execution(chunk_size=config.execution.chunk_size)
    own = {"analyses": {name: analysis}, "report": Report(), "execution": execution}
    return AnalysisPlan(
        configuration=config.model_copy(update=own),
        subjects=study["subjects"][name],
        samples=study["accounts"][name],
        warnings=study["warnings"] + ignored + empty,
        chromosomes=chromosomes,
    )


def dosage_warnings(remarks: Iterable[str]) -> list[str]:
    """From the remarks on the study's records."""
    from hapscan.formats.screening import DOSAGES_IGNORED  # It brings pandas, which `status` does without.

    warning = (
        "The genotypes are imputed, but their dosages and R² are not used, so an uncertain call counts as "
        "certain or as missing. Set `calls.dosages: true`, or `defaults: 2`."
    )
    return [warning] if DOSAGES_IGNORED in remarks else []


def is_merged(layout: Layout, name: str, plan: AnalysisPlan) -> bool:
    return layout.merged(name).exists() and read_json(layout.merged(name))["plan"] == plan.key


def is_fitted(layout: Layout, job: Job) -> bool:
    return all(layout.cached("pieces", key).exists() for key in job.piece_keys)


def _settle(layout: Layout, group: str, batch: Batch) -> list[Job]:
    """Mark a batch as fitted exactly if all its pieces are cached. Returns the chunks that are not."""
    receipt = layout.fitted(group, batch.name)
    pending = [job for job in batch.jobs if not is_fitted(layout, job)]
    if pending:
        receipt.unlink(missing_ok=True)
    elif not receipt.exists():
        write_text(receipt, "")
    return pending


def _retire(layout: Layout, name: str) -> None:
    """Snakemake goes by dates, so stale files have to go. The fits that they came from stay cached."""
    stale = [layout.merged(name), *layout.merged(name).parent.glob(layout.reported(name, "*").name)]
    stale += [layout.provenance, layout.alignment, layout.output / PAGE]
    for path in (*stale, *(layout.result(name, file) for file in (*MERGED_FILES, *ANALYSIS_FILES))):
        path.unlink(missing_ok=True)
    for folder in ANALYSIS_FOLDERS:
        shutil.rmtree(layout.result(name, folder), ignore_errors=True)


def _describe(name: str, plan: AnalysisPlan, pending: int, shown: list[str]) -> list[str]:
    units = [
        f"{sum(job.units.get(scan, 0) for job in plan.jobs):,} {scan}"
        for scan in scans_of(plan.configuration, name)
    ]
    records = sum(chromosome.snps["records"] for chromosome in plan.chromosomes)
    passed = sum(chromosome.snps["qc"].get("ok", 0) for chromosome in plan.chromosomes)
    warnings = [warning for warning in plan.warnings if warning not in shown]
    warnings += [text for part in plan.chromosomes if part.panel for text in part.panel["warnings"]]
    return [
        f"{name}: {passed:,} of {records:,} SNPs pass QC. Units: {', '.join(units)}. "
        f"Chunks to fit: {pending:,} of {len(plan.jobs):,}.",
        *(f"Warning: {warning}" for warning in warnings),
    ]
