"""Downloads into a cache that projects share."""

import gzip
import hashlib
import http.client
import json
import logging
import time
import urllib.error
import urllib.parse
import urllib.request
import zlib
from pathlib import Path, PurePosixPath

from hapscan.base.errors import InputError
from hapscan.formats.atomic import atomic_path, write_json
from hapscan.formats.checksums import file_sha256, file_stamp

WAITS_BETWEEN_TRIES = (2.0, 10.0, 30.0, 60.0)
TIMEOUT_SECONDS = 120

_BLOCK = 1 << 20
_PASSING_HTTP_ERRORS = (408, 425, 429)

log = logging.getLogger(__name__)


class AbsentFileError(InputError):
    """The server says that it has no such file."""


def cached_path(url: str, cache: Path) -> Path:
    """Files of one remote folder share a local one, so that a `.bed` finds its `.bim`."""
    parts = urllib.parse.urlsplit(url)
    remote = PurePosixPath(parts.path)
    origin = f"{parts.scheme}://{parts.netloc}{remote.parent}?{parts.query}"
    name = PurePosixPath(urllib.parse.unquote(remote.name)).name
    if name in ("", ".."):
        raise InputError(f"{url}: the address names no file. Give the URL of the file itself.")
    return cache / hashlib.sha256(origin.encode()).hexdigest()[:12] / name


def record_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.json")


def fetch(url: str, cache: Path) -> Path:
    """The local copy of `url`, which is downloaded unless the cache holds it intact."""
    path = cached_path(url, cache)
    if _is_intact(path):
        return path
    for wait in (*WAITS_BETWEEN_TRIES, None):
        try:
            _download(url, path)
            break
        except (OSError, EOFError, zlib.error, http.client.HTTPException) as error:
            _give_up_if_final(url, cache, error, is_last_try=wait is None)
            log.warning("%s: %s. Trying again in %g s.", url, error, wait)
            time.sleep(wait or 0)
    return path


def _give_up_if_final(url: str, cache: Path, error: Exception, is_last_try: bool) -> None:
    if isinstance(error, urllib.error.HTTPError):
        error.close()
        if error.code < 500 and error.code not in _PASSING_HTTP_ERRORS:
            kind = AbsentFileError if error.code == 404 else InputError
            raise kind(f"{url}: {error}. Check the address, or set `reference.base_url` to a mirror.")
    if isinstance(error, PermissionError):
        raise InputError(f"{cache}: cannot write to the cache ({error}). Set `reference.cache`.")
    if is_last_try:
        raise InputError(
            f"{url}: no download after {len(WAITS_BETWEEN_TRIES) + 1} tries ({error}). Check the network "
            "and run again, or fetch the file elsewhere and give its path."
        )


def _is_intact(path: Path) -> bool:
    try:
        record = json.loads(record_path(path).read_text(encoding="utf-8"))
        intact = record["stamp"] == file_stamp(path) or record["sha256"] == file_sha256(path)
    except (FileNotFoundError, ValueError, KeyError):
        return False
    if not intact:
        log.warning("%s no longer has its recorded checksum, and is downloaded again.", path)
    return intact


def _download(url: str, path: Path) -> None:
    log.info("Downloading %s", url)
    address = urllib.parse.quote(url, safe="%/:=&?~#+!$,;'@()*[]")
    with atomic_path(path) as temporary:
        with urllib.request.urlopen(address, timeout=TIMEOUT_SECONDS) as source, temporary.open("wb") as copy:
            announced = source.headers.get("Content-Length")
            while block := source.read(_BLOCK):
                copy.write(block)
        size = temporary.stat().st_size
        if announced is not None and size != int(announced):
            raise EOFError(f"received {size} of {announced} bytes")
        _check_content(temporary)
        checksum = file_sha256(temporary)
    write_json(record_path(path), {"url": url, "bytes": size, "sha256": checksum, "stamp": file_stamp(path)})


def _check_content(path: Path) -> None:
    """Refuse what a proxy or a dropped connection can deliver as a success."""
    with path.open("rb") as raw:
        start = raw.read(64).lstrip().lower()
    if not start or start.startswith((b"<!doctype html", b"<html")):
        raise OSError("the server sent a web page or nothing in place of the file")
    if path.suffix in (".gz", ".bgz", ".bcf") and start.startswith(b"\x1f\x8b"):
        with gzip.open(path) as content:
            while content.read(_BLOCK):
                pass
