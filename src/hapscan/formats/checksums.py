"""Telling whether a file has changed."""

import hashlib
from pathlib import Path


def file_sha256(path: Path) -> str:
    with path.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def file_stamp(path: Path) -> list[int]:
    """What changes whenever the content may have. Unlike the date, the status time cannot be set back."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
