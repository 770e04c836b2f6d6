"""Main effects of single SNPs in the GWAS Catalog's format, GWAS-SSF 1.0."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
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
from hapscan.config.combinations import SCREENED_METHODS
from hapscan.formats.bgzf import BgzfWriter, write_bgzf
from hapscan.formats.lines import Texts
from hapscan.formats.results import NA
from hapscan.formats.spelling import bytes_cells, join_cells, number_cells
from hapscan.report.distribution import wald_neglog10p
from hapscan.report.main_effects import Rows, main_effects, take
from hapscan.report.measures import CODINGS, has_robust_tests, listing, measure_of, p_text
from hapscan.report.methods import LIKELIHOOD_METHODS, software
from hapscan.report.run import Run
from hapscan.report.thresholds import Thresholds

COLUMNS = (
    *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta", "standard_error"),
    *("effect_allele_frequency", "p_value", "rsid", "info", "n", "snp_id", "scan", "note"),
)
MISSING = "#NA"
WRITTEN = "written"
MOST_HITS_NAMED = 50
P_DIGITS = 6
UNDERFLOW = 300  # -log10 p

_NA = NA.encode()


class _Sample(NamedTuple):
    n: int
    cases: float


@dataclass
class Export:
    """What became of one method's SNPs, for one of any `traits`."""

    method: str
    trait: str
    name: str
    fates: Counter[str] = field(default_factory=Counter)
    lost_hits: list[tuple[float, str]] = field(default_factory=list)  # The best that cannot be written.
    lost_count: int = 0
    sample: _Sample = _Sample(0, 0)  # Of the fit with the most subjects, since a method may not use them all.

    @property
    def file(self) -> str:
        return f"{self.name}.tsv.gz"

    def lose(self, snps: Rows, fates: np.ndarray) -> None:
        hits = zip(_numbers(snps["neglog10p"]).tolist(), snps["unit"].tolist(), fates, strict=True)
        named = [(value, f"{unit.decode()} (p = {p_text(value)}; {fate})") for value, unit, fate in hits]
        self.lost_hits = sorted(self.lost_hits + named, reverse=True)[:MOST_HITS_NAMED]
        self.lost_count += len(named)

    @property
    def on_lost_hits(self) -> str:
        names = [text for _, text in self.lost_hits]
        names += [f"{self.lost_count - len(names):,} more"] * (self.lost_count > len(names))
        return f"Hits that the format cannot hold: {listing(names)}." * bool(names)

    def described(self) -> dict[str, Any]:
        left_out = {fate: count for fate, count in self.fates.items() if fate != WRITTEN}
        counts = {"written": self.fates[WRITTEN], "left_out": left_out, "lost_hits": self.on_lost_hits}
        return {"file": self.file, "name": self.name} | counts


def export_snps(run: Run, target: Path, thresholds: Thresholds) -> list[Export]:
    """Write a file and its metadata for each method, and with `traits` for each trait."""
    config, analysis, folder = run.config, run.analysis, run.config.output / run.name
    if analysis.chosen_scans(config.reference is not None) == ("windows",):
        return []
    endings = _endings(analysis.traits)
    exports = [
        Export(name, trait, name + end) for name in analysis.chosen_methods for trait, end in endings.items()
    ]
    codes = _chromosome_codes(config.autosomes)
    with ExitStack() as stack:
        files: dict[str, BgzfWriter] = {}
        for trait, snps, effects in main_effects(folder, analysis.traits):
            neglog10p = _numbers(snps["neglog10p"])
            fates = _fates(snps, effects, neglog10p, thresholds.significant, codes)
            if trait:  # The test is of all the traits at once.
                se = _numbers(snps["se"])
                neglog10p = wald_neglog10p(_numbers(snps["beta"]) / np.where(se > 0, se, np.nan))
            is_written = fates == WRITTEN
            is_lost = (neglog10p >= thresholds.suggestive) & ~is_written
            is_lost[is_lost] = [fate not in SET_ASIDE.values() for fate in fates[is_lost]]
            for export in (export for export in exports if export.trait == trait):
                is_own = snps["method"] == export.method.encode()
                export.fates.update(fates[is_own].tolist())
                export.lose(take(snps, is_own & is_lost), fates[is_own & is_lost])
                written = take(snps, is_own & is_written)
                if not len(written["n"]):
                    continue
                if export.name not in files:
                    files[export.name] = stack.enter_context(write_bgzf(target / export.file))
                    files[export.name].write("\t".join(COLUMNS).encode() + b"\n")
                files[export.name].write(_lines(written, neglog10p[is_own & is_written], codes))
                export.sample = max(_largest_sample(written), export.sample, key=attrgetter("n"))
    for export in exports:
        if export.name in files:
            metadata = _metadata(target / export.file, folder / TESTS, export, run)
            (target / f"{export.file}-meta.yaml").write_text(
                yaml.safe_dump(metadata, sort_keys=False, allow_unicode=True), encoding="utf-8"
            )
    return exports


