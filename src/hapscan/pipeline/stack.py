"""Joining the per-SNP tables of QC and of alignment."""

import gzip
import shutil
from collections.abc import Iterable
from pathlib import Path

from hapscan.base.layout import TABLE
from hapscan.formats.atomic import atomic_path


def stack_tables(folders: Iterable[Path], target: Path) -> None:
    """Stack the chromosomes' cached tables under one header."""
    with (
        atomic_path(target) as temporary,
        temporary.open("wb") as raw,
        gzip.GzipFile("", "wb", compresslevel=1, fileobj=raw, mtime=0) as joined,
    ):
        for index, folder in enumerate(folders):
            with gzip.open(folder / TABLE) as part:
                if index:
                    part.readline()
                shutil.copyfileobj(part, joined)
