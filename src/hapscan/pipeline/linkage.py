"""Linkage disequilibrium (LD) around a locus: the squared correlation of copies or dosages with one SNP's."""

from collections.abc import Iterator

import numpy as np

from hapscan.base.arrays import MISSING, Calls, Floats, Ints
from hapscan.formats.probabilities import expected_copies
from hapscan.formats.store import Store, blocks_of
from hapscan.panel.extract import extract_panel
from hapscan.pipeline.chunks import ChunkReader
from hapscan.report.closeups import Closeup, Snp
from hapscan.report.tables import Row
from hapscan.study.calls import read_genotypes
from hapscan.study.subjects import Subjects

MOST_SUBJECTS = 5000  # They give r² to about 0.01.
DECIMALS = 3
BLOCK_WEIGHT = 8  # A number takes the room of this many calls.

Found = dict[Snp, tuple[float, str]]  # The r², and where it was measured.


def linkage_rows(closeup: Closeup, reader: ChunkReader, subjects: Subjects) -> Iterator[Row]:
    """Two typed SNPs are compared in the study, and any other pair in the panel."""
    if (index := closeup.index_snp) is None:
        return
    first, last = min(closeup.span[0], index[1]), max(closeup.span[1], index[1])
    rows = reader.passed.rows[slice(*np.searchsorted(reader.positions, [first, last + 1]))]
    places = reader.store.column("pos", rows).tolist()
    typed: list[Snp] = [("typed", *snp) for snp in zip(places, reader.store.names(rows), strict=True)]

    found: Found = {}
    if reader.aligned is not None and reader.aligned.exists():
        found |= _in_panel(reader, typed, index, first, last)
    if index in typed:
        chosen = subjects.samples[:: -(-len(subjects.samples) // MOST_SUBJECTS)]
        (own,) = _copies(reader.store, rows[[typed.index(index)]], subjects, chosen)
        blocks = blocks_of(rows, BLOCK_WEIGHT * reader.store.sample_count)
        r2 = [squared_correlations(_copies(reader.store, block, subjects, chosen), own) for block in blocks]
        found |= _known(typed, np.concatenate(r2), "study")

    locus = {"locus": closeup.locus.number, "index_snp": index[2], "chrom": closeup.locus.chrom}
    for (scan, start, unit), (value, source) in sorted(found.items(), key=lambda item: item[0][1]):
        yield locus | {"start": start, "unit": unit, "scan": scan, "r2": value, "source": source}


def _in_panel(reader: ChunkReader, typed: list[Snp], index: Snp, first: int, last: int) -> Found:
    assert reader.aligned is not None
    by_name = {snp[2]: snp for snp in typed}
    panel = extract_panel(reader.aligned, first, last, by_name)
    snps = [
        by_name[study_id] if study_id else ("untyped", position, name)
        for name, position, study_id in panel.variants[["id", "pos", "study_id"]].itertuples(index=False)
    ]
    if index not in snps:
        return {}
    copies = _as_numbers(panel.calls[:, (panel.fathers < 0) & (panel.mothers < 0)])
    return _known(snps, squared_correlations(copies, copies[snps.index(index)]), "panel")


def _known(snps: list[Snp], r2: Floats, source: str) -> Found:
    return {
        snp: (value, source)
        for snp, value in zip(snps, r2.round(DECIMALS).tolist(), strict=True)
        if value >= 0
    }


def _as_numbers(calls: Calls) -> Floats:
    return np.where(calls == MISSING, np.nan, calls)


def _copies(store: Store, rows: Ints, subjects: Subjects, chosen: Ints) -> Floats:
    """[SNP, chosen sample]: the dosage where there is one, and NaN where the genotype is missing."""
    calls, probabilities = read_genotypes(store, rows, subjects, with_probabilities=True)
    if probabilities is None:
        return _as_numbers(calls[:, chosen])
    return expected_copies(probabilities.take(chosen, axis=2))


def squared_correlations(copies: Floats, index: Floats) -> Floats:
    """Of each SNP [SNP, person] with `index` [person], in those who have both. NaN if one is constant."""
    copies, y = copies[:, ~np.isnan(index)], index[~np.isnan(index)]
    is_known = ~np.isnan(copies)
    x, powers = np.where(is_known, copies, 0), np.column_stack([np.ones(len(y)), y, y**2])
    (n, sum_y, sum_yy), (sum_x, sum_xy) = (is_known @ powers).T, (x @ powers[:, :2]).T
    spread = (n * np.einsum("ij,ij->i", x, x) - sum_x**2) * (n * sum_yy - sum_y**2)
    return (n * sum_xy - sum_x * sum_y) ** 2 / np.where(spread > 0, spread, np.nan)
