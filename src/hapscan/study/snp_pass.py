"""The one pass over the genotypes that samples their SNPs, whatever `regions` says."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from typing import IO

import numpy as np

from hapscan.base.arrays import MISSING
from hapscan.base.chromosomes import UNPLACED, chromosome_key
from hapscan.config.root import Config
from hapscan.formats.arrayfile import ArrayWriter
from hapscan.formats.packing import pack, packed_width
from hapscan.formats.probabilities import dosages_of
from hapscan.formats.records import Genotypes, Record
from hapscan.formats.screen import packed_calls
from hapscan.formats.source import GenotypeSource
from hapscan.study.genotypes import study_screen
from hapscan.study.snp_sample import MIN_CALL_RATE, MIN_MAF, POSITION_BITS

# The parts of a sample. `COMMON` is autosomal. `ASSAYED` only tells calls from none, at SNPs of any kind.
COMMON, ON_X, ASSAYED = "common", "x", "assayed"

_MOST_ON_X, _MOST_ASSAYED = 2048, 8192
_MOST_ROUNDING = 0.05  # Copies, on average.
_READ_IN_FULL, _TRIED_BASES, _TRIES = 2048, 2**16, 32
_BYTES_IN_MEMORY = 2**26
_GLANCED_BYTES = 512
_LOW_BITS = int.from_bytes(b"\x55" * _GLANCED_BYTES)


class _Stretches:
    """The first SNP of each stretch. The stretches are doubled until at most `most` have one."""

    def __init__(self, most: int, width: int, shelf: IO[bytes]) -> None:
        self._most, self._width, self._shelf, self._shift = most, width, shelf, 0
        self._held: dict[tuple[str, int], tuple[int, int]] = {}  # A position, and a slot on the shelf.
        self._free = list(range(most, -1, -1))

    def wants(self, chrom: str, position: int) -> bool:
        if held := self._held.get((chrom, position >> self._shift)):
            return position < held[0]
        return bool(self._free)  # A draft genome may have more contigs than `most`.

    def add(self, chrom: str, position: int, row: bytes) -> None:
        stretch = chrom, position >> self._shift
        slot = self._held[stretch][1] if stretch in self._held else self._free.pop()
        self._held[stretch] = position, slot
        self._shelf.seek(slot * self._width)
        self._shelf.write(row)
        while len(self._held) > self._most and self._shift < POSITION_BITS:
            self._shift += 1
            last_first = sorted(self._held.items(), reverse=True)
            self._held = {(name, place >> 1): snp for (name, place), snp in last_first}
            self._free = sorted({*range(self._most + 1)} - {slot for _, slot in self._held.values()})[::-1]

    def write(self, writer: ArrayWriter, part: str) -> None:
        names = sorted({chrom for chrom, _ in self._held}, key=chromosome_key)
        ranks = {chrom: rank << POSITION_BITS for rank, chrom in enumerate(names)}
        snps = sorted((ranks[chrom] + position, slot) for (chrom, _), (position, slot) in self._held.items())

        def rows() -> Iterator[np.ndarray]:
            for _, slot in snps:
                self._shelf.seek(slot * self._width)
                yield np.frombuffer(self._shelf.read(self._width), np.uint8)[None]

        writer.add(f"{part}/places", np.array([place for place, _ in snps], dtype=np.int64))
        writer.add_blocks(f"{part}/calls", rows(), np.uint8, (self._width,))


class _Effort:
    """An imputed file is dense and slow to decode, so past its start each stretch gets only a few tries."""

    def __init__(self) -> None:
        self._records, self._is_imputed, self._stretch, self._tries = 0, False, ("", 0), 0

    def allows(self, chrom: str, position: int) -> bool:
        self._records += 1
        if not self._is_imputed or self._records <= _READ_IN_FULL:
            return True
        if (stretch := (chrom, position // _TRIED_BASES)) != self._stretch:
            self._stretch, self._tries = stretch, _TRIES
        self._tries -= 1
        return self._tries >= 0

    def note(self, found: Genotypes | bytes, is_clear: bool, is_taken: bool) -> None:
        if isinstance(found, Genotypes) and (found.probabilities is not None or found.uncertain):
            self._is_imputed = True
        if is_taken:
            self._tries = 0
        elif not is_clear:  # A rare SNP says nothing of its neighbours, but a poorly imputed one does.
            self._tries -= _TRIES // 4


def sample_snps(
    config: Config, source: GenotypeSource, most: int, records: int | None, writer: ArrayWriter
) -> None:
    """Write the three parts, with at most `most` common SNPs. `records` bounds how much is read."""
    rules = config.calls.model_copy(update={"indels": False}) if config.calls.dosages else None
    screen, count = replace(study_screen(config), rules=rules), len(source.samples)
    effort = _Effort()
    with ExitStack() as stack:
        common, on_x, assayed = (
            _Stretches(
                size,
                packed_width(count),
                stack.enter_context(tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)),
            )
            for size in (most, _MOST_ON_X, _MOST_ASSAYED)
        )
        for record in _records(source, records):
            chrom, position = source.chromosome_of(record), record.pos
            if not effort.allows(chrom, position):
                continue
            own = on_x if chrom == "X" else common
            for_own, for_assayed = own.wants(chrom, position), assayed.wants(chrom, position)
            if not (for_own or for_assayed) or chrom in ("Y", "MT", UNPLACED):
                continue
            screen.chrom = chrom
            for found in screen.rows([record], packed_calls):
                if for_assayed:
                    assayed.add(chrom, position, _as_assayed(found))
                row = _as_calls(found) if for_own else None
                *_, haploid_males = screen.snps[-1]
                # Dosages alone do not say whether a male's 1 on X is a heterozygous call.
                suits_x = haploid_males and record.has_calls
                if is_taken := row is not None and (suits_x if own is on_x else _varies(row)):
                    own.add(chrom, position, row)
                effort.note(found, row is not None, is_taken)
            screen.forget()
        writer.details["samples"] = count
        for part, stretches in ((COMMON, common), (ON_X, on_x), (ASSAYED, assayed)):
            stretches.write(writer, part)


def _records(source: GenotypeSource, most: int | None) -> Iterator[Record]:
    """All records, or the first ones and the first of X."""
    records = source.records()
    yield from islice(records, most)
    if next(records, None) is not None and "X" in source.chromosomes():
        yield from islice(source.records("X"), most)


def _as_assayed(found: Genotypes | bytes) -> bytes:
    """An imputed genotype that is too uncertain for a call is no fault of the sample."""
    if isinstance(found, bytes):
        return found
    return pack(found.lacking() * np.int8(MISSING)).tobytes()


def _as_calls(found: Genotypes | bytes) -> bytes | None:
    """Packed, unless the SNP is poorly imputed. Dosages are rounded, as all formats agree on them."""
    if isinstance(found, bytes):
        return found
    if found.probabilities is None:
        is_clear = found.uncertain <= (1 - MIN_CALL_RATE) * len(found.calls)
        return pack(found.calls).tobytes() if is_clear else None
    dosages = dosages_of(found.probabilities)
    copies = np.rint(dosages)
    if np.abs(dosages - copies).mean() > _MOST_ROUNDING:
        return None
    return pack(np.where(found.lacking(), np.int8(MISSING), copies.astype(np.int8))).tobytes()


def _varies(row: bytes) -> bool:
    """A glance at the first samples' heterozygotes, so that rare variants do not take up the stretches."""
    glance = row[:_GLANCED_BYTES]
    codes = int.from_bytes(glance)
    missing = (codes & ~(codes >> 1) & _LOW_BITS).bit_count()
    return (codes >> 1 & ~codes & _LOW_BITS).bit_count() >= MIN_MAF * (4 * len(glance) - missing)
