"""The sentences of the Methods on the data before any fit: subjects, QC, dosages and components."""

from collections.abc import Iterator

from hapscan.base.chromosomes import HUMAN_AUTOSOMES
from hapscan.base.wording import counted
from hapscan.formats.screening import DOSAGES_USED, INDELS_USED, NOT_IN_WINDOWS
from hapscan.report.measures import listing
from hapscan.report.privacy import group_names
from hapscan.report.run import Run

USERS_OF_CALLS = {"windows": "windows", "untyped": "tags"}
TRANSFORMS = {
    "log": "its natural logarithm",
    "rank-normal": "the normal scores of its ranks, before any adjustment",
}


def preparation(run: Run) -> Iterator[str]:
    yield from _subjects(run)
    yield from _snps(run)
    yield from _variants(run)
    yield from _components(run)


def _number(value: float) -> str:
    return f"{value:g}".replace("e-0", "e-")


def _subjects(run: Run) -> Iterator[str]:
    analysis, samples = run.analysis, run.samples
    if analysis.listed_under:
        yield "It was one of several outcomes, and the thresholds do not allow for their number."
    if (tables := len(run.config.tables)) > 1:
        yield f"Outcomes and covariates came from {tables} tables, joined by ID."
    for column, values in analysis.where.items():
        yield f"We kept subjects whose {column} was {group_names(values, samples['subjects'])}."
    for column, values in analysis.without.items():
        own = (part for part in samples["left_out"] if part["reason"].startswith(f"{column} is "))
        count = sum(part["count"] for part in own if "`without`" in part["reason"])
        yield f"We left out subjects whose {column} was {group_names(values, count)}."
    if analysis.transform != "none":
        which = "Each" if analysis.traits else "The"
        yield f"{which} trait was replaced by {TRANSFORMS[analysis.transform]}."
    if (least := run.config.qc.min_sample_call_rate) and run.samples.get("sample_qc"):
        yield f"Before the QC of SNPs, we kept samples with a call rate of at least {least * 100:g}%."


def _snps(run: Run) -> Iterator[str]:
    config, samples, qc = run.config, run.samples, run.config.qc
    if config.regions and not run.analysis.window:
        yield f"The scan covered the regions {listing(config.regions)}."
    if config.autosomes != HUMAN_AUTOSOMES:
        yield f"The species was taken to have {counted(config.autosomes, 'autosome')}."
    limits = (
        (qc.min_call_rate, f"a call rate of at least {qc.min_call_rate * 100:g}%"),
        (qc.min_maf, f"a minor allele frequency of at least {qc.min_maf * 100:g}%"),
        (qc.min_hwe_p, f"an exact Hardy–Weinberg p-value of at least {_number(qc.min_hwe_p)}"),
    )
    if rules := [text for limit, text in limits if limit]:
        yield f"We kept SNPs with {listing(rules)}."
    if qc.min_hwe_p and (components := samples.get("hardy_weinberg_components")):
        yield (
            "A SNP that failed the Hardy–Weinberg test was tested again, allowing for the lack of "
            f"heterozygotes predicted by {counted(components, 'principal component')}."
        )
    if qc.min_missingness_p and samples["cases"] and samples["controls"]:
        groups = (
            "subjects with and without an event" if run.analysis.design == "cohort" else "cases and controls"
        )
        yield (
            f"We left out SNPs whose call rates differed between {groups} "
            f"(Fisher's exact p < {_number(qc.min_missingness_p)})."
        )


def _variants(run: Run) -> Iterator[str]:
    remarks, config = run.accounts["snps"]["remarks"], run.config
    if remarks.get(DOSAGES_USED):
        yield (
            "Imputed SNPs were analysed through their genotype probabilities, a dosage being shared by the "
            "two nearest genotypes"
            + ", and were not tested for equilibrium" * bool(config.qc.min_hwe_p)
            + "."
        )
        if least := config.qc.min_imputation_r2:
            yield (
                "We left out those with an imputation R², the variance of the dosages over that expected in "
                f"equilibrium, under {least:g}."
            )
        if users := listing([name for scan, name in USERS_OF_CALLS.items() if scan in run.scans]):
            which = (
                "the SNPs that had been genotyped"
                if remarks.get(NOT_IN_WINDOWS)
                else (f"calls with a probability of at least {config.calls.min_probability:g}")
            )
            yield f"{users.capitalize()} used only {which}."
    if remarks.get(INDELS_USED) and "typed" in run.scans:
        yield "Indels, and each allele of a multi-allelic site against the others, were tested as typed SNPs."


def _components(run: Run) -> Iterator[str]:
    if not (found := run.samples.get("components")):
        return
    projected = f", and projected {counted(found['projected'], 'other')} onto them" * bool(found["projected"])
    yield (
        f"We computed {counted(len(found['names']), 'principal component')} from {found['snps']:,} common "
        f"autosomal SNPs, pruned for linkage disequilibrium, "
        f"in {found['fitted']:,} unrelated samples{projected}."
    )
