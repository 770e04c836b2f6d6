"""The report of one analysis: its tables, figures, exports and its section of the page."""

import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from hapscan.base.layout import TESTS
from hapscan.config.root import Config
from hapscan.formats.atomic import write_text
from hapscan.formats.genes import read_genes
from hapscan.report import explorer, outputs, section, tables
from hapscan.report.calibration import FEWEST_STRETCHES
from hapscan.report.cautions import Caution, gene_cautions, scan_cautions
from hapscan.report.closeups import FollowUp, close_up
from hapscan.report.figures.gallery import Gallery
from hapscan.report.illustrations import Illustrator
from hapscan.report.loci import Locus, find_loci
from hapscan.report.locus_cautions import locus_cautions
from hapscan.report.measures import CODINGS, measure_of, threshold_text
from hapscan.report.origin import Origin
from hapscan.report.own_study import OwnStudy
from hapscan.report.scan_faults import calibration_cautions, unconfirmed_cautions
from hapscan.report.survey import Survey
from hapscan.report.thresholds import choose_thresholds
from hapscan.report.traits import carrying, trait_effects
from hapscan.report.two_step_table import report_two_step
from hapscan.report.units import Hit, UnitRows, read_units

MOST_LOCI_ON_PAGE = 300

GeneReader = Callable[[Path, int], pd.DataFrame]


def report_analysis(
    config: Config, name: str, follow_up: FollowUp | None = None, gene_reader: GeneReader = read_genes
) -> None:
    """Write the files that `outputs` names into the analysis's folder."""
    report_results(config, name, OwnStudy(config, name, follow_up), gene_reader)


def report_results(config: Config, name: str, origin: Origin, gene_reader: GeneReader = read_genes) -> None:
    folder, analysis, settings = config.output / name, config.analyses[name], config.report
    methods, measure, causes = analysis.chosen_methods, measure_of(analysis), origin.causes
    genes = gene_reader(settings.genes, config.autosomes) if settings.genes else None

    thresholds = choose_thresholds(folder / TESTS, settings, origin.empirical_threshold)
    read_all = partial(
        read_units,
        folder,
        covariates=origin.covariate_names,
        significant=thresholds.significant,
        traits=analysis.traits,
    )

    def read(hit: Hit) -> UnitRows:
        return read_all([hit])[0]

    survey = Survey(folder / TESTS, thresholds, settings)
    families = {str(method): survey.family(method) for method in methods}
    loci = find_loci(survey, methods, genes, settings.merge_distance, read_all)
    cautions = {one.number: [*locus_cautions(one, causes, read), *origin.locus_cautions(one)] for one in loci}
    traits = {locus.number: trait_effects(locus, analysis.traits) for locus in loci}
    rows = [
        tables.locus_row(
            locus,
            families[locus.lead["method"]],
            measure,
            methods,
            (one.code for one in cautions[locus.number]),
            carrying(traits[locus.number]),
        )
        for locus in loci
    ]
    top = tables.top_rows(survey, families)
    closest = [] if loci else tables.closest_rows(top)
    for row, unit in zip(closest, read_all(closest), strict=True):
        row |= tables.effect_columns(unit, row["method"], unit.lead_term(row["method"], row["test"]), measure)
    tables.write_rows(folder / outputs.LOCI, tables.LOCUS_COLUMNS, tables.by_position(rows))
    tables.write_rows(folder / outputs.TOP, tables.TOP_COLUMNS, top)
    exported = origin.export(survey, _emptied(folder / outputs.GWAS_SSF))
    closeups = [close_up(folder, locus, survey) for locus in loci[: settings.loci]]
    findings, ld = origin.follow_up(closeups), origin.linkage(closeups)

    gallery = Gallery(_emptied(folder / outputs.FIGURES), settings.figure_formats)
    illustrator = Illustrator(gallery, analysis, origin, survey, genes, read)
    listed = loci[:MOST_LOCI_ON_PAGE]
    tests = [illustrator.test_figures(test, loci) for test in survey.tests]
    of_data = illustrator.saved(origin.figures())
    figures = {one.locus.number: illustrator.locus_figures(one, ld[one.locus.number]) for one in closeups}

    paragraph, references = origin.paragraph(survey)
    calibrations = survey.calibrations(settings.max_inflation)
    general = [
        *origin.cautions(survey),
        *unconfirmed_cautions(loci, calibrations, causes),
        *calibration_cautions(calibrations, causes),
        *scan_cautions(survey, analysis),
        *gene_cautions(genes, survey, settings),
    ]
    content = {
        "name": name,
        "design": analysis.design,
        "outcome": analysis.outcome_label,
        "has_traits": bool(analysis.traits),
        "methods": methods,
        "has_interactions": bool(analysis.interactions),
        "has_genes": genes is not None,
        "measure": measure.title,
        "coding": CODINGS[analysis.mode],
        "significant": threshold_text(thresholds.significant),
        "suggestive": threshold_text(thresholds.suggestive),
        "basis": thresholds.basis,
        "two_step": report_two_step(folder, analysis, settings),
        "locus_counts": _locus_counts(loci, cautions),
        "cautions": [asdict(caution) for caution in general],
        "loci": [
            section.locus_entry(
                locus,
                row,
                cautions[locus.number],
                figures.get(locus.number, []),
                methods,
                traits[locus.number],
                origin.locus_facts(locus),
            )
            | {"findings": findings.get(locus.number)}
            for locus, row in zip(listed, rows, strict=False)
        ],
        "top": section.top_entries(closest),
        "tests": tests,
        "opening_test": section.opening_test(loci, survey.tests),
        "explorer": explorer.describe(survey, listed, closeups, ld),
        "genes": explorer.describe_genes(genes, survey),
        "merge_distance": settings.merge_distance,
        "inflation": section.inflation_table(survey, methods, calibrations),
        "failures": section.failures(survey),
        "is_small": all(one.stretches < FEWEST_STRETCHES for one in survey.coverage.values()),
        "flow": origin.flow(survey),
        "files": origin.files(),
        "figures": of_data,
        "paragraph": paragraph,
        "references": references,
        "exports": [export.described() for export in exported],
    }
    write_text(folder / outputs.SECTION, json.dumps(content, separators=(",", ":"), allow_nan=False) + "\n")


def _locus_counts(loci: Sequence[Locus], cautions: dict[int, list[Caution]]) -> dict[str, Any]:
    significant = sum(locus.significant for locus in loci)
    return {
        "significant": significant,
        "suggestive": len(loci) - significant,
        "doubtful": sum(map(bool, cautions.values())),
    }


def _emptied(folder: Path) -> Path:
    """Figures of an earlier run's loci must not pass for this run's."""
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir()
    return folder
