"""Calls written as text, such as `A/G`, `A|G` or `120/124`, with any number of alleles."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools
from hapscan.base.errors import InputError
from hapscan.engine.genetics.patterns import Patterns
from hapscan.engine.genetics.terms import Genotypes

MOST_ALLELES = 62  # Over all markers: each has a bit of a 64-bit number.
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


def read_allele_text(
    names: Sequence[str], columns: Sequence[np.ndarray], haploid: Bools
) -> tuple[Genotypes, int]:
    """The genotypes in `columns` [marker, subject], and how many subjects are phased at some markers only.

    A subject's phase is known if every heterozygous call gives it.
    """
    known, first, second = np.zeros((3, len(haploid)), dtype=np.int64)
    with_phase, without_phase = np.zeros((2, len(haploid)), dtype=bool)
    alleles: list[list[str]] = []
    for name, column in zip(names, columns, strict=True):
        split = [
            _split(call, haploid[row], f"row {row} of {name}") for row, call in enumerate(column.tolist())
        ]
        start = sum(map(len, alleles))
        seen = sorted({allele for call in split if call for allele in call[:2]}) or ["N"]
        if start + len(seen) > MOST_ALLELES:
            raise InputError(
                f"`genotypes` has more than {MOST_ALLELES} alleles in all. "
                "Use fewer markers, or pool rare alleles."
            )
        bit = {allele: 1 << start + place for place, allele in enumerate(seen)}
        alleles.append(seen)
        rows = [row for row, call in enumerate(split) if call]
        one, other, is_phased = (
            np.array([(bit[c[0]], bit[c[1]], c[2]) for c in split if c], dtype=np.int64).reshape(-1, 3).T
        )
        known[rows] |= sum(bit.values())
        first[rows] |= one
        second[rows] |= other
        with_phase[rows] |= (one != other) & (is_phased == 1)
        without_phase[rows] |= (one != other) & (is_phased == 0)
    table = np.column_stack(
        [known, first | second, np.minimum(first, second) * (with_phase & ~without_phase), haploid]
    )
    distinct, pattern, count = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    known, either, first, alone = distinct.T.copy()
    partly = int(np.sum(with_phase & without_phase))
    return Genotypes(
        Patterns(known, either, first, alone == 1, count.astype(float)), pattern, alleles
    ), partly
