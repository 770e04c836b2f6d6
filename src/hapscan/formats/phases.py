"""A study's phases in its store: two bits a call, and the numbers of the phase sets where there are any."""

from collections.abc import Callable
from typing import IO

import numpy as np

from hapscan.base.arrays import Ints, Phases
from hapscan.formats.arrayfile import ArrayFile, ArrayWriter
from hapscan.formats.packing import pack, packed_width, unpack
from hapscan.formats.records import Genotypes

PHASED = "heterozygous calls with a phase"
UNPHASED = "heterozygous calls without a phase, summed over both"
IN_SETS = "SNPs with phase sets"


class _Series:
    """Records of any length, one after another."""

    def __init__(self, new_spill: Callable[[], IO[bytes]]) -> None:
        self._content, self._starts = new_spill(), new_spill()
        self.add(b"")

    def add(self, record: bytes) -> None:
        self._content.write(record)
        self._starts.write(np.int64(self._content.tell()).tobytes())

    def write(self, writer: ArrayWriter, name: str) -> None:
        writer.add_spill(name, self._content, np.uint8)
        writer.add_spill(f"{name}/starts", self._starts, np.int64)


class PhaseWriter:
    """SNPs with only calls and those with probabilities are each in the order of their slots."""

    def __init__(self, new_spill: Callable[[], IO[bytes]]) -> None:
        self._called, self._imputed = _Series(new_spill), _Series(new_spill)
        self.counts = dict.fromkeys((PHASED, UNPHASED, IN_SETS), 0)

    def add(self, found: Genotypes) -> None:
        record = b""
        if found.phases is not None:
            is_mixed = found.calls == 1
            phases = found.phases * is_mixed
            sets = np.abs(phases[phases != 0])
            self.counts[PHASED] += len(sets)
            self.counts[UNPHASED] += int(np.count_nonzero(is_mixed)) - len(sets)
            record = pack(np.sign(phases).astype(np.int8)).tobytes()
            if sets.max(initial=0) > 1:
                self.counts[IN_SETS] += 1
                record += sets.astype("<i4").tobytes()
        (self._imputed if found.probabilities is not None else self._called).add(record)

    def write(self, writer: ArrayWriter) -> None:
        self._called.write(writer, "phases/called")
        self._imputed.write(writer, "phases/imputed")


def read_phases(file: ArrayFile, slots: Ints, samples: int, has_sets: bool) -> Phases:
    """[SNP, sample]"""
    width = packed_width(samples)
    phases: Phases = np.zeros((len(slots), samples), np.int32 if has_sets else np.int8)
    series = [(file[name], file[f"{name}/starts"]) for name in ("phases/called", "phases/imputed")]
    for row, slot in zip(phases, slots.tolist(), strict=True):
        (content, starts), place = series[slot < 0], max(slot, ~slot)
        if len(record := content[starts[place] : starts[place + 1]]):
            row[:] = unpack(record[None, :width], samples)[0]
        if len(record) > width:
            row[row != 0] *= np.frombuffer(record[width:], "<i4")
    file.release()
    return phases
