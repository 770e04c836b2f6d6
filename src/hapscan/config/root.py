"""The whole configuration."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self, TypeVar

from pydantic import Field, ValidationInfo, field_validator, model_validator

from hapscan.config.analysis import Analysis
from hapscan.config.execution import Execution
from hapscan.config.inputs import Alignment, CallRules, Qc, Table
from hapscan.config.reference import Reference
from hapscan.config.regions import MAX_POSITION, merged_spans, parse_region
from hapscan.config.report import Report
from hapscan.config.section import Section
from hapscan.config.units import Untyped, Windows

MAX_NAME_LENGTH = 60
RESERVED_NAMES = ("work", "logs", "provenance.json", "report.html", "alignment.tsv.gz")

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
    phenotypes: Path | None = None
    """Table of outcomes and covariates. Without one, `outcome: fam` takes the genotype file's phenotype."""
    output: Path = Path("results")
    """Folder for the results."""
    regions: tuple[str, ...] = ()
    """Chromosomes or stretches to scan, such as `22` or `15:78500000-79200000`. Empty is everything."""
    genome_build: Literal["GRCh36", "GRCh37", "GRCh38"] | None = None
    """The study's build, which places the pseudo-autosomal regions of X."""
    autosomes: int = Field(22, ge=1)
    """How many the species has. With another number than 22, chromosomes 23 to 26 are not X, Y and MT."""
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

    @field_validator("regions")
    @classmethod
    def _readable_regions(cls, regions: tuple[str, ...]) -> tuple[str, ...]:
        for region in regions:
            parse_region(region)
        return regions

    @field_validator("analyses")
    @classmethod
    def _safe_names(cls, analyses: dict[str, Analysis]) -> dict[str, Analysis]:
        spellings = Counter(name.casefold() for name in analyses)
        for name in analyses:
            plain = name[:1].isalnum() and all(letter.isalnum() or letter in "_-.+ " for letter in name)
            if not plain or name[-1] in ". " or len(name) > MAX_NAME_LENGTH:
                raise ValueError(
                    f"{name!r} cannot name a folder. Use up to {MAX_NAME_LENGTH} letters, digits, spaces "
                    "and _ - . +, starting with a letter or digit"
                )
            if name.casefold() in RESERVED_NAMES:
                raise ValueError(f"{name!r} is taken by hapscan's own output. Choose another name")
            if spellings[name.casefold()] > 1:
                raise ValueError(f"{name!r} differs from another name only in letter case. Rename one")
        return analyses

    @field_validator("analyses")
    @classmethod
    def _analysis_defaults(cls, analyses: dict[str, Analysis], fields: ValidationInfo) -> dict[str, Analysis]:
        if fields.data.get("defaults") != 2:
            return analyses
        return {
            name: _completed(analysis, _TRIAD_DEFAULTS_2 if analysis.design == "triads" else _DEFAULTS_2)
            for name, analysis in analyses.items()
        }

    @field_validator("calls", "qc", "windows")
    @classmethod
    def _section_defaults(cls, section: Section, fields: ValidationInfo) -> Section:
        if fields.data.get("defaults") != 2:
            return section
        return _completed(section, _SECTION_DEFAULTS_2[fields.field_name])

    @model_validator(mode="after")
    def _panel_where_needed(self) -> Self:
        for name, analysis in self.analyses.items():
            if self.reference is None and "untyped" in (analysis.scans or ()):
                raise ValueError(
                    f"analysis {name!r} has an untyped scan, which needs a panel. "
                    "Add `reference`, or take `untyped` out of `scans`"
                )
        return self

    def spans(self, chrom: str) -> tuple[tuple[int, int], ...]:
        """The closed intervals of a chromosome to scan."""
        return merged_spans(self.regions, chrom) if self.regions else ((1, MAX_POSITION),)
