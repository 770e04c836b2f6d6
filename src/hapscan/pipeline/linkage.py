"""Linkage disequilibrium (LD) around a locus: the squared correlation of allele counts with one SNP's."""

from collections.abc import Iterator

import numpy as np

from hapscan.base.arrays import MISSING, Calls, Floats
from hapscan.formats.store import blocks_of
from hapscan.panel.extract import extract_panel
from hapscan.pipeline.chunks import ChunkReader
from hapscan.report.closeups import Closeup, Snp
from hapscan.report.tables import Row
from hapscan.study.calls import read_calls
from hapscan.study.subjects import Subjects

MOST_SUBJECTS = 5000  # They give r² to about 0.01.
DECIMALS = 3


def linkage_rows(closeup: Closeup, reader: ChunkReader, subjects: Subjects) -> Iterator[Row]:
    """Two typed SNPs are compared in the study, and any other pair in the panel."""
    if (index := closeup.index_snp) is None:
        return
    first, last = min(closeup.span[0], index[1]), max(closeup.span[1], index[1])
    rows = reader.passed.rows[slice(*np.searchsorted(reader.positions, [first, last + 1]))]
    places = reader.store.column("pos", rows).tolist()
    typed: list[Snp] = [("typed", *snp) for snp in zip(places, reader.store.names(rows), strict=True)]

    found: dict[Snp, tuple[float, str]] = {}
    if reader.aligned is not None and reader.aligned.exists():
        found |= {snp: (r2, "panel") for snp, r2 in _in_panel(reader, typed, index, first, last)}
    if index in typed:
        chosen = subjects.samples[:: -(-len(subjects.samples) // MOST_SUBJECTS)]
        blocks = blocks_of(rows, reader.store.sample_count)
        calls = np.vstack([read_calls(reader.store, block, subjects)[:, chosen] for block in blocks])
        found |= {snp: (r2, "study") for snp, r2 in _with_index(typed, calls, index)}

    locus = {"locus": closeup.locus.number, "index_snp": index[2], "chrom": closeup.locus.chrom}
    for (scan, start, unit), (r2, source) in sorted(found.items(), key=lambda item: item[0][1]):
        yield locus | {"start": start, "unit": unit, "scan": scan, "r2": r2, "source": source}


def _in_panel(
    reader: ChunkReader, typed: list[Snp], index: Snp, first: int, last: int
) -> Iterator[tuple[Snp, float]]:
    assert reader.aligned is not None
    by_name = {snp[2]: snp for snp in typed}
    panel = extract_panel(reader.aligned, first, last, by_name)
    snps = [
        by_name[study_id] if study_id else ("untyped", position, name)
        for name, position, study_id in panel.variants[["id", "pos", "study_id"]].itertuples(index=False)
    ]
    if index in snps:
        yield from _with_index(snps, panel.calls[:, (panel.fathers < 0) & (panel.mothers < 0)], index)


def _with_index(snps: list[Snp], calls: Calls, index: Snp) -> Iterator[tuple[Snp, float]]:
    own = calls[snps.index(index)]
    blocks = blocks_of(np.arange(len(snps)), calls.shape[1])
    r2 = np.concatenate([squared_correlations(calls[block], own) for block in blocks])
    return ((snp, round(value, DECIMALS)) for snp, value in zip(snps, r2.tolist(), strict=True) if value >= 0)


def squared_correlations(calls: Calls, index: Calls) -> Floats:
    """Of each SNP [SNP, person] with `index` [person], in those who have both. NaN if one is constant."""
    calls, y = calls[:, index != MISSING], index[index != MISSING].astype(np.float64)
    is_called = calls != MISSING
    x, powers = np.where(is_called, calls, 0.0), np.column_stack([np.ones(len(y)), y, y**2])
    (n, sum_y, sum_yy), (sum_x, sum_xy) = (is_called @ powers).T, (x @ powers[:, :2]).T
    spread = (n * np.einsum("ij,ij->i", x, x) - sum_x**2) * (n * sum_yy - sum_y**2)
    return (n * sum_xy - sum_x * sum_y) ** 2 / np.where(spread > 0, spread, np.nan)
