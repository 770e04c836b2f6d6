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
            long_alleles: dict[int, str] = {}
            for sample, (number, line) in enumerate(self._lines()):
                letters[sample] = self._letters(number, line, total, long_alleles)[columns]
            step = max(1, _BLOCK_LETTERS // count)
            for start in range(0, len(sites), step):
                block = np.ascontiguousarray(letters[:, start : start + step].transpose(1, 0, 2))
                for column, pairs in zip(columns[start : start + step].tolist(), block, strict=True):
                    alleles = observed_alleles(pairs, _MISSING)
                    if column in long_alleles:
                        alleles = (alleles[0], long_alleles[column])
                    yield Record(*sites[column], alleles, partial(_decode, pairs, alleles))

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

    def _letters(self, number: int, line: str, snps: int, long_alleles: dict[int, str]) -> np.ndarray:
        """One sample's alleles, SNPs by 2. Those of several letters are noted in `long_alleles`."""
        text = line.split(None, _LEADING)[_LEADING].upper()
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
                    fields[place] = "0"
                    if field not in ("-9", "NA"):
                        long_alleles[place // 2] = field
            joined = "".join(fields)
        return np.frombuffer(joined.encode("ascii", "replace"), dtype=np.uint8).reshape(snps, 2)


def _decode(pairs: np.ndarray, alleles: tuple[str, ...]) -> Genotypes:
    return from_alleles(from_letters(pairs, alleles, _MISSING), phased=False)
