"""Turning a preset or URLs into local files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from hapscan.base.errors import InputError
from hapscan.base.presets import PRESETS
from hapscan.config.reference import Reference, is_url
from hapscan.formats.layout import PLACEHOLDER, companion_names, file_sets
from hapscan.panel.fetch import cached_path, fetch, remove_abandoned
from hapscan.panel.remote import AbsentFileError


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
        if local is None or not is_url(location):
            return local
        folder, _, name = urlsplit(location).path.rpartition("/")
        refusals = [
            refusal
            for choices in companion_names(name)
            for refusal in self._get_first([_with_path(location, f"{folder}/{choice}") for choice in choices])
        ]
        if refusals:
            try:
                file_sets(local)
            except InputError as error:
                raise InputError(
                    f"{location}: the server gave none of {', '.join(refusals)} from that folder. If each "
                    f"file has an address of its own, download them and give their path. {error}"
                ) from None
        return local

    def _get_first(self, urls: list[str]) -> list[str]:
        """Fetch the first that the server has. If it has none, return their names."""
        for url in sorted(urls, key=lambda url: not cached_path(url, self.cache).exists()):
            with suppress(AbsentFileError):
                self.urls[fetch(url, self.cache, is_guess=True)] = url
                return []
        return [cached_path(url, self.cache).name for url in urls]


def _with_path(url: str, path: str) -> str:
    """The query stays, since it may hold the permission to read the folder."""
    return urlsplit(url)._replace(path=path).geturl()


def fetch_panel(reference: Reference, chromosomes: Sequence[str], cache: Path) -> FetchedPanel:
    remove_abandoned(cache)
    panel = FetchedPanel(cache)
    pedigree, population = reference.pedigree, reference.population
    if reference.preset is not None:
        preset = PRESETS[reference.preset]
        pedigree = pedigree or _of_preset(reference, preset.pedigree)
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


def _of_preset(reference: Reference, path: str) -> str:
    assert reference.preset is not None
    base = reference.base_url or PRESETS[reference.preset].base_url
    return _with_path(base, f"{urlsplit(base).path.rstrip('/')}/{path}")


def _genotypes(reference: Reference, chrom: str) -> str | None:
    if reference.preset is not None:
        path = PRESETS[reference.preset].genotypes(chrom, reference.populations[0])
        return path and _of_preset(reference, path)
    assert reference.genotypes is not None
    if not is_url(reference.genotypes) or PLACEHOLDER not in reference.genotypes:
        return reference.genotypes
    return reference.genotypes.replace(PLACEHOLDER, chrom) if chrom.isdigit() or chrom == "X" else None
