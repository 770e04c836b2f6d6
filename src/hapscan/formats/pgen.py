"""PLINK 2 files: .pgen, .pvar and .psam. The hard calls are used, as PLINK made them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pgenlib

from hapscan.base.arrays import MISSING
from hapscan.base.errors import InputError
from hapscan.base.text import read_lines
from hapscan.formats.bed import Bim
from hapscan.formats.records import (
    Genotypes,
    Reader,
    Record,
    Wanted,
    from_alleles,
    parse_position,
    wrong_field_count,
)
from hapscan.formats.samples import read_fam, read_sample_table
from hapscan.formats.vcf import PASSED

_NEEDED = ("CHROM", "ID", "POS", "REF", "ALT")


class PgenReader(Reader):
    def read_samples(self) -> pd.DataFrame:
        psam, pvar = self.files.companions["samples"], self.files.companions["variants"]
        samples = read_fam(psam) if ".fam" in psam.suffixes else read_sample_table(psam)
        counts = [max(2, len(site[4])) for site in self._sites(lambda _: True)]
        self._offsets = np.cumsum([0, *counts], dtype=np.uintp) if max(counts, default=2) > 2 else None
        self._shape = (len(counts), len(samples))
        with self._opened() as reader:
            if (reader.get_variant_ct(), reader.get_raw_sample_ct()) != self._shape:
                raise InputError(f"{self.path}: does not fit {pvar.name} and {psam.name}. Export them again.")
            reader.read(len(counts) - 1, np.empty(len(samples), dtype=np.int8))  # Fails if truncated.
        return samples

    @cached_property
    def _bim(self) -> Bim:
        return Bim(self.files.companions["variants"])

    def records(self, wanted: Wanted) -> Iterator[Record]:
        with self._opened() as reader:
            for row, chrom, name, position, alleles, filtered in self._sites(wanted):
                yield Record(chrom, name, position, alleles, partial(self._decode, reader, row), filtered)

    @contextmanager
    def _opened(self) -> Iterator[pgenlib.PgenReader]:
        snps, samples = self._shape
        try:
            with pgenlib.PgenReader(
                os.fsencode(self.path), samples, snps, allele_idx_offsets=self._offsets
            ) as reader:
                yield reader
        except RuntimeError as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: RuntimeError) -> InputError:
        return InputError(
            f"{self.path}: cannot be read as {self._shape[0]:,} SNPs by {self._shape[1]:,} samples "
            f"({str(error).strip()}). It is truncated, or the three files do not belong together: "
            "copy or export them again."
        )

    def _decode(self, reader: pgenlib.PgenReader, row: int) -> Genotypes:
        count = self.sample_count
        try:
            if not reader.hardcall_phase_present():
                calls = np.empty(count, dtype=np.int8)
                reader.read(row, calls)
                return Genotypes(np.maximum(calls, MISSING))
            codes, phased = np.empty(2 * count, dtype=np.int32), np.empty(count, dtype=np.uint8)
            reader.read_alleles_and_phasepresent(row, codes, phased)
        except RuntimeError as error:
            raise self._unreadable(error) from None
        alleles = np.maximum(codes, MISSING).astype(np.int8).reshape(count, 2)
        return from_alleles(alleles, phased=bool(phased[alleles[:, 0] != alleles[:, 1]].all()))

    def _sites(self, wanted: Wanted) -> Iterator[tuple[int, str, str, int, tuple[str, ...], bool]]:
        path = self.files.companions["variants"]
        lines = ((number, line) for number, line in read_lines(path) if not line.startswith("##"))
        number, first = next(lines, (1, ""))
        if not first.startswith("#CHROM"):
            yield from ((*site, False) for site in self._bim.sites(wanted))
            return
        header = first[1:].split()
        if absent := [name for name in _NEEDED if name not in header]:
            raise InputError(f"{path}, line {number}: has no {absent[0]} column. Export it again.")
        chrom, name, position, ref, alt = map(header.index, _NEEDED)
        verdict = header.index("FILTER") if "FILTER" in header else None
        for row, (number, line) in enumerate(lines):
            fields = line.split(None, len(header) - 1)
            if len(fields) != len(header):
                raise wrong_field_count(path, number, len(fields), len(header))
            if wanted(fields[chrom]):
                place = parse_position(fields[position], path, number)
                filtered = verdict is not None and fields[verdict] not in PASSED
                yield (
                    row,
                    fields[chrom],
                    fields[name],
                    place,
                    (fields[ref], *fields[alt].split(",")),
                    filtered,
                )
