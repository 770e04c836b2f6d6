"""Main effects of single SNPs in the GWAS Catalog's format, GWAS-SSF 1.0."""

import gzip
import hashlib
import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import yaml

from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.formats.results import read_batches
from hapscan.pipeline.layout import EFFECTS, TESTS
from hapscan.report.measures import CODINGS, measure_of, p_text
from hapscan.report.methods import LIKELIHOOD_METHODS, software
from hapscan.report.thresholds import is_usable
from hapscan.scan.columns import APPROXIMATE_POSITION, FEW_CARRIERS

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
_KEY = ["chrom", "start", "unit", "scan", "method"]


def export_snps(folder: Path, target: Path, config: Config, analysis: Analysis) -> dict[str, Counter[str]]:
    """Write a file and its metadata for each method. Return the SNPs written, and left out by reason."""
    counts: dict[str, Counter[str]] = {method: Counter() for method in analysis.chosen_methods}
    if analysis.chosen_scans(config.reference is not None) == ("windows",):
        return {}
    largest: dict[str, Any] = {}  # The fit with the most subjects, since a method may not use them all.
    with ExitStack() as stack:
        files: dict[str, gzip.GzipFile] = {}
        for test, effects in _snp_results(folder):
            fate = _obstacle(test, effects) or WRITTEN
            counts[test.method][fate] += 1
            if fate != WRITTEN:
                continue
            if test.method not in files:
                path = target / data_file(test.method)
                files[test.method] = stack.enter_context(gzip.GzipFile(path, "wb", compresslevel=4, mtime=0))
                files[test.method].write(("\t".join(COLUMNS) + "\n").encode())
            if test.n >= largest.get(test.method, test).n:
                largest[test.method] = test
            files[test.method].write(_line(test, effects[0]).encode())
    for method in files:
        path = target / data_file(method)
        metadata = _metadata(path, folder / TESTS, largest[method], config, analysis)
        path.with_name(f"{path.name}-meta.yaml").write_text(
            yaml.safe_dump(metadata, sort_keys=False, allow_unicode=True), encoding="utf-8"
        )
    return counts


def data_file(method: str) -> str:
    return f"{method}.tsv.gz"


def _main_tests(path: Path) -> Iterator[Any]:
    for rows in read_batches(path, [*_KEY, "test", "neglog10p", "n", "n_cases", "r2", "status", "note"]):
        rows = rows[(rows["test"] == "main") & (rows["scan"] != "windows")]
        yield from rows.assign(usable=is_usable(rows), note=rows["note"].fillna("")).itertuples(index=False)


def _main_effects(path: Path) -> Iterator[Any]:
    for rows in read_batches(path, [*_KEY, "model", "term", "baseline", "frequency", "beta", "se"]):
        yield from rows[(rows["model"] == "main") & (rows["scan"] != "windows")].itertuples(index=False)


def _snp_results(folder: Path) -> Iterator[tuple[Any, list[Any]]]:
    """Each main test with its effects. Both tables are in one order, and every unit has a test."""

    def site(row: Any) -> tuple[str, int]:
        return row.chrom, row.start

    sites = ((place, list(rows)) for place, rows in groupby(_main_effects(folder / EFFECTS), site))
    waiting = next(sites, None)
    for place, tests in groupby(_main_tests(folder / TESTS), site):
        effects: list[Any] = []
        if waiting and waiting[0] == place:
            effects, waiting = waiting[1], next(sites, None)
        for test in tests:
            yield test, [effect for effect in effects if effect[: len(_KEY)] == test[: len(_KEY)]]
    if waiting:
        raise RuntimeError(f"{folder / EFFECTS} has effects at {waiting[0]} that {TESTS} has no test for.")


def _obstacle(test: Any, effects: list[Any]) -> str | None:
    if FEW_CARRIERS in test.note:
        return "too few carriers"
    if not test.usable or not effects or not (math.isfinite(effects[0].beta) and effects[0].se > 0):
        return "no result"
    if len(effects) > 1:
        return "two effects, where the format holds one"
    if test.chrom not in CHROMOSOMES:
        return "chromosome unknown to the format"
    if not all(_BASES.fullmatch(str(allele)) for allele in (effects[0].term, effects[0].baseline)):
        return "alleles not spelled in bases"
    return "approximate position" if APPROXIMATE_POSITION in test.note else None


def _line(test: Any, effect: Any) -> str:
    fields = (
        CHROMOSOMES[test.chrom],
        test.start,
        effect.term,
        effect.baseline,
        effect.beta,
        effect.se,
        effect.frequency,
        p_text(test.neglog10p, digits=6),
        test.unit if _RSID.fullmatch(test.unit) else MISSING,
        MISSING if math.isnan(test.r2) else min(max(test.r2, 0), 1),
        int(test.n),
        # A bare quote would make the Catalog's parser run several rows together.
        '"' + test.unit.replace('"', '""') + '"' if '"' in test.unit else test.unit,
        test.scan,
    )
    return "\t".join(map(str, fields)) + "\n"


def _metadata(path: Path, tests: Path, fit: Any, config: Config, analysis: Analysis) -> dict[str, Any]:
    """`NR`, the Catalog's word for not reported, marks what the submitter must fill in."""
    with path.open("rb") as content:
        checksum = hashlib.file_digest(content, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    sample = {"sample_ancestry_category": ["NR"], "sample_size": int(fit.n)}
    if analysis.design in ("case-control", "triads") and fit.n_cases < fit.n:
        sample |= {
            "case_control_study": True,
            "case_count": int(fit.n_cases),
            "control_count": int(fit.n - fit.n_cases),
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
        f"p_value is from a {'likelihood-ratio' if fit.method in LIKELIHOOD_METHODS else 'Wald'} test. "
        "info is Stram's R2 of an untyped SNP.",
    }
