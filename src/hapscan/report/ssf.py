"""Main effects of single SNPs in the GWAS Catalog's format, GWAS-SSF 1.0."""

import gzip
import hashlib
import io
import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from hapscan.base.layout import EFFECTS, TESTS
from hapscan.base.statuses import OK, SET_ASIDE, Note
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.formats.results import NA, select_rows
from hapscan.report.measures import CODINGS, measure_of, p_text
from hapscan.report.methods import LIKELIHOOD_METHODS, software
from hapscan.report.thresholds import note_against

COLUMNS = (
    *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta", "standard_error"),
    *("effect_allele_frequency", "p_value", "rsid", "info", "n", "snp_id", "scan"),
)
# PLINK's 25 is the pseudo-autosomal part of X, and its MT is 26.
CHROMOSOMES = {str(number): number for number in range(1, 23)} | {"X": 23, "Y": 24, "MT": 25}
MISSING = "#NA"
WRITTEN = "written"

_BASES = re.compile("[ACGT]+")
_RSID = re.compile("rs[0-9]+")
_SNP_SCANS = "typed|untyped"
_KEY_LENGTH = 5


class _Test(NamedTuple):
    """Cells of the table of tests, in its order. The first five are shared with `_Effect`."""

    chrom: str
    start: str
    unit: str
    scan: str
    method: str
    neglog10p: str
    n: str
    r2: str
    status: str
    n_cases: str
    note: str


class _Effect(NamedTuple):
    chrom: str
    start: str
    unit: str
    scan: str
    method: str
    term: str
    baseline: str
    frequency: str
    beta: str
    se: str


def export_snps(folder: Path, target: Path, config: Config, analysis: Analysis) -> dict[str, Counter[str]]:
    """Write a file and its metadata for each method. Return the SNPs written, and left out by reason."""
    counts: dict[str, Counter[str]] = {method: Counter() for method in analysis.chosen_methods}
    if analysis.chosen_scans(config.reference is not None) == ("windows",):
        return {}
    largest: dict[str, _Test] = {}  # The fit with the most subjects, since a method may not use them all.
    with ExitStack() as stack:
        files: dict[str, io.TextIOWrapper] = {}
        for test, effects in _snp_results(folder):
            fate = _obstacle(test, effects) or WRITTEN
            counts[test.method][fate] += 1
            if fate != WRITTEN:
                continue
            if test.method not in files:
                packed = gzip.GzipFile(target / data_file(test.method), "wb", compresslevel=1, mtime=0)
                files[test.method] = stack.enter_context(io.TextIOWrapper(packed, "utf-8", newline="\n"))
                files[test.method].write("\t".join(COLUMNS) + "\n")
            if int(test.n) >= int(largest.get(test.method, test).n):
                largest[test.method] = test
            files[test.method].write(_line(test, effects[0]))
    for method in files:
        path = target / data_file(method)
        metadata = _metadata(path, folder / TESTS, largest[method], config, analysis)
        path.with_name(f"{path.name}-meta.yaml").write_text(
            yaml.safe_dump(metadata, sort_keys=False, allow_unicode=True), encoding="utf-8"
        )
    return counts


def data_file(method: str) -> str:
    return f"{method}.tsv.gz"


def _snp_results(folder: Path) -> Iterator[tuple[_Test, list[_Effect]]]:
    """Each main test with its effects. Both tables are in one order, and every unit has a test."""
    every_test = select_rows(folder / TESTS, _Test._fields, {"scan": _SNP_SCANS, "test": "main"})
    every_effect = select_rows(folder / EFFECTS, _Effect._fields, {"scan": _SNP_SCANS, "model": "main"})
    site = itemgetter(0, 1)
    sites = ((place, list(rows)) for place, rows in groupby(every_effect, site))
    waiting = next(sites, None)
    for place, tests in groupby(every_test, site):
        effects: list[tuple[str, ...]] = []
        if waiting and waiting[0] == place:
            effects, waiting = waiting[1], next(sites, None)
        for test in tests:
            key = test[:_KEY_LENGTH]
            yield _Test(*test), [_Effect(*effect) for effect in effects if effect[:_KEY_LENGTH] == key]
    if waiting:
        raise RuntimeError(f"{folder / EFFECTS} has effects at {waiting[0]} that {TESTS} has no test for.")


