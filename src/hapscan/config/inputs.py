"""Settings for reading and checking the input files."""

import codecs
from typing import Literal

from pydantic import Field, field_validator

from hapscan.config.section import Section


class Qc(Section):
    """What a sample must meet, and then a SNP among the subjects of an analysis."""

    min_sample_call_rate: float = Field(0, ge=0, le=1)
    """Least share of the SNPs at which a sample has a call. With `defaults: 2`, 0.9."""
    min_call_rate: float = Field(0.95, ge=0, le=1)
    """Least share of the subjects with a call."""
    min_maf: float = Field(0.01, ge=0, le=0.5)
    """Least minor allele frequency. For an untyped SNP it is taken in the panel."""
    min_hwe_p: float = Field(1e-6, ge=0, le=1)
    """Least p-value of the exact Hardy-Weinberg test, in controls where there are any."""
    min_missingness_p: float = Field(0, ge=0, le=1)
    """Least p-value for equal call rates in cases and controls. With `defaults: 2`, 1e-6."""
    min_imputation_r2: float = Field(0, ge=0, le=1)
    """Least imputation R², computed from the dosages. With `defaults: 2`, 0.3."""


class CallRules(Section):
    """How records of the study and the panel become calls."""

    min_probability: float = Field(0.9, gt=0.5, le=1)
    """Where calls are made from probabilities or dosages, the least probability of a call."""
    keep_filtered: bool = False
    """Keep records that failed their file's own filter (VCF and .pvar FILTER, HapMap's `QC-`)."""
    dosages: bool = False
    """Use the study's genotype probabilities or dosages where it has them. With `defaults: 2`, true."""
    imputed_windows: bool = False
    """Let windows and tags use imputed SNPs too, where the file marks which were genotyped."""
    indels: bool = False
    """Scan indels and each allele of a multi-allelic site as typed SNPs. With `defaults: 2`, true."""


class Table(Section):
    """How to read the phenotype table, where the file leaves it open."""

    sheet: str | None = None
    """Workbooks with several filled sheets: the one to read."""
    encoding: str | None = None
    """The code page, such as `cp1250`. By default a byte-order mark, UTF-8, then Windows-1252."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. By default it is recognised, and a number like `1,234` may be refused."""
    missing: tuple[str, ...] = ()
    """Further values that mean missing, such as `999`."""
    not_missing: tuple[str, ...] = ()
    """Usual spellings of missing that are real values here, such as `NA` for North America, or `-9`."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "".encode(codecs.lookup(name).name)
            except LookupError:
                raise ValueError(f"{name!r} is not an encoding. Examples: utf-8, cp1252, shift_jis") from None
        return name


class Alignment(Section):
    """How the panel is aligned to the study."""

    ambiguous: Literal["resolve", "drop", "same-strand"] = "resolve"
    """A/T and C/G SNPs: resolve them from frequencies and LD, leave them out, or trust their strand."""
    min_overlap: float = Field(0.2, ge=0, le=1)
    """The run stops if a smaller share of the study's SNPs in the panel's range can be aligned."""
