"""Settings of the report. Changing them refits nothing."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from hapscan.config.section import Section

FAMILY_WISE_ERROR = 0.05

Threshold = Annotated[float, Field(gt=0, lt=1)]


class Report(Section):
    """Thresholds, loci, figures and exports."""

    significance: Threshold | Literal["bonferroni", "empirical"] = 5e-8
    """A smaller p-value is significant. `bonferroni` is 0.05 over the tests; `empirical` allows for LD."""
    suggestive: Threshold | Literal["auto"] = "auto"
    """A smaller p-value is a hit and makes a locus. `auto` is 1e-5, or Bonferroni's level if larger."""
    merge_distance: int = Field(250_000, ge=0)
    """Hits at most this many bases apart are one locus."""
    genes: Path | None = None
    """A GTF, GFF3 or BED file on the study's genome build, to name the nearest genes."""
    loci: int = Field(10, ge=0, le=100)
    """Top loci that get figures of their own."""
    top: int = Field(20, ge=1, le=1000)
    """Rows of `top.tsv` for each scan, method and test."""
    figure_formats: tuple[Literal["png", "pdf", "svg"], ...] = ("png", "pdf")
    """The files written for each figure."""
    max_inflation: float = Field(1.1, ge=1)
    """Warn of a genomic inflation above this, unless chance explains it."""
    few_carriers: float = Field(20, ge=0)
    """Warn of a hit whose allele or haplotype has fewer expected carriers."""
    low_r2: float = Field(0.6, ge=0, le=1)
    """Warn of a hit at an untyped SNP with a lower R²."""
