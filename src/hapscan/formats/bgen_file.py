"""The bytes of BGEN 1.1 to 1.3. Libraries reach a record only through all before it, or by an index."""

import os
import struct
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import deflate
import numpy as np

from hapscan.base.arrays import Bools, Ints, Probabilities
from hapscan.base.errors import InputError
from hapscan.base.text import zstandard
from hapscan.formats.probabilities import Imputed, are_lone_dosages, as_haploid, from_dosages, from_haplotypes

_ZLIB, _ZSTANDARD = 1, 2
_MISSING_BIT, _PLOIDY_BITS = 128, 63
_DIPLOID = bytes([2, 2 | _MISSING_BIT])
_MOST_UNPACKED = 2**30
_USUAL_SITE = 256  # Bytes before the genotypes.
_LONGEST_SITE = 2**24
_SHORT, _LONG, _COUNTS = struct.Struct("<H"), struct.Struct("<I"), struct.Struct("<IH")


class Site(NamedTuple):
    chrom: str
    id: str
    pos: int
    alleles: tuple[str, ...]
    block: int  # Where its genotypes start.
    end: int  # Where the next record does.


class Block(NamedTuple):
    """A record's genotypes, for one allele against the others."""

    # [copies, sample], or if phased [haplotype, sample]: the chance that it has the allele, or -1 if missing.
    values: Probabilities
    haploid: Bools | None = None

    @property
    def first_haplotype(self) -> Probabilities | None:
        return self.values[0] if len(self.values) == 2 else None

    def imputed(self, shares_lone_dosages: bool = False) -> Imputed:
        """PLINK writes a lone dosage as two haplotypes, whose product would make up its genotypes."""
        if self.first_haplotype is None:
            return Imputed(self.values, self.haploid)
        first, second = self.values[0], self.values[1]
        is_shared = shares_lone_dosages and are_lone_dosages(self.values)
        probabilities = from_dosages(first + second) if is_shared else from_haplotypes(first, second)
        if self.haploid is not None:
            own = self.haploid & (first >= 0)
            probabilities[:, own] = as_haploid(2 * first[own])
        return Imputed(probabilities, self.haploid)


class BgenFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._stream = path.open("rb")
        self._size = os.fstat(self._stream.fileno()).st_size
        self._last: tuple[tuple[int, int], Block] | None = None
        self._last_unpacked = -1, b""
        try:
            self._read_header()
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._stream.close()

    def _read_header(self) -> None:
        offset, length, self.site_count, self.sample_count, magic = struct.unpack("<IIII4s", self._take(20))
        if magic not in (b"bgen", bytes(4)) or not 20 <= length <= offset:
            raise self._damaged("its header is not BGEN's")
        self._stream.seek(length)
        flags = self._number(4)
        self._compression, self._layout, self._has_names = flags & 3, flags >> 2 & 15, bool(flags >> 31)
        if self._layout not in (1, 2) or self._compression > _ZSTANDARD:
            raise self._damaged(f"its header has layout {self._layout} and compression {self._compression}")
        self._has_sizes = self._layout == 2 or self._compression > 0
        self.start, self._names_start = offset + 4, length + 4

    def sample_names(self) -> list[str] | None:
        if not self._has_names:
            return None
        self._stream.seek(self._names_start + 4)
        if self._number(4) != self.sample_count:
            raise self._damaged("its header has two numbers of samples")
        return [self._name() for _ in range(self.sample_count)]

    def site(self, offset: int) -> Site:
        """The record that starts there."""
        length = _USUAL_SITE
        while True:
            try:
                return self._site(os.pread(self._stream.fileno(), length, offset), offset)
            except struct.error:
                if offset + length >= self._size or length > _LONGEST_SITE:
                    raise self._damaged(f"the record at byte {offset:,} is incomplete") from None
                length *= 16

    def _site(self, head: bytes, offset: int) -> Site:
        """Raises `struct.error` if `head` is too short."""
        at, texts = 4 if self._layout == 1 else 0, []
        for _ in range(3):
            end = at + 2 + _SHORT.unpack_from(head, at)[0]
            texts.append(head[at + 2 : end].decode(errors="replace"))
            at = end
        position, count = _COUNTS.unpack_from(head, at)
        at, count = (at + 4, 2) if self._layout == 1 else (at + 6, count)
        for _ in range(count):
            end = at + 4 + _LONG.unpack_from(head, at)[0]
            texts.append(head[at + 4 : end].decode(errors="replace"))
            at = end
        (size,) = _LONG.unpack_from(head, at)
        end = offset + at + (4 + size if self._has_sizes else 6 * self.sample_count)
        if end > self._size or not count or not "".join(texts).isprintable():
            raise self._damaged(f"the record at byte {offset:,} is incomplete or garbled")
        variant, rsid, chrom, *alleles = texts
        return Site(
            chrom, rsid if rsid not in ("", ".") else variant, position, tuple(alleles), offset + at, end
        )

    def is_imputed(self, offset: int) -> bool:
        """Whether a glance shows two alleles, no haploid sample, and a probability other than 0 and 1."""
        if self._layout == 1:
            return False
        content, count = self._unpacked(offset, 2), self.sample_count
        return (
            content.startswith(_COUNTS.pack(count, 2))
            and not content[8 : 8 + count].strip(_DIPLOID)
            and content[9 + count : 10 + count] in (b"\x08", b"\x10")
            and bool(content[10 + count :].strip(b"\x00\xff"))
        )

    def checksum(self, offset: int) -> int:
        return int(deflate.crc32(self._unpacked(offset, None)))

    def imputed(self, offset: int, allele: int = 1, alleles: int | None = None) -> Imputed:
        """Layout 1's probabilities need not add up to one, and are scaled so that they do."""
        imputed = self.block(offset, allele, alleles).imputed(shares_lone_dosages=True)
        if self._layout == 2:
            return imputed
        totals = imputed.probabilities.sum(axis=0)
        return Imputed((imputed.probabilities / np.where(totals > 0, totals, 1)).astype(np.float32))

    def block(self, offset: int, allele: int, alleles: int | None) -> Block:
        """`offset` is a site's `block`, and `alleles` how many it lists, if that is known.

        The last is kept, for a reader that wants both the probabilities and the calls.
        """
        if self._last is None or self._last[0] != (offset, allele):
            self._last = (offset, allele), self._decode(offset, allele, alleles)
        return self._last[1]

    def _decode(self, offset: int, allele: int, listed: int | None) -> Block:
        content, count = self._unpacked(offset, listed), self.sample_count
        if self._layout == 1:
            return self._first_layout(content)
        samples, alleles = _COUNTS.unpack_from(content) if len(content) >= 10 + count else (0, 0)
        if samples != count or alleles != (listed or alleles) or alleles <= allele:
            raise self._damaged(f"the genotypes at byte {offset:,} do not fit their record")
        phased, bits = content[8 + count : 10 + count]
        ploidy: Ints = np.frombuffer(content, np.uint8, count, 8)
        haploid = missing = None
        if content[8 : 8 + count] != self._all_diploid:
            missing, ploidy = (ploidy >= _MISSING_BIT) | (ploidy == 0), ploidy & _PLOIDY_BITS
            if ploidy.max() > 2:
                raise InputError(
                    f"{self.path}: the SNP at byte {offset:,} has a ploidy of {ploidy.max()}. Remove it."
                )
            haploid = ploidy == 1 if ploidy.min() < 2 else None
        if phased > 1 or not 1 <= bits <= 32:
            raise self._damaged(f"the genotypes at byte {offset:,} have no known coding")
        decoder = _Decoder(memoryview(content)[10 + count :], bits, alleles, allele)
        try:
            values = decoder.decode(ploidy, haploid, bool(phased))
        except ValueError as error:
            raise self._damaged(f"the probabilities at byte {offset:,} {error}") from None
        if missing is not None:
            values[:, missing] = -1 if phased else 0
        return Block(values, haploid)

    def _first_layout(self, content: bytes) -> Block:
        given = np.frombuffer(content, "<u2").reshape(-1, 3).T.astype(np.float32, order="C")
        return Block(given / np.float32(2**15))

    @cached_property
    def _all_diploid(self) -> bytes:
        return b"\x02" * self.sample_count

    def _unpacked(self, offset: int, alleles: int | None) -> bytes:
        if self._last_unpacked[0] != offset:
            self._last_unpacked = offset, self._unpack(offset, alleles)
        return self._last_unpacked[1]

    def _unpack(self, offset: int, alleles: int | None) -> bytes:
        self._stream.seek(offset)
        packed = self._take(self._number(4) if self._has_sizes else 6 * self.sample_count)
        if not self._compression:
            return packed
        size = 6 * self.sample_count
        if self._layout == 2:
            size, packed = int.from_bytes(packed[:4], "little"), packed[4:]
        most = 10 + self.sample_count * (1 + 2 * alleles * (alleles + 1)) if alleles else _MOST_UNPACKED
        content = b""
        if 0 < size <= min(most, _MOST_UNPACKED):
            content = (_inflate if self._compression == _ZLIB else _unzstd)(packed, size)
        if not content or len(content) != size:
            raise self._damaged(f"the genotypes at byte {offset:,} cannot be unpacked")
        return content

    def _take(self, count: int) -> bytes:
        if count > self._size or len(content := self._stream.read(count)) < count:
            raise self._damaged(f"it ends too soon, at byte {self._size:,}")
        return content

    def _number(self, width: int) -> int:
        return int.from_bytes(self._take(width), "little")

    def _name(self) -> str:
        text = self._take(self._number(2)).decode(errors="replace")
        if not text.strip().isprintable():
            raise self._damaged(f"a name before byte {self._stream.tell():,} is not text")
        return text

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path}: is truncated or is not BGEN ({cause}). Copy or export it again.")


