"""One download, which may take several tries and several runs."""

import json
import logging
import time
from pathlib import Path

from hapscan.base.errors import InputError
from hapscan.base.text import check_complete, content_size, first_bytes
from hapscan.panel.remote import Version, open_remote

_BLOCK = 1 << 20
_GZIP = b"\x1f\x8b"
_SECONDS_BETWEEN_NEWS = 10

log = logging.getLogger(__name__)


class WebPageError(OSError):
    """A page came in place of the file."""


class Transfer:
    """The bytes that have come so far. A note beside them says of which version of the file they are."""

    def __init__(self, url: str, partial: Path) -> None:
        self.url, self.partial, self._note = url, partial, partial.with_name(f"{partial.name}.json")
        self.has_advanced = False  # Whether the last try added to what earlier ones had brought.
        self._unconfirmed_size: int | None = None
        try:
            self._version = Version(*json.loads(self._note.read_text(encoding="utf-8")))
        except (FileNotFoundError, ValueError, TypeError):
            self._version = Version()

    @property
    def size(self) -> int:
        return self.partial.stat().st_size if self.partial.exists() else 0

    @property
    def outlasts_the_run(self) -> bool:
        """Later, its size alone would not show that the file on the server is the same."""
        return bool(self.size and self._version.size and self._version.tag)

    def complete(self) -> None:
        """One more try. If it returns, `partial` is the whole file."""
        self.has_advanced = False
        shows_cuts = self.size == self._version.size or self._receive()
        if self._version.size is not None and self.size < self._version.size:
            raise EOFError(f"received {self.size:,} of {self._version.size:,} bytes")
        start = first_bytes(self.partial, 64).lstrip().lower()
        if not start or start.startswith((b"<!doctype html", b"<html")):
            self.discard()
            raise WebPageError("the server sent a web page or nothing in place of the file")
        if start.startswith(_GZIP):
            if is_cut(self.partial, thorough=True):
                self.discard()
                raise EOFError("the compressed file is cut short or damaged")
        elif not shows_cuts and self.size != self._unconfirmed_size:
            # The server gave no length, so only a second copy can show that this one is whole.
            is_first, self._unconfirmed_size = self._unconfirmed_size is None, self.size
            if not is_first:
                raise EOFError("two copies differ in length")
            self.complete()

    def discard(self) -> None:
        self.partial.unlink(missing_ok=True)
        self._note.unlink(missing_ok=True)
        self._version, self.has_advanced = Version(), False

    def _receive(self) -> bool:
        start = self.size if self.size < (self._version.size or 0) else 0
        with open_remote(self.url, start, self._version) as reply:
            if not reply.start:
                self.discard()
                self._version = reply.version
                if reply.version.tag:
                    self._note.write_text(json.dumps(reply.version), encoding="utf-8")
            told, total = time.monotonic(), f"{reply.version.size / 1e6:,.0f}" if reply.version.size else "?"
            with self.partial.open("ab") as copy:
                while block := reply.read(_BLOCK):
                    copy.write(block)
                    self.has_advanced = reply.start > 0
                    if time.monotonic() > told + _SECONDS_BETWEEN_NEWS:
                        told = time.monotonic()
                        log.info("%s of %s MB of %s", f"{copy.tell() / 1e6:,.0f}", total, self.url)
        return reply.shows_cuts


def is_cut(path: Path, *, thorough: bool) -> bool:
    """Cut between two blocks, bgzip still decompresses, and lacks only its end marker."""
    try:
        check_complete(path, thorough=False)
        if thorough:
            content_size(path)
    except InputError:
        return True
    return False
