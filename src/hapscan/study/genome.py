"""The study's sampled SNPs and what is computed from them, each made once for all analyses."""

import hashlib
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np

from hapscan.base.arrays import Ints
from hapscan.config.root import Config
from hapscan.formats.arrayfile import ArrayFile, ArrayWriter, write_arrays
from hapscan.formats.convert import CALLS_PER_RECORD
from hapscan.formats.source import GenotypeSource
from hapscan.study.snp_pass import ASSAYED, COMMON, ON_X, sample_snps
from hapscan.study.snp_sample import SnpSample

MANY_SNPS = 32_768  # For kinship and components.
FEW_SNPS = 4096  # For warnings, and for ancestry as coarse as continents.
# Comparing every pair of samples takes time that grows with the square of this.
MAX_ESTIMATED = 25_000

_CALLS_PASSED, _FEWEST_RECORDS = 10**9, 20_000

Write = Callable[[ArrayWriter], None]
# Given a kind of result, what it depends on besides the genotypes, and how to write it: the written file.
Cache = Callable[[str, str, Write], ArrayFile]


def without_cache(kind: str, about: str, write: Write) -> ArrayFile:
    with tempfile.TemporaryDirectory(prefix="hapscan-") as folder:
        with write_arrays(Path(folder, kind)) as writer:
            write(writer)
        return ArrayFile(Path(folder, kind))


def digest(*arrays: np.ndarray) -> str:
    """Stands for some samples or pairs in the name of a result."""
    return "-".join(hashlib.sha256(array.tobytes()).hexdigest() for array in arrays)


class Genome:
    """Nothing is read until it is asked for."""

    def __init__(self, config: Config, source: GenotypeSource, cache: Cache = without_cache) -> None:
        self.config, self.source, self._cache = config, source, cache
        self._files: dict[tuple[str, str], ArrayFile] = {}

    def recall(self, kind: str, about: str, write: Write) -> ArrayFile:
        """What `write` makes, or made before for the same `kind` and `about`."""
        if (kind, about) not in self._files:
            self._files[kind, about] = self._cache(kind, about, write)
        return self._files[kind, about]

    def common(self, most: int) -> SnpSample:
        """`MANY_SNPS` or `FEW_SNPS` common autosomal SNPs at most."""
        return SnpSample.open(self._sampled(most), COMMON).thinned(most)

    @property
    def on_x(self) -> SnpSample:
        """SNPs of X at which males are haploid."""
        return SnpSample.open(self._sampled(FEW_SNPS), ON_X)

    @property
    def assayed(self) -> SnpSample:
        """SNPs of any frequency, whose calls only tell whether the file has anything for a sample."""
        return SnpSample.open(self._sampled(FEW_SNPS), ASSAYED)

    @property
    def everyone(self) -> Ints:
        return np.arange(len(self.source.samples))

    def _sampled(self, most: int) -> ArrayFile:
        most, records = max(most, self._foreseen), self._records
        return self.recall(
            "snps",
            f"{most} {records}",
            lambda writer: sample_snps(self.config, self.source, most, records, writer),
        )

    @cached_property
    def _foreseen(self) -> int:
        """The most SNPs that are likely to be asked for, so that one pass serves all."""
        may_estimate = self.config.kinship is None and len(self.source.samples) <= MAX_ESTIMATED
        needs_many = any(
            analysis.components or (analysis.seeks_relatives and may_estimate)
            for analysis in self.config.analyses.values()
        )
        return MANY_SNPS if needs_many else FEW_SNPS

    @cached_property
    def _records(self) -> int | None:
        """Where the SNPs can only bring warnings, the start of a large file is enough."""
        config = self.config
        if config.defaults == 2 or config.qc.min_sample_call_rate:
            return None
        for analysis in config.analyses.values():
            if analysis.components or analysis.seeks_relatives or analysis.ungenotyped == "include":
                return None
        return max(_FEWEST_RECORDS, _CALLS_PASSED // (len(self.source.samples) + CALLS_PER_RECORD))
