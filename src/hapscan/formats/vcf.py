"""VCF and BCF. The GT fields of a line are decoded at once: htslib's bindings go sample by sample."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING, Bools, Calls, Phases
from hapscan.base.errors import InputError
from hapscan.base.text import check_complete, is_gzipped, read_lines
from hapscan.base.wording import quoted
from hapscan.formats.probabilities import Imputed, are_present, from_calls
from hapscan.formats.records import (
    Genotypes,
    Reader,
    Record,
    Wanted,
    from_alleles,
    from_probabilities,
    parse_position,
    phases_of,
    wrong_field_count,
)
from hapscan.formats.samples import named_samples
from hapscan.formats.vcf_dosages import KEYS, BadValueError, SampleFields, read_imputed
from hapscan.formats.vcf_marks import failed_filters, mark_of

_FIXED = 9
_TAB, _SLASH, _BAR, _COLON = b"\t/|:"
_DIGITS = 10
_CALL = re.compile(r"(?:^|(?<=\t))[^\t:]*")


class _Line(NamedTuple):
    number: int | str
    alleles: int
    keys: list[str]
    samples: str


@cache
def _copies_table(alleles: int, allele: int) -> bytes:
    """For each character: 1 for the allele's digit, 0 for another allele's, MISSING, or 2 if it is none."""
    table = np.full(256, 2, dtype=np.int8)
    table[ord("0") : ord("0") + alleles], table[ord(str(allele))], table[ord(".")] = 0, 1, MISSING
    return table.tobytes()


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
            chrom, position, name, ref, alt, _, verdict, info, layout, samples = fields
            alleles, keys = (ref, *alt.split(",")), layout.split(":")
            own = _Line(number, len(alleles), keys, samples)
            yield Record(
                chrom,
                name,
                parse_position(position, self.path, number),
                alleles,
                partial(self._decode, own),
                failed_filters(verdict),
                read_imputed=None if set(keys).isdisjoint(KEYS) else partial(self._imputed, own),
                has_calls=keys[0] == "GT",
                mark=mark_of(verdict, info),
                read_phases=partial(self._phases, own),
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

    def _decode(self, line: _Line, allele: int = 1) -> Genotypes:
        if line.keys[0] != "GT":
            if set(line.keys).isdisjoint(KEYS):
                raise InputError(
                    f"{self.path}, line {line.number}: FORMAT is {quoted(':'.join(line.keys))}, without GT "
                    "first and without DS, GP or HDS. Call or impute the genotypes first."
                )
            return from_probabilities(self._imputed(line, allele), self.rules.min_probability)
        found = self._calls(line, allele)
        if MISSING in found.calls and not set(line.keys).isdisjoint(KEYS):
            with suppress(InputError):  # Dosages that are not used need not be readable.
                is_present = are_present(self._imputed(line, allele).probabilities)
                return found._replace(too_uncertain=(found.calls == MISSING) & is_present)
        return found

    def _calls(self, line: _Line, allele: int) -> Genotypes:
        text, table = line.samples, _copies_table(min(line.alleles, _DIGITS), allele % _DIGITS)
        if line.alleles > _DIGITS:
            text, table = _as_biallelic(line, allele), _copies_table(2, 1)
        found = _plain_diploid(text.encode(), self.sample_count, table) if line.keys == ["GT"] else None
        return found or self._decode_any(line, text, np.frombuffer(table, dtype=np.int8))

    def _imputed(self, line: _Line, allele: int = 1) -> Imputed:
        """A sample without a dosage has its call, as PLINK writes it."""
        fields = SampleFields(line.samples, line.keys)
        if fields.sample_count != self.sample_count:
            raise wrong_field_count(
                self.path, line.number, _FIXED + fields.sample_count, _FIXED + self.sample_count
            )
        called = self._calls(line, allele) if line.keys[0] == "GT" else None
        try:
            probabilities, haploid, _ = read_imputed(
                fields, line.alleles, allele, called.haploid if called else None
            )
        except BadValueError as error:
            sample, key, expected = error.args
            value = line.samples.split("\t")[sample].split(":")[line.keys.index(key)]
            raise InputError(
                f"{self.path}, line {line.number}: sample {quoted(self.samples['iid'].iloc[sample])} has the "
                f"{key} {quoted(value)}, which should be {expected}. Mend or remove the line."
            ) from None
        if called is not None and (lacking := ~probabilities.any(axis=0)).any():
            probabilities[:, lacking] = from_calls(called.calls[lacking])
            if haploid is not None and called.haploid is not None:
                haploid |= lacking & called.haploid
        return Imputed(probabilities, haploid)

    def _phases(self, line: _Line) -> Phases:
        if line.keys[0] != "GT" or "PSL" in line.keys:  # VCF 4.4's sets of single alleles are not read.
            return np.zeros(self.sample_count, np.int8)
        table = np.frombuffer(_copies_table(line.alleles, 1), dtype=np.int8)
        alleles, is_phased, _ = self._alleles(line, line.samples, table)
        phases = phases_of(alleles) * is_phased
        if "PS" not in line.keys:
            return phases
        phases, samples, place = phases.astype(np.int32), line.samples.split("\t"), line.keys.index("PS")
        rows = np.flatnonzero(phases)
        phases[rows] *= np.array([_phase_set(samples[row], place) for row in rows.tolist()], np.int32)
        return phases

    def _decode_any(self, line: _Line, text: str, table: np.ndarray) -> Genotypes:
        alleles, is_phased, haploid = self._alleles(line, text, table)
        unphased = ~(is_phased | haploid) & (alleles[:, 0] + alleles[:, 1] == 1)
        # Phase sets hold only within a few reads, not along the chromosome.
        phased = not unphased.any() and {"PS", "PSL"}.isdisjoint(line.keys)
        return from_alleles(alleles, phased, haploid if haploid.any() else None)

    def _alleles(self, line: _Line, text: str, table: np.ndarray) -> tuple[Calls, Bools, Bools]:
        """[sample, 2], and which samples are phased, and which haploid."""
        count, number = self.sample_count, line.number
        codes = np.frombuffer(f"\t{text}\t\t\t\t\t".encode(), dtype=np.uint8)
        tabs = np.flatnonzero(codes[:-5] == _TAB)
        if len(tabs) != count:
            raise wrong_field_count(self.path, number, _FIXED + len(tabs), _FIXED + count)
        first = codes[1:].take(tabs)
        tabs += (first == _SLASH) | (first == _BAR)  # Since VCF 4.4 the first allele too may have a phase.
        first, separator, second, end = (codes[offset:].take(tabs) for offset in (1, 2, 3, 4))
        alleles = np.stack([table.take(first), table.take(second)], axis=1)
        haploid = (separator == _TAB) | (separator == _COLON)
        diploid = ((separator == _SLASH) | (separator == _BAR)) & ((end == _TAB) | (end == _COLON))
        valid = (alleles[:, 0] < 2) & (haploid | (diploid & (alleles[:, 1] < 2)))
        if not valid.all():
            sample = int(valid.argmin())
            call = line.samples.split("\t")[sample].split(":")[0]
            raise InputError(
                f"{self.path}, line {number}: sample {quoted(self.samples['iid'].iloc[sample])} has the call "
                f"{quoted(call)}, which is not one or two of this site's alleles. Mend or remove the line."
            )
        return alleles, separator == _BAR, haploid


def _phase_set(fields: str, place: int) -> int:
    """The number of a sample's set. Phased calls that name none are in set 1. Some files have words."""
    name = "".join(fields.split(":")[place : place + 1])
    if name in ("", "."):
        return 1
    return 2 + (int(name) if name.isdecimal() and len(name) < 20 else zlib.crc32(name.encode())) % (2**31 - 2)


def _as_biallelic(line: _Line, allele: int) -> str:
    """For sites whose alleles have numbers of several digits."""
    digits = {str(number): str(int(number == allele)) for number in range(line.alleles)}
    return _CALL.sub(lambda call: re.sub(r"\d+", lambda own: digits.get(own[0], "?"), call[0]), line.samples)


def _plain_diploid(text: bytes, count: int, table: bytes) -> Genotypes | None:
    """A shortcut for lines of calls such as 0|1 and nothing else, all phased or all unphased."""
    if len(text) != 4 * count - 1 or text[3::4] != b"\t" * (count - 1):
        return None
    separators, alleles = text[1::4], bytearray(text[::2].translate(table))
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
