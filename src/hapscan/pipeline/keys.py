"""Keys that change exactly when what they stand for does."""

import hashlib
import json
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from hapscan.base.errors import InputError
from hapscan.base.layout import Layout, read_json
from hapscan.formats.atomic import write_json
from hapscan.formats.checksums import file_sha256, file_stamp
from hapscan.pipeline.libraries import DECISIVE, imported_version, pinned_version

PACKAGE = Path(__file__).resolve().parents[1]

# The scan depends on every source file but these, so that a new module can never be overlooked.
_OUTSIDE_THE_SCAN = ("report/", "config/report.py", "simulate/", "commands/", "bundled/")


def key_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def plain_name(chrom: str) -> str:
    """A chromosome's name as part of a file's."""
    is_plain = re.fullmatch(r"[A-Za-z0-9_]{1,40}", chrom)
    return f"chr{chrom}" if is_plain else f"contig_{key_of(chrom)[:8]}"


def code_key(files: Iterable[Path]) -> str:
    return key_of({path.relative_to(PACKAGE).as_posix(): file_sha256(path) for path in files})


@cache
def scan_code(in_conda: bool = False) -> str:
    """The version of all that decides a result: hapscan's source and the jobs' libraries."""
    files = [
        path
        for path in PACKAGE.rglob("*.py")
        if not path.relative_to(PACKAGE).as_posix().startswith(_OUTSIDE_THE_SCAN)
    ]
    return key_of(code_key(files), list(map(pinned_version if in_conda else imported_version, DECISIVE)))


@cache
def report_code() -> str:
    files = (PACKAGE / "report").rglob("*")
    source = code_key(path for path in files if path.is_file() and path.parent.name != "__pycache__")
    return key_of(source, scan_code())


def stamp_or_none(path: Path) -> list[int] | None:
    """A missing file is left for the step that reads it to explain."""
    try:
        return file_stamp(path)
    except OSError:
        return None


def checksum(layout: Layout, path: Path) -> str:
    """The SHA-256 of an input, which is read again only if it may have changed."""
    memo = layout.cached("checksums", key_of(path))
    try:
        stamp = file_stamp(path)
        if memo.exists() and (known := read_json(memo))["stamp"] == stamp:
            return str(known["sha256"])
        sha256 = file_sha256(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    write_json(memo, {"stamp": stamp, "sha256": sha256})
    return sha256


def require_unchanged(layout: Layout, checksums: dict[str, str]) -> None:
    """Keep what was read from new content from being cached under the key of the old."""
    for path, sha256 in checksums.items():
        if checksum(layout, Path(path)) != sha256:
            raise InputError(f"{path}: changed during the run. Run again once the file is complete.")
