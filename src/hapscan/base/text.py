"""Bytes and lines of input files, whatever their compression, encoding and line ends."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, cast

from hapscan.base.errors import InputError

MAX_LINE_LENGTH = 256 * 2**20
MAX_WHOLE_FILE = 2**30

_GZIP = b"\x1f\x8b"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_OTHER_PACKING = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zX": "xz"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


_LEGACY = "hapscan-windows-1252"
codecs.register_error(_LEGACY, _as_windows_1252)


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file as it is on disk."""
    try:
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def is_gzipped(path: Path) -> bool:
    """Judged by the content, since browsers unpack downloads without renaming them."""
    return first_bytes(path, 2) == _GZIP


@cache
def zstandard() -> Any:
    """The standard library's module, imported only where it is needed."""
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """The content of a file that is plain, or packed with gzip or Zstandard."""
    start = first_bytes(path, 4)
    if start in _OTHER_PACKING:
        raise InputError(f"{path}: is packed with {_OTHER_PACKING[start]}. Unpack it, or use gzip.")
    opener: Any = gzip.open if start.startswith(_GZIP) else open
    damage: tuple[type[Exception], ...] = (EOFError, zlib.error, gzip.BadGzipFile)
    if start == _ZSTANDARD:
        opener, damage = zstandard().open, (EOFError, zstandard().ZstdError)
    try:
        with opener(path, "rb") as stream:
            yield cast(BinaryIO, stream)
    except damage as error:
        raise _damaged(path, str(error)) from None


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: the compressed file is truncated or damaged ({cause}; {path.stat().st_size:,} bytes "
        "on disk). Copy or download it again."
    )


def content_size(path: Path) -> int:
    """Bytes in a file once it is unpacked."""
    if not first_bytes(path, 4).startswith((_GZIP, _ZSTANDARD)):
        return path.stat().st_size
    with open_bytes(path) as stream:
        return sum(map(len, iter(lambda: stream.read(2**22), b"")))


def check_complete(path: Path, thorough: bool = True) -> None:
    """Refuse a truncated .gz. Bgzip ends on a marker; plain gzip is read through if `thorough`."""
    start = first_bytes(path, 14)
    if start.startswith(_GZIP) and start[12:] == b"BC":
        with path.open("rb") as stream:
            stream.seek(max(0, path.stat().st_size - len(_BGZF_END)))
            if stream.read() != _BGZF_END:
                raise _damaged(path, "bgzip's end-of-file marker is missing")
    elif thorough:
        content_size(path)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero halves of its ASCII characters.
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 4 > 4 * start[others::2].count(0):
            return encoding
    return None


def read_text(path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """A small file's text, and whether Windows-1252 had to be assumed."""
    with open_bytes(path) as stream:
        content = b"".join(islice(iter(partial(stream.read, 2**20), b""), MAX_WHOLE_FILE // 2**20 + 1))
    if len(content) > MAX_WHOLE_FILE:
        raise InputError(f"{path}: is over the limit of {MAX_WHOLE_FILE:,} bytes. Keep only what is needed.")
    encoding = _marked_encoding(content[:200]) or encoding
    assumed = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: byte {error.start:,} is not {encoding}. Save it as UTF-8.") from None
        text, assumed = content.decode("utf-8", errors=_LEGACY), True
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: is not a text file. Save it as text, or check the path.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), assumed


def read_lines(path: Path, first: int = 1) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped, with their numbers, in bounded memory.

    The lines before number `first` are skipped unchecked.
    """
    with open_bytes(path) as stream:
        encoding = _marked_encoding(stream.read(200))
        stream.seek(0)
        with io.TextIOWrapper(stream, encoding or "utf-8", errors="replace" if encoding else _LEGACY) as text:
            next(islice(text, first - 1, first - 1), None)
            for number, line in enumerate(iter(partial(text.readline, MAX_LINE_LENGTH + 1), ""), first):
                if len(line) > MAX_LINE_LENGTH:
                    raise InputError(
                        f"{path}, line {number}: is over the limit of {MAX_LINE_LENGTH:,} characters. "
                        "Check that this is the right file and that its line ends are intact."
                    )
                if line := line.strip():
                    yield number, line


def unquote(field: str) -> str:
    """Drop the quotes that R and spreadsheets put around a field."""
    return field[1:-1] if len(field) > 1 and field[0] == field[-1] == '"' else field
