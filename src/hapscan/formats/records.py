"""What every genotype reader gives: samples, and records in the order of the file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING, Bools, Calls
from hapscan.base.errors import InputError
from hapscan.base.wording import quoted
from hapscan.config.inputs import CallRules
from hapscan.config.regions import MAX_POSITION
from hapscan.formats.layout import FileSet

UNKNOWN_ALLELE = "0"
COMPLEMENT = str.maketrans("ACGT", "TGCA")

# Asked with a chromosome's name, as the file spells it, before a record is parsed.
Wanted = Callable[[str], bool]


class Genotypes(NamedTuple):
    """One record's calls."""

    calls: Calls
    haplotypes: Calls | None = None  # Samples by 2, if every heterozygous call is phased.
    haploid: Bools | None = None
    half_missing: int = 0
    uncertain: int = 0  # Probabilities or dosages that make no hard call.
    absent: int = 0  # Samples that this file lacks.


class Record(NamedTuple):
    """A site. Its calls are decoded only by `read`, which is valid until the next record."""

    chrom: str
    id: str
    pos: int
    alleles: tuple[str, ...]  # The reference allele first.
    read: Callable[[], Genotypes]
    filtered: bool = False
    remark: str = ""
    read_packed: Callable[[], bytes] | None = None  # The same calls, where the file has them as `pack` does.


class UndeclaredAlleleError(Exception):
    """A call holds an allele that its record does not list."""


class Reader(ABC):
    """One set of files in one format. Opening it checks whatever is cheap to check."""

    samples: pd.DataFrame

    def __init__(self, files: FileSet, rules: CallRules) -> None:
        self.files = files
        self.path = files.path
        self.rules = rules
        self.samples = self.read_samples()
        self.sample_count = len(self.samples)

    @abstractmethod
    def read_samples(self) -> pd.DataFrame:
        """A table with `hapscan.formats.samples.COLUMNS`."""

    @abstractmethod
    def records(self, wanted: Wanted) -> Iterator[Record]:
        """The records on the wanted chromosomes."""

    def chromosome_names(self) -> set[str]:
        """The chromosomes that have records, as the file spells them."""
        names: set[str] = set()

        def note(name: str) -> bool:
            names.add(name)
            return False

        for _ in self.records(note):
            pass
        return names


def from_alleles(alleles: Calls, phased: bool, haploid: Bools | None = None) -> Genotypes:
    """Calls from each sample's two alleles: 0, 1 or MISSING. A haploid sample has only the first."""
    if haploid is not None:
        alleles[haploid, 1] = alleles[haploid, 0]
        haploid = haploid & (alleles[:, 0] != MISSING)
    first, second = alleles[:, 0], alleles[:, 1]
    calls = first + second
    missing = ((first | second) < 0).nonzero()[0]
    half_missing = 0
    if len(missing):
        half_missing = int(np.count_nonzero(calls[missing] != 2 * MISSING))
        calls[missing] = MISSING
        alleles[missing] = MISSING
    return Genotypes(calls, alleles if phased else None, haploid, half_missing)


def from_letters(letters: np.ndarray, alleles: tuple[str, ...], missing: bytes) -> Calls:
    """0, 1 or MISSING for each character code."""
    codes = np.full(256, 2, dtype=np.int8)
    codes[list(missing)] = MISSING
    for index, allele in enumerate(alleles):
        if len(allele) == 1 and allele.isascii() and ord(allele) not in missing:
            codes[[ord(allele.upper()), ord(allele.lower())]] = index
    coded = codes[letters]
    if coded.max(initial=0) > 1:
        raise UndeclaredAlleleError
    return coded


def observed_alleles(letters: np.ndarray, missing: bytes) -> tuple[str, ...]:
    """For layouts that declare no alleles: those seen, the commonest first, ties alphabetically."""
    counts = np.bincount(letters.ravel(), minlength=256)
    counts[list(missing)] = 0
    seen = [chr(code) for code in sorted(np.flatnonzero(counts), key=lambda code: -counts[code])]
    return (*seen, *[UNKNOWN_ALLELE] * (2 - len(seen)))


def parse_position(text: str, path: Path, line: int | str) -> int:
    """A position. R writes 100000 as 1e+05; a spreadsheet's 1.23E+08 has lost digits and is refused."""
    try:
        position = int(text)
    except ValueError:
        try:
            number = float(text) if "E" not in text else float("nan")
        except ValueError:
            number = float("nan")
        position = int(number) if number.is_integer() else MAX_POSITION + 1
    if abs(position) > MAX_POSITION:
        raise InputError(
            f"{path}, line {line}: {quoted(text)} is not a position. "
            f"Write a whole number up to {MAX_POSITION:,}, with all its digits."
        )
    return position


def wrong_field_count(path: Path, line: int | str, found: int, expected: int | str) -> InputError:
    """The error for a line that is too short or too long."""
    return InputError(
        f"{path}, line {line}: has {found:,} fields where {expected} are expected. "
        "The line is cut short or has a stray separator: mend it, or export the file again."
    )
