"""Notices that much of what was given has no result, each with the settings that would help."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from hapscan.base.statuses import OK, SET_ASIDE, SKIPPED, Note, Status
from hapscan.base.wording import counted
from hapscan.config.root import Config
from hapscan.formats.screening import BY_CHOICE
from hapscan.report.cautions import Caution
from hapscan.report.measures import ASSOCIATION_TESTS, SCANS, listing
from hapscan.report.survey import Survey

MOST_LOST = 0.2
LEAST_NAMED = 0.1  # A reason for a smaller share of the loss is left to the tables under Data.

_UNITS = {"typed": "typed SNP", "untyped": "untyped SNP", "windows": "window"}
_SEX = "give the subjects' sex with `sex_column`"
_PANEL = "use a panel closer to the study, with `reference.population`"
_INDELS = "set `calls.indels: true`"

# Filled in from the configuration.
UNIT_REMEDIES: dict[str, str] = {
    Status.UNSUPPORTED_CHROMOSOME: "set `autosomes` if the species is not human",
    Status.SPAN_TOO_LONG: "raise `windows.max_span` from {windows.max_span}, "
    "or lower `windows.size` from {windows.size}",
    Status.MIXED_PLOIDY: "check `genome_build`",
    Status.SEX_UNKNOWN: _SEX,
    Status.TOO_MANY_HAPLOTYPES: "lower `windows.size` from {windows.size}",
    Status.NO_TAGS: "raise `untyped.distance` from {untyped.distance}",
    Status.LOW_R2: "raise `untyped.tags` from {untyped.tags}, "
    "or lower `untyped.min_r2` from {untyped.min_r2}",
    Status.LINKED_TO_CONDITION: "use the method `unrelated`, or remove `condition`",
    Status.NO_TRIADS: "check that the pedigree names genotyped parents",
    Status.NO_CONTROLS: "use the method `transmission`",
    Status.MONOMORPHIC: "lower `windows.min_frequency` or `min_carriers`, or use `mode: additive`",
    Note.FEW_CARRIERS: "merge small categories of the exposure, or lower `min_carriers` and accept less "
    "exact p-values",
    Note.PANEL_MISMATCH: _PANEL,
    Note.PANEL_OVERRULED: _PANEL,
}
SNP_REMEDIES = {
    "unknown_sex": _SEX,
    "heterozygous_males": "check the subjects' sex, and set `genome_build`",
    "low_call_rate": "raise `qc.min_sample_call_rate` from {qc.min_sample_call_rate:g} if a few samples are "
    "at fault, or lower `qc.min_call_rate` from {qc.min_call_rate:g}",
    "low_maf": "lower `qc.min_maf` from {qc.min_maf:g} if the study is large enough for rarer alleles",
    "hwe": "set `components` if the study mixes ancestries, or lower `qc.min_hwe_p` from {qc.min_hwe_p:g}",
    "low_r2": "lower `qc.min_imputation_r2` from {qc.min_imputation_r2:g}, or impute from a closer panel",
    "missingness": "check whether cases and controls were genotyped apart, or lower `qc.min_missingness_p`",
    "multi_base": _INDELS,
    "failed_filter": "set `calls.keep_filtered: true`",
    "multi_allelic": _INDELS,
    "split_multi_allelic": _INDELS,
    "indel": _INDELS,
    "indel_code": _INDELS,
}


def loss_cautions(config: Config, snps: dict[str, Any], survey: Survey) -> Iterator[Caution]:
    yield from _lost_snps(config, snps)
    for scan in SCANS:
        yield from _lost_units(config, survey, scan)


def _lost_snps(config: Config, snps: dict[str, Any]) -> Iterator[Caution]:
    lost = Counter(snps["left_out"]) + Counter(snps["qc"])
    given = snps["records"] - sum(lost.pop(reason, 0) for reason in BY_CHOICE)
    lost.pop(OK, None)
    if lost.total() > MOST_LOST * given:
        yield Caution(
            "snps_lost",
            f"{_share(lost.total(), given)} of the study's SNPs failed QC or were left out",
            f"Of {counted(given, 'SNP')}, {_reasons(lost)}.",
            _advice(lost, SNP_REMEDIES, config),
        )


def _lost_units(config: Config, survey: Survey, scan: str) -> Iterator[Caution]:
    """Each kind of loss is told once, for the method and test that lose most to it."""
    fates = {
        series: counts
        for series, counts in survey.fates().items()
        if series.scan == scan and series.test in ASSOCIATION_TESTS
    }
    for code, reasons, verb in (
        ("units_skipped", SKIPPED.keys() - {Status.IS_CONDITION}, "were not tested"),
        ("units_set_aside", SET_ASIDE.keys(), "were set aside"),
    ):
        losses = {
            series: Counter({reason: count for reason, count in counts.items() if reason in reasons})
            for series, counts in fates.items()
        }
        worst = max(losses, key=lambda series: losses[series].total(), default=None)
        if worst is None or (lost := losses[worst]).total() <= MOST_LOST * (planned := fates[worst].total()):
            continue
        is_general = all(other == lost for other in losses.values())
        where = "" if is_general else f" in the {worst.test} test by `{worst.method}`"
        yield Caution(
            code,
            f"{_share(lost.total(), planned)} of the {_UNITS[scan]}s {verb}{where}",
            f"Of {counted(planned, _UNITS[scan])}, {_reasons(lost)}. A signal among them may be missed.",
            _advice(lost, UNIT_REMEDIES, config),
        )


def _share(part: int, whole: int) -> str:
    """100% only if it is all."""
    return f"{min(part / whole, 1 if part == whole else 0.99):.0%}"


def _chief(lost: Mapping[str, int]) -> list[str]:
    by_size = sorted(lost, key=lost.__getitem__, reverse=True)
    return [reason for reason in by_size if lost[reason] >= LEAST_NAMED * lost[by_size[0]]]


def _reasons(lost: Mapping[str, int]) -> str:
    return listing([f"{lost[reason]:,} had `{reason}`" for reason in _chief(lost)])


def _advice(lost: Mapping[str, int], remedies: Mapping[str, str], config: Config) -> str:
    filled = (remedies[reason].format(**dict(config)) for reason in _chief(lost) if reason in remedies)
    text = "; ".join(dict.fromkeys(filled)) or "check the genotype file against the reasons under Data"
    return f"{text[0].upper()}{text[1:]}."
