"""Analyses of the subjects' own data at the top loci, written as files for the report to read.

To add one, write a function from a locus and its data to rows, and list it in `ANALYSES`.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

from hapscan.base.layout import Layout
from hapscan.pipeline.chunks import ChunkReader
from hapscan.pipeline.linkage import linkage_rows
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.report import outputs
from hapscan.report.closeups import LD_COLUMNS, Closeup
from hapscan.report.tables import Row, write_rows
from hapscan.study.subjects import Subjects, load_subjects


class LocusAnalysis(NamedTuple):
    file: str
    columns: Sequence[str]
    rows: Callable[[Closeup, ChunkReader, Subjects], Iterable[Row]]


ANALYSES = (LocusAnalysis(outputs.LD, LD_COLUMNS, linkage_rows),)


def follow_up(plan: AnalysisPlan, name: str, closeups: Sequence[Closeup]) -> None:
    layout = Layout(plan.configuration.output)
    subjects = load_subjects(layout.subjects(name))
    sources = {part.sources.chrom: part.sources for part in plan.chromosomes}

    @cache
    def reader(chrom: str) -> ChunkReader | None:
        """None where the cache has been deleted, which must not cost the user the report."""
        try:
            return ChunkReader(plan.configuration, plan.analysis, sources[chrom])
        except FileNotFoundError:
            return None

    readable = [(closeup, found) for closeup in closeups if (found := reader(closeup.locus.chrom))]
    for analysis in ANALYSES:
        rows = (row for closeup, found in readable for row in analysis.rows(closeup, found, subjects))
        write_rows(layout.result(name, analysis.file), analysis.columns, rows)
