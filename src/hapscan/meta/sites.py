"""The SNPs of each fit, and its alleles or haplotypes as bits, which mark the SNPs' second alleles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.config.units import MAX_WINDOW_SIZE
from hapscan.engine.genetics.terms import RARE
from hapscan.meta.fits import RECESSIVE, Fits

# Beyond the bits of any haplotype.
TWO_COPIES = 1 << MAX_WINDOW_SIZE  # Marks the recessive term of the codominant mode.
MIXTURE = TWO_COPIES << 1  # The multiples of this stand for `Sites.mixtures`.

_LONG_ALLELE = re.compile(r"(-|[^-]+)(?:-|$)")


class Sites(NamedTuple):
    """[fit, SNP]. A window with fewer SNPs than others is padded with the position -1."""

    position: Ints
    first: Ints  # Places in `alleles`.
    second: Ints
    frequency: Floats  # Of the second allele.
    alleles: list[str]
    baselines: Ints  # [fit]
    terms: Ints  # [row of `Fits.terms`]
    mixtures: list[str]  # Terms that are no single haplotype. The first is `rare`.


def _recessive(names: pd.Series) -> tuple[np.ndarray, Bools]:
    """The names without the mark of a recessive term, and which had it."""
    codes, texts = pd.factorize(names, use_na_sentinel=False)
    plain = np.array([str(text).removesuffix(RECESSIVE) for text in texts], dtype=object)
    return plain[codes], np.array([str(text).endswith(RECESSIVE) for text in texts], dtype=bool)[codes]


def of_snps(fits: Fits) -> Sites:
    units, (names, is_recessive) = fits.units, _recessive(fits.terms["name"])
    letters = np.concatenate([units["baseline"].to_numpy(dtype=object), names[fits.terms["rank"] == 0]])
    codes, alleles = pd.factorize(letters, use_na_sentinel=False)
    first, second = codes.reshape(2, -1, 1)
    position, frequency = (units[[name]].to_numpy() for name in ("start", "frequency"))
    baselines, terms = np.zeros(len(units), dtype=np.int64), 1 + TWO_COPIES * is_recessive
    return Sites(position, first, second, frequency, list(map(str, alleles)), baselines, terms, [])


def of_windows(fits: Fits) -> Sites:
    """A fit without `snps` has one SNP, with the position 0."""
    lists = [(text or "0::").split(",") for text in fits.units["snps"].tolist()]
    sizes = np.array(list(map(len, lists)))
    codes, snps = pd.factorize(np.array([snp for own in lists for snp in own], dtype=object))
    positions, *pairs = zip(*(snp.split(":", 2) for snp in snps), strict=True)
    letters, alleles = pd.factorize(np.array(pairs, dtype=object).ravel())
    snp = np.full((len(lists), sizes.max()), -1)
    snp[np.arange(sizes.max()) < sizes[:, None]] = codes
    position, first, second = (
        np.append(values, -1)[snp] for values in (np.array(positions, np.int64), *letters.reshape(2, -1))
    )

    names, is_recessive = _recessive(fits.terms["name"])
    names = np.concatenate([fits.units["baseline"].to_numpy(dtype=object), names])
    fit = np.concatenate([np.arange(len(lists)), fits.terms["fit"]])
    spelled = _spelled_alleles(names, sizes[fit], list(alleles))
    is_second = (spelled == second[fit]) & (snp[fit] >= 0)
    is_haplotype = (is_second | (spelled == first[fit])).all(axis=1)
    bits = is_second @ (1 << np.arange(sizes.max()))
    mixture, mixtures = pd.factorize(np.append(RARE, names[~is_haplotype]), use_na_sentinel=False)
    bits[~is_haplotype] = (1 + mixture[1:]) * MIXTURE

    shares = (
        np.concatenate([baseline_frequencies(fits), fits.terms["frequency"] * ~is_recessive]) * is_haplotype
    )
    counted = np.column_stack([np.bincount(fit, shares * column) for column in is_second.T])
    frequency = (counted / np.maximum(np.bincount(fit, shares), 1e-9)[:, None]).clip(0, 1)
    baselines, terms = np.split(bits, [len(lists)])
    terms += TWO_COPIES * is_recessive
    return Sites(
        position, first, second, frequency, list(alleles), baselines, terms, list(map(str, mixtures))
    )


def baseline_frequencies(fits: Fits) -> Floats:
    shares = fits.terms["frequency"] * ~_recessive(fits.terms["name"])[1]
    return (1 - np.bincount(fits.terms["fit"], shares, len(fits.units))).clip(0, 1)


def _spelled_alleles(names: np.ndarray, sizes: Ints, alleles: Sequence[str]) -> Ints:
    """[name, SNP]: places in `alleles`, padded with -1. They are -2 for a name that is no haplotype."""
    codes, texts = pd.factorize(names, use_na_sentinel=False)
    width, places = int(sizes.max()), {allele: place for place, allele in enumerate(alleles)}
    kinds, kind = np.unique(codes * (width + 1) + sizes, return_inverse=True)
    table = np.full((len(kinds), width), -1)
    for row, code, size in zip(table, *np.divmod(kinds, width + 1), strict=True):
        text = str(texts[code])
        letters = list(text) if len(text) == size else _LONG_ALLELE.findall(text)
        row[:size] = [places.get(letter, -2) for letter in letters] if len(letters) == size else -2
    return table[kind]


def spell(sites: Sites, fits: Ints, haplotypes: Ints) -> np.ndarray:
    """The names of `haplotypes` in the letters of `fits`, as a scan writes them."""
    is_second = (haplotypes[:, None] >> np.arange(sites.position.shape[1]) & 1).astype(bool)
    lengths = np.array([*map(len, sites.alleles), 1])
    is_long = (np.maximum(lengths[sites.first[fits]], lengths[sites.second[fits]]) > 1).any(axis=1)
    letters = np.where(is_second, sites.second[fits], sites.first[fits])
    rows = np.column_stack([haplotypes // TWO_COPIES, is_long, letters])
    kind = distinct_rows(rows)
    names = []
    for mark, long, *own in rows[np.unique(kind, return_index=True)[1]].tolist():
        mixture, is_recessive = divmod(mark, 2)
        name = ("-" * long).join([sites.alleles[code] for code in own if code >= 0])
        names.append((sites.mixtures[mixture - 1] if mixture else name) + RECESSIVE * is_recessive)
    return np.array(names, dtype=object)[kind]


def distinct_rows(rows: Ints) -> Ints:
    """Numbers the rows from 0, in the order in which they first appear."""
    codes = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        codes = pd.factorize(codes * len(rows) + pd.factorize(column)[0])[0]
    return codes
