"""Streaming an analysis's pieces into its tables."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from hapscan.base.columns import COVARIANCE_COLUMNS, EFFECT_COLUMNS, TEST_COLUMNS
from hapscan.base.errors import InputError
from hapscan.base.layout import ACCOUNTS, COVARIANCES, EFFECTS, QC, TESTS, UNITS, Layout
from hapscan.config.report import FAMILY_WISE_ERROR
from hapscan.formats.atomic import write_json, write_text
from hapscan.formats.checksums import file_sha256
from hapscan.formats.lines import runs_by_position
from hapscan.formats.tabix import index_path, write_table
from hapscan.pipeline.batches import Group, group_of
from hapscan.pipeline.pieces import (
    DAMAGE,
    account_for,
    outcomes,
    read_blocks,
    read_statuses,
    verify_piece,
)
from hapscan.pipeline.plans import AnalysisPlan, Job
from hapscan.pipeline.stack import stack_tables

_STARTS_AT_ONCE = 200


def merge_analysis(layout: Layout, name: str) -> list[str]:
    """Returns an account of the units."""
    plan = AnalysisPlan.read(layout.analysis_plan(name))
    statuses = _count_units(layout, name, plan)
    tables = [(EFFECTS, "effects", EFFECT_COLUMNS), (TESTS, "tests", TEST_COLUMNS)]
    for stale in (layout.result(name, COVARIANCES), index_path(layout.result(name, COVARIANCES))):
        stale.unlink(missing_ok=True)
    if plan.analysis.covariances:
        tables.insert(0, (COVARIANCES, "covariances", COVARIANCE_COLUMNS))
    for file, table, columns in tables:
        lines = (line for job in plan.jobs for line in _rows_in_order(layout, job, table))
        try:
            write_table(layout.result(name, file), columns, lines)
        except DAMAGE:
            # Rows are checked as they are read. Only now is it worth reading them all to find the fault.
            _count_units(layout, name, plan, verifies_rows=True)
            raise

    rows = [(*key, *count) for key, counts in statuses.items() for count in sorted(counts.items())]
    lines_of_units = (
        "\t".join(map(str, row)) + "\n" for row in [("scan", "method", "status", "units"), *rows]
    )
    write_text(layout.result(name, UNITS), "".join(lines_of_units))
    stack_tables([layout.cached("qc", part.sources.qc) for part in plan.chromosomes], layout.result(name, QC))
    write_json(layout.result(name, ACCOUNTS), _accounts(plan) | _empirical(layout, plan))

    units = outcomes(sum(statuses.values(), Counter()))
    planned = sum(job.fits for job in plan.jobs)
    checksums = {file: file_sha256(layout.result(name, file)) for file, *_ in tables[::-1]}
    write_json(
        layout.merged(name), {"plan": plan.key, "units": {"planned": planned} | units, "sha256": checksums}
    )
    return [f"{name}: " + ", ".join(f"{count:,} {kind}" for kind, count in units.items()) + "."]


def _count_units(
    layout: Layout, name: str, plan: AnalysisPlan, verifies_rows: bool = False
) -> dict[tuple[str, str], Counter[str]]:
    """By scan and method. A piece that is lost or damaged is left for the next run to fit."""
    statuses: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    faults, faulty = [], set()

    @contextmanager
    def checked(job: Job, key: str, what: str) -> Iterator[Path]:
        path = layout.cached("pieces", key)
        try:
            yield path
        except DAMAGE as error:
            faults.append(f"{job.name}, {what}: {error}")
            faulty.add(job.name)
            path.unlink(missing_ok=True)

    for job in plan.jobs:
        for scan, pieces in job.pieces.items():
            for method, key in pieces.items():
                with checked(job, key, f"{scan}, {method}") as path:
                    if verifies_rows:
                        verify_piece(path)
                    counted = read_statuses(path)
                    account_for(counted, job.units[scan])
                    statuses[scan, method] += counted
        for scan, key in job.nulls.items():
            with checked(job, key, f"{scan}, empirical threshold") as path:
                verify_piece(path)
    if faults:
        group = Group.read(layout, group_of(name, plan.analysis))
        for batch, jobs in group.batches_with(name):
            if any(job.name in faulty for job in jobs):
                layout.fitted(group.name, batch.name).unlink(missing_ok=True)
        raise InputError(
            f"{name}: not merged, because cached results are lost or damaged in {len(faults)} places "
            f"({faults[0]}). Run again to refit them."
        )
    return dict(sorted(statuses.items()))


def _rows_in_order(layout: Layout, job: Job, table: str) -> Iterator[bytes]:
    """By position, then by scan and method as they are spelled, however the configuration lists them."""
    pieces = [
        read_blocks(layout.cached("pieces", key), table)
        for _, by_method in sorted(job.pieces.items())
        for _, key in sorted(by_method.items())
    ]
    if len(pieces) == 1:
        yield from pieces[0]
        return
    runs = [chain.from_iterable(map(runs_by_position, blocks)) for blocks in pieces]
    merged = map(itemgetter(1), heapq.merge(*runs, key=itemgetter(0)))
    while block := b"".join(islice(merged, _STARTS_AT_ONCE)):
        yield block


def _empirical(layout: Layout, plan: AnalysisPlan) -> dict[str, Any]:
    """The p-value under which one null scan in twenty has any test, if the draws were made."""
    least = np.ones(1)
    for path in [layout.cached("pieces", key) for job in plan.jobs for key in job.nulls.values()]:
        least = np.minimum(least, np.array(b"".join(read_blocks(path, "null")).split(), dtype=float))
    threshold = float(f"{min(np.quantile(least, FAMILY_WISE_ERROR), FAMILY_WISE_ERROR):.3g}")
    return {"empirical": {"threshold": threshold, "draws": len(least)}} if len(least) > 1 else {}


def _accounts(plan: AnalysisPlan) -> dict[str, Any]:
    parts = [chromosome.snps for chromosome in plan.chromosomes]
    snps: dict[str, Any] = {key: sum(part[key] for part in parts) for key in ("records", "kept")}
    for key in ("left_out", "remarks", "qc"):
        snps[key] = dict(sum((Counter(part[key]) for part in parts), Counter()))
    panel = [chromosome.panel for chromosome in plan.chromosomes if chromosome.panel]
    return {"samples": plan.samples, "snps": snps, "panel": panel or None, "warnings": plan.warnings}
