"""The main test of each single SNP beside its effect, as the text of the result tables."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain, count, repeat
from pathlib import Path

import numpy as np

from hapscan.base.arrays import Bools, Ints
from hapscan.base.layout import EFFECTS, TESTS
from hapscan.formats.lines import Texts
from hapscan.formats.results import NA, select_rows

Rows = dict[str, Texts]

_KEY = ("chrom", "start", "unit", "scan", "method")
_OF_TESTS = ("neglog10p", "n", "r2", "status", "n_cases", "note")
_OF_EFFECTS = ("term", "baseline", "frequency", "beta", "se")
_SCANS = ("typed", "untyped")


def main_effects(folder: Path, traits: Sequence[str] = ()) -> Iterator[tuple[str, Rows, Ints]]:
    """Batches of tests, each with its first effect or else NA, and how many effects each has.

    With `traits`, each batch comes once for each trait, which is named first, with that trait's effects.
    Both tables are in one order, and every unit has a test.
    """
    every_test = select_rows(folder / TESTS, _KEY + _OF_TESTS, {"test": ["main"], "scan": _SCANS})
    every_effect = select_rows(folder / EFFECTS, _KEY + _OF_EFFECTS, {"model": ["main"], "scan": _SCANS})
    waiting: Rows = dict.fromkeys(_KEY + _OF_EFFECTS, np.empty(0, "S1"))
    for tests in every_test:
        places = dict(zip(_keys(tests), count()))
        owners = _owners(waiting, places)
        while (owners >= 0).all() and (more := next(every_effect, None)):
            waiting = {name: np.concatenate([cells, more[name]]) for name, cells in waiting.items()}
            owners = np.concatenate([owners, _owners(more, places)])
        effects, waiting, owners = take(waiting, owners >= 0), take(waiting, owners < 0), owners[owners >= 0]
        if not traits:
            yield "", *_joined(tests, effects, owners)
        for trait in traits:
            ending = f"@{trait}".encode()
            own = take(effects, is_own := np.strings.endswith(effects["term"], ending))
            own["term"] = np.array([term.removesuffix(ending) for term in own["term"].tolist()], np.bytes_)
            yield trait, *_joined(tests, own, owners[is_own])
    for rest in chain([waiting], every_effect):
        if len(rest["unit"]):
            unit = rest["unit"][0].decode()
            raise RuntimeError(f"{folder / EFFECTS} has effects of {unit} that {TESTS} has no test for.")


def _joined(tests: Rows, effects: Rows, owners: Ints) -> tuple[Rows, Ints]:
    counts = np.bincount(owners, minlength=len(tests["unit"]))
    firsts = np.where(counts > 0, np.cumsum(counts) - counts, len(owners))
    return tests | {name: np.append(effects[name], NA.encode())[firsts] for name in _OF_EFFECTS}, counts


def take(rows: Rows, chosen: Bools) -> Rows:
    return {name: cells[chosen] for name, cells in rows.items()}


def _keys(rows: Rows) -> list[bytes]:
    keys: list[bytes] = reduce(
        lambda left, right: left + b"\t" + right, (rows[name] for name in _KEY)
    ).tolist()
    return keys


def _owners(effects: Rows, places: dict[bytes, int]) -> Ints:
    """Each effect's place among the tests, or -1 if its test is still to come."""
    return np.fromiter(map(places.get, _keys(effects), repeat(-1)), np.int64)
