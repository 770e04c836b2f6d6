"""Named arrays in one file that is mapped into memory. Equal content gives equal bytes."""

import json
import math
import mmap
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from hapscan.base.arrays import Ints
from hapscan.base.errors import InputError
from hapscan.formats.atomic import atomic_path

# The arrays come first, then a JSON index, its length and this mark.
_MARK = b"hapscan1"
_WORD = 8
_SPOOLED_BYTES = 2**22
_SPARSE = 4  # Rows further apart than this are decoded one by one.
_ROWS_BETWEEN_RELEASES = 1000


class ArrayWriter:
    """Writes arrays one after another. `details` is saved with them."""

    def __init__(self, stream: BinaryIO) -> None:
        self.details: dict[str, Any] = {}
        self._stream = stream
        self._index: dict[str, tuple[int, str, list[int]]] = {}

    def add(self, name: str, values: np.ndarray) -> None:
        self.add_blocks(name, [values], values.dtype, values.shape[1:])

    def add_blocks(
        self, name: str, blocks: Iterable[np.ndarray], dtype: Any, row_shape: tuple[int, ...]
    ) -> None:
        """An array that is never in memory as a whole."""
        self._stream.write(bytes(-self._stream.tell() % _WORD))
        start, rows = self._stream.tell(), 0
        for block in blocks:
            self._stream.write(np.ascontiguousarray(block, dtype).data)
            rows += len(block)
        self._index[name] = (start, np.dtype(dtype).str, [rows, *row_shape])

    def add_text(self, name: str, blocks: Iterable[Sequence[str]]) -> None:
        """Strings without line breaks, a block at a time."""
        with tempfile.SpooledTemporaryFile(_SPOOLED_BYTES) as spool:

            def letters() -> Iterator[np.ndarray]:
                written = 0
                for values in blocks:
                    block = np.frombuffer("\n".join([*values, ""]).encode(), dtype=np.uint8)
                    spool.write((np.flatnonzero(block == ord("\n")).astype(np.int64) + written + 1).data)
                    written += len(block)
                    yield block

            spool.write(bytes(_WORD))
            self.add_blocks(name, letters(), np.uint8, ())
            self.add_spill(f"{name}/starts", spool, np.int64)

    def add_spill(self, name: str, spill: IO[bytes], dtype: Any) -> None:
        """The numbers that were written to a temporary file."""
        spill.seek(0)
        parts = iter(lambda: spill.read(_SPOOLED_BYTES), b"")
        self.add_blocks(name, (np.frombuffer(part, dtype) for part in parts), dtype, ())

    def row(self, name: str, row: int) -> np.ndarray:
        """One row of an array that has been added."""
        start, dtype, shape = self._index[name]
        size = math.prod(shape[1:]) * np.dtype(dtype).itemsize
        self._stream.flush()
        return np.frombuffer(os.pread(self._stream.fileno(), size, start + row * size), dtype)

    def finish(self) -> None:
        index = json.dumps({"arrays": self._index, "details": self.details}).encode()
        self._stream.write(index + len(index).to_bytes(_WORD, "little") + _MARK)


@contextmanager
def write_arrays(path: Path) -> Iterator[ArrayWriter]:
    """The file appears only if the block succeeds."""
    with atomic_path(Path(path)) as temporary, temporary.open("w+b") as stream:
        writer = ArrayWriter(stream)
        yield writer
        writer.finish()


class ArrayFile:
    """Opening one reads only its index."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._bytes = np.frombuffer(self._map, dtype=np.uint8)
        if self._bytes[-_WORD:].tobytes() != _MARK:
            raise InputError(f"{path}: is not a complete working file of this version of hapscan. Delete it.")
        length = int.from_bytes(self._bytes[-2 * _WORD : -_WORD].tobytes(), "little")
        index = json.loads(self._bytes[-2 * _WORD - length : -2 * _WORD].tobytes())
        self._index = index["arrays"]
        self.details: dict[str, Any] = index["details"]

    def __contains__(self, name: str) -> bool:
        return name in self._index

    def __getitem__(self, name: str) -> np.ndarray:
        start, dtype, shape = self._index[name]
        size = math.prod(shape) * np.dtype(dtype).itemsize
        return self._bytes[start : start + size].view(dtype).reshape(shape)

    def get(self, name: str) -> np.ndarray | None:
        return self[name] if name in self._index else None

    def take(self, name: str, rows: slice | Ints) -> np.ndarray:
        """Some rows: a copy, unless they are a slice."""
        taken = self[name][rows]
        self.release()
        return taken

    def release(self) -> None:
        """Let go of the pages, or all that was ever read would count as memory. Arrays stay valid."""
        self._map.madvise(mmap.MADV_DONTNEED)

    def text(self, name: str, rows: slice | Ints = slice(None)) -> list[str]:
        """Some of the strings of `add_text`. Only the stretch that holds them is decoded."""
        starts = self[f"{name}/starts"]
        chosen = np.arange(*rows.indices(len(starts) - 1)) if isinstance(rows, slice) else np.asarray(rows)
        if not len(chosen):
            return []
        first, last = chosen.min(), chosen.max()
        if last - first > _SPARSE * len(chosen):
            return self._scattered_text(name, chosen)
        stretch = self[name][starts[first] : starts[last + 1]].tobytes().decode().split("\n")
        self.release()
        return [stretch[row] for row in (chosen - first).tolist()]

    def _scattered_text(self, name: str, rows: Ints) -> list[str]:
        letters, found = self[name].data, []
        for start in range(0, len(rows), _ROWS_BETWEEN_RELEASES):
            some = rows[start : start + _ROWS_BETWEEN_RELEASES]
            borders = self.take(f"{name}/starts", np.column_stack([some, some + 1])).tolist()
            found += [str(letters[begin : end - 1], "utf-8") for begin, end in borders]
        self.release()
        return found
