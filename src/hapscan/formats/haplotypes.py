"""Layouts of phased haplotypes: HapMap phase II, HapMap 3, and IMPUTE's and SHAPEIT's haps."""

from collections.abc import Iterator
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import Phases
from hapscan.base.errors import InputError
from hapscan.base.text import read_lines
from hapscan.base.wording import listed, quoted
from hapscan.formats.records import (
    Genotypes,
    Reader,
    Record,
    UndeclaredAlleleError,
    Wanted,
    from_alleles,
    from_letters,
    observed_alleles,
    parse_position,
    phases_of,
    wrong_field_count,
)
from hapscan.formats.samples import named_samples, read_sample_table

_ABSENT = ord("-")  # In the place of a haploid sample's second haplotype.
_UNPHASED = "*"
_MISSING_DIGITS = b"-?."
_MISSING_BASES = bytes(set(range(256)) - set(b"ACGT"))


def _letters(text: str, count: int, path: Path, line: int) -> np.ndarray:
    """The character codes of `count` fields of one character each."""
    if len(text) == 2 * count - 1 and text[1::2].isspace() and len(text[::2].split()) == 1:
        joined = text[::2]
    else:
        fields = text.split()
        if len(fields) != count:
            raise wrong_field_count(path, line, len(fields), f"{count:,} alleles")
        joined = "".join(fields)
        if len(joined) != count:
            raise InputError(
                f"{path}, line {line}: {quoted(max(fields, key=len))} is not an allele. Mend it."
            )
    return np.frombuffer(joined.encode("ascii", "replace"), dtype=np.uint8)


def _from_digits(digits: np.ndarray, where: str, phased: bool = True) -> Genotypes:
    pairs = digits.reshape(-1, 2)
    try:
        alleles = from_letters(pairs, ("0", "1"), _MISSING_DIGITS)
    except UndeclaredAlleleError:
        strange = sorted(set(map(chr, digits)) - set("01-?."))
        raise InputError(f"{where}: has {listed(strange)} where 0 or 1 is expected. Mend it.") from None
    return from_alleles(alleles, phased, pairs[:, 1] == _ABSENT)


def _legend(path: Path) -> Iterator[tuple[str, int, tuple[str, str]]]:
    for row, (number, line) in enumerate(read_lines(path)):
        fields = line.split()
        if len(fields) < 4:
            raise wrong_field_count(path, number, len(fields), "4 (ID, position and two alleles)")
        if row or not fields[1][0].isalpha():
            yield fields[0], parse_position(fields[1], path, number), (fields[2], fields[3])


