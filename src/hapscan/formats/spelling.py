"""Columns as tab-separated text, several times faster than formatting cell by cell.

A column becomes a matrix of bytes, a row for each cell. Padding may lie anywhere, and is dropped last.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hapscan.base.arrays import Bools, Floats, Ints

NA = "NA"
MOST_DIGITS = 8

Cells = NDArray[np.uint8]

_PAD = b"\xff"  # Never part of UTF-8.
_BYTES_AT_ONCE = 2**19  # So that the work stays in the processor's cache.
_NUMBERS_AT_ONCE = 2**13
_NUMBER_BYTES = 16
_REACH = 290  # Exponents from here on are left to Python.
_POWERS = np.array([float(f"1e{power}") for power in range(-_REACH, _REACH + MOST_DIGITS + 1)])


class Repeated(NamedTuple):
    """The column `values[rows]`. Each value is spelled once."""

    values: Sequence[str | None] | np.ndarray
    rows: Ints


def text_cells(texts: Sequence[str | None]) -> Cells:
    """None and the empty string are missing. Separators become spaces."""
    spelled = "\n".join([text or NA for text in texts])
    if "\t" in spelled or "\r" in spelled or spelled.count("\n") >= len(texts):
        spaces = str.maketrans("\t\r\n", "   ")
        spelled = "\n".join([(text or NA).translate(spaces) for text in texts])
    return _padded(spelled.encode().split(b"\n")[: len(texts)])


def bytes_cells(texts: NDArray[np.bytes_]) -> Cells:
    """Cells that were read from a table."""
    cells = np.ascontiguousarray(texts).view(np.uint8).reshape(len(texts), texts.itemsize)
    return np.where(cells == 0, np.uint8(_PAD[0]), cells)


def count_cells(counts: np.ndarray) -> Cells:
    """Whole numbers with all their digits. NaN is missing."""
    if counts.dtype.kind == "i" and counts.min(initial=0) >= 0:
        return _digits(counts)
    values, rows = np.unique(counts, return_inverse=True)
    return text_cells([f"{value + 0:.15g}" if value == value else NA for value in values.tolist()])[rows]


def _digits(counts: Ints) -> Cells:
    cells = np.empty((len(counts), len(str(counts.max(initial=0)))), dtype=np.uint8)
    cells[:, -1] = counts % 10 + ord("0")
    for place in range(2, cells.shape[1] + 1):
        counts = counts // 10
        cells[:, -place] = np.where(counts > 0, counts - counts // 10 * 10 + ord("0"), _PAD[0])
    return cells


def number_cells(numbers: Floats, digits: int) -> Cells:
    """As Python's `%.{digits}g`, but NaN is missing and zero has no sign."""
    cells = np.empty((len(numbers), _NUMBER_BYTES), dtype=np.uint8)
    is_spelled = np.isnan(numbers)
    if is_spelled.all():
        return _padded([NA.encode()]).repeat(len(numbers), axis=0)
    for first in range(0, len(numbers), _NUMBERS_AT_ONCE):
        own = slice(first, first + _NUMBERS_AT_ONCE)
        is_spelled[own] |= _spell(numbers[own], digits, cells[own].view("<u8"))
    if len(others := np.flatnonzero(~is_spelled)):
        values, rows = np.unique(numbers[others], return_inverse=True)
        texts = [b"%.*g" % (digits, value + 0.0) for value in values.tolist()]
        cells[others] = _padded(texts, _NUMBER_BYTES)[rows]
    return cells


def _spell(numbers: Floats, digits: int, words: NDArray[np.uint64]) -> Bools:
    """Fill two words a number. Returns which numbers are sure to be right, besides the missing ones."""
    size = np.abs(numbers)
    is_plain = (size > _POWERS[1]) & (size < _POWERS[2 * _REACH - 1])
    size = np.where(is_plain, size, 1.0)
    power = np.floor(np.log10(size)).astype(np.int64) + _REACH
    scaled = size * _POWERS.take(2 * _REACH + digits - 1 - power)
    rounded = np.rint(scaled)
    # Near a tie the product's own rounding could decide, and near a power of ten the logarithm's.
    is_plain &= (np.abs(scaled - rounded) < 0.49999) & (scaled >= 10 ** (digits - 1)) & (rounded < 10**digits)
    mantissa = (rounded * is_plain).astype(np.int64) * 10 ** (MOST_DIGITS - digits)

    tables = _tables(digits)
    high = mantissa // 10_000
    low = mantissa - 10_000 * high
    used = np.maximum(tables.used.take(high), (tables.used.take(low) + 4) * (low > 0))
    figures = (tables.digits.take(high) | tables.digits.take(low) << 32) * is_plain
    whole, shift = figures & tables.whole.take(power), tables.shift.take(power)
    fraction = figures ^ whole
    # A number that is not plain uses no digits, and that frame says NA.
    frames = tables.frames.take((2 * power + (numbers < 0)) * (MOST_DIGITS + 1) + used, axis=0)
    words[:, 0] = frames[:, 0] | whole << 8 | fraction << shift
    words[:, 1] = frames[:, 1] | whole >> 56 | fraction >> (64 - shift)
    return is_plain


