"""The cached rows of one chunk, scan and method, with a count of their units and rows."""

import io
import json
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from hapscan.base.statuses import FAILED, OK, SKIPPED
from hapscan.formats.atomic import atomic_path

TABLES = ("tests", "effects")

_COUNTS = "counts"
_CHARACTERS_AT_ONCE = 2**18


class LostUnitsError(RuntimeError):
    """The results do not account for every planned unit."""


def write_piece(path: Path, tables: dict[str, list[str]], statuses: Counter[str]) -> None:
    rows = {table: sum(text.count("\n") for text in texts) for table, texts in tables.items()}
    # A zip file, because it checksums each table.
    with (
        atomic_path(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as piece,
    ):
        for table, texts in tables.items():
            with piece.open(table, "w", force_zip64=True) as packed:
                packed.writelines(text.encode() for text in texts)
        piece.writestr(_COUNTS, json.dumps({"statuses": statuses, "rows": rows}))


def read_statuses(path: Path) -> Counter[str]:
    with zipfile.ZipFile(path) as piece:
        return Counter(json.loads(piece.read(_COUNTS))["statuses"])


def read_blocks(path: Path, table: str) -> Iterator[str]:
    """Many whole lines at a time. Their checksum and their number are checked after the last."""
    with zipfile.ZipFile(path) as piece, io.TextIOWrapper(piece.open(table), "utf-8", newline="\n") as lines:
        written, found = json.loads(piece.read(_COUNTS))["rows"][table], 0
        while block := lines.read(_CHARACTERS_AT_ONCE):
            block += lines.readline()
            found += block.count("\n")
            yield block
    if found != written:
        raise LostUnitsError(f"{written} rows of {table} were written, but {found} are there")


def verify_piece(path: Path) -> None:
    for table in TABLES:
        for _ in read_blocks(path, table):
            pass


def account_for(statuses: Counter[str], planned: int) -> None:
    """Refuse unless every planned unit is counted, by the status of its main test."""
    fitted, skipped, failed = outcomes(statuses).values()
    if not planned == fitted + skipped + failed == statuses.total():
        raise LostUnitsError(
            f"{planned} units were planned, but {fitted} are fitted, {skipped} skipped and {failed} "
            f"failed, of {statuses.total()} in the results"
        )


def outcomes(statuses: Counter[str]) -> dict[str, int]:
    kinds = {"fitted": (OK,), "skipped": SKIPPED, "failed": FAILED}
    return {kind: sum(statuses[status] for status in members) for kind, members in kinds.items()}
