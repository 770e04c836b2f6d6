"""Settings of the reference panel."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from hapscan.base.presets import PRESETS
from hapscan.config.section import Section

URL_SCHEMES = ("https://", "http://", "ftp://")


def is_url(location: str | None) -> bool:
    return location is not None and location.lower().startswith(URL_SCHEMES)


class Reference(Section):
    """The panel that untyped SNPs come from. Give either `genotypes`, or `preset` and `population`."""

    genotypes: str | None = None
    """Path or URL of the panel's genotypes or haplotypes. It may contain `{chrom}`."""
    pedigree: str | None = None
    """Path or URL of a table of the panel's trios and duos. A `.fam` file supplies its own."""
    preset: Literal["hapmap", "1000g-grch37", "1000g-grch38"] | None = None
    """A public panel to download."""
    population: str | None = None
    """The population to use, as the preset or the pedigree table names it. Commas separate several."""
    keep: Path | None = None
    """List of the only panel samples to use."""
    exclude: Path | None = None
    """List of panel samples to leave out."""
    keep_snps: Path | None = None
    """List of the only panel SNPs to use, by ID."""
    exclude_snps: Path | None = None
    """List of panel SNPs to leave out."""
    base_url: str | None = None
    """A mirror of the preset's site."""
    cache: Path | None = None
    """Where downloads are kept. By default `panels` in `$HAPSCAN_CACHE`, or in `~/.cache/hapscan`."""
    chain: str | None = None
    """Path or URL of a UCSC chain file from the panel's genome build to the study's."""

    @model_validator(mode="after")
    def _names_one_panel(self) -> Self:
        if (self.genotypes is None) == (self.preset is None):
            raise ValueError("give either `genotypes` or `preset`, and not both")
        if self.base_url is not None and self.preset is None:
            raise ValueError("`base_url` is a mirror of a preset; put a full URL in `genotypes` instead")
        if self.base_url is not None and not is_url(self.base_url):
            raise ValueError(
                f"`base_url` is {self.base_url!r}; it must start with {' or '.join(URL_SCHEMES)}"
            )
        return self

    @model_validator(mode="after")
    def _preset_has_population(self) -> Self:
        if self.preset is not None:
            preset = PRESETS[self.preset]
            choices = (*preset.groups, *preset.populations)
            if not self.populations or not set(self.populations) <= set(choices):
                given = "needs a `population`" if self.population is None else f"lacks {self.population!r}"
                raise ValueError(f"preset {self.preset} {given}. Choose from {', '.join(choices)}")
            if preset.has_file_per_population and len(self.populations) > 1:
                raise ValueError(f"preset {self.preset} has a file for each population. Choose one")
        return self

    def check_build(self, genome_build: str | None) -> None:
        """Refuse a preset that could not be aligned to the study, before gigabytes of it are fetched."""
        if self.preset is None or self.chain is not None:
            return
        preset = PRESETS[self.preset]
        if not preset.has_rs_ids and genome_build not in (None, preset.build):
            fitting = [name for name, other in PRESETS.items() if other.build == genome_build]
            raise ValueError(
                f"preset {self.preset} is on {preset.build} and has no rs IDs to match SNPs by, but "
                f"`genome_build` is {genome_build}. Choose preset {' or '.join(fitting)}, or set "
                f"`reference.chain` to a chain from {preset.build} to {genome_build}"
            )

    @property
    def populations(self) -> tuple[str, ...]:
        return tuple((self.population or "").replace(",", " ").split())

    @property
    def needs_download(self) -> bool:
        return self.preset is not None or any(map(is_url, (self.genotypes, self.pedigree, self.chain)))
