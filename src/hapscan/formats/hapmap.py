"""HapMap's genotype dumps: a row per SNP, with a pair of letters per sample."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from hapscan.base.errors import InputError
from hapscan.base.text import read_lines
from hapscan.base.wording import quoted
from hapscan.formats.records import (
    COMPLEMENT,
    Genotypes,
    Reader,
    Record,
    Wanted,
    from_alleles,
    from_letters,
    parse_position,
    wrong_field_count,
)
from hapscan.formats.samples import named_samples

_MISSING = b"Nn-0?"
# TASSEL writes one letter a sample.
_IUPAC = dict(zip("ACGTRYSWKMN", "AA CC GG TT AG CT CG AT GT AC NN".split(), strict=True))  # noqa: SIM905


class DumpReader(Reader):
    def read_samples(self) -> pd.DataFrame:
        self._header = next(line for _, line in self._lines()).split()
        names = [name.lower().replace("_", "") for name in self._header]
        if "refallelefreq" in names or "refhomfreq" in names or "refhom-gtfreq" in names:
            raise InputError(
                f"{self.path}: holds allele or genotype frequencies and no genotypes. "
                "Use HapMap's genotypes_chr* file for this population."
            )
        if names[2:5] != ["chrom", "pos", "strand"] or "panellsid" not in names:
            raise InputError(
                f"{self.path}: the header {quoted(' '.join(self._header))} is not that of a HapMap genotype "
                "file, which has rs#, alleles, chrom, pos, strand and so on to panelLSID, then the samples."
            )
        self._leading = names.index("qccode" if "qccode" in names else "panellsid") + 1
        return named_samples(self._header[self._leading :], self.path)

    def records(self, wanted: Wanted) -> Iterator[Record]:
        for number, line in self._lines():
            fields = line.split(None, self._leading)
            if fields[0] == self._header[0]:  # Files joined with `cat` repeat it.
                if line.split() != self._header:
                    raise InputError(
                        f"{self.path}, line {number}: a second header names other samples. "
                        "Keep the files apart, and name them with {chrom}."
                    )
                continue
            if len(fields) <= self._leading:
                raise wrong_field_count(self.path, number, len(fields), len(self._header))
            name, spelled, chrom, position, strand = fields[:5]
            if not wanted(chrom):
                continue
            alleles = tuple(spelled.upper().split("/"))
            reverse = strand == "-"
            yield Record(
                chrom,
                name,
                parse_position(position, self.path, number),
                tuple(allele.translate(COMPLEMENT) for allele in alleles) if reverse else alleles,
                partial(self._decode, number, fields[-1], alleles),
                filtered="QC-" if fields[-2].startswith("QC-") else "",
                remark="SNPs turned from the - strand to the + strand" if reverse else "",
            )

    def _lines(self) -> Iterator[tuple[int, str]]:
        return ((number, line) for number, line in read_lines(self.path) if not line.startswith("#"))

    def _decode(self, number: int, text: str, alleles: tuple[str, ...], allele: int = 1) -> Genotypes:
        count = self.sample_count
        pairs = text.split()
        if len(pairs) != count:
            raise wrong_field_count(self.path, number, self._leading + len(pairs), len(self._header))
        if set(map(len, pairs)) != {2}:
            pairs = [_IUPAC.get(pair.upper(), pair) for pair in pairs]
            for sample, pair in zip(self.samples["iid"], pairs, strict=True):
                if len(pair) != 2:
                    raise InputError(
                        f"{self.path}, line {number}: sample {quoted(sample)} has the call {quoted(pair)}. "
                        "Write two letters, or NN for a missing call."
                    )
        joined = "".join(pairs)
        letters = np.frombuffer(joined.encode("ascii", "replace"), dtype=np.uint8).reshape(count, 2)
        missing = _MISSING.replace(b"-", b"") if "-" in alleles else _MISSING  # A deletion.
        return from_alleles(from_letters(letters, alleles, missing, allele), phased=False)
