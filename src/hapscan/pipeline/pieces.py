"""The cached rows of one chunk, scan and method."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from hapscan.base.columns import TEST_COLUMNS
from hapscan.base.statuses import FAILED, OK, SKIPPED
from hapscan.formats.atomic import atomic_path

_TEST = list(TEST_COLUMNS).index("test")
_STATUS = list(TEST_COLUMNS).index("status")
_STATUS_OF_MAIN = re.compile(
    rf"\n(?:[^\t]*+\t){{{_TEST}}}main\t(?:[^\t]*+\t){{{_STATUS - _TEST - 1}}}([^\t\n]*+)"
)
_CHARACTERS_AT_ONCE = 2**18


class LostUnitsError(RuntimeError):
    """The results do not account for every planned unit."""


def write_piece(path: Path, tables: dict[str, list[str]]) -> None:
    # A zip file, because it checksums each table.
    with (
        atomic_path(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as piece,
    ):
        for table, texts in tables.items():
            with piece.open(table, "w", force_zip64=True) as packed:
                packed.writelines(text.encode() for text in texts)


def read_piece(path: Path, table: str) -> Iterator[str]:
    for block in read_blocks(path, table):
        yield from io.StringIO(block, newline="\n")


def read_blocks(path: Path, table: str) -> Iterator[str]:
    """Many whole lines at a time."""
    with zipfile.ZipFile(path) as piece, io.TextIOWrapper(piece.open(table), "utf-8", newline="\n") as lines:
        while block := lines.read(_CHARACTERS_AT_ONCE):
            yield block + lines.readline()


def verify_piece(path: Path) -> None:
    with zipfile.ZipFile(path) as piece:
        if table := piece.testzip():
            raise zipfile.BadZipFile(f"its {table} do not match their checksum")


def account_for(tests: Iterable[str], planned: int, what: str) -> Counter[str]:
    """Count the units by the status of their main test, and refuse unless they are all there."""
    statuses: Counter[str] = Counter()
    for lines in tests:
        statuses.update(_STATUS_OF_MAIN.findall("\n" + lines))
    fitted, skipped, failed = outcomes(statuses).values()
    if not planned == fitted + skipped + failed == statuses.total():
        raise LostUnitsError(
            f"{what}: {planned} units were planned, but {fitted} are fitted, {skipped} skipped and {failed} "
            f"failed, of {statuses.total()} in the results"
        )
    return statuses


def outcomes(statuses: Counter[str]) -> dict[str, int]:
    kinds = {"fitted": (OK,), "skipped": SKIPPED, "failed": FAILED}
    return {kind: sum(statuses[status] for status in members) for kind, members in kinds.items()}
