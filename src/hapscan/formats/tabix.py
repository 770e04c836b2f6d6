"""Writing bgzipped, tabix-indexed text. The merge needs no more, so this imports no pandas."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import pysam

from hapscan.formats.atomic import atomic_path
from hapscan.formats.bgzf import write_bgzf

# A .tbi index cannot address positions from here on.
MAX_POSITION = 2**29


def index_path(path: Path) -> Path:
    return path.with_name(path.name + ".tbi")


def write_table(path: Path, columns: Iterable[str], texts: Iterable[str | bytes]) -> None:
    """Write sorted lines, any number at a time, and their index. The bytes depend on the text alone."""
    with atomic_path(index_path(path)) as index, atomic_path(path) as table:
        with write_bgzf(table) as compressed:
            for text in chain(["#" + "\t".join(columns) + "\n"], texts):
                compressed.write(text.encode() if isinstance(text, str) else text)
        pysam.tabix_index(str(table), seq_col=0, start_col=1, end_col=2, index=str(index), force=True)
