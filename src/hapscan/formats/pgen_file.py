"""The calls and dosages of a .pgen, by row."""

import os
from pathlib import Path

import deflate
import numpy as np
import pgenlib

from hapscan.base.arrays import MISSING, Bools, Calls, Ints, Phases
from hapscan.base.errors import InputError
from hapscan.formats.probabilities import (
    Imputed,
    are_certain,
    are_lone_dosages,
    from_dosages,
    from_haplotypes,
)
from hapscan.formats.records import Genotypes, from_alleles, phases_of


class PgenFile:
    def __init__(self, path: Path, allele_counts: Ints | None, shape: tuple[int, int] | None = None) -> None:
        """`allele_counts` is needed if any is over two. `shape` is what the .pvar and the .psam list."""
        self._path, self._shape, self._allele_counts = path, shape, allele_counts
        offsets = None if allele_counts is None else np.append(0, np.cumsum(allele_counts)).astype(np.uintp)
        snps, samples = shape or (None if allele_counts is None else len(allele_counts), None)
        try:
            self._reader = pgenlib.PgenReader(os.fsencode(path), samples, snps, allele_idx_offsets=offsets)
        except RuntimeError as error:
            raise self._unreadable(error) from None
        self.shape = self._reader.get_variant_ct(), self._reader.get_raw_sample_ct()
        self._has_phase = self._reader.hardcall_phase_present()
        self._last: tuple[int, np.ndarray] | None = None

    def close(self) -> None:
        self._reader.close()

    def genotypes(self, row: int, allele: int = 1) -> Genotypes:
        """The hard calls, as PLINK made them."""
        try:
            found = self._hard_calls(row, allele)
            if MISSING not in found.calls or not self._is_biallelic(row):
                return found
            return found._replace(too_uncertain=(found.calls == MISSING) & (self._parts(row)[0] >= 0))
        except RuntimeError as error:
            raise self._unreadable(error) from None

    def _hard_calls(self, row: int, allele: int) -> Genotypes:
        count = self.shape[1]
        if not self._has_phase:
            calls = np.empty(count, dtype=np.int8)
            self._reader.read(row, calls, allele)
            return Genotypes(np.maximum(calls, MISSING))
        alleles, is_phased = self._alleles(row, allele)
        return from_alleles(alleles, phased=bool(is_phased[alleles[:, 0] != alleles[:, 1]].all()))

    def phases(self, row: int) -> Phases:
        """Those of the hard calls."""
        try:
            alleles, is_phased = self._alleles(row, 1)
        except RuntimeError as error:
            raise self._unreadable(error) from None
        return phases_of(alleles) * is_phased

    def _alleles(self, row: int, allele: int) -> tuple[Calls, Bools]:
        count = self.shape[1]
        codes, phased = np.empty(2 * count, dtype=np.int32), np.empty(count, dtype=np.uint8)
        self._reader.read_alleles_and_phasepresent(row, codes, phased)
        return ((codes == allele).view(np.int8) - (codes < 0)).reshape(count, 2), phased != 0

    def _parts(self, row: int) -> np.ndarray:
        """[part, sample]: the dosages, by haplotype if the file has phases. The last row's are kept."""
        if self._last is None or self._last[0] != row:
            values = np.empty((1 + self._has_phase) * self.shape[1], dtype=np.float32)
            read = self._reader.read_phased_dosages if self._has_phase else self._reader.read_dosages
            try:
                read(row, values)
            except RuntimeError as error:
                raise self._unreadable(error) from None
            self._last = row, np.ascontiguousarray(values.reshape(self.shape[1], -1).T)
        return self._last[1]

    def _dosages(self, row: int) -> np.ndarray:
        parts = self._parts(row)
        return parts[0] + parts[1] if self._has_phase else parts[0]

    def _is_biallelic(self, row: int) -> bool:
        return self._allele_counts is None or self._allele_counts[row] == 2

    def is_imputed(self, row: int) -> bool:
        """Whether it has more than calls. The format has no dosages for more than two alleles."""
        return self._is_biallelic(row) and not are_certain(self._dosages(row))

    def checksum(self, row: int) -> int:
        return int(deflate.crc32(self._parts(row).data))

    def imputed(self, row: int, allele: int = 1) -> Imputed:
        """Of a SNP that `is_imputed`."""
        if self._has_phase and not are_lone_dosages(halves := self._parts(row)):
            return Imputed(from_haplotypes(*halves))
        return Imputed(from_dosages(self._dosages(row)))

    def _unreadable(self, error: RuntimeError) -> InputError:
        size = " as {:,} SNPs by {:,} samples".format(*self._shape) if self._shape else ""
        cause = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else str(error)
        return InputError(
            f"{self._path}: cannot be read{size} ({cause.strip()}). It is truncated, or the three files "
            "do not belong together: copy or export them again."
        )
