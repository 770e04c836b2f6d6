"""`hapscan meta`: from result folders to a pooled one."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hapscan.base.errors import InputError
from hapscan.base.layout import EFFECTS, FORMAT_VERSION, TESTS, Layout, read_json
from hapscan.base.version import VERSION
from hapscan.base.wording import quoted, suggestion
from hapscan.config.report import Report
from hapscan.config.root import Config
from hapscan.formats.atomic import write_json
from hapscan.formats.checksums import file_sha256
from hapscan.formats.genes import read_genes
from hapscan.meta.analysis import PooledAnalysis
from hapscan.meta.by_study import BY_STUDY_COLUMNS
from hapscan.meta.columns import BY_STUDY, REASONS
from hapscan.meta.origin import PooledStudies
from hapscan.meta.studies import Study, open_studies
from hapscan.meta.units import Options
from hapscan.report.analysis import report_results
from hapscan.report.outputs import PAGE
from hapscan.report.page import write_page
from hapscan.report.tables import write_rows


def pool_folders(
    folders: Sequence[Path],
    output: Path,
    names: Sequence[str],
    options: Options,
    report: Report,
    say: Callable[[str], None],
) -> None:
    """Pool the analyses of `names`, or all. Nothing is written unless all of them can be pooled."""
    _check_output(output)
    if report.genes:
        read_genes(report.genes)
    studies, warnings = open_studies(folders, names)
    analyses = _checked(studies, options)
    for warning in warnings:
        say(f"Warning: {warning}")

    config, layout = _configuration(analyses, output, report), Layout(output)
    provenance = _provenance(analyses, options, report)
    (output / PAGE).unlink(missing_ok=True)
    write_json(layout.provenance, provenance)  # Without `results`, it marks the folder as begun.
    for analysis in analyses:
        name, origin = analysis.name, PooledStudies(config, analysis)
        say(f"{name}: pooling {', '.join(study.label for study in analysis.studies)}.")
        for warning in analysis.warnings:
            say(f"Warning: {name}: {warning}")
        analysis.write(output / name, lambda chrom: say(f"  chromosome {chrom}"))
        for study, fates in zip(analysis.studies, analysis.fates, strict=True):
            say(f"  {study.label}: {_fates_in_words(fates)}")
        report_results(config, name, origin)
        rows: list[Any] = [row for table in origin.by_study for row in table.to_dict("records")]
        write_rows(output / name / BY_STUDY, BY_STUDY_COLUMNS, rows)
    results = {name: {"sha256": _checksums(output / name, (TESTS, EFFECTS))} for name in studies}
    write_json(layout.provenance, provenance | {"results": results})
    for line in (*write_page(config), f"Open {output / PAGE}"):
        say(line)


def _check_output(output: Path) -> None:
    """Only pooled results may be replaced."""
    try:
        if not output.exists() or not any(output.iterdir()):
            return
    except OSError as error:
        raise InputError(f"{output}: cannot be the output folder ({error.strerror}).") from None
    try:
        is_pooled = "studies" in read_json(Layout(output).provenance)
    except (OSError, ValueError, TypeError):
        is_pooled = False
    if not is_pooled:
        raise InputError(f"{output}: holds files that `hapscan meta` did not write. Give a new `--output`.")


def _checked(studies: dict[str, list[Study]], options: Options) -> list[PooledAnalysis]:
    """All objections are given at once."""
    analyses, problems = [], []
    for name, own in studies.items():
        if options.min_studies > len(own):
            problems.append(f"`--min-studies` is {options.min_studies}, but {name} has {len(own)} studies.")
        try:
            analyses.append(PooledAnalysis(name, own, options))
        except InputError as error:
            problems.append(str(error))
    if problems:
        remedy = ["`--analysis NAME` pools only the analyses that it names."] * (len(problems) < len(studies))
        raise InputError("\n".join(problems + remedy))
    measured = [name for analysis in analyses for name in analysis.scales]
    if unknown := [name for name in options.same_scale if name not in measured]:
        offer = suggestion(unknown[0], measured) if measured else "There is none."
        raise InputError(f"`--same-scale`: {quoted(unknown[0])} is no numeric exposure or trait. {offer}")
    return analyses


def _configuration(analyses: Sequence[PooledAnalysis], output: Path, report: Report) -> Config:
    """What the report takes for the settings: the first study's, with the pooled methods."""
    settings = {
        one.name: one.studies[0].analysis.model_copy(update={"methods": tuple(one.matcher.methods)})
        for one in analyses
    }
    changes = {"output": output.resolve(), "analyses": settings, "report": report}
    return analyses[0].studies[0].config.model_copy(update=changes)


def _fates_in_words(fates: dict[str, Any]) -> str:
    parts = []
    for kind, counts in fates.items():
        if +counts:
            lost = [f"{counts[reason]:,} {reason}" for reason in REASONS if counts[reason]]
            left_out = f" (left out: {', '.join(lost)})" * bool(lost)
            parts.append(f"{counts['pooled']:,} {kind.replace('snps', 'SNPs')} pooled{left_out}")
    return "; ".join(parts) + "."


def _checksums(folder: Path, files: Sequence[str]) -> dict[str, str]:
    return {file: file_sha256(folder / file) for file in files}


def _provenance(analyses: Sequence[PooledAnalysis], options: Options, report: Report) -> dict[str, Any]:
    studies = [
        {
            "analysis": study.name,
            "study": study.label,
            "folder": str(study.output.resolve()),
            "hapscan": study.provenance.get("hapscan"),
            "sha256": _checksums(study.folder, study.tables),
        }
        for analysis in analyses
        for study in analysis.studies
    ]
    return {
        "results_format": FORMAT_VERSION,
        "hapscan": {"version": VERSION},
        "options": options._asdict() | {"report": report.model_dump(mode="json")},
        "studies": studies,
    }
