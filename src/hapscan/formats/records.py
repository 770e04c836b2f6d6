"""What every genotype reader gives: samples, and records in the order of the file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING, Bools, Calls, Ints, Phases, Probabilities
from hapscan.base.errors import InputError
from hapscan.base.wording import quoted
from hapscan.config.inputs import CallRules
from hapscan.config.regions import MAX_POSITION
from hapscan.formats.layout import FileSet
from hapscan.formats.probabilities import Imputed, are_present, confident_calls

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
    too_uncertain: Bools | None = None  # Samples with a dosage but no call, unless `probabilities` are used.
    absent: int = 0  # Samples that this file lacks.
    probabilities: Probabilities | None = None  # [copies, sample], if they are used and say more than calls.
    phases: Phases | None = None  # Of a study's plain SNP, if they are used.

    @property
    def uncertain(self) -> int:
        return 0 if self.too_uncertain is None else int(np.count_nonzero(self.too_uncertain))

    def lacking(self) -> Bools:
        """The samples of which the file says nothing at all."""
        if self.probabilities is not None:
            return ~are_present(self.probabilities)
        is_missing = self.calls == MISSING
        return is_missing if self.too_uncertain is None else is_missing & ~self.too_uncertain


class Mark(IntEnum):
    """What the file says of a record's origin."""

    NONE = 0
    GENOTYPED = 1
    IMPUTED = 2


class Opened(Protocol):
    """A file in which a SNP can be found again by its offset."""

    def is_imputed(self, offset: int) -> bool:
        """True only if it has probabilities that are not all certain, for two alleles and diploid samples."""

    def checksum(self, offset: int) -> int: ...
    def imputed(self, offset: int, allele: int) -> Imputed: ...
    def close(self) -> None: ...


class Record(NamedTuple):
    """A site. Its genotypes are decoded only when they are read, which must be before the next record.

    With more than two alleles, `read` and `read_imputed` take the `allele` whose copies to count.
    """

    chrom: str
    id: str
    pos: int
    alleles: tuple[str, ...]  # The reference allele first.
    read: Callable[..., Genotypes]
    filtered: str = ""  # The filters that it failed.
    remark: str = ""
    read_packed: Callable[[], bytes] | None = None  # The same calls, where the file has them as `pack` does.
    read_imputed: Callable[..., Imputed | None] | None = None
    has_calls: bool = True  # Otherwise `read` makes them from the dosages.
    mark: Mark = Mark.NONE
    opened: Opened | None = None  # Its file, if that can be read again from `place`.
    place: int = 0
    is_rearranged: bool = False  # Whether the file has other samples than the study, or another order.
    file: int = 0  # Among those of the chromosome.
    allele: int = 1
    is_split: bool = False  # Whether it stands for one of several further alleles.
    read_phases: Callable[[], Phases] | None = None  # Unless the `haplotypes` of `read` say all.


class UndeclaredAlleleError(Exception):
    """A call holds an allele that its record does not list."""


class Reader(ABC):
    """One set of files in one format. Opening it checks whatever is cheap to check."""

    samples: pd.DataFrame
    is_nameless = False  # Whether the samples' names are made up.
    allele_counts: Ints | None = None  # Where the file cannot be opened without them.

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


def phases_of(alleles: Calls) -> Phases:
    """From each sample's two alleles, as one phase set."""
    first, second = alleles[:, 0], alleles[:, 1]
    return (first - second) * (first + second == 1)


def from_probabilities(imputed: Imputed, least: float, used: Probabilities | None = None) -> Genotypes:
    """The calls that are at least so probable, beside any probabilities that are `used` as they are."""
    calls = confident_calls(imputed.probabilities, least)
    uncertain = (calls == MISSING) & are_present(imputed.probabilities) if used is None else None
    haploid = None if imputed.haploid is None else imputed.haploid & (calls != MISSING)
    return Genotypes(calls, None, haploid, 0, uncertain, imputed.absent, used)


def from_letters(letters: np.ndarray, alleles: tuple[str, ...], missing: bytes, allele: int = 1) -> Calls:
    """For each character code: 1 if it is that of `allele`, 0 if another's, or MISSING."""
    codes = np.full(256, 2, dtype=np.int8)
    codes[list(missing)] = MISSING
    for index, letter in enumerate(alleles):
        if len(letter) == 1 and ord(letter) < 256 and ord(letter) not in missing:
            code = letter.encode("latin-1")
            codes[[*code.upper(), *code.lower()]] = index == allele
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
