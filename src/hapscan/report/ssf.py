"""Main effects of single SNPs in the GWAS Catalog's format, GWAS-SSF 1.0."""

import hashlib
import os
from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.base.layout import TESTS
from hapscan.base.statuses import OK, SET_ASIDE, Note
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.formats.bgzf import BgzfWriter, write_bgzf
from hapscan.formats.lines import Texts
from hapscan.formats.results import NA
from hapscan.report.main_effects import Rows, main_effects, take
from hapscan.report.measures import CODINGS, measure_of, p_text
from hapscan.report.methods import LIKELIHOOD_METHODS, software

COLUMNS = (
    *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta", "standard_error"),
    *("effect_allele_frequency", "p_value", "rsid", "info", "n", "snp_id", "scan"),
)
# PLINK's 25 is the pseudo-autosomal part of X, and its MT is 26.
CHROMOSOMES = {str(number): number for number in range(1, 23)} | {"X": 23, "Y": 24, "MT": 25}
MISSING = "#NA"
WRITTEN = "written"

_NA = NA.encode()


class _Sample(NamedTuple):
    method: str
    n: int
    cases: float


def export_snps(folder: Path, target: Path, config: Config, analysis: Analysis) -> dict[str, Counter[str]]:
    """Write a file and its metadata for each method. Return the SNPs written, and left out by reason."""
    counts: dict[str, Counter[str]] = {method: Counter() for method in analysis.chosen_methods}
    if analysis.chosen_scans(config.reference is not None) == ("windows",):
        return {}
    largest: dict[str, _Sample] = {}  # The fit with the most subjects, since a method may not use them all.
    with ExitStack() as stack:
        files: dict[str, BgzfWriter] = {}
        for snps, effects in main_effects(folder):
            fates = _fates(snps, effects)
            for method, counted in counts.items():
                is_own = snps["method"] == method.encode()
                counted.update(fates[is_own].tolist())
                written = take(snps, is_own & (fates == WRITTEN))
                if not len(written["n"]):
                    continue
                if method not in files:
                    files[method] = stack.enter_context(write_bgzf(target / data_file(method)))
                    files[method].write("\t".join(COLUMNS).encode() + b"\n")
                files[method].write(_lines(written))
                sample = _largest_sample(method, written)
                largest[method] = max(sample, largest.get(method, sample), key=attrgetter("n"))
    for method in files:
        path = target / data_file(method)
        metadata = _metadata(path, folder / TESTS, largest[method], config, analysis)
        path.with_name(f"{path.name}-meta.yaml").write_text(
            yaml.safe_dump(metadata, sort_keys=False, allow_unicode=True), encoding="utf-8"
        )
    return counts


def data_file(method: str) -> str:
    return f"{method}.tsv.gz"


def _numbers(cells: Texts) -> Floats:
    return np.where(cells == _NA, b"nan", cells).astype(np.float64)


def _largest_sample(method: str, snps: Rows) -> _Sample:
    sizes = snps["n"].astype(np.int64)
    last = np.flatnonzero(sizes == sizes.max())[-1:]
    return _Sample(method, sizes[last].item(), _numbers(snps["n_cases"][last]).item())


def _fates(snps: Rows, effects: Ints) -> np.ndarray:
    """The first obstacle to writing each SNP, or WRITTEN."""

    def has_note(note: str) -> Bools:
        return np.strings.find(snps["note"], note.encode()) >= 0

    def is_bases(cells: Texts) -> Bools:
        return np.strings.strip(cells, b"ACGT") == b""

    has_test = (snps["status"] == OK.encode()) & (snps["neglog10p"] != _NA)
    has_effect = np.isfinite(_numbers(snps["beta"])) & (_numbers(snps["se"]) > 0)
    obstacles = {reason: has_note(note) for note, reason in SET_ASIDE.items()} | {
        "no result": ~(has_test & has_effect),
        "two effects, where the format holds one": effects > 1,
        "chromosome unknown to the format": ~np.isin(snps["chrom"], list(map(str.encode, CHROMOSOMES))),
        "alleles not spelled in bases": ~(is_bases(snps["term"]) & is_bases(snps["baseline"])),
        "approximate position": has_note(Note.APPROXIMATE_POSITION),
        WRITTEN: np.ones(len(effects), dtype=bool),
    }
    return np.array(list(obstacles), dtype=object)[np.argmax(list(obstacles.values()), axis=0)]


def _lines(snps: Rows) -> bytes:
    missing, units = MISSING.encode(), snps["unit"]
    numbers = {chrom.encode(): b"%d" % number for chrom, number in CHROMOSOMES.items()}
    is_rsid = np.strings.startswith(units, b"rs") & np.strings.isdigit(
        np.strings.replace(units, b"rs", b"", 1)
    )
    columns = (
        [numbers[chrom] for chrom in snps["chrom"].tolist()],
        *(snps[name].tolist() for name in ("start", "term", "baseline", "beta", "se")),
        np.where(snps["frequency"] == _NA, missing, snps["frequency"]).tolist(),
        [p_text(value, digits=6).encode() for value in _numbers(snps["neglog10p"]).tolist()],
        np.where(is_rsid, units, missing).tolist(),
        [missing if r2 == _NA else b"%a" % min(max(float(r2), 0), 1) for r2 in snps["r2"].tolist()],
        snps["n"].tolist(),
        # A bare quote would make the Catalog's parser run several rows together.
        [b'"%s"' % unit.replace(b'"', b'""') if b'"' in unit else unit for unit in units.tolist()],
        snps["scan"].tolist(),
    )
    return b"\n".join(map(b"\t".join, zip(*columns, strict=True))) + b"\n"


def _kind_of_test(method: str) -> str:
    if method in LIKELIHOOD_METHODS:
        return "likelihood-ratio"
    return "score" if method == "transmission" else "Wald"


def _metadata(path: Path, tests: Path, fit: _Sample, config: Config, analysis: Analysis) -> dict[str, Any]:
    """`NR`, the Catalog's word for not reported, marks what the submitter must fill in."""
    with path.open("rb") as content:
        checksum = hashlib.file_digest(content, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    sample = {"sample_ancestry_category": ["NR"], "sample_size": fit.n}
    if analysis.design in ("case-control", "triads") and fit.cases < fit.n:
        sample |= {
            "case_control_study": True,
            "case_count": int(fit.cases),
            "control_count": fit.n - int(fit.cases),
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
