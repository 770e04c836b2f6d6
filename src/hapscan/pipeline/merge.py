"""Streaming an analysis's pieces into its tables."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from operator import itemgetter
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
from hapscan.pipeline.batches import Batch, batches_of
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
    statuses = _count_units(layout, name, batches_of(plan))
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
            _count_units(layout, name, batches_of(plan), verifies_rows=True)
            raise

    rows = [(*key, *count) for key, counts in statuses.items() for count in sorted(counts.items())]
    lines_of_units = (
        "\t".join(map(str, row)) + "\n" for row in [("scan", "method", "status", "units"), *rows]
    )
    write_text(layout.result(name, UNITS), "".join(lines_of_units))
    stack_tables([layout.cached("qc", part.sources.qc) for part in plan.chromosomes], layout.result(name, QC))
    write_json(layout.result(name, ACCOUNTS), _accounts(plan) | _empirical(layout, name, plan))

    units = outcomes(sum(statuses.values(), Counter()))
    planned = sum(job.fits for job in plan.jobs)
    checksums = {file: file_sha256(layout.result(name, file)) for file, *_ in tables[::-1]}
    write_json(
        layout.merged(name), {"plan": plan.key, "units": {"planned": planned} | units, "sha256": checksums}
    )
    return [f"{name}: " + ", ".join(f"{count:,} {kind}" for kind, count in units.items()) + "."]


def _count_units(
    layout: Layout, name: str, batches: list[Batch], verifies_rows: bool = False
) -> dict[tuple[str, str], Counter[str]]:
    statuses: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    faults = []
    for receipt, job in [(layout.fitted(name, batch.name), job) for batch in batches for job in batch.jobs]:
        for scan, pieces in job.pieces.items():
            for method, key in pieces.items():
                path, what = layout.cached("pieces", key), f"{job.name}, {scan}, {method}"
                try:
                    if verifies_rows:
                        verify_piece(path)
                    counted = read_statuses(path)
                    account_for(counted, job.units[scan])
                except DAMAGE as error:
                    faults.append(f"{what}: {error}")
                    path.unlink(missing_ok=True)
                    receipt.unlink(missing_ok=True)
                else:
                    statuses[scan, method] += counted
    if faults:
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


def _empirical(layout: Layout, name: str, plan: AnalysisPlan) -> dict[str, Any]:
    """The p-value under which one null scan in twenty has any test, if the draws were made."""
    least = np.ones(1)
    for batch in batches_of(plan):
        for path in [layout.cached("pieces", key) for job in batch.jobs for key in job.nulls.values()]:
            try:
                least = np.minimum(least, np.array(b"".join(read_blocks(path, "null")).split(), dtype=float))
            except DAMAGE as error:
                path.unlink(missing_ok=True)
                layout.fitted(name, batch.name).unlink(missing_ok=True)
                raise InputError(
                    f"{name}: not merged, because a cached result is lost or damaged ({error}). Run again."
                ) from None
    threshold = float(f"{min(np.quantile(least, FAMILY_WISE_ERROR), FAMILY_WISE_ERROR):.3g}")
    return {"empirical": {"threshold": threshold, "draws": len(least)}} if len(least) > 1 else {}


def _accounts(plan: AnalysisPlan) -> dict[str, Any]:
    parts = [chromosome.snps for chromosome in plan.chromosomes]
    snps: dict[str, Any] = {key: sum(part[key] for part in parts) for key in ("records", "kept")}
    for key in ("left_out", "remarks", "qc"):
        snps[key] = dict(sum((Counter(part[key]) for part in parts), Counter()))
    panel = [chromosome.panel for chromosome in plan.chromosomes if chromosome.panel]
    return {"samples": plan.samples, "snps": snps, "panel": panel or None, "warnings": plan.warnings}
