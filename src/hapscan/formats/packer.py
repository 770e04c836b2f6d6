"""Packing a chromosome's genotypes, a block of records at a time, into the arrays of its store."""

import os
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np

from hapscan.base.arrays import MISSING, Bools, Calls, Floats, Ints, Probabilities
from hapscan.formats.arrayfile import ArrayWriter
from hapscan.formats.imputed import PACKED, InputFile, Place, open_probabilities, pack_probabilities
from hapscan.formats.packing import Packed, pack, packed_width, unpack
from hapscan.formats.probabilities import exceed_one, expected_copies
from hapscan.formats.records import Genotypes

_PLACE = struct.Struct(f"={len(Place._fields)}q")
_BYTES_COPIED = 2**22


def _spilled(spill: IO[bytes], width: int) -> Iterator[Packed]:
    spill.seek(0)
    while content := spill.read(width * max(1, _BYTES_COPIED // width)):
        yield np.frombuffer(content, dtype=np.uint8).reshape(-1, width)


def _reader_of(spill: IO[bytes]) -> Callable[[int, int], bytes]:
    spill.flush()
    return lambda offset, size: os.pread(spill.fileno(), size, offset)


class Packer:
    """The slots of SNPs with only calls count from 0 up, and those of the others from -1 down."""

    def __init__(self, samples: int, new_spill: Callable[[], IO[bytes]], keeps_phase: bool) -> None:
        self.samples, self.width = samples, packed_width(samples)
        self.called = self.imputed = 0
        self.phased, self.saw_phase, self._keeps_phase = keeps_phase, False, keeps_phase
        self._haplotypes, self._places, self._probabilities = new_spill(), new_spill(), new_spill()
        self._exceeds_one = np.zeros(samples, dtype=bool)

    def note(self, place: Place) -> None:
        """Where the next imputed SNP's probabilities are."""
        self._places.write(_PLACE.pack(*place))
        self.imputed += 1

    def put_aside(self, probabilities: Probabilities, place: Place, haploid_males: bool) -> None:
        """The same, and the probabilities themselves if their file cannot be read again."""
        if place.file == PACKED:
            place = place._replace(offset=self._probabilities.tell())
            self._probabilities.write(pack_probabilities(probabilities))
        if haploid_males:
            self._exceeds_one |= exceed_one(probabilities)
        self.note(place)

    def last_slots(self, is_imputed: Bools) -> Ints:
        """Of the SNPs that were last noted or packed, in the order of the file."""
        slots, imputed = np.empty(len(is_imputed), dtype=np.int64), np.count_nonzero(is_imputed)
        slots[is_imputed] = ~np.arange(self.imputed - imputed, self.imputed)
        slots[~is_imputed] = np.arange(self.called - (len(slots) - imputed), self.called)
        return slots

    def pack(self, block: list[Genotypes | bytes]) -> Packed:
        """The calls of some SNPs."""
        packed = np.empty((len(block), self.width), dtype=np.uint8)
        is_packed = np.array([isinstance(row, bytes) for row in block], dtype=bool)
        content = b"".join([row for row in block if isinstance(row, bytes)])
        packed[is_packed] = np.frombuffer(content, dtype=np.uint8).reshape(-1, self.width)
        packed[:, -1] &= 255 >> 2 * (-self.samples % 4)  # Programs pad differently.
        if decoded := [row for row in block if not isinstance(row, bytes)]:
            calls = np.array([row.calls for row in decoded])
            if self._keeps_phase:
                self._put_phase_aside(calls, [row.haplotypes for row in decoded])
            packed[~is_packed] = pack(calls)
        self.called += len(block)
        return packed

    def _put_phase_aside(self, calls: Calls, haplotypes: list[Calls | None]) -> None:
        """For as long as every record is phased."""
        known = [found for found in haplotypes if found is not None]
        has_phase: Bools = np.array([found is not None for found in haplotypes])
        self.saw_phase |= bool((calls[has_phase] == 1).any())
        self.phased &= bool(has_phase.all())
        if self.phased:
            self._haplotypes.write(pack(np.array(known).reshape(len(known), -1)).tobytes())

    def write(self, writer: ArrayWriter, files: Sequence[InputFile]) -> None:
        """All that was put aside."""
        if self.phased and self.saw_phase:
            width = packed_width(2 * self.samples)
            writer.add_blocks("haplotypes", _spilled(self._haplotypes, width), np.uint8, (width,))
        if not self.imputed:
            return
        places = (block.view(np.int64) for block in _spilled(self._places, _PLACE.size))
        writer.add_blocks("places", places, np.int64, (len(Place._fields),))
        writer.add_blocks(
            "probabilities", (block[:, 0] for block in _spilled(self._probabilities, 1)), np.uint8, ()
        )
        writer.add("exceeds_one", self._exceeds_one)
        writer.details["files"] = [(file.format, str(file.path.absolute())) for file in files]
        for number, file in enumerate(files):
            for name, values in (("order", file.order), ("allele_counts", file.allele_counts)):
                if values is not None:
                    writer.add(f"files/{number}/{name}", values)

    @contextmanager
    def copies(self, writer: ArrayWriter, files: Sequence[InputFile]) -> Iterator[Callable[[int], Floats]]:
        """Gives the function from a slot to its expected copies, once the writer has the calls."""
        read_place = _reader_of(self._places)

        def copies(slot: int) -> Floats:
            if slot < 0:
                place = Place(*_PLACE.unpack(read_place(~slot * _PLACE.size, _PLACE.size)))
                return expected_copies(probabilities(place))
            calls = unpack(writer.row("calls", slot)[None], self.samples)[0]
            return np.where(calls == MISSING, np.nan, calls)

        with open_probabilities(files, _reader_of(self._probabilities), self.samples) as probabilities:
            yield copies
