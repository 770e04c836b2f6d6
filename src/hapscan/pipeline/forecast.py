"""What a scan would lose and how long it would take, from the part of the study that `check` read."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Ints
from hapscan.base.errors import InputError
from hapscan.base.statuses import OK, Status
from hapscan.base.wording import counted, duration, listed
from hapscan.config.analysis import Scan
from hapscan.config.root import Config
from hapscan.formats.screening import BY_CHOICE
from hapscan.formats.source import GenotypeSource
from hapscan.formats.store import Store
from hapscan.pipeline.batches import genotyped_rows, group_of, unit_seconds
from hapscan.pipeline.request import scans_of
from hapscan.pipeline.resources import seconds_beside_fits
from hapscan.pipeline.validation import Validation

_NOT_SCANNED = ("Y", "MT")
_REASONS_SHOWN = 3
_SNPS_TO_JUDGE_BY = 1000


@dataclass
class _Tally:
    """Of one analysis."""

    passed: int = 0
    lost: Counter[str] = field(default_factory=Counter)
    windows: int = 0
    spans: list[Ints] = field(default_factory=list)  # Of the windows that are too long.
    untyped: int = 0
    without_tags: int = 0


def within(config: Config, chrom: str, positions: Ints) -> Bools:
    inside = np.zeros(len(positions), dtype=bool)
    for start, end in config.spans(chrom):
        inside |= (start <= positions) & (positions <= end)
    return inside


class Forecast:
    def __init__(self, config: Config, source: GenotypeSource, found: Validation) -> None:
        self.config, self.source, self.found = config, source, found
        self.tallies = {name: _Tally() for name in found.subjects}
        self._records = 0  # That the tallies are of.
        self._whole: set[str] = set()

    def add(self, store: Store, qc: dict[str, pd.DataFrame], untyped: Ints | None) -> None:
        """A chromosome or its start, with each analysis's QC and the positions of the untyped SNPs."""
        config, chrom, left_out = self.config, store.chrom, store.left_out()
        inside = within(config, chrom, store.positions)
        if store.account["complete"]:
            self._whole.add(chrom)
        if store.account["complete"] or inside.any():
            left_out = left_out[within(config, chrom, left_out["pos"].to_numpy())]
            untyped = None if untyped is None else untyped[within(config, chrom, untyped)]
        else:
            inside[:] = True  # The regions lie further on, and are taken to be like this part.
        self._records += int(inside.sum()) + len(left_out)

        size = config.windows.size
        for name, tally in self.tallies.items():
            statuses = qc[name]["status"].to_numpy()
            tally.lost.update(left_out["reason"][~left_out["reason"].isin(BY_CHOICE)])
            if chrom in _NOT_SCANNED:
                tally.lost["on Y or MT"] += int(inside.sum())
                continue
            account = self.found.accounts[name]
            if chrom == "X" and 2 * account["unknown_sex"] >= len(self.found.subjects[name].samples):
                statuses = np.where(store.column("haploid_males"), Status.SEX_UNKNOWN.value, statuses)
            passed = statuses == OK
            tally.lost.update(statuses[inside & ~passed])
            tally.passed += int((inside & passed).sum())
            in_windows = qc[name]["in_windows"].to_numpy() & passed
            positions = store.positions[in_windows]
            if untyped is not None:
                tally.untyped += len(untyped)
                tally.without_tags += _count_far(untyped, positions, config.untyped.distance, store)
            starts = np.flatnonzero(inside[in_windows][: max(len(positions) - size + 1, 0)])
            starts = starts[starts % config.windows.step == 0]
            spans = positions[starts + size - 1] - positions[starts]
            tally.windows += len(spans)
            tally.spans.append(spans[spans > config.windows.max_span])

    def losses(self) -> list[str]:
        """A line for each way in which most of a scan would be lost. Empty regions are an error."""
        if self.config.regions and not self._records_to_scan and not self._has_untyped:
            absent = f"{self.config.genotypes}: has no SNP in the regions {listed(self.config.regions)}."
            advice = "Correct `regions`, and check that they are on the study's genome build."
            if self.config.reference is None or (self._is_whole and self._has_panel):
                raise InputError(f"{absent} {advice}")
            return [f"Warning: {absent} Only the panel may have some. {advice}"]
        part = "" if self._is_whole else " that were read"
        return [
            f"Warning: in {name}, {loss}"
            for name, tally in self.tallies.items()
            for loss in self._losses(name, tally, part)
        ]

    def _losses(self, name: str, tally: _Tally, part: str) -> Iterator[str]:
        analysis, windows, lost = self.config.analyses[name], self.config.windows, tally.lost.total()
        scans = scans_of(self.config, name)
        if analysis.window:
            return
        if lost > tally.passed:
            reasons = ", ".join(f"{why} {count:,}" for why, count in tally.lost.most_common(_REASONS_SHOWN))
            yield (
                f"{lost:,} of the {counted(lost + tally.passed, 'SNP')}{part} would not be scanned "
                f"({reasons}). If you did not expect that, look at the genotypes, and at `qc` and `calls`."
            )
        elif not tally.passed and self._is_whole:
            yield "no typed SNP would be scanned. Check `regions`, `keep_snps` and `exclude_snps`."
        too_long = np.concatenate([np.empty(0, np.int64), *tally.spans])
        if "windows" in scans and 2 * len(too_long) > tally.windows:
            yield (
                f"{len(too_long):,} of the {counted(tally.windows, 'window')}{part} would be skipped, "
                f"since they span more than {windows.max_span:,} bases (typically "
                f"{np.median(too_long):,.0f}). Raise `windows.max_span` or lower `windows.size`, or set "
                "`scans: [typed]`."
            )
        elif "windows" in scans and tally.passed and not tally.windows and self._has_enough(tally):
            yield (
                f"no window of {windows.size} SNPs fits. No chromosome has that many that pass QC and, "
                "in an imputed file, were genotyped. Lower `windows.size`, or set `scans: [typed]`."
            )
        if "untyped" in scans and self._has_panel and not tally.untyped and self._is_whole:
            yield "the untyped scan has no units, since the panel adds no SNP there. Check the panel."
        elif "untyped" in scans and 2 * tally.without_tags > tally.untyped:
            yield (
                f"{tally.without_tags:,} of the {counted(tally.untyped, 'untyped SNP')}{part} have no "
                f"typed SNP within {self.config.untyped.distance:,} bases to predict them. Raise "
                "`untyped.distance`, or narrow `regions` to what the study typed."
            )

    def _has_enough(self, tally: _Tally) -> bool:
        """Whether a lack of windows among the SNPs that were read says something of the rest."""
        return self._is_whole or tally.passed >= _SNPS_TO_JUDGE_BY

    def run_time(self) -> str:
        config, records = self.config, self._records_to_scan
        scale = records / self._records if self._records and not self._is_whole else 1
        seconds, total, fits, calls = 0.0, 0.0, 0.0, dict[str, int]()
        for name, tally in self.tallies.items():
            analysis, samples = config.analyses[name], self.found.accounts[name]
            calls[group_of(name, analysis)] = records * genotyped_rows(samples)  # Outcomes share theirs.
            for scan in scans_of(config, name):
                units = 1 if analysis.window and scan == "windows" else scale * _fitted(tally, scan)
                for method in analysis.chosen_methods:
                    seconds += units * unit_seconds(analysis, samples, scan, method)
                    fits += units
                total += units
        seconds += seconds_beside_fits(len(self.tallies), fits, sum(calls.values()))
        return (
            f"Expected: about {counted(round(total), 'unit')} to fit, in about {duration(seconds)}"
            + " on one core"
            + (", apart from the untyped scan" if self._awaits_panel else "")
            + ". More cores share the work."
        )

    @property
    def _is_whole(self) -> bool:
        return self._whole >= set(self.found.chromosomes)

    @property
    def _awaits_panel(self) -> bool:
        return self.config.reference is not None and self.config.reference.needs_download

    @property
    def _has_panel(self) -> bool:
        return self.config.reference is not None and not self._awaits_panel

    @property
    def _has_untyped(self) -> bool:
        return self._is_whole and any(tally.untyped for tally in self.tallies.values())

    @cached_property
    def _records_to_scan(self) -> int:
        """Those in the regions. Counting the unread ones decodes no calls."""
        if self._is_whole:
            return self._records
        spans = {chrom: self.config.spans(chrom) for chrom in self.found.chromosomes}
        return sum(
            start <= record.pos <= end
            for record in self.source.records()
            for start, end in spans.get(self.source.chromosome_of(record), ())
        )


def _count_far(untyped: Ints, typed: Ints, distance: int, store: Store) -> int:
    """The untyped SNPs with no typed one in reach, as far as the store was read."""
    if not store.account["complete"]:
        untyped = untyped[untyped + distance < store.positions.max(initial=0)]
    firsts, ends = np.searchsorted(typed, [untyped - distance, untyped + distance + 1])
    return int(np.count_nonzero(firsts == ends))


def _fitted(tally: _Tally, scan: Scan) -> int:
    windows = tally.windows - sum(map(len, tally.spans))
    return {"typed": tally.passed, "windows": windows, "untyped": tally.untyped - tally.without_tags}[scan]
