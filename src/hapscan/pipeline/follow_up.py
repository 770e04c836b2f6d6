"""Analyses of the subjects' own data at the top loci, written as files for the report to read.

To add one, write a function from a locus and its data to rows, and list it in `_analyses`.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial

from hapscan.base.layout import ACCOUNTS, Layout, read_json
from hapscan.pipeline.chunks import ChunkReader
from hapscan.pipeline.linkage import linkage_rows
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.pipeline.runtime import compile_kernels
from hapscan.report import outputs
from hapscan.report.closeups import LD_COLUMNS, Closeup
from hapscan.report.findings import EFFECT_COLUMNS, SIGNAL_COLUMNS
from hapscan.report.tables import Row, write_rows
from hapscan.study.subjects import Subjects, load_subjects

COLUMNS = {outputs.LD: LD_COLUMNS, outputs.LOCUS_EFFECTS: EFFECT_COLUMNS, outputs.SIGNALS: SIGNAL_COLUMNS}

LocusAnalysis = Callable[[Closeup, ChunkReader, Subjects], Iterable[Row]]

log = logging.getLogger(__name__)


def _analyses(layout: Layout, name: str) -> dict[str, LocusAnalysis]:
    """By file. The engine is imported only if there is a locus, and once numba knows where its cache is."""
    compile_kernels(layout.work)
    from hapscan.pipeline.locus_effects import effect_rows
    from hapscan.pipeline.signals import signal_rows

    levels = read_json(layout.result(name, ACCOUNTS))["samples"]["reference_levels"]
    return {
        outputs.LD: linkage_rows,
        outputs.LOCUS_EFFECTS: partial(effect_rows, reference_levels=levels),
        outputs.SIGNALS: signal_rows,
    }


def follow_up(plan: AnalysisPlan, name: str, closeups: Sequence[Closeup]) -> None:
    """No failure here, nor a cache that has been deleted, may cost the user the report."""
    layout = Layout(plan.configuration.output)
    subjects = load_subjects(layout.subjects(name))
    sources = {part.sources.chrom: part.sources for part in plan.chromosomes}
    analyses = cache(partial(_analyses, layout, name))

    @cache
    def reader(chrom: str) -> ChunkReader:
        return ChunkReader(plan.configuration, plan.analysis, sources[chrom])

    for file, columns in COLUMNS.items():
        rows: list[Row] = []
        for closeup in closeups:
            try:
                rows += list(analyses()[file](closeup, reader(closeup.locus.chrom), subjects))
            except Exception:
                log.exception("Locus %d is left out of %s.", closeup.locus.number, file)
        write_rows(layout.result(name, file), columns, rows)
