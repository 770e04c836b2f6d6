"""Where the windows and SNPs that a chunk owns lie. Planning counts them without loading the engine."""

import numpy as np

from hapscan.base.arrays import MISSING, Bools, Ints
from hapscan.base.errors import InputError
from hapscan.config.analysis import Analysis, Scan
from hapscan.config.units import Untyped, Windows
from hapscan.scan.chunk import Chunk


def _owns(chunk: Chunk, positions: Ints) -> Bools:
    owned = np.zeros(len(positions), dtype=bool)
    for start, end in chunk.spans:
        owned |= (start <= positions) & (positions <= end)
    return owned


def typed_rows(chunk: Chunk) -> Ints:
    """The rows of `chunk.variants` to fit alone."""
    return np.flatnonzero(_owns(chunk, chunk.variants["pos"].to_numpy()))


def window_rows(chunk: Chunk, analysis: Analysis, windows: Windows) -> Ints:
    """The rows of `chunk.variants` in each window, a window a line."""
    owned = typed_rows(chunk)
    if analysis.window:
        rows = np.flatnonzero(chunk.variants["id"].isin(analysis.window))
        if len(rows) < len(analysis.window) or rows[0] not in owned:
            return np.empty((0, len(analysis.window)), dtype=np.int64)
        if (ordered := tuple(chunk.variants["id"].iloc[rows])) != analysis.window:
            raise InputError(
                f"The `window` {list(analysis.window)} is not in order of position, so its "
                "haplotypes could be "
                f"misread. List it as {list(ordered)}, and spell any `haplotypes` in that order."
            )
        return rows[None, :]
    starts = owned[
        ((chunk.first_rank + owned) % windows.step == 0) & (owned + windows.size <= len(chunk.variants))
    ]
    return starts[:, None] + np.arange(windows.size)


def untyped_rows(chunk: Chunk, min_maf: float) -> Ints:
    """The rows of the panel that the study lacks, and that are common enough among its founders."""
    if (panel := chunk.panel) is None:
        return np.empty(0, dtype=np.int64)
    is_untyped = (panel.variants["study_id"] == "").to_numpy()
    rows = np.flatnonzero(is_untyped & _owns(chunk, panel.variants["pos"].to_numpy()))
    calls = panel.calls[rows][:, (panel.fathers < 0) & (panel.mothers < 0)]
    copies, total = np.maximum(calls, 0).sum(axis=1), 2 * (calls != MISSING).sum(axis=1)
    minor = np.minimum(copies, total - copies)
    return rows[(minor > 0) & (minor >= min_maf * total - 1e-9)]


def count_units(
    chunk: Chunk, analysis: Analysis, scan: Scan, *, windows: Windows, untyped: Untyped, min_maf: float
) -> int:
    if scan == "windows":
        return len(window_rows(chunk, analysis, windows))
    return len(typed_rows(chunk) if scan == "typed" else untyped_rows(chunk, min_maf))
