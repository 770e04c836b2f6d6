"""The whole configuration."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import Field, ValidationInfo, field_validator

from hapscan.base.chromosomes import HUMAN_AUTOSOMES
from hapscan.config.analysis import Analysis
from hapscan.config.combinations import objections
from hapscan.config.execution import Execution
from hapscan.config.inputs import Alignment, CallRules, Qc, Table
from hapscan.config.names import one_per_outcome, unsafe_names
from hapscan.config.reference import Reference
from hapscan.config.regions import MAX_POSITION, merged_spans, parse_region
from hapscan.config.report import Report
from hapscan.config.section import Section, refuse
from hapscan.config.units import Untyped, Windows

MAX_ANALYSES = 10_000

# What `defaults: 2` gives the keys that are left out. Triads are compared within families, and need fewer.
_TRIAD_DEFAULTS_2 = {"exact_below": 1e-4, "flexible": True}
_DEFAULTS_2 = _TRIAD_DEFAULTS_2 | {"methods": ("stratified",), "p_values": "robust", "relatives": "adjust"}
_SECTION_DEFAULTS_2: dict[str | None, dict[str, object]] = {
    "calls": {"dosages": True, "indels": True},
    "qc": {"min_sample_call_rate": 0.9, "min_imputation_r2": 0.3, "min_missingness_p": 1e-6},
    "windows": {"rare": "nearest"},
}

_BUILDS = {
    alias: f"GRCh{number}"
    for number, ucsc in ((36, "hg18"), (37, "hg19"), (38, "hg38"))
    for alias in (f"{number}", f"b{number}", f"grch{number}", f"ncbi{number}", ucsc)
}


Completed = TypeVar("Completed", bound=Section)


def _completed(section: Completed, defaults: Mapping[str, object]) -> Completed:
    given = {key for key in section.model_fields_set if getattr(section, key) is not None}
    return section.model_copy(update={key: value for key, value in defaults.items() if key not in given})


class Config(Section):
    """A study, a reference panel and the analyses to run."""

    defaults: Literal[1, 2] = 1
    """Which defaults apply. Write 2 for a new analysis. Without it, a configuration keeps its old numbers."""
    genotypes: Path
    """The study: .bed, .ped, .pgen, .vcf, .bcf, .bgen, HapMap or IMPUTE. May contain `{chrom}`."""
    phenotypes: Path | tuple[Path, ...] | None = None
    """Table of outcomes and covariates, or several to be joined by ID. `outcome: fam` needs none."""
    output: Path = Path("results")
    """Folder for the results."""
    regions: tuple[str, ...] = ()
    """Chromosomes or stretches to scan, such as `22` or `15:78500000-79200000`. Empty is everything."""
    genome_build: Literal["GRCh36", "GRCh37", "GRCh38"] | None = None
    """The study's build, which places the pseudo-autosomal regions of X."""
    autosomes: int = Field(22, ge=1)
    """How many the species has. PLINK's codes for X, Y, XY and MT are the next four numbers."""
    pedigree: Path | None = None
    """Parents and sex of the study's samples, in place of those in the genotype file."""
    kinship: Path | None = None
    """Related pairs, as KING, PLINK 2 or GCTA writes them. By default, from genotypes and pedigree."""
    id_column: str | None = None
    """Column of `phenotypes` with the sample IDs. By default IID, with FID if there is one."""
    sex_column: str | None = None
    """Column of `phenotypes` with the sex (1/2, M/F, male/female), for chromosome X."""
    keep: Path | None = None
    """List of the only samples to use: an ID, or FID and IID, on each line."""
    exclude: Path | None = None
    """List of samples to leave out."""
    keep_snps: Path | None = None
    """List of the only SNPs to use, by ID."""
    exclude_snps: Path | None = None
    """List of SNPs to leave out."""
    table: Table = Table()
    """How to read `phenotypes`."""
    calls: CallRules = Field(CallRules(), validate_default=True)
    """How records become calls."""
    qc: Qc = Field(Qc(), validate_default=True)
    """Thresholds for samples and SNPs."""
    windows: Windows = Field(Windows(), validate_default=True)
    """The sliding windows."""
    reference: Reference | None = None
    """The panel, needed for the untyped scan only."""
    alignment: Alignment = Alignment()
    """How the panel is aligned to the study."""
    untyped: Untyped = Untyped()
    """How untyped SNPs are tagged."""
    analyses: dict[str, Analysis] = Field(min_length=1)
    """The analyses, each under the name of its results folder."""
    execution: Execution = Execution()
    """How the work is split into jobs."""
    report: Report = Report()
    """What the report shows."""

    @field_validator("genome_build", mode="before")
    @classmethod
    def _spell_build(cls, build: object) -> object:
        return _BUILDS.get(str(build).lower(), build)

    @field_validator("autosomes")
    @classmethod
    def _human_if_on_a_build(cls, autosomes: int, fields: ValidationInfo) -> int:
        if autosomes != HUMAN_AUTOSOMES and (build := fields.data.get("genome_build")):
            raise ValueError(f"{build} is a human build, with {HUMAN_AUTOSOMES}. Remove `genome_build`")
        return autosomes

    @field_validator("reference")
    @classmethod
    def _panel_on_the_build(cls, reference: Reference | None, fields: ValidationInfo) -> Reference | None:
        if reference is not None:
            reference.check_build(fields.data.get("genome_build"))
        return reference

    @field_validator("regions")
    @classmethod
    def _readable_regions(cls, regions: tuple[str, ...]) -> tuple[str, ...]:
        problems = []
        for region in regions:
            try:
                parse_region(region)
            except ValueError as error:
                problems.append(str(error))
        refuse(problems)
        return regions

    @field_validator("analyses")
    @classmethod
    def _complete_analyses(cls, analyses: dict[str, Analysis], fields: ValidationInfo) -> dict[str, Analysis]:
        if fields.data.get("defaults") == 2:
            analyses = {
                name: _completed(analysis, _TRIAD_DEFAULTS_2 if analysis.design == "triads" else _DEFAULTS_2)
                for name, analysis in analyses.items()
            }
        if sum(len(analysis.outcomes) or 1 for analysis in analyses.values()) > MAX_ANALYSES:
            raise ValueError(f"there are over {MAX_ANALYSES:,}, which is the limit. Divide them among runs")
        expanded = list(one_per_outcome(analyses))
        problems = list(unsafe_names([name for name, _ in expanded]))
        for name, analysis in analyses.items():
            problems += [f"in {name!r}, with `defaults: 2`: {text}" for text in objections(analysis)]
            if analysis.two_step and analysis.p_values != "robust":
                problems.append(
                    f"analysis {name!r} has `two_step`, which puts first the units that a wrong model would "
                    "mislead most. Set `p_values: robust`, or `defaults: 2`"
                )
            # A reference that is itself at fault is not among the fields.
            if "untyped" in (analysis.scans or ()) and fields.data.get("reference", True) is None:
                problems.append(
                    f"analysis {name!r} has an untyped scan, which needs a panel. "
                    "Add `reference`, or take `untyped` out of `scans`"
                )
        refuse(problems)
        return dict(expanded)

    @field_validator("calls", "qc", "windows")
    @classmethod
    def _section_defaults(cls, section: Section, fields: ValidationInfo) -> Section:
        if fields.data.get("defaults") != 2:
            return section
        return _completed(section, _SECTION_DEFAULTS_2[fields.field_name])

    @property
    def tables(self) -> tuple[Path, ...]:
        """`phenotypes`, be it none, one or several."""
        return (self.phenotypes,) if isinstance(self.phenotypes, Path) else self.phenotypes or ()

    @property
    def uses_phases(self) -> bool:
        """Whether any analysis needs the study's phases."""
        return any(analysis.phase == "use" for analysis in self.analyses.values())

    def spans(self, chrom: str) -> tuple[tuple[int, int], ...]:
        """The closed intervals of a chromosome to scan."""
        return merged_spans(self.regions, chrom, self.autosomes) if self.regions else ((1, MAX_POSITION),)
