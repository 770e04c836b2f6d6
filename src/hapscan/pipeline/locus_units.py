"""From rows of the results back to their units."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.config.analysis import Analysis
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.model.sample import Sample
from hapscan.pipeline.chunks import ChunkReader
from hapscan.scan.units import ChunkUnits
from hapscan.study.subjects import Subjects

_WIDEST_GAP = 20  # Reading that many SNPs between two units costs less than a chunk for each.


class Rebuilt(NamedTuple):
    name: str
    scan: str
    unit: Unit
    sample: Sample


def rebuild(
    rows: pd.DataFrame, reader: ChunkReader, subjects: Subjects, analysis: Analysis
) -> Iterator[Rebuilt]:
    """The units that `rows` name, as the scan made them, by scan and position."""
    config = reader.config
    scan: Any
    for scan, own in rows.groupby("scan", sort=False):
        wanted, starts = set(zip(own["start"], own["unit"], strict=True)), np.unique(own["start"])
        gaps = np.diff(np.searchsorted(reader.starts(scan), starts))
        spans = [
            (int(run[0]), int(run[-1])) for run in np.split(starts, 1 + np.flatnonzero(gaps > _WIDEST_GAP))
        ]
        for chunk in reader.chunks(scan, tuple(spans), subjects):
            source = ChunkUnits(chunk, subjects, analysis)
            for site in source.sites(scan, config.windows, config.untyped, 0.0):
                if (site.start, site.name) in wanted and isinstance(unit := source.find(site).unit, Unit):
                    yield Rebuilt(site.name, scan, unit, source.maker(site).sample)
