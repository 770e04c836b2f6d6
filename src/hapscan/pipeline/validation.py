"""The checks that come before any job: of the files, the samples and every analysis."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from hapscan.base.errors import InputError
from hapscan.base.text import check_complete
from hapscan.base.wording import listed
from hapscan.config.reference import Reference
from hapscan.config.regions import parse_region
from hapscan.config.root import Config
from hapscan.formats.genes import read_genes
from hapscan.formats.lists import SnpLists
from hapscan.formats.naming import names_of
from hapscan.formats.samples import sample_labels
from hapscan.formats.source import GenotypeSource
from hapscan.panel.genotypes import choose_people, open_panel
from hapscan.pipeline.saved_genome import cached_genome
from hapscan.study.account import describe, describe_left_out
from hapscan.study.estimable import Unfittable, sort_unfitted
from hapscan.study.genotypes import find_snps, open_study
from hapscan.study.phenotypes import read_phenotypes
from hapscan.study.selection import Selector
from hapscan.study.stratification import stratification_warnings
from hapscan.study.subjects import Subjects
from hapscan.study.trait_shape import trait_warnings

_PAIRS_SHOWN = 5


@dataclass
class Validation:
    """What would be analysed."""

    chromosomes: list[str]  # Those of the study that `regions` asks for.
    subjects: dict[str, Subjects] = field(default_factory=dict)
    accounts: dict[str, dict[str, Any]] = field(default_factory=dict)
    relatives: dict[str, pd.DataFrame] = field(default_factory=dict)  # Of the analyses that seek them.
    tables: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict)  # Others, by analysis and file.
    unfitted: dict[str, str] = field(default_factory=dict)  # The reason, for some of `outcomes`.
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        """For a log or the terminal."""
        lines = list(self.remarks)
        for name, account in self.accounts.items():
            summary, *details = describe(account)
            if name in self.relatives:
                details += _closest(self.relatives[name])
            lines += [f"Analysis {name}: {summary}", *(f"  {detail}" for detail in details)]
        return lines + [f"Warning: {warning}" for warning in self.warnings]


def _closest(relatives: pd.DataFrame) -> list[str]:
    """Kept out of the account, since the report shows that and must name no one."""
    shown = relatives.head(_PAIRS_SHOWN)
    ones, others = (sample_labels(shown.assign(fid=shown[f"fid{k}"], iid=shown[f"iid{k}"])) for k in (1, 2))
    pairs = map("{} and {} ({:.3f})".format, ones, others, shown["kinship"])
    return [f"The closest pairs, with their kinship: {', '.join(pairs)}"] if len(shown) else []


def validate(config: Config, source: GenotypeSource | None = None) -> Validation:
    """Raise InputError on the first bad file, or on every bad analysis at once. No calls are converted."""
    source = source or open_study(config)
    _check_files(source)
    if config.report.genes is not None:
        read_genes(config.report.genes)
    found = Validation(_chromosomes(config, source.chromosomes()))
    found.remarks.append(
        f"Study: {len(source.samples):,} samples, on chromosomes {', '.join(found.chromosomes)}"
    )
    if config.defaults == 1:
        found.remarks.append(
            "With `defaults: 2`, the p-values would hold with a skewed trait, mixed ancestry, relatives or "
            "never-smokers, and only units with a score p < 1e-4 would need the slow exact fit."
        )
    found.warnings += _unmatched_snps(source, config.keep_snps, config.exclude_snps)
    if unplaced := source.unplaced():
        found.warnings.append(
            f"{len(unplaced):,} records are on no chromosome and are left out: {listed(unplaced)}."
        )
    if absent := [
        region
        for region in config.regions
        if parse_region(region, config.autosomes).chrom not in found.chromosomes
    ]:
        found.warnings.append(f"The study lacks the chromosomes of the regions {listed(absent)}.")

    genome, problems = cached_genome(config, source), []
    selector = Selector(genome, read_phenotypes(config, source.samples))
    for name, analysis in config.analyses.items():
        try:
            selection = selector.select(name)
            find_snps(config, source, analysis.window, "window")
        except Unfittable as error:
            found.unfitted[name] = str(error)
        except InputError as error:
            problems.append(str(error))
        else:
            found.subjects[name], found.accounts[name], pairs, found.tables[name] = selection
            if pairs is not None:
                found.relatives[name] = pairs
    fatal, warnings = sort_unfitted(config, found.unfitted)
    found.warnings += warnings
    if problems or fatal:
        raise InputError(_merged(problems + fatal, config))

    has_components = any(analysis.components for analysis in config.analyses.values())
    if config.kinship is not None and not (found.relatives or has_components):
        found.warnings.append(
            "`kinship` is not used: it needs `relatives: adjust` or `exclude`, and a design other "
            "than triads."
        )
    for name, subjects in found.subjects.items():
        analysis, warnings = config.analyses[name], found.accounts[name]["warnings"]
        warnings += trait_warnings(subjects, analysis) + stratification_warnings(genome, subjects, analysis)
    if "X" in found.chromosomes:
        found.warnings += _warnings_about_x(config, found)
    if config.reference is not None and not config.reference.needs_download:
        _check_panel(config, config.reference, found)
    return found


def _merged(problems: list[str], config: Config) -> str:
    """A problem that several analyses share is given once."""
    names: dict[str, list[str]] = {}
    for problem in problems:
        own = [name for name in config.analyses if problem.startswith(f"Analysis {name}: ")]
        names.setdefault(problem.removeprefix(f"Analysis {own[0]}: ") if own else problem, []).extend(own)
    return "\n".join(
        f"{'Analysis' if len(own) == 1 else 'Analyses'} {', '.join(own)}: {problem}" if own else problem
        for problem, own in names.items()
    )


def _check_files(source: GenotypeSource) -> None:
    for files in source.sets:
        # Opening a .bed reads it through anyway.
        check_complete(files.path, thorough=files.format != "bed")
    source.check_files()


def _unmatched_snps(source: GenotypeSource, keep: Path | None, exclude: Path | None) -> list[str]:
    """A misspelled ID would otherwise keep or exclude nothing, unnoticed."""
    lists = SnpLists.read(keep, exclude)
    unseen = set(lists.keep or ()) | lists.exclude
    for record in source.records() if unseen else ():
        unseen.difference_update(
            names_of(source.chromosome_of(record), record.id, record.pos, record.alleles)
        )
    if lists.keep is not None and lists.keep <= unseen:
        raise InputError(
            f"{keep}: none of its IDs ({listed(sorted(lists.keep), 3)}) is a SNP of the study. Check them."
        )
    return [
        f"{path}: {len(absent):,} of its {len(names):,} IDs are not SNPs of the study: {listed(absent, 3)}."
        for path, names in ((keep, lists.keep), (exclude, lists.exclude))
        if names and (absent := sorted(names & unseen))
    ]


def _chromosomes(config: Config, present: list[str]) -> list[str]:
    if not present:
        raise InputError(
            f"{config.genotypes}: has no SNPs on any chromosome. Check that it is the right file."
        )
    wanted = [chrom for chrom in present if config.spans(chrom)]
    if not wanted:
        raise InputError(
            f"{config.genotypes}: has the chromosomes {listed(present, 30)}, and so nothing in the regions "
            f"{listed(config.regions)}. Correct `regions`."
        )
    return wanted


def _warnings_about_x(config: Config, found: Validation) -> list[str]:
    warnings = [
        f"In analysis {name}, {account['unknown_sex']:,} subjects have no sex, so their calls on X are not "
        "used. Give it in the .fam file, in `pedigree` or with `sex_column`."
        for name, account in found.accounts.items()
        if account["unknown_sex"]
    ]
    warnings += [
        f"In analysis {name}, {others['unknown_sex']:,} subjects without genotypes have no sex, so they are "
        "left out on X, which can bias the effects there. Name the table's column in `sex_column`."
        for name, account in found.accounts.items()
        if (others := account["ungenotyped"]) and others["unknown_sex"]
    ]
    if config.genome_build is None:
        warnings.append("Without `genome_build`, only SNPs coded XY or 25 are taken as pseudo-autosomal.")
    return warnings


def _check_panel(config: Config, reference: Reference, found: Validation) -> None:
    panel = open_panel(reference, config.calls)
    present = panel.chromosomes()
    shared = [chrom for chrom in found.chromosomes if chrom in present]
    if not shared:
        raise InputError(
            f"{reference.genotypes}: its records are on the chromosomes {listed(present, 30)}, and none of "
            f"the study's, {listed(found.chromosomes, 30)}. Give a panel that covers the study."
        )
    if panel.sets[0].chrom is None:
        check_complete(panel.sets[0].path)
    else:
        for chrom in shared:
            _check_files(open_panel(reference, config.calls, chrom))
    SnpLists.read(reference.keep_snps, reference.exclude_snps)
    tally, warnings = choose_people(reference, panel.samples)
    found.remarks.append(f"Panel: {tally.remaining.sum():,} of {len(panel.samples):,} samples")
    found.remarks += [f"  {line}" for line in describe_left_out(tally.left_out)]
    found.warnings += warnings
    if uncovered := [chrom for chrom in found.chromosomes if chrom not in (*shared, "Y", "MT")]:
        found.warnings.append(
            f"The panel lacks the chromosomes {', '.join(uncovered)}: they get no untyped scan."
        )