def join_cells(columns: Sequence[Cells | tuple[Cells, Ints]]) -> bytes:
    """Lines, each with its newline. A pair stands for the given rows of its cells."""
    pairs = [column if isinstance(column, tuple) else (column, None) for column in columns]
    ends = np.cumsum([cells.shape[1] + 1 for cells, _ in pairs]).tolist()
    count = len(pairs[0][0] if pairs[0][1] is None else pairs[0][1])
    step, parts = max(1, _BYTES_AT_ONCE // ends[-1]), []
    block = np.full((min(step, count), ends[-1]), ord("\t"), dtype=np.uint8)
    block[:, -1] = ord("\n")
    sources = [_as_items(np.ascontiguousarray(cells)) for cells, _ in pairs]
    targets = [_as_items(block[:, start:end][:, :-1]) for start, end in pairwise([0, *ends])]
    for first in range(0, count, step):
        own = slice(first, first + step)
        for (_, rows), source, target in zip(pairs, sources, targets, strict=True):
            target[: count - first] = source[own] if rows is None else source.take(rows[own])
        parts.append(block[: count - first].tobytes().translate(None, _PAD))
    return b"".join(parts)


def _as_items(cells: Cells) -> np.ndarray:
    """A view with each cell as one item, which numpy copies faster than a short row."""
    return cells.view(f"V{cells.shape[1]}")[:, 0]


def _padded(texts: Sequence[bytes], width: int = 0) -> Cells:
    width = width or max(map(len, texts), default=1)
    return np.frombuffer(b"".join([text.ljust(width, _PAD) for text in texts]), np.uint8).reshape(-1, width)


class _Tables(NamedTuple):
    """A number is its sign, and then either `0.000` and eight digits, or nine places and an exponent."""

    digits: NDArray[np.uint64]  # The four of 0 to 9999.
    used: Ints  # How many of those four remain without trailing zeros.
    whole: NDArray[np.uint64]  # By exponent: a mask of the digits before the point.
    shift: NDArray[np.uint64]  # By exponent: how many bits the other digits move.
    frames: NDArray[np.uint64]  # By exponent, sign and digits used: all but the digits, which are zero bytes.


@cache
def _tables(digits: int) -> _Tables:
    figures = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10
    powers = range(-_REACH, _REACH)
    wholes = [max(power + 1, 0) if -4 <= power < digits else 1 for power in powers]
    cells = np.full((len(powers), 2, MOST_DIGITS + 1, _NUMBER_BYTES), _PAD[0], dtype=np.uint8)
    cells[:, 1, :, 0] = ord("-")
    for power in range(-4, digits):
        cells[power + _REACH, :, :, 1:15] = _plain_frames(power)
    is_far = [not -4 <= power < digits for power in powers]
    cells[is_far, :, :, 1:15] = _plain_frames(0)
    cells[is_far, :, :, 10:15] = _padded([b"e%+03d" % power for power in powers], 5)[is_far, None, None]
    cells[:, :, 0] = _padded([NA.encode()], _NUMBER_BYTES)
    return _Tables(
        (figures + ord("0")).astype(np.uint8).view("<u4").ravel().astype(np.uint64),
        ((figures > 0) * np.arange(1, 5)).max(axis=1),
        np.array([256**whole - 1 for whole in wholes], dtype=np.uint64),
        np.where(wholes, 16, 48).astype(np.uint64),
        cells.view("<u8").reshape(-1, 2),
    )


def _plain_frames(power: int) -> Cells:
    """What follows the sign of a number without an exponent, by the digits used."""
    counts, whole = range(MOST_DIGITS + 1), power + 1
    if power < 0:
        return _padded([(b"0." + b"0" * -whole).ljust(5, _PAD) + bytes(used) for used in counts], 14)
    return _padded(
        [bytes(whole) + (b"." + bytes(used - whole) if used > whole else b"") for used in counts], 14
    )
