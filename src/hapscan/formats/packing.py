"""Four calls to a byte, in the coding of PLINK's .bed."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hapscan.base.arrays import MISSING, Bools, Calls, Ints

Packed = NDArray[np.uint8]

_CALL_OF_CODE = np.array([2, MISSING, 1, 0], dtype=np.int8)
# The four calls of each byte as one word, so that unpacking is a single look-up.
_WORD_OF_BYTE = _CALL_OF_CODE[(np.arange(256)[:, None] >> [0, 2, 4, 6]) & 3].view(np.uint32).ravel()
_LOW_BITS = np.uint64(0x5555_5555_5555_5555)


def packed_width(count: int) -> int:
    """Bytes that hold this many calls."""
    return (count + 3) // 4


def unpack(packed: Packed, count: int) -> Calls:
    """The first `count` calls along the last axis."""
    return np.ascontiguousarray(_WORD_OF_BYTE.take(packed).view(np.int8)[..., :count])


def pack(calls: Calls) -> Packed:
    """Pack along the last axis."""
    codes = np.zeros((*calls.shape[:-1], 4 * packed_width(calls.shape[-1])), dtype=np.uint8)
    # MISSING, 0, 1 and 2 are coded 1, 3, 2 and 0: two bits each of the constant.
    codes[..., : calls.shape[-1]] = np.uint8(0b00_10_11_01) >> (2 * (calls + 1)).view(np.uint8) & 3
    words = codes.view("<u4")
    return (words | words >> 6 | words >> 12 | words >> 18).astype(np.uint8)


def packed_counts(packed: Packed, groups: Sequence[Bools]) -> list[Ints]:
    """For each group of samples, rows by 3: how many of them have 0, 1 and 2 copies."""
    words = _as_words(packed)
    high = words >> 1
    both, counts = words & high, {}
    for key, group in {group.tobytes(): group for group in groups}.items():
        members = _as_words(pack(np.where(group, np.int8(MISSING), np.int8(2))))  # The low bit of each.
        none, at_most_one, none_or_missing = (_bits_by_row(bits & members) for bits in (both, high, words))
        two = np.count_nonzero(group) - at_most_one - none_or_missing + none
        counts[key] = np.column_stack([none, at_most_one - none, two])
    return [counts[group.tobytes()] for group in groups]


def missing_counts(packed: Packed) -> Ints:
    """The missing calls in each row."""
    words = _as_words(packed)
    return _bits_by_row(words & ~(words >> 1) & _LOW_BITS)


def _bits_by_row(words: np.ndarray) -> Ints:
    return np.bitwise_count(words).sum(axis=1, dtype=np.uint32).astype(np.int64)


def _as_words(packed: Packed) -> NDArray[np.uint64]:
    padded = np.zeros((*packed.shape[:-1], -(-packed.shape[-1] // 8) * 8), dtype=np.uint8)
    padded[..., : packed.shape[-1]] = packed
    return padded.view("<u8")
