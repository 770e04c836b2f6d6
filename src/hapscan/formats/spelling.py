"""Columns as tab-separated text, several times faster than formatting cell by cell.

A column becomes a matrix of bytes, a row for each cell. Padding may lie anywhere, and is dropped last.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hapscan.base.arrays import Floats, Ints

NA = "NA"
MOST_DIGITS = 8

Cells = NDArray[np.uint8]

_PAD = b"\xff"  # Never part of UTF-8.
_BYTES_AT_ONCE = 2**19  # So that the work stays in the processor's cache.
_NUMBER_BYTES = 32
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


def count_cells(counts: np.ndarray) -> Cells:
    """Whole numbers with all their digits. NaN is missing."""
    values, rows = np.unique(counts, return_inverse=True)
    return text_cells([f"{value + 0:.15g}" if value == value else NA for value in values.tolist()])[rows]


def number_cells(numbers: Floats, digits: int) -> Cells:
    """As Python's `%.{digits}g`, but NaN is missing and zero has no sign."""
    size = np.abs(numbers)
    is_plain = (size > _POWERS[1]) & (size < _POWERS[2 * _REACH - 1])
    if not is_plain.any():
        return _one_by_one(numbers, digits)
    size = np.where(is_plain, size, 1.0)
    exponent = np.floor(np.log10(size)).astype(np.int64)
    scaled = size * _POWERS[_REACH + digits - 1 - exponent]
    rounded = np.rint(scaled)
    # Near a tie the product's own rounding could decide, and near a power of ten the logarithm's.
    is_plain &= (np.abs(scaled - rounded) < 0.49999) & (scaled >= 10 ** (digits - 1)) & (rounded < 10**digits)
    mantissa = np.where(is_plain, rounded, 0).astype(np.int64) * 10 ** (MOST_DIGITS - digits)

    tables = _tables(digits)
    high = mantissa // 10_000
    low, row = mantissa - 10_000 * high, exponent + _REACH
    used = np.where(low > 0, 4 + tables.used[low], tables.used[high])
    words = tables.frames.take((2 * row + (numbers < 0)) * (MOST_DIGITS + 1) + used, axis=0)
    words[:, 1] |= tables.digits[high]
    words[:, 2] |= tables.digits[low]
    cells = words.view(np.uint8)
    if len(others := np.flatnonzero(~is_plain)):
        cells[others] = _one_by_one(numbers[others], digits, _NUMBER_BYTES)
    return cells


def join_cells(columns: Sequence[Cells | tuple[Cells, Ints]]) -> str:
    """Lines, each with its newline. A pair stands for the given rows of its cells."""
    pairs = [column if isinstance(column, tuple) else (column, None) for column in columns]
    ends = np.cumsum([cells.shape[1] + 1 for cells, _ in pairs]).tolist()
    count = len(pairs[0][0] if pairs[0][1] is None else pairs[0][1])
    step, parts = max(1, _BYTES_AT_ONCE // ends[-1]), []
    block = np.full((min(step, count), ends[-1]), ord("\t"), dtype=np.uint8)
    block[:, -1] = ord("\n")
    for first in range(0, count, step):
        lines, own = block[: count - first], slice(first, first + step)
        for (cells, rows), end in zip(pairs, ends, strict=True):
            chosen = cells[own] if rows is None else cells.take(rows[own], axis=0)
            lines[:, end - 1 - cells.shape[1] : end - 1] = chosen
        parts.append(lines.tobytes().translate(None, _PAD))
    return b"".join(parts).decode()


def _padded(texts: Sequence[bytes], width: int = 0) -> Cells:
    width = width or max(map(len, texts), default=1)
    return np.frombuffer(b"".join([text.ljust(width, _PAD) for text in texts]), np.uint8).reshape(-1, width)


def _one_by_one(numbers: Floats, digits: int, width: int = 0) -> Cells:
    is_known = ~np.isnan(numbers)
    values, rows = np.unique(numbers[is_known], return_inverse=True)
    choice = np.full(len(numbers), len(values))
    choice[is_known] = rows
    texts = [b"%.*g" % (digits, value + 0.0) for value in values.tolist()]
    return _padded([*texts, NA.encode()], width).take(choice, axis=0)


class _Tables(NamedTuple):
    """A number is four words: what precedes its digits, twice four digits, and its exponent."""

    digits: np.ndarray  # Of 0 to 9999, each followed by a zero byte, where a point may go.
    used: Ints  # How many of those four remain without trailing zeros.
    frames: np.ndarray  # By exponent, sign and digits used: all but the digits, which are zero bytes.


@cache
def _tables(digits: int) -> _Tables:
    figures = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10
    exponents = range(-_REACH, _REACH)
    frames = np.full((len(exponents), 2, MOST_DIGITS + 1, _NUMBER_BYTES), _PAD[0], dtype=np.uint8)
    frames[:, 1, :, 0] = ord("-")
    leads = [b"0." + b"0" * (-power - 1) if -4 <= power < 0 else b"" for power in exponents]
    tails = [b"" if -4 <= power < digits else b"e%+03d" % power for power in exponents]
    frames[..., 1:8], frames[..., 24:] = _padded(leads, 7)[:, None, None], _padded(tails, 8)[:, None, None]
    whole = np.array([max(power + 1, 0) if -4 <= power < digits else 1 for power in exponents])
    whole, used, place = whole[:, None, None, None], np.arange(MOST_DIGITS + 1)[:, None], np.arange(8)
    frames[..., 8:24:2] = np.where(place < np.maximum(whole, used), 0, _PAD[0])
    frames[..., 9:24:2] = np.where((place + 1 == whole) & (used > whole), ord("."), _PAD[0])
    return _Tables(
        (figures + ord("0")).astype("<u2").view(np.uint64).ravel(),
        ((figures > 0) * np.arange(1, 5)).max(axis=1),
        frames.view(np.uint64).reshape(-1, 4),
    )
