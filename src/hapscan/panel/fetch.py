"""Downloads into a cache that projects share."""

import errno
import glob
import hashlib
import http.client
import json
import logging
import os
import time
import urllib.parse
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from hapscan.base.errors import InputError
from hapscan.base.locks import locked
from hapscan.formats.atomic import PARTIAL_PREFIX, partial_path, write_json
from hapscan.formats.checksums import file_sha256, file_stamp
from hapscan.panel.remote import AbsentFileError
from hapscan.panel.transfer import Transfer, WebPageError, is_cut

WAITS_BETWEEN_TRIES = (2.0, 10.0, 30.0, 60.0)

_ABANDONED_SECONDS = 7 * 24 * 3600
_DISK_ERRORS = (errno.EACCES, errno.EROFS, errno.ENOSPC, errno.EDQUOT)

log = logging.getLogger(__name__)


def cached_path(url: str, cache: Path) -> Path:
    """Files of one remote folder share a local one, so that a `.bed` finds its `.bim`."""
    try:
        parts = urllib.parse.urlsplit(url)
        _ = parts.port
    except ValueError as error:
        raise InputError(f"{url}: is not a URL ({error}). Check the address.") from None
    remote = PurePosixPath(parts.path)
    origin = f"{parts.scheme}://{parts.netloc}{remote.parent}?{parts.query}"
    name = PurePosixPath(urllib.parse.unquote(remote.name)).name
    if name in ("", ".."):
        raise InputError(f"{url}: the address names no file. Give the URL of the file itself.")
    return cache / hashlib.sha256(origin.encode()).hexdigest()[:12] / name


def record_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.json")


def fetch(url: str, cache: Path, *, is_guess: bool = False) -> Path:
    """The local copy of `url`, which is downloaded unless the cache holds it intact.

    If its name `is_guess`, a web page in its place means that the server lacks it.
    """
    path = cached_path(url, cache)
    if _is_intact(path):
        return path
    try:
        with _partial_file(path) as partial:
            if not _is_intact(path):  # Another run may have fetched it meanwhile.
                _download(Transfer(url, partial), path, is_guess)
    except OSError as error:
        raise InputError(
            f"{cache}: cannot write to the cache ({error}). Make room there, or set `reference.cache`."
        ) from error
    return path


def remove_abandoned(cache: Path) -> None:
    """Delete the parts of downloads that no run has taken up for a week."""
    for path in cache.glob(f"*/{PARTIAL_PREFIX}*"):
        with suppress(OSError):  # It may be another user's.
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                path.unlink()


def _is_intact(path: Path) -> bool:
    try:
        record = json.loads(record_path(path).read_text(encoding="utf-8"))
        is_same = record["stamp"] == file_stamp(path) or record["sha256"] == file_sha256(path)
    except (OSError, ValueError, KeyError):
        return False
    return is_same and not is_cut(path, thorough=False)


@contextmanager
def _partial_file(path: Path) -> Iterator[Path]:
    """Where this process alone may download `path`. With locks, that is where the last one stopped."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = path.with_name(f".{path.name}.lock")
    while True:
        with lock.open("a") as opened, locked(lock) as is_locked:
            if is_locked and not (lock.exists() and os.path.samestat(os.fstat(opened.fileno()), lock.stat())):
                continue  # Its holder has deleted it.
            try:
                if is_locked:
                    for leftover in path.parent.glob(f"{PARTIAL_PREFIX}{'?' * 8}-{glob.escape(path.name)}"):
                        leftover.unlink()
                yield path.with_name(f"{PARTIAL_PREFIX}of-{path.name}") if is_locked else partial_path(path)
                return
            finally:
                lock.unlink(missing_ok=True)


def _download(transfer: Transfer, path: Path, is_guess: bool) -> None:
    if path.exists():
        log.warning("%s is damaged or cut short, and is downloaded again.", path)
    log.info("Downloading %s", transfer.url)
    try:
        _keep_trying(transfer, is_guess)
        with transfer.partial.open("rb") as written:
            os.fsync(written.fileno())
        record = {"url": transfer.url, "bytes": transfer.size, "sha256": file_sha256(transfer.partial)}
        transfer.partial.replace(path)
        write_json(record_path(path), record | {"stamp": file_stamp(path)})
    finally:
        if not transfer.outlasts_the_run:
            transfer.discard()


def _keep_trying(transfer: Transfer, is_guess: bool) -> None:
    """A try that adds to the file is not counted as a failure."""
    url, failures = transfer.url, 0
    while True:
        try:
            transfer.complete()
            return
        except (OSError, EOFError, http.client.HTTPException) as error:
            if getattr(error, "errno", None) in _DISK_ERRORS:
                raise
            if is_guess and isinstance(error, WebPageError):
                raise AbsentFileError(f"{url}: {error}.") from None
            if failures == len(WAITS_BETWEEN_TRIES) and not transfer.has_advanced:
                kept = f" to go on from byte {transfer.size:,}" if transfer.outlasts_the_run else ""
                raise InputError(
                    f"{url}: no download after {failures + 1} tries ({error}). Check the network and run "
                    f"again{kept}, or fetch the file elsewhere and give its path."
                ) from None
            wait = WAITS_BETWEEN_TRIES[0 if transfer.has_advanced else failures]
            failures += not transfer.has_advanced
            log.warning("%s: %s. Trying again in %g s.", url, error, wait)
            time.sleep(wait)