def _endings(traits: Sequence[str]) -> dict[str, str]:
    """Of the files' names. Traits are numbered unless all their names are fit for files."""
    is_plain = all(re.fullmatch(r"\w[\w.+-]{0,59}", trait) for trait in traits)
    is_plain &= len({trait.casefold() for trait in traits}) == len(traits)
    endings = {trait: f".{trait if is_plain else rank}" for rank, trait in enumerate(traits, start=1)}
    return endings or {"": ""}


def _chromosome_codes(autosomes: int) -> dict[bytes, bytes]:
    """X, Y and MT follow the autosomes: 23, 24 and 25 in humans. PLINK's 25 is part of X."""
    names = [*map(str, range(1, autosomes + 1)), "X", "Y", "MT"]
    return {name.encode(): b"%d" % code for code, name in enumerate(names, start=1)}


def _numbers(cells: Texts) -> Floats:
    numbers, is_given = np.full(len(cells), np.nan), cells != _NA
    numbers[is_given] = cells[is_given].astype(np.float64)
    return numbers


def _largest_sample(snps: Rows) -> _Sample:
    sizes = snps["n"].astype(np.int64)
    last = np.flatnonzero(sizes == sizes.max())[-1:]
    return _Sample(sizes[last].item(), _numbers(snps["n_cases"][last]).item())


def _fates(
    snps: Rows, effects: Ints, neglog10p: Floats, significant: float, codes: dict[bytes, bytes]
) -> np.ndarray:
    """The first obstacle to writing each SNP, or WRITTEN."""

    def has_note(note: str) -> Bools:
        return np.strings.find(snps["note"], note.encode()) >= 0

    def is_bases(cells: Texts) -> Bools:
        return np.strings.strip(cells, b"ACGT") == b""

    has_test = (snps["status"] == OK.encode()) & ~np.isnan(neglog10p)
    has_effect = np.isfinite(_numbers(snps["beta"])) & (_numbers(snps["se"]) > 0)
    obstacles = {reason: has_note(note) & (neglog10p < significant) for note, reason in SET_ASIDE.items()} | {
        "no result": ~has_test,
        "no finite effect, which the format requires": ~has_effect,
        "two effects, where the format holds one": effects > 1,
        "chromosome unknown to the format": ~np.isin(snps["chrom"], list(codes)),
        "alleles not spelled in bases": ~(is_bases(snps["term"]) & is_bases(snps["baseline"])),
        "approximate position": has_note(Note.APPROXIMATE_POSITION),
        WRITTEN: np.ones(len(effects), dtype=bool),
    }
    return np.array(list(obstacles), dtype=object)[np.argmax(list(obstacles.values()), axis=0)]


