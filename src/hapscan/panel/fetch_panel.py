"""Turning a preset or URLs into local files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hapscan.base.presets import AUTOSOMES, PRESETS
from hapscan.config.reference import Reference, is_url
from hapscan.formats.layout import PLACEHOLDER, companion_names
from hapscan.panel.fetch import AbsentFileError, cached_path, fetch


@dataclass
class FetchedPanel:
    cache: Path
    references: dict[str, Reference] = field(default_factory=dict)  # By chromosome, with local paths.
    urls: dict[Path, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def get(self, location: str | None) -> str | None:
        if location is None or not is_url(location):
            return location
        path = fetch(location, self.cache)
        self.urls[path] = location
        return str(path)

    def get_genotypes(self, location: str) -> str | None:
        """Also fetch the files that describe the SNPs and samples."""
        local = self.get(location)
        if is_url(location):
            folder, _, name = location.rpartition("/")
            for choices in companion_names(name):
                self._get_first([f"{folder}/{choice}" for choice in choices])
        return local

    def _get_first(self, urls: list[str]) -> None:
        """If the server has none and the format needs one, the reader says which."""
        for url in sorted(urls, key=lambda url: not cached_path(url, self.cache).exists()):
            try:
                self.get(url)
            except AbsentFileError:
                continue
            return


def fetch_panel(reference: Reference, chromosomes: Sequence[str], cache: Path) -> FetchedPanel:
    panel = FetchedPanel(cache)
    pedigree, population = reference.pedigree, reference.population
    if reference.preset is not None:
        preset = PRESETS[reference.preset]
        pedigree = pedigree or f"{_base_url(reference)}/{preset.pedigree}"
        members = [code for group in reference.populations for code in preset.members(group)]
        population = None if preset.has_file_per_population else ",".join(members)
    shared = {
        "preset": None,
        "base_url": None,
        "population": population,
        "pedigree": panel.get(pedigree),
        "chain": panel.get(reference.chain),
    }
    for chrom in chromosomes:
        location = _genotypes(reference, chrom)
        if location is None:
            panel.warnings.append(f"No panel is fetched for chromosome {chrom}, so it has no untyped SNPs.")
        else:
            local = {"genotypes": panel.get_genotypes(location)}
            panel.references[chrom] = reference.model_copy(update=shared | local)
    return panel


def _base_url(reference: Reference) -> str:
    assert reference.preset is not None
    return (reference.base_url or PRESETS[reference.preset].base_url).rstrip("/")


def _genotypes(reference: Reference, chrom: str) -> str | None:
    if reference.preset is not None:
        path = PRESETS[reference.preset].genotypes(chrom, reference.populations[0])
        return path and f"{_base_url(reference)}/{path}"
    assert reference.genotypes is not None
    if not is_url(reference.genotypes) or PLACEHOLDER not in reference.genotypes:
        return reference.genotypes
    return reference.genotypes.replace(PLACEHOLDER, chrom) if chrom in (*AUTOSOMES, "X") else None
