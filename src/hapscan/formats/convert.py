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
from hapscan.base.chromosomes import has_haploid_males
from hapscan.formats.arrayfile import write_arrays
from hapscan.formats.lists import SnpLists
from hapscan.formats.packing import Packed, missing_counts, pack, packed_width
from hapscan.formats.records import UNKNOWN_ALLELE, Genotypes, Record, UndeclaredAlleleError
from hapscan.formats.screening import name_uniquely, screen_alleles, screen_positions, spell_bases
from hapscan.formats.source import GenotypeSource, sample_digest
from hapscan.formats.store import BLOCK_CALLS, write_table

# Apart from its calls, a record takes about as long as this many of them.
CALLS_PER_RECORD = 2000

_SNP_COLUMNS = {"id": str, "pos": np.int64, "ref": str, "alt": str, "haploid_males": bool}
_LEFT_OUT_COLUMNS = {"id": str, "pos": np.int64, "alleles": str, "reason": str}


@dataclass
class Screen:
    """Turns records into the calls of usable SNPs, and keeps count."""

    chrom: str
    build: str | None
    keep_filtered: bool
    lists: SnpLists = SnpLists()
    columns: Ints | None = None  # The samples to take, if not all.
    snps: list[tuple[str, int, str, str, bool]] = field(default_factory=list)
    left_out: list[tuple[str, int, str, str]] = field(default_factory=list)
    remarks: Counter[str] = field(default_factory=Counter)
    haploid_counts: Ints | int = 0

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
                haploid_males = has_haploid_males(record.chrom, record.pos, self.build)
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

    def tables(self, missing: Ints) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The SNPs by position, indexed by their place among the usable records, and the records left out."""
        snps = (
            pd.DataFrame(self.snps, columns=list(_SNP_COLUMNS)).astype(_SNP_COLUMNS).assign(missing=missing)
        )
        spell_bases(snps, self.remarks)
        self.remarks["SNPs out of order, sorted"] = int((snps["pos"] < snps["pos"].cummax()).sum())
        reasons = screen_positions(snps)
        dropped = snps.loc[reasons.index]
        rows = zip(dropped["id"], dropped["pos"], dropped["ref"] + "/" + dropped["alt"], reasons, strict=True)
        left_out = pd.DataFrame([*self.left_out, *rows], columns=list(_LEFT_OUT_COLUMNS)).astype(
            _LEFT_OUT_COLUMNS
        )
        snps = snps.drop(index=reasons.index, columns="missing").sort_values("pos")
        name_uniquely(snps, self.chrom, self.remarks)
        return snps, left_out.sort_values(["pos", "id"])


class _Packer:
    """Packs calls in blocks, and puts haplotypes aside for as long as every record is phased."""

    def __init__(self, samples: int, spill: IO[bytes] | None) -> None:
        self.samples, self.spill = samples, spill
        self.phased = spill is not None
        self.saw_phase = False
        self.missing: list[Ints] = [np.empty(0, dtype=np.int64)]  # Calls, by block and row.
        self._step = max(1, BLOCK_CALLS // (2 * samples))

    def calls(self, rows: Iterator[Genotypes | bytes]) -> Iterator[Packed]:
        while block := list(islice(rows, min(self._step, 4096))):
            packed = self._pack(block)
            self.missing.append(missing_counts(packed))
            yield packed

    def _pack(self, block: list[Genotypes | bytes]) -> Packed:
        packed = np.empty((len(block), packed_width(self.samples)), dtype=np.uint8)
        is_packed = np.array([isinstance(row, bytes) for row in block])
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
        while content := self.spill.read(width * self._step):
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
    samples = source.samples[["fid", "iid", "sex"]] if panel is None else panel
    with write_arrays(path) as writer, tempfile.TemporaryFile(dir=Path(path).parent) as spill:
        packer = _Packer(len(samples), None if panel is None else spill)
        records = source.records(screen.chrom)
        most = None if effort is None else effort // (len(source.samples) + CALLS_PER_RECORD) + 1
        rows = screen.rows(islice(records, most), may_stay_packed=panel is None and screen.columns is None)
        writer.add_blocks("calls", packer.calls(rows), np.uint8, (packed_width(len(samples)),))
        if packer.phased and packer.saw_phase:
            writer.add_blocks("haplotypes", packer.haplotypes(), np.uint8, (packed_width(2 * len(samples)),))
        elif packer.saw_phase:
            screen.remarks["partly phased files, read as unphased"] = 1
        snps, left_out = screen.tables(np.concatenate(packer.missing))
        writer.add("slots", snps.index.to_numpy(dtype=np.int64))
        write_table(writer, "variants", snps)
        write_table(writer, "left_out", left_out)
        write_table(writer, "samples", samples if panel is None else _with_sex_from_ploidy(samples, screen))
        files = [found.path.name for found in source.sets if found.chrom in (None, screen.chrom)]
        writer.details.update(
            chrom=screen.chrom,
            origin=", ".join(files),
            sample_digest=sample_digest(samples),
            account={
                "records": len(snps) + len(left_out),
                "complete": next(records, None) is None,
                "kept": len(snps),
                "left_out": dict(sorted(Counter(left_out["reason"]).items())),
                "remarks": dict(sorted((+screen.remarks).items())),
            },
        )


def _with_sex_from_ploidy(samples: pd.DataFrame, screen: Screen) -> pd.DataFrame:
    """A panel that writes males as haploid on X needs no table to tell who they are."""
    if screen.chrom != "X" or isinstance(screen.haploid_counts, int):
        return samples
    counts = screen.haploid_counts if screen.columns is None else screen.haploid_counts[screen.columns]
    implied = np.select([counts > screen.haploid_counts.max() / 2, counts == 0], [MALE, FEMALE], UNKNOWN_SEX)
    return samples.assign(sex=np.where(samples["sex"] == UNKNOWN_SEX, implied, samples["sex"]))