class Phase2Reader(Reader):
    """A row per haplotype, with a legend of the SNPs."""

    def read_samples(self) -> pd.DataFrame:
        path = self.files.companions["samples"]
        samples = read_sample_table(path)
        rows = sum(1 for _ in read_lines(self.path))
        # For trios the sample file goes on to list the children, who have no rows.
        if rows != 2 * len(samples) and (3 * rows != 4 * len(samples) or rows % 4):
            raise InputError(
                f"{self.path}: has {rows:,} haplotypes, which does not fit the {len(samples):,} samples of "
                f"{path.name}. It is truncated, or the files do not belong together: fetch them again."
            )
        return samples.iloc[: rows // 2]

    def records(self, wanted: Wanted) -> Iterator[Record]:
        chrom = self.files.chromosome_from_name()
        if not wanted(chrom):
            return
        sites = list(_legend(self.files.companions["variants"]))
        digits = np.array(
            [_letters(line, len(sites), self.path, number) for number, line in read_lines(self.path)]
        )
        for column, site in enumerate(sites):
            yield Record(
                chrom, *site, partial(_from_digits, digits[:, column], f"{self.path}, SNP {site[0]}")
            )


class Phase3Reader(Reader):
    """A row per SNP and a column of bases per haplotype. The rarer base is the effect allele."""

    def read_samples(self) -> pd.DataFrame:
        header = next(line for _, line in read_lines(self.path) if not line.startswith("#")).split()
        self._width = len(header) - 2
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(header[2:]):
            columns.setdefault(name.rpartition("_")[0], []).append(column)
        if odd := [header[2 + found[0]] for name, found in columns.items() if not name or len(found) > 2]:
            raise InputError(
                f"{self.path}: the columns {listed(odd)} are not pairs like NA1_A NA1_B. Mend them."
            )
        # A duo's child has one column; its partner is a column of missing alleles put at the end.
        self._pairs = np.array([[*found, self._width][:2] for found in columns.values()])
        return named_samples(columns, self.path)

    def records(self, wanted: Wanted) -> Iterator[Record]:
        chrom = self.files.chromosome_from_name()
        if not wanted(chrom):
            return
        lines = (found for found in read_lines(self.path) if not found[1].startswith("#"))
        next(lines)
        for number, line in lines:
            fields = line.split(None, 2)
            if len(fields) < 3:
                raise wrong_field_count(self.path, number, len(fields), self._width + 2)
            letters = _letters(fields[2].upper() + " N", self._width + 1, self.path, number)
            pairs = letters[self._pairs]
            alleles = observed_alleles(pairs, _MISSING_BASES)
            position = parse_position(fields[1], self.path, number)
            yield Record(chrom, fields[0], position, alleles, partial(self._decode, pairs, alleles))

    @staticmethod
    def _decode(pairs: np.ndarray, alleles: tuple[str, ...], allele: int = 1) -> Genotypes:
        return from_alleles(
            from_letters(pairs, alleles, _MISSING_BASES, allele), True, pairs[:, 1] == _ABSENT
        )


class ImputeReader(Reader):
    """A row per SNP. Without a legend each row starts with chromosome, ID, position and alleles."""

    def read_samples(self) -> pd.DataFrame:
        if "samples" in self.files.companions:
            return read_sample_table(self.files.companions["samples"])
        fields = len(next(read_lines(self.path), (0, ""))[1].split())
        count = (fields - (0 if "variants" in self.files.companions else 5)) // 2
        self.is_nameless = True
        return named_samples((f"sample{number + 1}" for number in range(count)), self.path)

    def records(self, wanted: Wanted) -> Iterator[Record]:
        return self._with_legend(wanted) if "variants" in self.files.companions else self._alone(wanted)

    def _with_legend(self, wanted: Wanted) -> Iterator[Record]:
        chrom, legend = self.files.chromosome_from_name(), self.files.companions["variants"]
        if not wanted(chrom):
            return
        for site, row in zip_longest(_legend(legend), read_lines(self.path)):
            if site is None or row is None:
                raise InputError(
                    f"{self.path}: has {'more' if row else 'fewer'} rows than {legend.name} has SNPs. "
                    "One is truncated, or they do not belong together: fetch them again."
                )
            name, position, alleles = site
            # 1000 Genomes' legends spell an ID as rs123:10177:A:C.
            name = name.partition(":")[0] if name.startswith("rs") else name
            yield self._record((chrom, name, position, alleles), *row)

    def _alone(self, wanted: Wanted) -> Iterator[Record]:
        for number, line in read_lines(self.path):
            fields = line.split(None, 5)
            if len(fields) < 6 or {fields[3], fields[4]} <= set("01") and fields[2] in "01":
                raise InputError(
                    f"{self.path}, line {number}: does not start with chromosome, ID, position and two "
                    "alleles. Put the .legend file of the same name beside it."
                )
            chrom = fields[0].partition(":")[0]
            chrom = self.files.chromosome_from_name() if chrom == "---" else chrom
            if wanted(chrom):
                position = parse_position(fields[2], self.path, number)
                alleles = (fields[3], fields[4])
                yield self._record((chrom, fields[1], position, alleles), number, fields[5])

    def _record(self, site: tuple[str, str, int, tuple[str, str]], number: int, text: str) -> Record:
        phases = partial(self._phases, number, text) if _UNPHASED in text else None
        return Record(*site, partial(self._decode, number, text), read_phases=phases)

    def _phases(self, number: int, text: str) -> Phases:
        alleles = self._decode(number, text.replace(_UNPHASED, "")).haplotypes
        assert alleles is not None
        is_marked = np.reshape([_UNPHASED in field for field in text.split() if field != _UNPHASED], (-1, 2))
        return phases_of(alleles) * ~is_marked.any(axis=1)

    def _decode(self, number: int, text: str) -> Genotypes:
        digits = _letters(text.replace(_UNPHASED, ""), 2 * self.sample_count, self.path, number)
        return _from_digits(digits, f"{self.path}, line {number}", _UNPHASED not in text)
