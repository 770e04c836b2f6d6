"""The study's genotypes, as the configuration describes them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import MISSING, Bools, Calls, Floats
from hapscan.base.errors import InputError
from hapscan.base.wording import listed, quoted
from hapscan.config.root import Config
from hapscan.formats.convert import convert
from hapscan.formats.layout import file_sets, sets_of
from hapscan.formats.lists import SnpLists
from hapscan.formats.naming import names_of
from hapscan.formats.phases import PHASED, UNPHASED
from hapscan.formats.probabilities import exceed_one, expected_copies, from_calls
from hapscan.formats.records import Genotypes
from hapscan.formats.screen import Screen
from hapscan.formats.screening import REASONS
from hapscan.formats.shared_positions import Rival, settle_position
from hapscan.formats.source import GenotypeSource
from hapscan.formats.store import Store
from hapscan.study.calls import Pedigree, clean_calls, clean_probabilities, counts_males_once


class NamedSnp(NamedTuple):
    """A SNP that the configuration names."""

    genotypes: Genotypes
    site: tuple[str, int]
    haploid_males: bool
    alleles: tuple[str, str]
    kind: str  # Empty for a plain SNP.

    def copies(self) -> Floats:
        found = self.genotypes
        return expected_copies(
            from_calls(found.calls) if found.probabilities is None else found.probabilities
        )


def open_study(config: Config) -> GenotypeSource:
    """The genotypes, with the `pedigree` table applied."""
    return GenotypeSource(config.genotypes, config.calls, config.pedigree, config.autosomes)


def study_screen(config: Config, chrom: str = "") -> Screen:
    """It takes the records that the scan takes."""
    lists = SnpLists.read(config.keep_snps, config.exclude_snps)
    return Screen(
        chrom, config.genome_build, config.calls.keep_filtered, lists, None, config.autosomes, config.calls
    )


def convert_study(
    config: Config, chrom: str, path: Path, source: GenotypeSource | None = None, effort: int | None = None
) -> None:
    """Write one chromosome's store. It holds every sample, whatever the analysis."""
    screen = replace(study_screen(config, chrom), reads_phases=config.uses_phases)
    convert(source or open_study(config), screen, path, effort=effort)


def require_phases(store: Store) -> None:
    """Refuse `phase: use` on a chromosome whose heterozygous calls have no phases at all."""
    remarks = store.account["remarks"]
    if UNPHASED in remarks and PHASED not in remarks and store.chrom not in ("Y", "MT"):
        raise InputError(
            f"{store.origin}: none of the {remarks[UNPHASED]:,} heterozygous calls read on chromosome "
            f"{store.chrom} has a phase, which `phase: use` needs. Give a phased VCF (with calls like 0|1), "
            "BCF, BGEN, .pgen or haplotype file, leave the chromosome out of `regions`, or remove the key."
        )


def open_store(config: Config, chrom: str, path: Path) -> Store:
    """A cached store, which may have been written when the study's files lay elsewhere."""
    if not (store := Store(path)).has_probabilities:
        return store
    return Store(
        path, [files.path for files in sets_of(file_sets(config.genotypes, config.autosomes), chrom)]
    )


def why_not_in_windows(store: Store, row: int) -> str:
    """Of a SNP that passed QC, with the remedy."""
    if not store.are_plain(np.array([row]))[0]:
        return "is an indel or a further allele, which only the typed scan takes. Scan it alone"
    if not store.suit_windows(np.array([row]))[0]:
        return "is imputed. Set `calls.imputed_windows`"
    return "has confident calls that fail QC. Relax `qc` or `calls.min_probability`"


def find_snps(
    config: Config, source: GenotypeSource, names: Sequence[str], setting: str = "condition"
) -> list[NamedSnp]:
    """SNPs given by ID, as CHROM:POSITION, or by the name that they have in the results."""
    found: dict[str, list[NamedSnp]] = {name: [] for name in names}
    refused, parts = {}, {part for name in names for part in (name, *name.split(":"))}
    for record in source.records() if names else ():
        if record.id.partition(":")[0] not in parts and str(record.pos) not in parts:
            continue
        chrom = source.chromosome_of(record)
        for name in found.keys() & names_of(chrom, record.id, record.pos, record.alleles):
            screen = replace(study_screen(config, chrom), lists=SnpLists())
            for genotypes in screen.usable([record]):
                _, position, ref, alt, kind, _, haploid_males = screen.snps[-1]
                if name in names_of(chrom, record.id, position, (ref, alt)):
                    found[name].append(
                        NamedSnp(genotypes, (chrom, position), haploid_males, (ref, alt), kind)
                    )
            for *_, reason in screen.left_out:
                refused[name] = REASONS[reason]
    for name, snps in found.items():
        if len(snps) > 1 and len({snp.site for snp in snps}) == 1:
            snps[:] = _plain_one(snps) or snps
        if len(snps) != 1:
            cause = f"names {len(snps)} records, {listed(map(_in_full, snps))}" if snps else "is not there"
            cause = f"cannot be used. {refused[name][:-1]}" if name in refused and not snps else cause
            raise InputError(
                f"{config.genotypes}: the `{setting}` SNP {quoted(name)} {cause}. "
                "Name one typed SNP by its ID, as CHROM:POSITION, or as CHROM:POSITION:REF:ALT."
            )
    return [found[name][0] for name in names]


def _plain_one(snps: list[NamedSnp]) -> list[NamedSnp]:
    """Of some records at one position, the one that a store would keep as the plain SNP, if any."""
    rivals = [Rival(row, *snp.alleles, snp.kind) for row, snp in enumerate(snps)]
    verdicts = settle_position(rivals, lambda row: snps[row].copies(), indels=False)
    return [snp for snp, (stays, _) in zip(snps, verdicts, strict=True) if stays]


def _in_full(snp: NamedSnp) -> str:
    return ":".join(map(str, (*snp.site, *snp.alleles)))


def condition_genotypes(
    config: Config, source: GenotypeSource, names: Sequence[str], pedigree: Pedigree
) -> tuple[Calls, Floats, list[NamedSnp]]:
    """The calls and the expected copies, NaN where missing, as [SNP, sample], and the SNPs."""
    snps = find_snps(config, source, names)
    calls = np.empty((len(snps), len(source.samples)), dtype=np.int8)
    copies = np.empty(calls.shape)
    for row, snp in enumerate(snps):
        haploid: Bools = np.array([snp.haploid_males])
        if (given := snp.genotypes.probabilities) is None:
            calls[row] = snp.genotypes.calls
            clean_calls(calls[row : row + 1], haploid, pedigree)
            copies[row] = np.where(calls[row] == MISSING, np.nan, calls[row])
        else:
            own, halved = given[None].copy(), counts_males_once(exceed_one(given), pedigree.sex)
            calls[row] = clean_probabilities(own, haploid, pedigree, config.calls.min_probability, halved)[0][
                0
            ]
            copies[row] = expected_copies(own[0])
    return calls, copies, snps
