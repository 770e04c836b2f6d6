"""SNPs that are evenly spaced over the genome, with every sample's calls."""

from dataclasses import dataclass, replace

import numpy as np

from hapscan.base.arrays import Calls, Ints
from hapscan.formats.arrayfile import ArrayFile
from hapscan.formats.packing import GroupCounter, Packed, unpack
from hapscan.formats.store import blocks_of

MIN_MAF = 0.05
MIN_CALL_RATE = 0.95
POSITION_BITS = 40  # A SNP's place is its position, with its chromosome's rank in the bits above these.

_LOCUS_BASES, _GAP_BASES = 2_000_000, 100_000
_ROWS_IN_A_BYTE = 255
_LOWEST_BITS = np.uint64(0x0101_0101_0101_0101)


@dataclass(frozen=True)
class SnpSample:
    """One part of the file that `sample_snps` writes. `snps` are always numbered within `places`."""

    file: ArrayFile
    part: str
    rows: Ints  # [SNP]: in the file.
    places: Ints  # [SNP]: in order.

    @classmethod
    def open(cls, file: ArrayFile, part: str) -> "SnpSample":
        places = np.array(file[f"{part}/places"])
        return cls(file, part, np.arange(len(places)), places)

    @property
    def sample_count(self) -> int:
        return int(self.file.details["samples"])

    @property
    def is_one_locus(self) -> bool:
        """Whether the SNPs lie in so little of the genome that strangers share all of it."""
        return _GAP_BASES * len(np.unique(self.places // _GAP_BASES)) < _LOCUS_BASES

    def thinned(self, most: int) -> "SnpSample":
        """The SNPs that `sample_snps` would have taken, had it been asked for so few."""
        for shift in range(POSITION_BITS + 1):
            firsts = np.flatnonzero(np.diff(self.places >> shift, prepend=-1))
            if len(firsts) <= most:
                break
        return replace(self, rows=self.rows[firsts[:most]], places=self.places[firsts[:most]])

    def _packed(self, snps: Ints) -> Packed:
        return self.file.take(f"{self.part}/calls", self.rows[snps])

    def calls(self, snps: Ints, samples: Ints) -> Calls:
        """[SNP, sample], for `samples` in order."""
        calls = np.empty((len(snps), len(samples)), dtype=np.int8)
        for block in blocks_of(np.arange(len(snps)), self.sample_count):
            packed = self._packed(snps[block])
            if len(samples) == self.sample_count:
                unpack(packed, len(samples), calls[block[0] : block[-1] + 1])
            else:
                calls[block] = unpack(packed, self.sample_count).take(samples, axis=1)
        return calls

    def counts(self, samples: Ints) -> Ints:
        """[SNP, 3]: how many of `samples` have 0, 1 and 2 copies."""
        count = GroupCounter([np.bincount(samples, minlength=self.sample_count) > 0])
        counts = np.empty((len(self.rows), 3), dtype=np.int64)
        for snps in blocks_of(np.arange(len(self.rows)), self.sample_count):
            counts[snps] = count(self._packed(snps))[0]
        return counts

    def sound(self, samples: Ints, counts: Ints | None = None) -> Ints:
        """The SNPs that are common and well called among `samples`, whose `counts` may be known."""
        none, one, two = (self.counts(samples) if counts is None else counts).T
        called = none + one + two
        is_common = 2 * np.minimum(none, two) + one >= np.maximum(2 * MIN_MAF * called, 1)
        # Mixed ancestry lowers heterozygosity, so only an excess marks a faulty assay.
        is_plausible = one <= called / 2 + 2 * np.sqrt(called)
        return np.flatnonzero(is_common & is_plausible & (called >= MIN_CALL_RATE * len(samples)))

    def by_sample(self, snps: Ints) -> tuple[Ints, Ints]:
        """[sample]: the number of calls at `snps`, and of heterozygous ones."""
        width = -(-self.sample_count // 32) * 8
        sums = np.zeros((2, width, 4), dtype=np.int64)
        for block in blocks_of(snps, max(self.sample_count // 4, 1)):
            for start in range(0, len(block), _ROWS_IN_A_BYTE):
                packed = self._packed(block[start : start + _ROWS_IN_A_BYTE])
                words = np.pad(packed, ((0, 0), (0, width - packed.shape[1]))).view(np.uint64)
                # Eight samples are counted in one addition, each in its own byte.
                for own, bits in zip(sums, (words & ~(words >> 1), words >> 1 & ~words), strict=True):
                    for place in range(4):
                        own[:, place] += (bits >> 2 * place & _LOWEST_BITS).sum(axis=0).view(np.uint8)
        missing, hets = sums.reshape(2, -1)[:, : self.sample_count]
        return len(snps) - missing, hets
