"""The cached rows of one chunk, scan and method, with a count of their units and rows.

A piece is a zip file, whose index and checksums show any damage. A table is cut into numbered members of
whole lines, so that neither the fit nor the merge holds all of it.
"""

import json
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import deflate
import numpy as np

from hapscan.base.statuses import FAILED, OK, SKIPPED
from hapscan.formats.atomic import atomic_path
from hapscan.formats.bgzf import LEVEL

TABLES = ("tests", "effects", "covariances", "null")  # The last has a least p-value for each draw.

_COUNTS = "counts"
_MEMBER_BYTES = 2**19


class LostUnitsError(RuntimeError):
    """The results do not account for every planned unit."""


# What reading a lost or damaged piece may raise.
DAMAGE = (FileNotFoundError, zipfile.BadZipFile, KeyError, EOFError, deflate.DeflateError, LostUnitsError)


class PieceWriter:
    def __init__(self, piece: zipfile.ZipFile) -> None:
        self.statuses: Counter[str] = Counter()  # Of each unit's main test.
        self._piece = piece
        self._rows: dict[str, list[int]] = {table: [] for table in TABLES}  # By member.

    def add(self, table: str, lines: bytes) -> None:
        first, rows = 0, self._rows[table]
        while first < len(lines):
            end = lines.find(b"\n", first + _MEMBER_BYTES) + 1 or len(lines)
            member = memoryview(lines)[first:end]
            self._piece.writestr(f"{table}/{len(rows)}", deflate.gzip_compress(member, LEVEL))
            rows.append(_count_lines(member))
            first = end

    def finish(self) -> None:
        self._piece.writestr(_COUNTS, json.dumps({"statuses": self.statuses, "rows": self._rows}))


@contextmanager
def write_piece(path: Path) -> Iterator[PieceWriter]:
    """The piece appears only if the block succeeds."""
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as piece:
        writer = PieceWriter(piece)
        yield writer
        writer.finish()


def read_statuses(path: Path) -> Counter[str]:
    with zipfile.ZipFile(path) as piece:
        return Counter(json.loads(piece.read(_COUNTS))["statuses"])


def read_blocks(path: Path, table: str) -> Iterator[bytes]:
    """Many whole lines at a time, each block checked against its checksum and its count."""
    with zipfile.ZipFile(path) as piece:
        for member, written in enumerate(json.loads(piece.read(_COUNTS))["rows"][table]):
            block = bytes(deflate.gzip_decompress(piece.read(f"{table}/{member}")))
            if (found := _count_lines(block)) != written:
                raise LostUnitsError(f"{written} rows of {table} were written, but {found} are there")
            yield block


def _count_lines(text: bytes | memoryview) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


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