def _inflate(packed: bytes, size: int) -> bytes:
    try:
        return bytes(deflate.zlib_decompress(packed, size))
    except deflate.DeflateError:
        return b""


def _unzstd(packed: bytes, size: int) -> bytes:
    zstd = zstandard()
    try:
        return zstd.ZstdDecompressor().decompress(packed, size + 1)
    except zstd.ZstdError:
        return b""


class _Decoder:
    """Layout 2 has whole numbers of `bits` bits. Each set of probabilities lacks its last, the remainder."""

    def __init__(self, content: memoryview, bits: int, alleles: int, allele: int) -> None:
        self._content, self._bits, self._alleles, self._allele = content, bits, alleles, allele
        self._whole = 2**bits - 1
        self._exact = np.float32 if bits <= 16 else np.float64

    def decode(self, ploidy: Ints, haploid: Bools | None, phased: bool) -> Probabilities:
        """The `values` of a `Block`."""
        alone = self._alleles - 1
        paired = 2 * alone if phased else self._alleles * (self._alleles + 1) // 2 - 1
        if haploid is None:
            return self._diploid(self._numbers(len(ploidy) * paired).reshape(-1, paired), phased)
        sizes = np.array([0, alone, paired])[ploidy]
        numbers, starts = self._numbers(int(sizes.sum())), np.cumsum(sizes) - sizes
        values = np.zeros((2 if phased else 3, len(ploidy)), np.float32)
        if (diploid := ploidy == 2).any():
            values[:, diploid] = self._diploid(numbers[starts[diploid, None] + np.arange(paired)], phased)
        if haploid.any():
            own = self._completed(numbers[starts[haploid] + np.arange(alone)[:, None]])[self._allele]
            values[:, haploid] = own if phased else as_haploid(2 * own)
        return values

    def _diploid(self, numbers: np.ndarray, phased: bool) -> Probabilities:
        """From [sample, number]."""
        if phased:
            return self._completed(numbers.reshape(len(numbers), 2, -1).T)[self._allele]
        genotypes = self._completed(numbers.T)
        if self._alleles == 2:
            return genotypes
        copies = _copies(self._alleles, self._allele)
        return np.array([genotypes[copies == count].sum(axis=0) for count in range(3)])

    def _completed(self, numbers: np.ndarray) -> np.ndarray:
        """Probabilities, with the remainder. Writers that round each by itself exceed one a little."""
        values = np.empty((len(numbers) + 1, *numbers.shape[1:]), dtype=self._exact)
        values[:-1], remainder = numbers, values[-1]
        np.subtract(self._whole, values[0], out=remainder)
        for row in range(1, len(numbers)):
            remainder -= values[row]
        if (least := remainder.item(remainder.argmin())) < 0:
            if least < -max(len(numbers), self._whole / 50):
                raise ValueError("add up to more than one")
            np.maximum(remainder, 0, out=remainder)
        values /= self._whole
        return values.astype(np.float32, copy=False)

    def _numbers(self, count: int) -> np.ndarray:
        bits = self._bits
        if len(self._content) < (count * bits + 7) // 8:
            raise ValueError("are too few")
        if bits in (8, 16, 32):
            return np.frombuffer(self._content, f"<u{bits // 8}", count)
        padded, starts = bytes(self._content) + bytes(8), np.arange(count) * bits
        words = np.ndarray(len(padded) - 7, "<i8", padded, strides=(1,))
        return words[starts >> 3] >> (starts & 7) & self._whole


@cache
def _copies(alleles: int, allele: int) -> Ints:
    """Of the allele in each genotype, in the order 0/0, 0/1, 1/1, 0/2, 1/2 and so on."""
    larger, smaller = np.tril_indices(alleles)
    return (larger == allele).astype(np.int64) + (smaller == allele)
