"""One pass over the table of tests, keeping what the report needs in bounded memory."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import FAILED, Status
from hapscan.config.report import Report
from hapscan.formats.results import read_batches, read_sites
from hapscan.report.calibration import Calibration, Coverage
from hapscan.report.distribution import Distribution
from hapscan.report.doubts import has_result, is_shown, reported, with_doubts
from hapscan.report.measures import ASSOCIATION_TESTS, SCANS, TESTS, minor
from hapscan.report.thresholds import Thresholds

SERIES = ["scan", "method", "test"]
POINT_COLUMNS = ["chrom", "start", "end", "unit", *SERIES, "neglog10p", "doubt"]
HIT_KINDS = [*SERIES, "doubt"]  # A locus keeps its best hit of each.
BANDS = ("under 5%", "5% to 20%", "20% or more", "unknown")
BAND_EDGES = (0.05, 0.2)

_UNIT = ["chrom", "start", "unit", "scan"]
_CATEGORICAL = [*SERIES, "status", "note"]  # Not `chrom`, whose categories would be read as numbers.
_STREAMED = ["chrom", "start", "end", "unit", "neglog10p", "frequency", *_CATEGORICAL]

BATCH_ROWS = 100_000
BEST_KEPT = 3000  # Per series. These are never thinned.
MOST_POINTS = 15_000  # Per series, after thinning.
CELL_HEIGHT = 0.06  # In -log10 p: less than a marker's height.
MOST_FAILURES = 200  # Units that are kept by name.


class Series(NamedTuple):
    scan: str
    method: str
    test: str

    @classmethod
    def of_rows(cls, rows: pd.DataFrame) -> list["Series"]:
        return [cls(*names) for names in rows[SERIES].itertuples(index=False)]


class Survey:
    """Counts, distributions, hits and a thinned cloud of points."""

    def __init__(self, tests: Path, thresholds: Thresholds, settings: Report) -> None:
        self.thresholds = thresholds
        self.extents: dict[str, tuple[int, int]] = {}  # Of the planned units, by chromosome.
        self.statuses: Counter[tuple[Series, str]] = Counter()
        self.shown: Counter[Series] = Counter()  # Results that may be plotted.
        self.bands: dict[Series, dict[str, Distribution]] = {}
        self.coverage: dict[Series, Coverage] = {}
        self.failures = pd.DataFrame()  # A failed test of each of the first units that have one.
        self.failed_units = 0
        self._last_failures: set[tuple[str, int, str, str]] = set()
        self._aside: dict[Series, Distribution] = {}
        self.best = pd.DataFrame()  # By falling -log10 p.
        self.hits = pd.DataFrame()  # The best row of each kind in each cell, with `first last hits`.
        self._cloud = pd.DataFrame()
        self._cell_width = 1
        self._series: dict[Series, int] = {}  # Those with a result to show, numbered as they appear.
        self._largest: dict[Series, Floats] = {}
        for rows in read_batches(tests, _STREAMED, rows=BATCH_ROWS, categorical=_CATEGORICAL):
            self._add(with_doubts(reported(rows)), settings.merge_distance)
        self.hits = _whole(tests, self.hits)
        others = self._cloud[~self._cloud["row"].isin(self.best.pop("row"))]
        self.top = _whole(tests, self.best.groupby(SERIES).head(settings.top))
        self.points = _by_p(pd.concat([self.best[POINT_COLUMNS], others[POINT_COLUMNS]]))

    @property
    def is_thinned(self) -> bool:
        return self._cell_width > 1

    @property
    def tests(self) -> list[str]:
        """Those with results."""
        return [test for test in TESTS if any(series.test == test for series in self._series)]

    def fates(self) -> dict[Series, Counter[str]]:
        """How many units of each series have each status, or each reason to be set aside."""
        fates: dict[Series, Counter[str]] = {}
        for (series, status), count in self.statuses.items():
            fates.setdefault(series, Counter())[status] = count
        return fates

    def scans(self, test: str) -> list[str]:
        """Those with results."""
        return [scan for scan in SCANS if any((one.scan, one.test) == (scan, test) for one in self._series)]

    def methods(self, test: str, order: tuple[str, ...]) -> list[str]:
        """Those with results."""
        return [name for name in order if any((one.method, one.test) == (name, test) for one in self._series)]

    def distribution(self, series: Series) -> Distribution:
        return Distribution.pooled(self.bands[series].values())

    def calibrations(self, limit: float) -> dict[Series, Calibration]:
        return {
            series: coverage.judge(self.distribution(series).inflation(), limit)
            for series, coverage in self.coverage.items()
        }

    def family(self, method: str) -> Distribution:
        """What p-values are adjusted for: the method's association tests in every scan."""
        parts = [*((series, self.distribution(series)) for series in self.bands), *self._aside.items()]
        return Distribution.pooled(
            part for series, part in parts if series.method == method and series.test in ASSOCIATION_TESTS
        )

    def _add(self, rows: pd.DataFrame, merge_distance: int) -> None:
        codes, present = pd.factorize(rows["chrom"])
        starts, ends, values = (rows[name].to_numpy() for name in ("start", "end", "neglog10p"))
        for code, chrom in enumerate(present):
            first, last = self.extents.get(chrom, (starts[codes == code].min(), 0))
            self.extents[chrom] = int(first), int(max(last, ends[codes == code].max()))
        self._keep_failures(rows[rows["status"].isin(list(FAILED))])
        chroms = pd.Index(list(self.extents)).get_indexer(pd.Index(present))[codes]
        frequency = minor(rows["frequency"].to_numpy())
        is_aside = (has_result(rows) & rows["is_aside"]).to_numpy()
        shown = is_shown(rows, self.thresholds.significant).to_numpy()
        series, may_be_best = np.zeros(len(rows), dtype=np.int64), np.zeros(len(rows), dtype=bool)
        for key, places in sorted(rows.groupby(SERIES, observed=True).indices.items()):
            members = np.asarray(places)
            own, aside = Series(*key), members[is_aside[members]]  # type: ignore[misc]
            fates = rows["status"].iloc[members[~is_aside[members]]], rows["doubt"].iloc[aside]
            for counts in (cells.value_counts() for cells in fates):
                self.statuses += Counter({(own, str(fate)): count for fate, count in sorted(counts.items())})
            if len(
                aside
            ):  # A p-value that is not shown counts as a test, but lowers no false discovery rate.
                added = Distribution.of(np.where(shown[aside], values[aside], 0))
                self._aside[own] = Distribution.pooled([self._aside.get(own, Distribution()), added])
            if len(members := members[shown[members]]):
                self.shown[own] += len(members)
                series[members] = self._series.setdefault(own, len(self._series))
                may_be_best[members] = values[members] >= self._least_of_best(own, values[members])
            if len(members := members[~is_aside[members]]):
                self._count(own, values[members], frequency[members])
                self.coverage.setdefault(own, Coverage()).add(
                    chroms[members], starts[members], values[members]
                )

        numbered = rows.assign(row=rows.index)  # Its place in the table tells a result from all others.
        best = pd.concat([self.best, _as_text(numbered[may_be_best])])
        self.best = _by_p(best).groupby(SERIES).head(BEST_KEPT)
        points = numbered[[*POINT_COLUMNS, "row"]].assign(series=series, chrom_number=chroms)
        self._thin(points, np.flatnonzero(shown))
        self._keep_hits(_as_text(rows[shown & (values >= self.thresholds.suggestive)]), merge_distance)

    def _keep_failures(self, rows: pd.DataFrame) -> None:
        """Of association tests: a `dependence` test fails wherever an estimate is infinite."""
        rows = rows[rows["test"].isin(ASSOCIATION_TESTS)].drop_duplicates(_UNIT)
        units = list(rows[_UNIT].itertuples(index=False, name=None))
        # A unit's rows may lie in two batches.
        rows = rows[np.array([unit not in self._last_failures for unit in units], dtype=bool)]
        self._last_failures = set(units)
        self.failed_units += len(rows)
        # A separated unit is the likeliest to be a signal.
        self.failures = pd.concat([self.failures, _as_text(rows)]).sort_values(
            "status", key=lambda status: status != Status.SEPARATED, kind="stable"
        )[:MOST_FAILURES]

    def _count(self, series: Series, values: Floats, frequency: Floats) -> None:
        bands = np.where(np.isnan(frequency), len(BANDS) - 1, np.digitize(frequency, BAND_EDGES))
        known = self.bands.setdefault(series, {})
        for band in np.unique(bands):
            added = Distribution.of(values[bands == band])
            known[BANDS[band]] = Distribution.pooled([known.get(BANDS[band], Distribution()), added])

    def _least_of_best(self, series: Series, values: Floats) -> float:
        largest = np.sort(np.concatenate([self._largest.get(series, ()), values]))[-BEST_KEPT:]
        self._largest[series] = largest
        return float(largest[0])

    def _thin(self, points: pd.DataFrame, shown: Ints) -> None:
        """Keep one point in each cell of a grid, whose cells widen as the genome grows."""
        old = self._cloud if len(self._cloud.columns) else _as_text(points[:0])
        series, chroms, starts, heights = (
            np.concatenate([old[name], points[name].to_numpy()[shown]])
            for name in ("series", "chrom_number", "start", "neglog10p")
        )
        rows = (chroms * len(self._series) + series) * 2**10
        # Above 20 the plots' axis is logarithmic, and so are the cells.
        heights = heights.clip(0, 1e6)
        heights = np.minimum(heights, 20) + 3 * np.log(np.maximum(heights, 20) / 20)
        rows = (rows + (heights / CELL_HEIGHT).astype(np.int64)) * 2**30
        kept = np.arange(len(starts))
        if np.bincount(series).max(initial=0) > MOST_POINTS:
            # Sorted once: points that share a cell stay neighbours however wide the cells become.
            kept = np.argsort(rows + starts, kind="stable")
        while np.bincount(series[kept]).max(initial=0) > MOST_POINTS and self._cell_width < 2**30:
            kept = kept[np.diff(rows[kept] + starts[kept] // self._cell_width, prepend=-1) != 0]
            if not self.is_thinned or np.bincount(series[kept]).max() > MOST_POINTS:
                self._cell_width *= 2
        kept.sort()
        new = points.iloc[shown[kept[kept >= len(old)] - len(old)]]
        self._cloud = pd.concat([old.iloc[kept[kept < len(old)]], _as_text(new)], ignore_index=True)

    def _keep_hits(self, rows: pd.DataFrame, merge_distance: int) -> None:
        """Hits in one cell are sure to share a locus, so the best can stand for them all."""
        hits = rows[rows["test"].isin(ASSOCIATION_TESTS)]
        hits = hits.assign(first=hits["start"], last=hits["end"], hits=1)
        hits = pd.concat([self.hits, hits.assign(cell=hits["start"] // (merge_distance + 1))])
        self.hits = best_of_each(hits, ["chrom", "cell", *HIT_KINDS])


def best_of_each(hits: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The best hit of each group, with the group's span and count."""
    hits = _by_p(hits)
    groups = hits.groupby(keys, sort=False)
    return hits.assign(
        first=groups["first"].transform("min"),
        last=groups["last"].transform("max"),
        hits=groups["hits"].transform("sum"),
    ).drop_duplicates(keys)


def _whole(tests: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """With the table's other columns, which are not worth parsing for every row."""
    keys = ["chrom", "start", "end", "unit", *SERIES, "neglog10p"]
    found = read_sites(tests, zip(rows["chrom"].tolist(), rows["start"].tolist(), strict=True))
    return rows.merge(
        found[[*keys, *found.columns.difference(rows.columns)]].drop_duplicates(keys), "left", keys
    )


def _as_text(rows: pd.DataFrame) -> pd.DataFrame:
    """Each batch has categories of its own, so rows that outlive it cannot keep them."""
    return rows.astype({name: "str" for name in (*_CATEGORICAL, "doubt") if name in rows})


def _by_p(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("neglog10p", ascending=False, kind="stable", ignore_index=True)
