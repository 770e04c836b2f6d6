"""Genotypes with any number of alleles, phased or not, as the engine's patterns."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.api.arguments import Columns, as_calls
from hapscan.base.arrays import Bools, Ints
from hapscan.base.errors import InputError
from hapscan.engine.phases import Patterns, snp_masks, snp_patterns

MOST_ALLELES = 62  # Over all markers: each has a bit of a 64-bit number.
_NO_CALL = {"", ".", "./.", ".|.", "NA", "NN", "N/N", "--"}


class Markers(NamedTuple):
    """The patterns of the subjects, and the alleles that their bits stand for."""

    patterns: Patterns
    pattern: Ints
    masks: Ints
    alleles: list[list[str]]

    def spell(self, bits: int) -> str:
        """A haplotype's name: its alleles, joined by hyphens if some are longer than a letter."""
        every = [allele for marker in self.alleles for allele in marker]
        own = [allele for place, allele in enumerate(every) if bits >> place & 1]
        return ("" if max(map(len, every)) == 1 else "-").join(own)


def count_alleles(markers: int) -> list[list[str]]:
    """The alleles of markers that are given as counts."""
    return [["0", "1"]] * markers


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


def read_markers(genotypes: Columns, haploid: Bools) -> tuple[Markers, list[str]]:
    """The markers, and notes on them. A subject's phase is known if every heterozygous call gives it."""
    if not 0 < 2 * len(genotypes.names) <= MOST_ALLELES:
        raise InputError(
            f"`genotypes` has {len(genotypes.names)} markers. Give from 1 to {MOST_ALLELES // 2}."
        )
    if all(column.dtype != object for column in genotypes.values):
        calls = as_calls(genotypes, "genotypes")
        notes = ["Heterozygous calls of haploid subjects were taken as missing."] * bool(
            np.any((calls == 1) & haploid)
        )
        return Markers(*snp_patterns(calls, haploid), snp_masks(len(calls)), count_alleles(len(calls))), notes

    known, first, second = np.zeros((3, len(haploid)), dtype=np.int64)
    with_phase, without_phase = np.zeros((2, len(haploid)), dtype=bool)
    alleles: list[list[str]] = []
    masks = []
    for name, column in zip(*genotypes, strict=True):
        split = [
            _split(call, haploid[row], f"row {row} of {name}") for row, call in enumerate(column.tolist())
        ]
        start, own = (
            sum(map(len, alleles)),
            sorted({allele for call in split if call for allele in call[:2]}) or ["N"],
        )
        if start + len(own) > MOST_ALLELES:
            raise InputError(
                f"`genotypes` has more than {MOST_ALLELES} alleles in all. "
                "Use fewer markers, or pool rare alleles."
            )
        bit = {allele: 1 << start + place for place, allele in enumerate(own)}
        alleles.append(own)
        masks.append(sum(bit.values()))
        rows = [row for row, call in enumerate(split) if call]
        one, other, is_phased = (
            np.array([(bit[c[0]], bit[c[1]], c[2]) for c in split if c], dtype=np.int64).reshape(-1, 3).T
        )
        known[rows] |= masks[-1]
        first[rows] |= one
        second[rows] |= other
        with_phase[rows] |= (one != other) & (is_phased == 1)
        without_phase[rows] |= (one != other) & (is_phased == 0)
    table = np.column_stack(
        [known, first | second, np.minimum(first, second) * (with_phase & ~without_phase), haploid]
    )
    distinct, pattern, count = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    known, seen, first, alone = distinct.T.copy()
    partly = int(np.sum(with_phase & without_phase))
    notes = [f"{partly:,} subjects are phased at some markers only, and were taken as unphased."] * (
        partly > 0
    )
    return Markers(
        Patterns(known, seen, first, alone == 1, count.astype(float)), pattern, np.array(masks), alleles
    ), notes
