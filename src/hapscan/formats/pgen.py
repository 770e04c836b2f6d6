"""PLINK 2 files: .pgen, .pvar and .psam."""

from collections.abc import Iterator
from contextlib import closing
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.errors import InputError
from hapscan.base.text import read_lines
from hapscan.formats.bed import Bim
from hapscan.formats.pgen_file import PgenFile
from hapscan.formats.probabilities import Imputed
from hapscan.formats.records import Mark, Reader, Record, Wanted, parse_position, wrong_field_count
from hapscan.formats.samples import read_fam, read_sample_table
from hapscan.formats.vcf_marks import failed_filters, mark_of

_NEEDED = ("CHROM", "ID", "POS", "REF", "ALT")
_MOST_ALLELES = 255

_Site = tuple[int, str, str, int, tuple[str, ...], str, Mark]  # A row, and the fields of its record.


class _Pvar:
    """Opening one notes where each chromosome lies, so that the others can be passed over."""

    def __init__(self, path: Path, first_line: int, header: list[str]) -> None:
        self.path, self._header = path, header
        if absent := [name for name in _NEEDED if name not in header]:
            raise InputError(f"{self.path}, line {first_line}: has no {absent[0]} column. Export it again.")
        self._starts: dict[str, tuple[int, int]] = {}
        self._ends: dict[str, int] = {}
        counts, alt = bytearray(), header.index("ALT")
        for row, (number, line) in enumerate(read_lines(self.path, first_line + 1)):
            fields = self._fields(number, line)
            self._starts.setdefault(fields[0], (row, number))
            self._ends[fields[0]] = row + 1
            if (count := fields[alt].count(",") + 2) > _MOST_ALLELES:
                raise InputError(
                    f"{self.path}, line {number}: has more alleles than a .pgen holds. Export it again."
                )
            counts.append(count)
        self.count = len(counts)
        self.allele_counts = np.frombuffer(counts, np.uint8) if max(counts, default=2) > 2 else None

    def sites(self, wanted: Wanted) -> Iterator[_Site]:
        if not (chosen := set(filter(wanted, self._starts))):
            return
        first_row, first_line = min(self._starts[chrom] for chrom in chosen)
        rows = range(first_row, max(self._ends[chrom] for chrom in chosen))
        chrom, name, position, ref, alt = map(self._header.index, _NEEDED)
        verdict, info = (self._header.index(key) if key in self._header else -1 for key in ("FILTER", "INFO"))
        for row, (number, line) in zip(rows, read_lines(self.path, first_line), strict=False):
            fields = [*self._fields(number, line), "."]
            if fields[chrom] in chosen:
                yield (
                    row,
                    fields[chrom],
                    fields[name],
                    parse_position(fields[position], self.path, number),
                    (fields[ref], *fields[alt].split(",")),
                    failed_filters(fields[verdict]),
                    mark_of(fields[verdict], fields[info]),
                )

    def _fields(self, number: int, line: str) -> list[str]:
        fields = line.split(None, len(self._header) - 1)
        if len(fields) != len(self._header):
            raise wrong_field_count(self.path, number, len(fields), len(self._header))
        return fields


def _imputed(file: PgenFile, row: int, allele: int = 1) -> Imputed | None:
    return file.imputed(row, allele) if file.is_imputed(row) else None


class PgenReader(Reader):
    def read_samples(self) -> pd.DataFrame:
        psam, pvar = self.files.companions["samples"], self.files.companions["variants"]
        samples = read_fam(psam) if ".fam" in psam.suffixes else read_sample_table(psam)
        if isinstance(self._variants, _Pvar):
            self.allele_counts = self._variants.allele_counts
        self._shape = (self._variants.count, len(samples))
        if not self._variants.count:
            raise InputError(f"{pvar}: lists no SNPs. Check that it is the right file.")
        with self._opened() as file:
            if file.shape != self._shape:
                raise InputError(f"{self.path}: does not fit {pvar.name} and {psam.name}. Export them again.")
            file.genotypes(self._shape[0] - 1)  # Fails if truncated.
        return samples

    def records(self, wanted: Wanted) -> Iterator[Record]:
        with self._opened() as file:
            for row, chrom, name, position, alleles, filtered, mark in self._sites(wanted):
                yield Record(
                    chrom,
                    name,
                    position,
                    alleles,
                    partial(file.genotypes, row),
                    filtered,
                    read_imputed=partial(_imputed, file, row),
                    mark=mark,
                    place=row,
                    opened=file,
                    read_phases=partial(file.phases, row),
                )

    def _sites(self, wanted: Wanted) -> Iterator[_Site]:
        if isinstance(self._variants, Bim):
            return ((*site, "", Mark.NONE) for site in self._variants.sites(wanted))
        return self._variants.sites(wanted)

    @cached_property
    def _variants(self) -> _Pvar | Bim:
        path = self.files.companions["variants"]
        number, first = next((found for found in read_lines(path) if not found[1].startswith("##")), (1, ""))
        return _Pvar(path, number, first[1:].split()) if first.startswith("#CHROM") else Bim(path)

    def _opened(self) -> closing[PgenFile]:
        return closing(PgenFile(self.path, self.allele_counts, self._shape))
