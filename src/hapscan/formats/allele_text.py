"""Calls written as text, such as `A/G`, `A|G` or `120/124`, with any number of alleles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Ints
from hapscan.base.errors import InputError
from hapscan.engine.genetics.patterns import Patterns, marker_masks
from hapscan.engine.genetics.phase_sets import arrange
from hapscan.engine.genetics.phased import PhasedGenotypes
from hapscan.engine.genetics.terms import Genotypes
from hapscan.engine.genetics.unit import Alleles

MOST_ALLELES = 62  # Over all markers: each has a bit of a 64-bit number.
NO_PHASES = (
    "`phase` is 'use', but no heterozygous call of `genotypes` has a phase. Write them like A|G or 0|1."
)
_NO_CALL = {"", ".", "./.", ".|.", "NA", "NN", "N/N", "--"}


def _split(call: object, haploid: bool, place: str) -> tuple[str, str, bool] | None:
    """The two alleles of a call, and whether it is phased."""
    text = "" if pd.isna(call) else str(call).strip()
    if text in _NO_CALL:
        return None
    alleles = re.split(r"[/|]", text)
    if len(alleles) == 1 and (haploid or (len(text) == 2 and text.isalpha())):
        alleles = list(text) if len(text) == 2 and text.isalpha() else alleles * 2
    if len(alleles) != 2 or {"", "."} & set(alleles) or (haploid and alleles[0] != alleles[1]):
        form = "one allele" if haploid else "A/G, or A|G where the phase is known"
        raise InputError(
            f"`genotypes` has {text!r} in {place}. Write a call as {form}, and a missing one as NaN."
        )
    return alleles[0], alleles[1], "|" in text


class AlleleText(NamedTuple):
    """Calls as they were written."""

    both: Ints  # [2, subject]: the bits of the alleles before the separators, and of those after.
    is_phased: Bools  # [marker, subject]
    haploid: Bools
    alleles: Alleles

    @property
    def masks(self) -> Ints:
        return marker_masks(*map(len, self.alleles))

    @property
    def is_mixed(self) -> Bools:
        """[marker, subject]: whether the call is heterozygous."""
        return (self.both[0] ^ self.both[1]) & self.masks[:, None] != 0

    def genotypes(self, with_phases: bool) -> tuple[Genotypes, int]:
        """Also how many subjects are phased at some markers only. Those count as unphased."""
        with_phase = (self.is_mixed & self.is_phased).any(axis=0) & with_phases
        without_phase = (self.is_mixed & ~self.is_phased).any(axis=0)
        known, first = (self.both[0, :, None] & self.masks != 0) @ self.masks, self.both.min(axis=0)
        table = np.column_stack(
            [known, self.both[0] | self.both[1], first * (with_phase & ~without_phase), self.haploid]
        )
        distinct, pattern, count = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        known, either, first, alone = distinct.T.copy()
        patterns = Patterns(known, either, first, alone == 1, count.astype(float))
        return Genotypes(patterns, pattern, self.alleles), int(np.sum(with_phase & without_phase))

    def phased(self) -> PhasedGenotypes:
        """Every phase that is given is used."""
        if self.is_mixed.any() and not (self.is_mixed & self.is_phased).any():
            raise InputError(NO_PHASES)
        ways = arrange(self.both, ~self.haploid, self.is_phased.view(np.int8), self.haploid, self.masks)
        return PhasedGenotypes(ways, self.masks, self.alleles)


def read_allele_text(
    names: Sequence[str], columns: Sequence[np.ndarray], haploid: Bools, expected: Sequence[str] = ()
) -> AlleleText:
    """The calls in `columns` [marker, subject]. Any alleles `expected` are those of every marker."""
    both, is_phased = np.zeros((2, len(haploid)), dtype=np.int64), np.zeros((len(names), len(haploid)), bool)
    alleles: list[Sequence[str]] = []
    for name, column, marks in zip(names, columns, is_phased, strict=True):
        split = [
            _split(call, haploid[row], f"row {row} of {name}") for row, call in enumerate(column.tolist())
        ]
        start = sum(map(len, alleles))
        seen = sorted({allele for call in split if call for allele in call[:2]}.union(expected)) or ["N"]
        if expected and len(seen) > len(expected):
            raise InputError(
                f"`genotypes` has the alleles {seen} in {name}. With `reference`, write the calls like 0|1, "
                "where 1 is the allele that the panel counts."
            )
        if start + len(seen) > MOST_ALLELES:
            raise InputError(
                f"`genotypes` has more than {MOST_ALLELES} alleles in all. "
                "Use fewer markers, or pool rare alleles."
            )
        bit = {allele: 1 << start + place for place, allele in enumerate(seen)}
        alleles.append(seen)
        rows = [row for row, call in enumerate(split) if call]
        given = np.array([(bit[c[0]], bit[c[1]], c[2]) for c in split if c], dtype=np.int64).reshape(-1, 3).T
        both[:, rows] |= given[:2]
        marks[rows] = given[2]
    return AlleleText(both, is_phased, haploid, alleles)
