"""Placing panel SNPs on the study's genome build."""

import gzip
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hapscan.base.arrays import Bools, Ints
from hapscan.base.errors import InputError

UNPLACED = -1

Block = tuple[int, int, int, int]  # As the fields of Chain.

# Two typed neighbours lie on one unbroken stretch if their distance changes by less than this.
_SLACK_BASES = 1000
_SLACK_SHARE = 0.1


@dataclass(frozen=True)
class Chain:
    """The aligned blocks of one chromosome that stay on it, in order of their old position."""

    old_starts: Ints  # The first base of each block, counted from 1.
    sizes: Ints
    new_starts: Ints  # Where that base goes.
    directions: Ints  # -1 in an inverted block.

    def lift(self, positions: Ints) -> Ints:
        """New positions, or UNPLACED in a gap and on a stretch that moved to another chromosome."""
        if not len(self.sizes):
            return np.full(len(positions), UNPLACED)
        block = np.searchsorted(self.old_starts, positions, side="right") - 1
        offset = positions - self.old_starts[block]
        inside = (block >= 0) & (offset < self.sizes[block])
        return np.where(inside, self.new_starts[block] + self.directions[block] * offset, UNPLACED)


def read_chain(path: Path, chrom: str) -> Chain:
    """The part of a UCSC chain file that maps `chrom` to itself."""
    try:
        with path.open("rb") as raw:
            opener = gzip.open if raw.read(2) == b"\x1f\x8b" else open
        with opener(path, "rt", encoding="utf-8") as lines:
            blocks = _blocks_by_chromosome(path, lines)
    except (OSError, EOFError, UnicodeDecodeError, zlib.error) as error:
        raise InputError(f"{path}: cannot read the chain file ({error}). Fetch it again.") from error
    if not blocks:
        raise InputError(f"{path}: holds no chain. Give a UCSC chain file as `reference.chain`.")
    table = np.array(sorted(blocks.get(chrom, [])), dtype=np.int64).reshape(-1, 4)
    if (table[1:, 0] < table[:-1, 0] + table[:-1, 1]).any():
        raise InputError(
            f"{path}: some bases of chromosome {chrom} map to more than one place. "
            "Use a lift-over chain (.over.chain), not one of all alignments."
        )
    return Chain(*table.T)


def _blocks_by_chromosome(path: Path, lines: Iterable[str]) -> dict[str, list[Block]]:
    blocks: dict[str, list[Block]] = defaultdict(list)
    records = ((number, line.split()) for number, line in enumerate(lines, 1) if not line.startswith("#"))
    for number, fields in records:
        if not fields:
            continue
        try:
            old_chrom, new_chrom = _plain(fields[2]), _plain(fields[7])
            found = list(_blocks(fields, (sizes for _, sizes in records)))
        except (ValueError, IndexError) as error:
            raise InputError(
                f"{path}, line {number}: the chain that starts with {' '.join(fields)[:60]!r} is malformed "
                "or cut short. Give a complete UCSC chain file as `reference.chain`."
            ) from error
        if old_chrom == new_chrom:
            blocks[old_chrom] += found
    return blocks


def _plain(chrom: str) -> str:
    return chrom.upper().removeprefix("CHR")


def _blocks(header: list[str], records: Iterator[list[str]]) -> Iterator[Block]:
    old, old_end, new_length, new = (int(header[index]) for index in (5, 6, 8, 10))
    if header[0] != "chain" or header[4] != "+" or header[9] not in "+-":
        raise ValueError("not a chain header")
    for fields in records:
        size, *gaps = map(int, fields)
        # On the minus strand, the file counts from the chromosome's far end.
        yield (old + 1, size, new + 1, 1) if header[9] == "+" else (old + 1, size, new_length - new, -1)
        old_gap, new_gap = gaps or (0, 0)
        old, new = old + size + old_gap, new + size + new_gap
        if not gaps:
            break
    if old != old_end:
        raise ValueError("the blocks do not fill the chain")


def place_by_neighbours(positions: Ints, shared_old: Ints, shared_new: Ints) -> Ints:
    """Estimate new positions from SNPs whose position is known on both builds.

    Each SNP keeps its distance to the nearest shared one, and follows it through an inversion.
    """
    order = np.argsort(shared_old, kind="stable")
    old, new = shared_old[order].astype(np.int64), shared_new[order].astype(np.int64)
    if not len(old):
        return np.full(len(positions), UNPLACED)

    unbroken = _keeps_distance(np.diff(old), np.diff(new))
    slopes = np.where(unbroken, np.sign(np.diff(new)), 0)
    directions = np.where(np.append(slopes, 0) + np.insert(slopes, 0, 0) < 0, -1, 1)
    # A SNP that moved away from both its neighbours would drag others along.
    trusted = np.append(unbroken, False) | np.insert(unbroken, 0, False)
    if trusted.any():
        old, new, directions = old[trusted], new[trusted], directions[trusted]

    nearest = np.searchsorted((old[1:] + old[:-1]) / 2, positions)
    placed = new[nearest] + directions[nearest] * (positions - old[nearest])
    return np.where(placed >= 1, placed, UNPLACED)


def _keeps_distance(old_steps: Ints, new_steps: Ints) -> Bools:
    return np.abs(np.abs(new_steps) - old_steps) <= _SLACK_BASES + _SLACK_SHARE * old_steps
