"""PLINK 1 binary files: .bed, .bim and .fam, each plain or gzipped."""

from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.errors import InputError
from hapscan.base.text import content_size, open_bytes, read_lines, unquote
from hapscan.formats.packing import packed_width, unpack
from hapscan.formats.records import Genotypes, Reader, Record, Wanted, parse_position, wrong_field_count
from hapscan.formats.samples import read_fam

_MAGIC = b"\x6c\x1b\x01"
_PADDING_CHECKED = 200


class _Stretch(NamedTuple):
    """Where all of a chromosome's records lie."""

    first_line: int
    first_row: int
    last_row: int


class Bim:
    """A .bim file. Opening it notes where each chromosome lies, so that the others can be passed over."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.stretches: dict[str, _Stretch] = {}
        self.count, previous = 0, None
        for number, line in read_lines(path):
            if (chrom := self._fields(number, line)[0]) != previous:
                self._end(previous)
                self.stretches.setdefault(chrom, _Stretch(number, self.count, self.count))
                previous = chrom
            self.count += 1
        self._end(previous)

    def _end(self, chrom: str | None) -> None:
        if chrom is not None:
            self.stretches[chrom] = self.stretches[chrom]._replace(last_row=self.count - 1)

    def sites(self, wanted: Wanted) -> Iterator[tuple[int, str, str, int, tuple[str, str]]]:
        """Row, chromosome, ID, position and alleles. Column 5 is the alternative allele."""
        chosen = {chrom: stretch for chrom, stretch in self.stretches.items() if wanted(chrom)}
        if not chosen:
            return
        first = min(chosen.values())
        rows = range(first.first_row, max(stretch.last_row for stretch in chosen.values()) + 1)
        for row, (number, line) in zip(rows, read_lines(self.path, first.first_line), strict=False):
            chrom, name, _, position, alt, ref = self._fields(number, line)
            if chrom in chosen:
                yield row, chrom, name, parse_position(position, self.path, number), (ref, alt)

    def _fields(self, number: int, line: str) -> list[str]:
        fields = line.split() if '"' not in line else [unquote(field) for field in line.split()]
        if len(fields) != 6:
            expected = "6 (chromosome, ID, cM, position, alleles)"
            raise wrong_field_count(self.path, number, len(fields), expected)
        return fields


class BedReader(Reader):
    def read_samples(self) -> pd.DataFrame:
        samples = read_fam(self.files.companions["samples"])
        self._check_fit(len(samples))
        return samples

    @cached_property
    def _bim(self) -> Bim:
        return Bim(self.files.companions["variants"])

    def records(self, wanted: Wanted) -> Iterator[Record]:
        count = self.sample_count
        with open_bytes(self.path) as stream:
            width = packed_width(count)

            def packed(row: int) -> bytes:
                stream.seek(len(_MAGIC) + row * width)
                return stream.read(width)

            def read(row: int) -> Genotypes:
                return Genotypes(unpack(np.frombuffer(packed(row), dtype=np.uint8)[None], count)[0])

            for row, chrom, name, position, alleles in self._bim.sites(wanted):
                yield Record(chrom, name, position, alleles, partial(read, row), "", "", partial(packed, row))

    def _check_fit(self, samples: int) -> None:
        bim, fam = self.files.companions["variants"], self.files.companions["samples"]
        width = packed_width(samples)
        with open_bytes(self.path) as stream:
            magic = stream.read(len(_MAGIC))
            first_rows = stream.read(width * _PADDING_CHECKED)
        if magic != _MAGIC:
            kind = (
                "stores one sample after another" if magic[:2] == _MAGIC[:2] else "is not a PLINK .bed file"
            )
            raise InputError(f"{self.path}: {kind}. Write it with `plink --make-bed`.")
        snps = self._bim.count
        expected, actual = len(_MAGIC) + snps * width, content_size(self.path)
        if expected != actual:
            raise InputError(
                f"{self.path}: holds {actual:,} bytes, but the {snps:,} SNPs of {bim.name} and {samples:,} "
                f"samples of {fam.name} need {expected:,}. It is truncated, or the three files do not "
                "belong together: copy or export them again."
            )
        # Losing up to three lines of the .fam may leave the size right, and shift every sample.
        if samples % 4 and len({byte >> 2 * (samples % 4) for byte in first_rows[width - 1 :: width]}) > 1:
            raise InputError(
                f"{self.path}: holds calls for more than the {samples:,} samples of {fam.name}. "
                "Restore the lines removed from that file, and drop samples with `exclude`."
            )
