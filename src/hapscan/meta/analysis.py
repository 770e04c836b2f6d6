"""Pooling one analysis: the checks, and one pass that writes its tables."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.layout import ACCOUNTS, EFFECTS, TESTS, UNITS
from hapscan.formats.atomic import write_json, write_text
from hapscan.formats.tabix import table_writer
from hapscan.meta import agreement
from hapscan.meta.alignment import Strands
from hapscan.meta.columns import LEFT_OUT, LEFT_OUT_COLUMNS, POOLED_EFFECT_COLUMNS, POOLED_TEST_COLUMNS
from hapscan.meta.fits import Model
from hapscan.meta.preview import Preview
from hapscan.meta.rows import PooledBlock, Rows, lines, stacked
from hapscan.meta.stream import SCANS, Stretch, Tables
from hapscan.meta.studies import Study
from hapscan.meta.units import Matcher, Options, Units

KINDS = ("snps", "windows")
_FILES = {TESTS: POOLED_TEST_COLUMNS, EFFECTS: POOLED_EFFECT_COLUMNS, LEFT_OUT: LEFT_OUT_COLUMNS}


class PooledAnalysis:
    """Raises `InputError` if the studies cannot be pooled."""

    def __init__(self, name: str, studies: Sequence[Study], options: Options) -> None:
        self.name, self.studies = name, studies
        agreement.refuse(name, list(agreement.objections(studies)))
        methods, warnings = agreement.choose_methods(studies)
        self.warnings = [*warnings, *agreement.doubts(studies)]
        self.matcher = Matcher(studies, methods, Model.of(studies), options, Strands(len(studies)))
        self.tables = Tables(studies, methods, self.matcher.model.reads_snp_covariances)
        preview = Preview(self.matcher, self.tables)
        agreement.refuse(name, list(preview.objections()))
        self.matcher.strands, self.scales = preview.strands, preview.scales
        # Each study's units by what became of them, for the first method.
        self.fates: list[dict[str, Counter[str]]] = []
        self.statuses: Counter[tuple[str, str, str]] = Counter()

    def write(self, folder: Path, begun: Callable[[str], None]) -> None:
        """`begun` is called with each chromosome."""
        seen = self._write_tables(folder, begun)
        has_shown_more = (seen.usual != self.matcher.strands.usual).any()
        if has_shown_more and self.matcher.options.ambiguous == "resolve":
            self.matcher.strands = seen
            self._write_tables(folder, begun)
        rows = [
            ("scan", "method", "status", "units"),
            *((*key, n) for key, n in sorted(self.statuses.items())),
        ]
        write_text(folder / UNITS, "".join("\t".join(map(str, row)) + "\n" for row in rows))
        write_json(folder / ACCOUNTS, self._accounts())

    def _write_tables(self, folder: Path, begun: Callable[[str], None]) -> Strands:
        seen, chrom = Strands(len(self.studies)), None
        self.fates = [{kind: Counter() for kind in KINDS} for _ in self.studies]
        self.statuses = Counter()
        with ExitStack() as files:
            writers = {
                name: files.enter_context(table_writer(folder / name, _FILES[name])) for name in _FILES
            }
            for stretch in self.tables.stretches():
                if stretch.chrom != chrom:
                    begun(chrom := stretch.chrom)
                for name, parts in self._rows(stretch, seen).items():
                    if parts:
                        writers[name].write(lines(stretch.chrom, stacked(parts), _FILES[name]))
        return seen

    def _rows(self, stretch: Stretch, seen: Strands) -> dict[str, list[Rows]]:
        found: dict[str, list[Rows]] = {name: [] for name in _FILES}
        for method, windows, fits in self.matcher.fits(stretch):
            left_out = [fits.without_result.assign(reason="no_result")]
            if len(fits.units):
                units = self.matcher.match(method, windows, fits, seen)
                for block in units.blocks(self.matcher.model):
                    pooled = PooledBlock(self.matcher, units, block)
                    found[TESTS] += (tests := list(pooled.test_rows()))
                    found[EFFECTS] += pooled.effect_rows()
                    self._count_statuses(tests[0])
                left_out.append(
                    fits.units.assign(reason=units.alignment.reason)[units.alignment.reason != ""]
                )
                self._count_pooled(units)
            found[LEFT_OUT] += [self._left_out(rows, method, windows) for rows in left_out if len(rows)]
        return found

    def _count_statuses(self, main: Rows) -> None:
        pairs = Counter(zip(main["scan"].ravel().tolist(), main["status"].ravel().tolist(), strict=True))
        self.statuses.update(
            {(SCANS[scan], str(main["method"]), fate): n for (scan, fate), n in pairs.items()}
        )

    def _count_pooled(self, units: Units) -> None:
        alignment, study = units.alignment, units.fits.units["study"].to_numpy()
        kinds = {
            "pooled": True,
            "swapped": alignment.swapped > 0,
            "flipped": alignment.is_flipped,
            "resolved": alignment.is_resolved,
        }
        for kind, is_so in kinds.items() if units.method == 0 else ():
            for k, count in enumerate(np.bincount(study[is_so & (alignment.reason == "")]).tolist()):
                self.fates[k][KINDS[units.are_windows]][kind] += count

    def _left_out(self, units: pd.DataFrame, method: int, windows: bool) -> Rows:
        """Counts them too."""
        rows = {name: units[name].to_numpy() for name in ("start", "end", "unit", "scan", "reason")}
        study = units["study"].to_numpy()
        if method == 0:
            for (k, reason), count in Counter(zip(study.tolist(), rows["reason"], strict=True)).items():
                self.fates[k][KINDS[windows]][reason] += count
        labels = np.array([one.label for one in self.studies], dtype=object)
        name = np.array(list(self.matcher.methods)[method], dtype=object)
        return rows | {"study": labels[study], "method": name, "number": study, "order": np.array(0)}

    def _accounts(self) -> dict[str, Any]:
        studies = [
            {"study": study.label, "methods": [own[k] for own in self.matcher.methods.values()]}
            | {key: study.samples[key] for key in ("design", "subjects", "cases", "controls")}
            | {kind: dict(sorted((+counts).items())) for kind, counts in self.fates[k].items()}
            for k, study in enumerate(self.studies)
        ]
        return {"studies": studies, "warnings": self.warnings}
