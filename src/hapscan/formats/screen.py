"""From a file's records to the genotypes of those that can be used, with an account of all."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from hapscan.base.arrays import MISSING, Ints, Phases
from hapscan.base.chromosomes import HUMAN_AUTOSOMES, has_haploid_males
from hapscan.base.wording import quoted
from hapscan.config.inputs import CallRules
from hapscan.formats.catalogue import LeftOut, Snp
from hapscan.formats.imputed import PACKED, Place, without_haploid
from hapscan.formats.lists import SnpLists
from hapscan.formats.naming import names_of
from hapscan.formats.probabilities import Imputed, are_certain
from hapscan.formats.records import (
    UNKNOWN_ALLELE,
    Genotypes,
    Record,
    UndeclaredAlleleError,
    from_probabilities,
    phases_of,
)
from hapscan.formats.screening import (
    DOSAGES_IGNORED,
    MAX_ALLELE_LENGTH,
    MAX_ALLELES,
    SCANNED_SINGLY,
    screen_alleles,
)

_FILTERS_NAMED = 10

Undecoded = TypeVar("Undecoded")


def packed_calls(record: Record, haploid_males: bool) -> bytes | None:
    """Where the file has them as `pack` does."""
    return record.read_packed() if record.read_packed else None


def _place_of(record: Record, may_be_haploid: bool) -> Place:
    if record.opened is None:
        return Place(PACKED, 0, record.allele, may_be_haploid, 0)
    checksum = record.opened.checksum(record.place)
    return Place(record.file, record.place, record.allele, may_be_haploid, checksum)


@dataclass
class Screen:
    """Turns records into the genotypes of usable SNPs, and keeps count."""

    chrom: str
    build: str | None
    keep_filtered: bool
    lists: SnpLists = SnpLists()
    columns: Ints | None = None  # The samples to take, if not all.
    autosomes: int = HUMAN_AUTOSOMES
    rules: CallRules | None = None  # Those of a study's scan. Without them, only SNPs' calls are read.
    reads_phases: bool = False
    snps: list[Snp] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)  # Of those with probabilities.
    left_out: list[LeftOut] = field(default_factory=list)
    remarks: Counter[str] = field(default_factory=Counter)
    haploid_counts: Ints | int = 0
    haploid_sites: int = 0
    _filters: set[str] = field(default_factory=set)

    def forget(self) -> None:
        """Let go of the records seen so far, but not of their counts."""
        self.snps.clear()
        self.places.clear()
        self.left_out.clear()

    def usable(self, records: Iterable[Record]) -> Iterator[Genotypes]:
        return self.rows(records, lambda *_: None)

    def packed_or_placed(self, record: Record, haploid_males: bool) -> bytes | Place | None:
        """All that a store keeps of a record, where nothing has to be checked or counted."""
        if record.opened is None:
            return packed_calls(record, haploid_males)
        is_plain = not (self._may_be_haploid(haploid_males) or record.is_rearranged or record.is_split)
        if is_plain and self.rules and self.rules.dosages and record.opened.is_imputed(record.place):
            return _place_of(record, False)
        return None

    def rows(
        self, records: Iterable[Record], undecoded: Callable[[Record, bool], Undecoded | None]
    ) -> Iterator[Genotypes | Undecoded]:
        """A record is decoded only if `undecoded`, which is told whether males are haploid, gives nothing."""
        takes_indels = self.rules is not None and self.rules.indels
        has_lists = self.lists.keep is not None or bool(self.lists.exclude)
        for given in records:
            is_split = takes_indels and 2 < len(given.alleles) <= MAX_ALLELES
            for record in self._split(given) if is_split else (given,):
                ref, alt, reason = screen_alleles(record.alleles)
                kind = "multi_allelic" if is_split else ""
                if takes_indels and reason in SCANNED_SINGLY:
                    kind, reason = (
                        reason,
                        "long_allele" if max(len(ref), len(alt)) > MAX_ALLELE_LENGTH else "",
                    )
                reason = (
                    (self._unlisted(record) if has_lists else "")
                    or ("unplaced" if record.pos < 1 else "")
                    or (self._failed(record.filtered) if record.filtered and not self.keep_filtered else "")
                    or reason
                )
                if not reason:
                    haploid_males = has_haploid_males(record.chrom, record.pos, self.build, self.autosomes)
                    try:
                        found: Genotypes | Undecoded = (
                            None if UNKNOWN_ALLELE in (ref, alt) else undecoded(record, haploid_males)
                        ) or self._read(record, ref, alt, haploid_males)
                    except UndeclaredAlleleError:
                        reason = "undeclared_allele"
                    else:
                        self.snps.append(
                            (record.id, record.pos, ref, alt, kind, int(record.mark), haploid_males)
                        )
                        if self.reads_phases and not kind and isinstance(found, Genotypes):
                            found = found._replace(phases=_phases(record, found))
                        yield found
                        continue
                name = record.id if record.id != "." else f"{self.chrom}:{record.pos}"
                self.left_out.append((name, record.pos, "/".join(record.alleles)[:100], reason))

    def _split(self, record: Record) -> Iterator[Record]:
        self.remarks["multi-allelic records, counted as one for each allele"] += 1
        for allele in range(1, len(record.alleles)):
            yield record._replace(
                alleles=(record.alleles[0], record.alleles[allele]),
                allele=allele,
                is_split=True,
                read=partial(record.read, allele=allele),
                read_imputed=record.read_imputed and partial(record.read_imputed, allele=allele),
            )

    def _unlisted(self, record: Record) -> str:
        names = names_of(self.chrom, record.id, record.pos, record.alleles)
        if self.lists.keep is not None and self.lists.keep.isdisjoint(names):
            return "not_in_keep_list"
        return "" if self.lists.exclude.isdisjoint(names) else "in_exclude_list"

    def _failed(self, filters: str) -> str:
        if len(self._filters) < _FILTERS_NAMED:
            self._filters.add(filters)
        if filters in self._filters:
            self.remarks[
                f"records that `calls.keep_filtered` would keep, with the filter {quoted(filters)}"
            ] += 1
        return "failed_filter"

    def _may_be_haploid(self, haploid_males: bool) -> bool:
        return haploid_males or self.chrom in ("Y", "MT")

    def _read(self, record: Record, ref: str, alt: str, haploid_males: bool) -> Genotypes:
        may_be_haploid = self._may_be_haploid(haploid_males)
        if self.rules is None or (imputed := self._imputed(record, self.rules)) is None:
            found = record.read()
        else:
            probabilities = imputed.probabilities if may_be_haploid else without_haploid(imputed)
            # Dosages alone do not say whether a male's 1 on X is one copy of one, or of two.
            is_used = not are_certain(probabilities) or (haploid_males and not record.has_calls)
            found = from_probabilities(
                imputed, self.rules.min_probability, probabilities if is_used else None
            )
        calls = found.calls
        if (alt == UNKNOWN_ALLELE and (calls > 0).any()) or (
            ref == UNKNOWN_ALLELE and np.isin(calls, (0, 1)).any()
        ):
            raise UndeclaredAlleleError
        self.haploid_sites += haploid_males
        self._count(found, may_be_haploid)
        if record.remark:
            self.remarks[record.remark] += 1
        if found.probabilities is not None:
            self.places.append(_place_of(record, may_be_haploid))
        if self.columns is None:
            return found
        haplotypes = None if found.haplotypes is None else found.haplotypes.take(self.columns, axis=0)
        return Genotypes(calls.take(self.columns), haplotypes)

    def _imputed(self, record: Record, rules: CallRules) -> Imputed | None:
        """The record's probabilities, if they are to be used."""
        if record.read_imputed is None:
            return None
        if rules.dosages or not record.has_calls:
            return record.read_imputed()
        # Text names its fields, and need not be parsed to tell.
        if record.opened is None or (
            (found := record.read_imputed()) and not are_certain(found.probabilities)
        ):
            self.remarks[DOSAGES_IGNORED] += 1
        return None

    def _count(self, found: Genotypes, may_be_haploid: bool) -> None:
        """Also blanks the haploid calls that cannot be."""
        if (haploid := found.haploid) is not None and haploid.any():
            if may_be_haploid:
                self.remarks["haploid calls"] += int(haploid.sum())
                self.haploid_counts = self.haploid_counts + haploid.astype(np.int64)
            else:
                self.remarks["haploid calls at diploid sites, made missing"] += int(haploid.sum())
                found.calls[haploid] = MISSING
                if found.haplotypes is not None:
                    found.haplotypes[haploid] = MISSING
        if found.too_uncertain is not None:
            self.remarks["uncertain calls, made missing"] += found.uncertain
        if found.half_missing or found.absent:
            self.remarks["half-missing calls, made missing"] += found.half_missing
            self.remarks["calls of samples absent from this chromosome's file"] += found.absent


def _phases(record: Record, found: Genotypes) -> Phases:
    if found.haplotypes is not None:
        return phases_of(found.haplotypes)
    return record.read_phases() if record.read_phases else np.zeros_like(found.calls)
