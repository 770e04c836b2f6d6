"""VCF and BCF. The GT fields of a line are decoded at once: htslib's bindings go sample by sample."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING
from hapscan.base.errors import InputError
from hapscan.base.text import check_complete, is_gzipped, read_lines
from hapscan.base.wording import quoted
from hapscan.formats.records import (
    Genotypes,
    Reader,
    Record,
    Wanted,
    from_alleles,
    parse_position,
    wrong_field_count,
)
from hapscan.formats.samples import named_samples

PASSED = ("PASS", ".")

_FIXED = 9
_TAB, _SLASH, _BAR, _COLON = b"\t/|:"
_ALLELE = np.full(256, 2, dtype=np.int8)
_ALLELE[list(b"01.")] = 0, 1, MISSING
_ALLELE_BYTES = _ALLELE.tobytes()


class VcfReader(Reader):
    def read_samples(self) -> pd.DataFrame:
        check_complete(self.path, thorough=False)
        for _, line in read_lines(self.path):
            if line.startswith("#CHROM"):
                if "\t" not in line:
                    raise InputError(f"{self.path}: its columns are not separated by tabs, as VCF requires.")
                return named_samples(line.split("\t")[_FIXED:], self.path)
            if not line.startswith("#"):
                break
        raise InputError(f"{self.path}: has no #CHROM line to name the samples. Give a complete VCF file.")

    def records(self, wanted: Wanted) -> Iterator[Record]:
        for number, line in self._lines(wanted):
            fields = line.split("\t", _FIXED)
            if len(fields) <= _FIXED:
                raise wrong_field_count(self.path, number, len(fields), _FIXED + len(self.samples))
            chrom, position, name, ref, alt, _, verdict, _, layout, samples = fields
            yield Record(
                chrom,
                name,
                parse_position(position, self.path, number),
                (ref, *alt.split(",")),
                partial(self._decode, number, layout, samples),
                filtered=verdict not in PASSED,
            )

    def chromosome_names(self) -> set[str]:
        index = self._index()
        if index is None:
            return super().chromosome_names()
        with self._htslib() as pysam, pysam.VariantFile(str(self.path), index_filename=str(index)) as file:
            return {name for name in file.index if next(file.fetch(name), None)}

    def _lines(self, wanted: Wanted) -> Iterator[tuple[int | str, str]]:
        index = self._index()
        if index is None:
            for number, line in read_lines(self.path):
                if line[0] != "#" and wanted(line[: line.find("\t")]):
                    yield number, line
            return
        with (
            self._htslib() as pysam,
            pysam.TabixFile(str(self.path), index=str(index), encoding="utf-8") as file,
        ):
            for name in filter(wanted, file.contigs):
                for number, line in enumerate(file.fetch(name), 1):
                    if not line.startswith(name + "\t"):
                        raise ValueError("the index belongs to another file")
                    yield f"{number} of chromosome {name}", line.rstrip()

    def _index(self) -> Path | None:
        """An index, unless it is older than the file and so may describe an earlier version."""
        for suffix in (".tbi", ".csi"):
            index = self.path.with_name(self.path.name + suffix)
            if (
                index.is_file()
                and index.stat().st_mtime >= self.path.stat().st_mtime
                and is_gzipped(self.path)
            ):
                return index
        return None

    @contextmanager
    def _htslib(self) -> Iterator[Any]:
        import pysam

        verbosity = pysam.set_verbosity(0)
        try:
            yield pysam
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self.path}: cannot be read ({error}). Copy it again, and remake or delete its index."
            ) from None
        finally:
            pysam.set_verbosity(verbosity)

    def _decode(self, number: int | str, layout: str, text: str) -> Genotypes:
        keys = layout.split(":")
        if keys[0] != "GT":
            raise InputError(
                f"{self.path}, line {number}: FORMAT is {quoted(layout)}, without GT first. hapscan needs "
                "called genotypes: make them from dosages with `plink2 --vcf FILE dosage=DS --make-pgen`."
            )
        found = _plain_diploid(text.encode(), self.sample_count) if layout == "GT" else None
        return found or self._decode_any(number, text, "PS" in keys)

    def _decode_any(self, number: int | str, text: str, has_phase_sets: bool) -> Genotypes:
        count = self.sample_count
        codes = np.frombuffer(f"\t{text}\t\t\t\t".encode(), dtype=np.uint8)
        tabs = np.flatnonzero(codes[:-4] == _TAB)
        if len(tabs) != count:
            raise wrong_field_count(self.path, number, _FIXED + len(tabs), _FIXED + count)
        first, separator, second, end = (codes[offset:].take(tabs) for offset in (1, 2, 3, 4))
        alleles = np.stack([_ALLELE.take(first), _ALLELE.take(second)], axis=1)
        haploid = (separator == _TAB) | (separator == _COLON)
        diploid = ((separator == _SLASH) | (separator == _BAR)) & ((end == _TAB) | (end == _COLON))
        valid = (alleles[:, 0] < 2) & (haploid | (diploid & (alleles[:, 1] < 2)))
        if not valid.all():
            sample = int(valid.argmin())
            call = text.split("\t")[sample].split(":")[0]
            raise InputError(
                f"{self.path}, line {number}: sample {quoted(self.samples['iid'].iloc[sample])} has the call "
                f"{quoted(call)}, which is not one or two of this site's alleles. Mend or remove the line."
            )
        unphased = (separator == _SLASH) & (alleles[:, 0] + alleles[:, 1] == 1)
        # Phase sets hold only within a few reads, not along the chromosome.
        phased = not unphased.any() and not has_phase_sets
        return from_alleles(alleles, phased, haploid if haploid.any() else None)


def _plain_diploid(text: bytes, count: int) -> Genotypes | None:
    """A shortcut for lines of calls such as 0|1 and nothing else, all phased or all unphased."""
    if len(text) != 4 * count - 1 or text[3::4] != b"\t" * (count - 1):
        return None
    separators, alleles = text[1::4], bytearray(text[::2].translate(_ALLELE_BYTES))
    phased = separators == b"|" * count
    if 2 in alleles or not (phased or separators == b"/" * count):
        return None
    found = from_alleles(np.frombuffer(alleles, dtype=np.int8).reshape(count, 2), phased=True)
    return (
        found if phased or 1 not in found.calls else Genotypes(found.calls, half_missing=found.half_missing)
    )


class BcfReader(VcfReader):
    def read_samples(self) -> pd.DataFrame:
        check_complete(self.path, thorough=False)
        with self._htslib() as pysam, pysam.VariantFile(str(self.path)) as file:
            return named_samples(file.header.samples, self.path)

    def _lines(self, wanted: Wanted) -> Iterator[tuple[int | str, str]]:
        with self._htslib() as pysam, pysam.VariantFile(str(self.path)) as file:
            if self._index():
                sites = (site for name in filter(wanted, list(file.index)) for site in file.fetch(name))
            else:
                sites = (site for site in file if wanted(site.chrom))
            for site in sites:
                yield f"for {site.chrom}:{site.pos}", str(site).rstrip()