def _lines(snps: Rows, neglog10p: Floats, codes: dict[bytes, bytes]) -> bytes:
    def or_missing(cells: Texts, is_missing: Bools) -> Texts:
        return np.where(is_missing, MISSING.encode(), cells)

    units, (chroms, of_chrom) = snps["unit"], np.unique(snps["chrom"], return_inverse=True)
    ids = units
    if (is_qualified := np.strings.find(units, b":") >= 0).any():  # ID:REF:ALT tells a site's alleles apart.
        ids = units.copy()
        ids[is_qualified] = [unit.partition(b":")[0] for unit in units[is_qualified].tolist()]
    is_rsid = np.strings.startswith(ids, b"rs") & np.strings.isdigit(np.strings.replace(ids, b"rs", b"", 1))
    if (is_quoted := np.strings.find(units, b'"') >= 0).any():
        # A bare quote would make the Catalog's parser run several rows together.
        units = np.where(is_quoted, b'"' + np.strings.replace(units, b'"', b'""') + b'"', units)
    r2 = _numbers(snps["r2"])
    columns = (
        np.array([codes[chrom] for chrom in chroms.tolist()])[of_chrom],
        *(snps[name] for name in ("start", "term", "baseline", "beta", "se")),
        or_missing(snps["frequency"], snps["frequency"] == _NA),
        _p_texts(neglog10p),
        or_missing(ids, ~is_rsid),
        or_missing(np.where(r2 > 1, b"1", np.where(r2 < 0, b"0", snps["r2"])), np.isnan(r2)),
        snps["n"],
        units,
        snps["scan"],
        or_missing(snps["note"], snps["note"] == _NA),
    )
    return join_cells([bytes_cells(column) for column in columns])


def _p_texts(neglog10p: Floats) -> Texts:
    texts = np.array(join_cells([number_cells(10**-neglog10p, P_DIGITS)]).split(), dtype=object)
    is_tiny = neglog10p > UNDERFLOW
    texts[is_tiny] = [p_text(value, P_DIGITS).encode() for value in neglog10p[is_tiny].tolist()]
    return texts.astype(np.bytes_)


def _source_of_p(method: str, analysis: Analysis) -> str:
    if analysis.traits:
        return f"a Wald test of this trait's effect, in a joint model of {listing(analysis.traits)}"
    if has_robust_tests(analysis):
        return "a robust score test, and standard_error is the robust one"
    kind = "score" if method == "transmission" else "Wald"
    test = f"a {'likelihood-ratio' if method in LIKELIHOOD_METHODS else kind} test"
    if analysis.exact_below < 1 and method in SCREENED_METHODS:
        return f"{test} where a score test had p < {analysis.exact_below:g}, else from that score test"
    return test


def _metadata(path: Path, tests: Path, export: Export, run: Run) -> dict[str, Any]:
    """`NR`, the Catalog's word for not reported, marks what the submitter must fill in."""
    with path.open("rb") as content:
        checksum = hashlib.file_digest(content, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    config, analysis, fit = run.config, run.analysis, export.sample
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
        "trait_description": [export.trait or analysis.outcome],
        "genome_assembly": {"GRCh36": "NCBI36", None: "NR"}.get(config.genome_build, config.genome_build),
        "coordinate_system": "1-based",
        "genotyping_technology": ["NR"],
        "samples": [sample],
        "data_file_name": path.name,
        "file_type": "GWAS-SSF v1.0",
        "data_file_md5sum": checksum,
        "analysis_software": software(),
        "adjusted_covariates": list(run.adjusted),
        "is_harmonised": False,
        "is_sorted": True,
        "author_notes": f"Method {export.method}, {analysis.design} design. "
        f"beta is {beta} ({CODINGS[analysis.mode]}). "
        f"p_value is from {_source_of_p(export.method, analysis)}. "
        f"info is the imputation R2 of a typed SNP, or Stram's R2 of an untyped one."
        f" note has remarks on a result. {export.on_lost_hits}".strip(),
    }
