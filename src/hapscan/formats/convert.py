"""One pass over a chromosome's records, which writes a store and accounts for every record."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, cast

import numpy as np
import pandas as pd

from hapscan.base.arrays import FEMALE, MALE, MISSING, UNKNOWN_SEX, Bools, Calls, Ints
from hapscan.base.chromosomes import HUMAN_AUTOSOMES, has_haploid_males
from hapscan.formats.arrayfile import write_arrays
from hapscan.formats.catalogue import Catalogue, LeftOut, Snp, open_catalogue
from hapscan.formats.lists import SnpLists
from hapscan.formats.packing import Packed, missing_counts, pack, packed_width
from hapscan.formats.records import UNKNOWN_ALLELE, Genotypes, Record, UndeclaredAlleleError
from hapscan.formats.screening import screen_alleles
from hapscan.formats.source import GenotypeSource, sample_digest
from hapscan.formats.store import BLOCK_CALLS, write_table

# Apart from its calls, a record takes about as long as this many of them.
CALLS_PER_RECORD = 2000

_MOST_RECORDS_AT_ONCE = 4096


@dataclass
class Screen:
    """Turns records into the calls of usable SNPs, and keeps count."""

    chrom: str
    build: str | None
    keep_filtered: bool
    lists: SnpLists = SnpLists()
    columns: Ints | None = None  # The samples to take, if not all.
    autosomes: int = HUMAN_AUTOSOMES
    snps: list[Snp] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    remarks: Counter[str] = field(default_factory=Counter)
    haploid_counts: Ints | int = 0

    def forget(self) -> None:
        """Let go of the records seen so far, but not of their counts."""
        self.snps.clear()
        self.left_out.clear()

    def usable(self, records: Iterable[Record]) -> Iterator[Genotypes]:
        return cast(Iterator[Genotypes], self.rows(records, may_stay_packed=False))

    def rows(self, records: Iterable[Record], may_stay_packed: bool) -> Iterator[Genotypes | bytes]:
        """With `may_stay_packed`, calls that are packed and need no check are not decoded."""
        for record in records:
            ref, alt, reason = screen_alleles(record.alleles)
            name = record.id if record.id != "." else f"{self.chrom}:{record.pos}"
            reason = (
                self.lists.reason(name)
                or ("unplaced" if record.pos < 1 else "")
                or ("failed_filter" if record.filtered and not self.keep_filtered else "")
                or reason
            )
            if not reason:
                haploid_males = has_haploid_males(record.chrom, record.pos, self.build, self.autosomes)
                packed = record.read_packed if may_stay_packed and UNKNOWN_ALLELE not in (ref, alt) else None
                try:
                    found = packed() if packed else self._read(record, ref, alt, haploid_males)
                except UndeclaredAlleleError:
                    reason = "undeclared_allele"
                else:
                    self.snps.append((record.id, record.pos, ref, alt, haploid_males))
                    yield found
                    continue
            self.left_out.append((name, record.pos, "/".join(record.alleles)[:100], reason))

    def _read(self, record: Record, ref: str, alt: str, haploid_males: bool) -> Genotypes:
        found = record.read()
        calls, haplotypes, haploid = found.calls, found.haplotypes, found.haploid
        if (alt == UNKNOWN_ALLELE and (calls > 0).any()) or (
            ref == UNKNOWN_ALLELE and np.isin(calls, (0, 1)).any()
        ):
            raise UndeclaredAlleleError
        if haploid is not None and haploid.any():
            if haploid_males or self.chrom in ("Y", "MT"):
                self.remarks["haploid calls"] += int(haploid.sum())
                self.haploid_counts = self.haploid_counts + haploid.astype(np.int64)
            else:
                self.remarks["haploid calls at diploid sites, made missing"] += int(haploid.sum())
                calls[haploid] = MISSING
                if haplotypes is not None:
                    haplotypes[haploid] = MISSING
        if found.half_missing or found.uncertain or found.absent:
            self.remarks["half-missing calls, made missing"] += found.half_missing
            self.remarks["uncertain calls, made missing"] += found.uncertain
            self.remarks["calls of samples absent from this chromosome's file"] += found.absent
        if record.remark:
            self.remarks[record.remark] += 1
        if self.columns is None:
            return found
        return Genotypes(
            calls.take(self.columns), None if haplotypes is None else haplotypes.take(self.columns, axis=0)
        )


class _Packer:
    """Packs calls in blocks, and puts haplotypes aside for as long as every record is phased."""

    def __init__(self, samples: int, spill: IO[bytes] | None) -> None:
        self.samples, self.spill = samples, spill
        self.phased = spill is not None
        self.saw_phase = False
        self.step = max(1, min(BLOCK_CALLS // (2 * samples), _MOST_RECORDS_AT_ONCE))

    def pack(self, block: list[Genotypes | bytes]) -> Packed:
        packed = np.empty((len(block), packed_width(self.samples)), dtype=np.uint8)
        is_packed = np.array([isinstance(row, bytes) for row in block], dtype=bool)
        content = b"".join([row for row in block if isinstance(row, bytes)])
        packed[is_packed] = np.frombuffer(content, dtype=np.uint8).reshape(-1, packed.shape[1])
        packed[:, -1] &= 255 >> 2 * (-self.samples % 4)  # Programs pad differently.
        if decoded := [row for row in block if not isinstance(row, bytes)]:
            calls = np.array([row.calls for row in decoded])
            if self.spill is not None:
                self._put_aside(self.spill, calls, [row.haplotypes for row in decoded])
            packed[~is_packed] = pack(calls)
        return packed

    def _put_aside(self, spill: IO[bytes], calls: Calls, haplotypes: list[Calls | None]) -> None:
        known = [found for found in haplotypes if found is not None]
        has_phase: Bools = np.array([found is not None for found in haplotypes])
        self.saw_phase |= bool((calls[has_phase] == 1).any())
        self.phased &= bool(has_phase.all())
        if self.phased:
            spill.write(pack(np.array(known).reshape(len(known), -1)).tobytes())

    def haplotypes(self) -> Iterator[Packed]:
        assert self.spill is not None
        width = packed_width(2 * self.samples)
        self.spill.seek(0)
        while content := self.spill.read(width * self.step):
            yield np.frombuffer(content, dtype=np.uint8).reshape(-1, width)


def convert(
    source: GenotypeSource,
    screen: Screen,
    path: Path,
    panel: pd.DataFrame | None = None,
    effort: int | None = None,
) -> None:
    """Write the store of `screen.chrom`. A panel gives its table of samples, and keeps its phase.

    For a trial, `effort` bounds the work, counted in calls; the account says if that cut it short.
    """
    screen.autosomes = source.autosomes
    samples = source.samples[["fid", "iid", "sex"]] if panel is None else panel
    with (
        write_arrays(path) as writer,
        tempfile.TemporaryFile(dir=Path(path).parent) as spill,
        open_catalogue(screen.chrom, screen.remarks) as catalogue,
    ):
        packer = _Packer(len(samples), None if panel is None else spill)
        records = source.records(screen.chrom)
        most = None if effort is None else effort // (len(source.samples) + CALLS_PER_RECORD) + 1
        may_stay_packed = panel is None and screen.columns is None
        calls = _calls(islice(records, most), screen, may_stay_packed, packer, catalogue)
        writer.add_blocks("calls", calls, np.uint8, (packed_width(len(samples)),))
        if packer.phased and packer.saw_phase:
            writer.add_blocks("haplotypes", packer.haplotypes(), np.uint8, (packed_width(2 * len(samples)),))
        elif packer.saw_phase:
            screen.remarks["partly phased files, read as unphased"] = 1
        kept, left_out = catalogue.write(writer)
        write_table(writer, "samples", samples if panel is None else _with_sex_from_ploidy(samples, screen))
        files = [found.path.name for found in source.sets if found.chrom in (None, screen.chrom)]
        writer.details.update(
            chrom=screen.chrom,
            origin=", ".join(files),
            sample_digest=source.sample_digest if panel is None else sample_digest(panel),
            account={
                "records": kept + sum(left_out.values()),
                "complete": next(records, None) is None,
                "kept": kept,
                "left_out": left_out,
                "remarks": dict(sorted((+screen.remarks).items())),
            },
        )


def _calls(
    records: Iterator[Record], screen: Screen, may_stay_packed: bool, packer: _Packer, catalogue: Catalogue
) -> Iterator[Packed]:
    """The usable records' calls in blocks. What the screen notes of each block moves to the catalogue."""
    while (block := list(screen.rows(islice(records, packer.step), may_stay_packed))) or screen.left_out:
        packed = packer.pack(block)
        catalogue.add(screen.snps, missing_counts(packed), screen.left_out)
        screen.forget()
        yield packed


def _with_sex_from_ploidy(samples: pd.DataFrame, screen: Screen) -> pd.DataFrame:
    """A panel that writes males as haploid on X needs no table to tell who they are."""
    if screen.chrom != "X" or isinstance(screen.haploid_counts, int):
        return samples
    counts = screen.haploid_counts if screen.columns is None else screen.haploid_counts[screen.columns]
    implied = np.select([counts > screen.haploid_counts.max() / 2, counts == 0], [MALE, FEMALE], UNKNOWN_SEX)
    return samples.assign(sex=np.where(samples["sex"] == UNKNOWN_SEX, implied, samples["sex"]))
