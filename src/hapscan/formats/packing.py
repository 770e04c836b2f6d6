"""Four calls to a byte, in the coding of PLINK's .bed."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hapscan.base.arrays import MISSING, Bools, Calls, Ints

Packed = NDArray[np.uint8]

_CALL_OF_CODE = np.array([2, MISSING, 1, 0], dtype=np.int8)
_BYTES_AT_ONCE = 2**15  # So that the work stays in the processor's cache.


def packed_width(count: int) -> int:
    """Bytes that hold this many calls."""
    return (count + 3) // 4


def unpack(packed: Packed, count: int, out: Calls | None = None) -> Calls:
    """The first `count` calls of each row."""
    calls = np.empty((len(packed), count), dtype=np.int8) if out is None else out
    step = max(1, _BYTES_AT_ONCE // max(packed.shape[1], 1))
    for first in range(0, len(packed), step):
        pairs = _as_words(packed[first : first + step]).view("<u2")
        calls[first : first + step] = _calls_of_pairs().take(pairs).view(np.int8)[:, :count]
    return calls


@cache
def _calls_of_pairs() -> NDArray[np.uint64]:
    """The eight calls of each two bytes as one word, so that unpacking is a single look-up."""
    of_byte = _CALL_OF_CODE[(np.arange(256)[:, None] >> [0, 2, 4, 6]) & 3].view(np.uint32).ravel()
    return np.column_stack([np.tile(of_byte, 256), np.repeat(of_byte, 256)]).view(np.uint64).ravel()


def pack(calls: Calls) -> Packed:
    """Pack along the last axis."""
    padded = np.full((*calls.shape[:-1], 4 * packed_width(calls.shape[-1])), 2, dtype=np.int8)
    padded[..., : calls.shape[-1]] = calls
    # The product moves the two low bits of each of a word's bytes into its last byte.
    bits = ((padded.view("<u4") & 0x0303_0303) * 0x0104_1040 >> 24).astype(np.uint8)
    return ~(bits ^ (bits >> 1 & 0x55))  # MISSING, 0, 1 and 2 are coded 1, 3, 2 and 0.


class GroupCounter:
    """Counts the genotypes of some groups of samples in packed calls."""

    def __init__(self, groups: Sequence[Bools]) -> None:
        distinct = {group.tobytes(): group for group in groups}
        self._places = [list(distinct).index(group.tobytes()) for group in groups]
        self._sizes = [np.count_nonzero(group) for group in distinct.values()]
        # The low bit of each member's call.
        self._members = [
            _as_words(pack(np.where(group, np.int8(MISSING), np.int8(2)))) for group in distinct.values()
        ]

    def __call__(self, packed: Packed) -> list[Ints]:
        """For each group, rows by 3: how many of its samples have 0, 1 and 2 copies."""
        words = _as_words(packed)
        high = words >> 1
        both, counts = words & high, []
        for size, members in zip(self._sizes, self._members, strict=True):
            none, at_most_one, none_or_missing = (
                _bits_by_row(bits & members) for bits in (both, high, words)
            )
            two = size - at_most_one - none_or_missing + none
            counts.append(np.column_stack([none, at_most_one - none, two]))
        return [counts[place] for place in self._places]


def _bits_by_row(words: np.ndarray) -> Ints:
    return np.bitwise_count(words).sum(axis=1, dtype=np.uint32).astype(np.int64)


def _as_words(packed: Packed) -> NDArray[np.uint64]:
    padded = np.zeros((*packed.shape[:-1], -(-packed.shape[-1] // 8) * 8), dtype=np.uint8)
    padded[..., : packed.shape[-1]] = packed
    return padded.view("<u8")