def _number(cell: str) -> float:
    return math.nan if cell == NA else float(cell)


def _obstacle(test: _Test, effects: list[_Effect]) -> str | None:
    if test.note != NA and (note := note_against(test.note)):
        return SET_ASIDE[note]
    if test.status != OK or test.neglog10p == NA or not effects:
        return "no result"
    if not (math.isfinite(_number(effects[0].beta)) and _number(effects[0].se) > 0):
        return "no result"
    if len(effects) > 1:
        return "two effects, where the format holds one"
    if test.chrom not in CHROMOSOMES:
        return "chromosome unknown to the format"
    if not (_BASES.fullmatch(effects[0].term) and _BASES.fullmatch(effects[0].baseline)):
        return "alleles not spelled in bases"
    return "approximate position" if Note.APPROXIMATE_POSITION in test.note else None


def _line(test: _Test, effect: _Effect) -> str:
    fields = (
        str(CHROMOSOMES[test.chrom]),
        test.start,
        effect.term,
        effect.baseline,
        effect.beta,
        effect.se,
        MISSING if effect.frequency == NA else effect.frequency,
        p_text(float(test.neglog10p), digits=6),
        test.unit if _RSID.fullmatch(test.unit) else MISSING,
        MISSING if test.r2 == NA else str(min(max(float(test.r2), 0), 1)),
        test.n,
        # A bare quote would make the Catalog's parser run several rows together.
        '"' + test.unit.replace('"', '""') + '"' if '"' in test.unit else test.unit,
        test.scan,
    )
    return "\t".join(fields) + "\n"


def _kind_of_test(method: str) -> str:
    if method in LIKELIHOOD_METHODS:
        return "likelihood-ratio"
    return "score" if method == "transmission" else "Wald"


def _metadata(path: Path, tests: Path, fit: _Test, config: Config, analysis: Analysis) -> dict[str, Any]:
    """`NR`, the Catalog's word for not reported, marks what the submitter must fill in."""
    with path.open("rb") as content:
        checksum = hashlib.file_digest(content, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    sample = {"sample_ancestry_category": ["NR"], "sample_size": int(fit.n)}
    if analysis.design in ("case-control", "triads") and _number(fit.n_cases) < int(fit.n):
        sample |= {
            "case_control_study": True,
            "case_count": int(fit.n_cases),
            "control_count": int(fit.n) - int(fit.n_cases),
        }
    measure = measure_of(analysis)
    beta = f"the log of the {measure.name}" if measure.is_ratio else f"the {measure.name}"
    fitted = float(os.environ.get("SOURCE_DATE_EPOCH") or tests.stat().st_mtime)
    return {
        "date_metadata_last_modified": datetime.fromtimestamp(fitted, UTC).date(),
        "trait_description": [analysis.outcome],
        "genome_assembly": {"GRCh36": "NCBI36", None: "NR"}.get(config.genome_build, config.genome_build),
        "coordinate_system": "1-based",
        "genotyping_technology": ["NR"],
        "samples": [sample],
        "data_file_name": path.name,
        "file_type": "GWAS-SSF v1.0",
        "data_file_md5sum": checksum,
        "analysis_software": software(),
        "adjusted_covariates": [*analysis.covariates, *analysis.condition],
        "is_harmonised": False,
        "is_sorted": True,
        "author_notes": f"Method {fit.method}, {analysis.design} design. "
        f"beta is {beta} ({CODINGS[analysis.mode]}). "
        f"p_value is from a {_kind_of_test(fit.method)} test. "
        "info is Stram's R2 of an untyped SNP.",
    }
