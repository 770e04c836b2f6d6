"""The study's genotypes, as the configuration describes them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hapscan.base.arrays import Bools, Calls
from hapscan.base.chromosomes import has_haploid_males, normalise_chromosome
from hapscan.base.errors import InputError
from hapscan.base.wording import quoted
from hapscan.config.root import Config
from hapscan.formats.convert import Screen, convert
from hapscan.formats.lists import SnpLists
from hapscan.formats.screening import REASONS
from hapscan.formats.source import GenotypeSource


def open_study(config: Config) -> GenotypeSource:
    """The genotypes, with the `pedigree` table applied."""
    return GenotypeSource(config.genotypes, config.calls, config.pedigree, config.autosomes)


def convert_study(
    config: Config, chrom: str, path: Path, source: GenotypeSource | None = None, effort: int | None = None
) -> None:
    """Write one chromosome's store. It holds every sample, whatever the analysis."""
    lists = SnpLists.read(config.keep_snps, config.exclude_snps)
    screen = Screen(chrom, config.genome_build, config.calls.keep_filtered, lists)
    convert(source or open_study(config), screen, path, effort=effort)


def find_snps(
    config: Config, source: GenotypeSource, names: Sequence[str], setting: str = "condition"
) -> tuple[Calls, tuple[tuple[str, int], ...], Bools]:
    """The calls, the sites and `haploid_males` of SNPs given by ID or as CHROM:POSITION."""
    found: dict[str, list[tuple[Calls, tuple[str, int], bool]]] = {name: [] for name in names}
    refused = {}
    for record in source.records() if names else ():
        chrom = normalise_chromosome(record.chrom)
        for name in found.keys() & {record.id, f"{chrom}:{record.pos}"}:
            screen = Screen(chrom, config.genome_build, config.calls.keep_filtered)
            haploid_males = has_haploid_males(record.chrom, record.pos, config.genome_build)
            for genotypes in screen.usable([record]):
                found[name].append((genotypes.calls, (chrom, record.pos), haploid_males))
            for *_, reason in screen.left_out:
                refused[name] = REASONS[reason]
    for name, records in found.items():
        if len(records) != 1:
            cause = f"names {len(records)} records" if records else "is not there"
            cause = f"cannot be used. {refused[name][:-1]}" if name in refused and not records else cause
            raise InputError(
                f"{config.genotypes}: the `{setting}` SNP {quoted(name)} {cause}. "
                "Name one typed SNP by its ID, or as CHROM:POSITION."
            )
    chosen = [found[name][0] for name in names]
    calls = np.array([snp[0] for snp in chosen], dtype=np.int8).reshape(len(names), len(source.samples))
    return calls, tuple(snp[1] for snp in chosen), np.array([snp[2] for snp in chosen], dtype=bool)
