"""Writing bgzipped, tabix-indexed text. The merge needs no more, so this imports no pandas."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pysam

from hapscan.base.errors import InputError
from hapscan.formats.atomic import atomic_path
from hapscan.formats.bgzf import BgzfWriter, write_bgzf

# A .tbi index cannot address positions from here on.
MAX_POSITION = 2**29


def index_path(path: Path) -> Path:
    return path.with_name(path.name + ".tbi")


def chromosomes_of(path: Path) -> list[str]:
    try:
        with pysam.TabixFile(str(path), encoding="utf-8") as table:
            return list(table.contigs)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: it or its index is damaged ({error}). Copy or make both again.") from None


@contextmanager
def table_writer(path: Path, columns: Iterable[str]) -> Iterator[BgzfWriter]:
    """For sorted lines, any number at a time. The table's and the index's bytes depend on the text alone."""
    with atomic_path(index_path(path)) as index, atomic_path(path) as table:
        with write_bgzf(table) as compressed:
            compressed.write(("#" + "\t".join(columns) + "\n").encode())
            yield compressed
        pysam.tabix_index(str(table), seq_col=0, start_col=1, end_col=2, index=str(index), force=True)


def write_table(path: Path, columns: Iterable[str], texts: Iterable[str | bytes]) -> None:
    with table_writer(path, columns) as table:
        for text in texts:
            table.write(text.encode() if isinstance(text, str) else text)
