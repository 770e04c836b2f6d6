"""The last steps: each analysis's figures, then the page and the provenance."""

import platform
from functools import partial
from pathlib import Path
from typing import Any

from hapscan.base.errors import InputError
from hapscan.base.layout import FORMAT_VERSION, Layout, read_json
from hapscan.config.report import Report
from hapscan.formats.atomic import PARTIAL_PREFIX, write_json, write_text
from hapscan.pipeline.keys import checksum
from hapscan.pipeline.libraries import package_versions
from hapscan.pipeline.plan import is_merged
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.pipeline.request import Request, listed_files, scans_of
from hapscan.pipeline.stack import stack_tables
from hapscan.report.outputs import PAGE


def report_on(layout: Layout, name: str, report_key: str) -> None:
    from hapscan.pipeline.follow_up import follow_up
    from hapscan.pipeline.saved_genes import saved_genes
    from hapscan.report.analysis import report_analysis

    settings = Report.model_validate_json(layout.request(report_key).read_bytes())
    plan = AnalysisPlan.read(layout.analysis_plan(name))
    config = plan.configuration.model_copy(update={"report": settings})
    _remove_stamps(layout.reported(name, "*"))
    report_analysis(config, name, partial(follow_up, plan, name), partial(saved_genes, layout))
    write_text(layout.reported(name, report_key), "")


def finish_run(request: Request) -> list[str]:
    """Returns what was found, and where to look."""
    from hapscan.report.page import write_page

    config, layout = request.fitted_configuration(), request.layout
    plans = {name: AnalysisPlan.read(layout.analysis_plan(name)) for name in config.analyses}
    for name, plan in plans.items():
        if not is_merged(layout, name, plan):
            layout.merged(name).unlink(missing_ok=True)
            raise InputError(f"{name}: a job left over from an earlier run replaced the tables. Run again.")
        for leftover in (layout.output / name).glob(f"{PARTIAL_PREFIX}*"):
            if leftover.is_file():
                leftover.unlink()

    _remove_stamps(layout.finished("*"))
    aligned = [part.sources.aligned for plan in plans.values() for part in plan.chromosomes]
    if folders := [layout.cached("aligned", key) for key in dict.fromkeys(aligned) if key]:
        stack_tables(folders, layout.alignment)
    write_json(layout.provenance, _provenance(request))
    unfitted = [f"Warning: {name} was not fitted. {reason}" for name, reason in request.unfitted().items()]
    summary = [*write_page(config), *unfitted, f"Open {layout.output / PAGE}"]
    write_text(layout.finished(request.key), "".join(f"{line}\n" for line in summary))
    return summary


def _remove_stamps(pattern: Path) -> None:
    """Only the newest stamp may stand, or going back to older settings would find their work done."""
    for stamp in pattern.parent.glob(pattern.name):
        stamp.unlink()


def _provenance(request: Request) -> dict[str, Any]:
    config = request.configuration
    resolved = config.model_dump(mode="json")
    for name, analysis in config.analyses.items():
        resolved["analyses"][name] |= {"scans": scans_of(config, name), "methods": analysis.chosen_methods}

    checksums = read_json(request.planning("study"))["checksums"]
    inputs = [{"path": path, "sha256": sha256} for path, sha256 in checksums.items()]
    inputs += [
        {"path": str(path), "sha256": checksum(request.layout, path)} for path in listed_files(config.report)
    ]
    if request.needs_download:
        download = read_json(request.planning("download"))
        inputs += [
            {"url": url, "sha256": download["checksums"][path]} for path, url in download["urls"].items()
        ]

    merged = {
        name: read_json(request.layout.merged(name)) for name in request.fitted_configuration().analyses
    }
    return {
        "results_format": FORMAT_VERSION,
        "hapscan": {"version": request.version, "code": request.code},
        "python": platform.python_version(),
        "platform": platform.platform(),
        "packages": package_versions(),
        "configuration": resolved,
        "inputs": inputs,
        "seeds": {name: analysis.seed for name, analysis in config.analyses.items()},
        "results": {
            name: {"units": found["units"], "sha256": found["sha256"]} for name, found in merged.items()
        },
        "not_fitted": request.unfitted(),
    }
