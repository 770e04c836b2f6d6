"""Cells of tab-separated lines as arrays of bytes, many times faster than splitting line by line."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hapscan.base.arrays import Ints

Texts = NDArray[np.bytes_]

_TAB, _NEWLINE = b"\t\n"
_POSITION_DIGITS = 10


def select_cells(
    lines: bytes, width: int, columns: Sequence[int], where: Mapping[int, Sequence[bytes]]
) -> list[Texts]:
    """Some columns of the lines whose cells are among those of `where`. Each line has `width` cells."""
    letters = np.frombuffer(lines, np.uint8)
    # Cell k lies between borders k and k + 1.
    borders = np.append(-1, np.flatnonzero(letters - np.uint8(_TAB) <= _NEWLINE - _TAB))
    if (len(borders) - 1) % width or (letters[borders[width::width]] != _NEWLINE).any():
        raise ValueError(f"a line does not have {width} cells")
    rows = np.arange(0, len(borders) - 1, width)

    def cells(column: int) -> Texts:
        starts = borders[rows + column] + 1
        return _texts(letters, starts, borders[rows + column + 1] - starts)

    for column, wanted in where.items():
        rows = rows[np.isin(cells(column), wanted)]
    return [cells(column) for column in columns]


def runs_by_position(lines: bytes) -> Iterator[tuple[int, bytes]]:
    """Neighbouring lines that share their second cell, a position. All must share their first."""
    letters = np.frombuffer(lines, np.uint8)
    borders = np.append(0, np.flatnonzero(letters == _NEWLINE) + 1)
    starts = borders[:-1] + lines.index(_TAB) + 1
    lengths = (_windows(letters, starts, _POSITION_DIGITS + 1) == _TAB).argmax(axis=1)
    positions = _texts(letters, starts, lengths)
    firsts = np.flatnonzero(np.append(True, positions[1:] != positions[:-1]))
    cuts = [*borders[firsts].tolist(), len(lines)]
    runs = map(lines.__getitem__, map(slice, cuts, cuts[1:]))
    return zip(map(int, positions[firsts].tolist()), runs, strict=True)


def _texts(letters: NDArray[np.uint8], starts: Ints, lengths: Ints) -> Texts:
    width = int(lengths.max(initial=1))
    return (_windows(letters, starts, width) * (np.arange(width) < lengths[:, None])).view(f"S{width}")[:, 0]


def _windows(letters: NDArray[np.uint8], starts: Ints, width: int) -> NDArray[np.uint8]:
    if (lacking := int(starts.max(initial=0)) + width - len(letters)) > 0:
        letters = np.pad(letters, (0, lacking))
    return sliding_window_view(letters, width)[starts]
