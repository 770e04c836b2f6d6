"""PLINK 1 binary files: .bed, .bim and .fam, each plain or gzipped."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.errors import InputError
from hapscan.base.text import content_size, first_bytes, open_bytes, read_lines, unquote
from hapscan.formats.packing import pack, packed_width, unpack
from hapscan.formats.records import Genotypes, Reader, Record, Wanted, parse_position, wrong_field_count
from hapscan.formats.samples import read_fam

_MAGIC = b"\x6c\x1b\x01"
_SAMPLE_MAJOR = b"\x6c\x1b\x00"
_PADDING_CHECKED = 200
_BYTES_TURNED = 2**22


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
        self.count, self._width, previous = 0, 0, None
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
            chrom, name, position, alt, ref = self._fields(number, line)
            if chrom in chosen:
                yield row, chrom, name, parse_position(position, self.path, number), (ref, alt)

    def _fields(self, number: int, line: str) -> list[str]:
        """Without the centimorgans, which PLINK lets a file lack, and without any further columns."""
        fields = line.split() if '"' not in line else [unquote(field) for field in line.split()]
        self._width = self._width or max(len(fields), 5)
        if len(fields) != self._width:
            names = (
                "chromosome, ID, position, alleles"
                if self._width == 5
                else "chromosome, ID, cM, position, alleles"
            )
            raise wrong_field_count(self.path, number, len(fields), f"{self._width} ({names})")
        if self._width > 5:
            return [fields[0], fields[1], *fields[3:6]]
        if fields[3].isdigit() and len(fields[3]) > 1:
            raise wrong_field_count(self.path, number, 5, "6 (chromosome, ID, cM, position, alleles)")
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
        with self._by_sample() if self._is_sample_major else self._by_snp() as packed:

            def read(row: int) -> Genotypes:
                return Genotypes(unpack(np.frombuffer(packed(row), dtype=np.uint8)[None], count)[0])

            for row, chrom, name, position, alleles in self._bim.sites(wanted):
                yield Record(chrom, name, position, alleles, partial(read, row), "", "", partial(packed, row))

    @contextmanager
    def _by_snp(self) -> Iterator[Callable[[int], bytes]]:
        width = packed_width(self.sample_count)

        def packed(row: int) -> bytes:
            stream.seek(len(_MAGIC) + row * width)
            return stream.read(width)

        with open_bytes(self.path) as stream:
            yield packed

    @contextmanager
    def _by_sample(self) -> Iterator[Callable[[int], bytes]]:
        """The old layout, with a row for each sample, is turned round a strip of SNPs at a time."""
        step, shape = (
            max(1, _BYTES_TURNED // self.sample_count),
            (self.sample_count, packed_width(self._bim.count)),
        )

        @lru_cache(maxsize=1)
        def strip(number: int) -> np.ndarray:
            rows = np.memmap(plain, np.uint8, "r", len(_MAGIC), shape)[:, number * step : (number + 1) * step]
            return pack(np.ascontiguousarray(unpack(rows, 4 * rows.shape[1]).T))

        with ExitStack() as stack:
            plain: Any = stack.enter_context(open_bytes(self.path))
            if first_bytes(self.path, len(_MAGIC)) != _SAMPLE_MAJOR:
                packed_file, plain = plain, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(packed_file, plain)
                plain.flush()
            yield lambda row: strip(row // (4 * step))[row % (4 * step)].tobytes()

    def _check_fit(self, samples: int) -> None:
        bim, fam = self.files.companions["variants"], self.files.companions["samples"]
        snps, width = self._bim.count, packed_width(samples)
        with open_bytes(self.path) as stream:
            magic = stream.read(len(_MAGIC))
            first_rows = stream.read(width * _PADDING_CHECKED)
        if magic not in (_MAGIC, _SAMPLE_MAJOR):
            raise InputError(f"{self.path}: is not a PLINK .bed file. Write it with `plink --make-bed`.")
        self._is_sample_major = magic == _SAMPLE_MAJOR
        expected = len(_MAGIC) + (samples * packed_width(snps) if self._is_sample_major else snps * width)
        actual = content_size(self.path)
        if expected != actual:
            raise InputError(
                f"{self.path}: holds {actual:,} bytes, but the {snps:,} SNPs of {bim.name} and {samples:,} "
                f"samples of {fam.name} need {expected:,}. It is truncated, or the three files do not "
                "belong together: copy or export them again."
            )
        if self._is_sample_major:
            return
        # Losing up to three lines of the .fam may leave the size right, and shift every sample.
        if samples % 4 and len({byte >> 2 * (samples % 4) for byte in first_rows[width - 1 :: width]}) > 1:
            raise InputError(
                f"{self.path}: holds calls for more than the {samples:,} samples of {fam.name}. "
                "Restore the lines removed from that file, and drop samples with `exclude`."
            )
