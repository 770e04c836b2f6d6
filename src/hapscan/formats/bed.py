"""PLINK 1 binary files: .bed, .bim and .fam, each plain or gzipped."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from hapscan.errors import InputError
from hapscan.formats.packing import packed_width, unpack
from hapscan.formats.records import Genotypes, Reader, Record, Wanted, parse_position, wrong_field_count
from hapscan.formats.samples import read_fam
from hapscan.formats.text import content_size, open_bytes, read_lines, unquote

_MAGIC = b"\x6c\x1b\x01"
_PADDING_CHECKED = 200


def bim_sites(path: Path, wanted: Wanted) -> Iterator[tuple[int, str, str, int, tuple[str, str]]]:
    """Row, chromosome, ID, position and alleles. Column 5 is the alternative allele."""
    for row, (number, line) in enumerate(read_lines(path)):
        fields = line.split() if '"' not in line else [unquote(field) for field in line.split()]
        if len(fields) != 6:
            raise wrong_field_count(path, number, len(fields), "6 (chromosome, ID, cM, position, alleles)")
        if wanted(fields[0]):
            yield row, fields[0], fields[1], parse_position(fields[3], path, number), (fields[5], fields[4])


class BedReader(Reader):
    def read_samples(self) -> pd.DataFrame:
        samples = read_fam(self.files.companions["samples"])
        self._check_fit(len(samples))
        return samples

    def records(self, wanted: Wanted) -> Iterator[Record]:
        count = self.sample_count
        with open_bytes(self.path) as stream:
            for row, chrom, name, position, alleles in bim_sites(self.files.companions["variants"], wanted):
                yield Record(chrom, name, position, alleles, partial(_read_row, stream, row, count))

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
        snps = sum(1 for _ in read_lines(bim))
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


def _read_row(stream: BinaryIO, row: int, count: int) -> Genotypes:
    width = packed_width(count)
    stream.seek(len(_MAGIC) + row * width)
    return Genotypes(unpack(np.frombuffer(stream.read(width), dtype=np.uint8), count))
