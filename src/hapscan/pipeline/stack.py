"""Joining the per-SNP tables of QC and of alignment."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from hapscan.base.layout import TABLE
from hapscan.formats.atomic import atomic_path
from hapscan.formats.bgzf import open_gzip, write_bgzf


def stack_tables(folders: Iterable[Path], target: Path) -> None:
    """Stack the chromosomes' cached tables under one header."""
    with atomic_path(target) as temporary, write_bgzf(temporary) as joined:
        for index, folder in enumerate(folders):
            with open_gzip(folder / TABLE) as part:
                if index:
                    part.readline()
                shutil.copyfileobj(part, joined)
