"""PLINK's text files, .ped and .map. They declare no alleles, so the rarer one is the effect allele."""

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from hapscan.base.text import read_lines, unquote
from hapscan.formats.records import (
    Genotypes,
    Reader,
    Record,
    Wanted,
    from_alleles,
    from_letters,
    observed_alleles,
    parse_position,
    wrong_field_count,
)
from hapscan.formats.samples import COLUMNS, sample_table

_LEADING = 6
_MISSING = b"0N.?"
_BLOCK_LETTERS = 2**24
_FIRST_LONG = 128  # A SNP's alleles of several letters get the codes from here to 255.

_LongAlleles = dict[int, list[str]]


class PedReader(Reader):
    def read_samples(self) -> pd.DataFrame:
        rows = []
        for number, line in self._lines():
            fields = line.split(None, _LEADING)
            if len(fields) <= _LEADING:
                raise wrong_field_count(self.path, number, len(fields), "6 and the genotypes")
            rows.append([unquote(field) for field in fields[:_LEADING]])
        return sample_table(rows, COLUMNS[:_LEADING], self.path)

    def records(self, wanted: Wanted) -> Iterator[Record]:
        sites, total = self._sites(wanted)
        if not sites:
            return
        columns = np.array(list(sites))
        count = self.sample_count
        # The file has a line per sample, so it is turned round on disk and not in memory.
        with tempfile.TemporaryFile() as scratch:
            letters = np.memmap(scratch, dtype=np.uint8, mode="w+", shape=(count, len(sites), 2))
            long_alleles: _LongAlleles = {}
            for sample, (number, line) in enumerate(self._lines()):
                letters[sample] = self._letters(number, line, total, long_alleles)[columns]
            step = max(1, _BLOCK_LETTERS // count)
            for start in range(0, len(sites), step):
                block = np.ascontiguousarray(letters[:, start : start + step].transpose(1, 0, 2))
                for column, pairs in zip(columns[start : start + step].tolist(), block, strict=True):
                    alleles = observed_alleles(pairs, _MISSING)
                    spelled = dict(enumerate(long_alleles.get(column, ()), _FIRST_LONG))
                    names = tuple(spelled.get(ord(allele), allele) for allele in alleles)
                    yield Record(*sites[column], names, partial(_decode, pairs, alleles))

    def _lines(self) -> Iterator[tuple[int, str]]:
        return ((number, line) for number, line in read_lines(self.path) if not line.startswith("#"))

    def _sites(self, wanted: Wanted) -> tuple[dict[int, tuple[str, str, int]], int]:
        """The wanted SNPs by their column, and the number of all SNPs."""
        path, sites, total = self.files.companions["variants"], {}, 0
        for number, line in read_lines(path):
            if line.startswith("#"):
                continue
            fields = [unquote(field) for field in line.split()]
            if len(fields) not in (3, 4):
                raise wrong_field_count(path, number, len(fields), "4 (chromosome, ID, cM, position)")
            if wanted(fields[0]):
                sites[total] = (fields[0], fields[1], parse_position(fields[-1], path, number))
            total += 1
        return sites, total

    def _letters(self, number: int, line: str, snps: int, long_alleles: _LongAlleles) -> np.ndarray:
        """One sample's alleles, SNPs by 2. Those of several letters are noted in `long_alleles`."""
        text = line.split(None, _LEADING)[_LEADING].upper().encode("ascii", "replace").decode()
        if len(text) == 4 * snps - 1 and text[1::2].isspace() and len(text[::2].split()) == 1:
            joined = text[::2]
        else:
            fields = text.replace('"', "").split()
            if len(fields) == snps:  # Compound genotypes: AG or A/G.
                fields = [allele for field in fields for allele in field.replace("/", "")]
            if len(fields) != 2 * snps:
                expected = f"{_LEADING + 2 * snps:,} (6, and two for each of the {snps:,} SNPs in the .map)"
                raise wrong_field_count(self.path, number, _LEADING + len(text.split()), expected)
            for place, field in enumerate(fields):
                if len(field) > 1:
                    fields[place] = _code(field, long_alleles.setdefault(place // 2, []))
            joined = "".join(fields)
        return np.frombuffer(joined.encode("latin-1"), dtype=np.uint8).reshape(snps, 2)


def _code(allele: str, known: list[str]) -> str:
    if allele not in known and allele not in ("-9", "NA") and _FIRST_LONG + len(known) < 256:
        known.append(allele)
    return chr(_FIRST_LONG + known.index(allele)) if allele in known else "0"


def _decode(pairs: np.ndarray, alleles: tuple[str, ...], allele: int = 1) -> Genotypes:
    return from_alleles(from_letters(pairs, alleles, _MISSING, allele), phased=False)
