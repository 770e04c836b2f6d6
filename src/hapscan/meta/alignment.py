"""Which fits are of the same SNP or window, and which allele is which. Each is compared with the first."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.formats.records import COMPLEMENT
from hapscan.meta.fits import Fits
from hapscan.meta.sites import Sites, distinct_rows
from hapscan.meta.stream import UNTYPED
from hapscan.panel.strand import Frequencies, orientations

Ambiguous = Literal["resolve", "drop", "same-strand"]

_FEWEST_SNPS = 50  # That must show two studies to be on one strand.
_MOST_EXCEPTIONS = 0.001
_BASES = frozenset("ACGT")
_IMPOSSIBLE = -1  # In place of a strand: 0 for the same one, and 1 for the other.


class Strands:
    """What the SNPs whose letters settle their strand show of each pair of sources.

    A study is two sources, since its untyped SNPs are spelled as its panel has them.
    """

    def __init__(self, studies: int) -> None:
        self.sources = 2 * studies
        self.counts = np.zeros((self.sources**2, 2))  # On the same strand, and on the other.
        self._excess = np.zeros((self.sources**2, 2))  # A count and a sum.

    def add(self, pairs: Ints, strand: Ints, frequencies: Frequencies, verdicts: Ints) -> None:
        np.add.at(self.counts, (pairs, strand), 1)
        for pair in np.unique(pairs):
            excess = frequencies.excess(verdicts * (pairs == pair))
            self._excess[pair] += len(excess), excess.sum()

    @property
    def drift(self) -> Floats:
        """How far the frequencies differ beyond chance."""
        return self._excess[:, 1] / np.maximum(self._excess[:, 0], 1)

    @property
    def usual(self) -> Ints:
        """The strand that next to all SNPs are on, or -1 if there is none."""
        total = self.counts.sum(axis=1)
        is_clear = (total >= _FEWEST_SNPS) & (self.counts.min(axis=1) <= _MOST_EXCEPTIONS * total)
        return np.where(is_clear, self.counts.argmax(axis=1), _IMPOSSIBLE)


class Alignment(NamedTuple):
    """By fit."""

    unit: Ints  # Equal for the fits of one SNP or window.
    anchor: Ints  # The first fit of that unit, whose spelling the others take.
    swapped: Ints  # The bits of the SNPs whose alleles are in the other order.
    is_flipped: Bools  # Whether some SNP is on the other strand.
    is_resolved: Bools  # Whether some SNP's letters left its strand open.
    reason: np.ndarray  # Why it cannot be pooled, or nothing.


@lru_cache(maxsize=4096)
def _either_way(first: str, second: str) -> tuple[str, ...]:
    """Two alleles, whatever their order and strand."""
    pair = sorted((first, second))
    if not {first, second} <= _BASES:
        return tuple(pair)
    return tuple(min(pair, sorted(allele.translate(COMPLEMENT) for allele in pair)))


def _identify(fits: Fits, sites: Sites) -> tuple[Ints, Ints, list[tuple[str, str]]]:
    """Each fit's unit, and [fit, SNP] its alleles as a place in a list of pairs."""
    letters, size = [*sites.alleles, ""], len(sites.alleles) + 1
    codes, found = pd.factorize((sites.first % size * size + sites.second % size).ravel())
    pairs = [(letters[code // size], letters[code % size]) for code in found.tolist()]
    kinds = pd.factorize(pd.Series([_either_way(*pair) for pair in pairs]))[0]
    spelling = codes.reshape(sites.position.shape)
    unit = distinct_rows(np.hstack([sites.position, kinds[spelling]]))
    # A study may have both an insertion and a deletion of the same bases. Only their order tells them apart.
    records = fits.units[["study", "scan"]].assign(unit=unit, spelling=distinct_rows(spelling))
    records = records.drop_duplicates()
    is_exact = np.isin(unit, records["unit"][records.duplicated(["study", "scan", "unit"])])
    return distinct_rows(np.column_stack([unit, spelling * is_exact[:, None]])), spelling, pairs


def _readings(anchors: Ints, own: Ints, pairs: list[tuple[str, str]]) -> tuple[Ints, Ints, Bools]:
    """The strand if the alleles are in the same order, and if in the other. Also whether they are bases."""
    codes, found = pd.factorize((anchors * len(pairs) + own).ravel())
    table = np.zeros((len(found), 3), dtype=np.int64)
    for row, code in zip(table, found.tolist(), strict=True):
        letters = (*pairs[code // len(pairs)], *pairs[code % len(pairs)])
        if set(letters) <= _BASES:
            allowed = orientations(*letters)
            row[:] = allowed.get(1, _IMPOSSIBLE), allowed.get(-1, _IMPOSSIBLE), True
        else:
            row[:2] = (0, _IMPOSSIBLE) if letters[:2] == letters[2:] else (_IMPOSSIBLE, 0)
    kept, swapped, are_bases = table[codes].T.reshape(3, *own.shape)
    return kept, swapped, are_bases.astype(bool)


def align(fits: Fits, sites: Sites, ambiguous: Ambiguous, known: Strands, seen: Strands | None) -> Alignment:
    """`known` decides the strand of A/T and C/G SNPs. What these fits show of it is added to `seen`."""
    units, (unit, spelling, pairs) = fits.units, _identify(fits, sites)
    study, scan = units["study"].to_numpy(), units["scan"].to_numpy()
    order = np.lexsort((scan, study, unit))  # A typed SNP stands before an untyped one.
    anchor = order[np.unique(unit[order], return_index=True)[1]][unit]
    is_repeat = np.zeros(len(unit), dtype=bool)
    is_repeat[order] = pd.Series((unit * known.sources + study)[order]).duplicated()

    kept, swapped, are_bases = _readings(spelling[anchor], spelling, pairs)
    is_other = (anchor != np.arange(len(unit)))[:, None] & (sites.position > 0)
    is_open = (kept != _IMPOSSIBLE) & (swapped != _IMPOSSIBLE) & is_other
    verdicts = np.where(kept != _IMPOSSIBLE, 1, -1)
    source = 2 * study + (scan == UNTYPED)
    sources = np.broadcast_to((source[anchor] * known.sources + source)[:, None], verdicts.shape)
    size = np.broadcast_to(2 * units[["n"]].fillna(0).to_numpy(), verdicts.shape)
    figures = sites.frequency[anchor], size[anchor], sites.frequency, size
    if seen is not None:
        shows = is_other & are_bases & ~is_open & ~is_repeat[:, None]
        shows[:, 1:] = False  # The other SNPs of a window are the first of other windows.
        settled = Frequencies(*(values[shows] for values in figures))
        seen.add(sources[shows], np.maximum(kept, swapped)[shows], settled, verdicts[shows])

    by_frequency = Frequencies(*figures).verdicts_given(known.drift[sources])
    usual = 0 if ambiguous == "same-strand" else known.usual[sources]
    by_strand = np.where(usual == _IMPOSSIBLE, 0, np.where(kept == usual, 1, -1))
    chosen = np.sign(by_frequency + by_strand) if ambiguous == "resolve" else by_strand
    verdicts = np.where(is_open, 0 if ambiguous == "drop" else chosen, verdicts)
    is_contradicted = is_open & (by_frequency * by_strand < 0) & (ambiguous == "resolve")
    # An insertion reads as a deletion with its alleles swapped, and each study has its own codes 1 and 2.
    is_unsure = is_other & ~are_bases & ((verdicts < 0) | _are_codes(pairs)[spelling])
    failures = {
        "repeated": is_repeat,
        "strand_conflict": is_contradicted.any(axis=1),
        "ambiguous_strand": (verdicts == 0).any(axis=1),
        "frequency_mismatch": (is_unsure & (by_frequency * verdicts < 0)).any(axis=1),
    }
    return Alignment(
        unit,
        anchor,
        (verdicts < 0) @ (1 << np.arange(verdicts.shape[1])),
        (np.where(verdicts > 0, kept, swapped) == 1).any(axis=1),
        is_open.any(axis=1),
        np.select(list(failures.values()), [np.asarray(name, dtype=object) for name in failures], ""),
    )


def _are_codes(pairs: list[tuple[str, str]]) -> Bools:
    return np.array([set(pair) == {"A", "B"} or "".join(pair).isdigit() for pair in pairs])
