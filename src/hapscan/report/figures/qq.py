"""Observed against expected p-values: a row for each method and a column for each scan."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from hapscan.base.arrays import Floats
from hapscan.report.distribution import Distribution
from hapscan.report.figures import canvas
from hapscan.report.figures.drawing import BLACK, Figure, Mark, Pen
from hapscan.report.figures.panel import LEFT, LINE_HEIGHT, TOP, Panel, write
from hapscan.report.figures.scales import PScale, round_ticks
from hapscan.report.measures import SCANS, TESTS
from hapscan.report.survey import BANDS, Series, Survey

RANKS_DRAWN = 250
_MARKS = (("wedge", canvas.VERMILION), ("diamond", "#56B4E9"), ("circle", BLACK), ("star", canvas.PURPLE))
BAND_MARKS = {band: Mark(*mark, 2.4) for band, mark in zip(BANDS, _MARKS, strict=True)}


def draw_qq(survey: Survey, test: str, methods: Sequence[str]) -> tuple[Figure, str]:
    scans = survey.scans(test)
    present = {series: bands for series, bands in survey.bands.items() if series.test == test}
    parts = [part for bands in present.values() for part in bands.values()]
    reach = max(np.log10(2 * max(part.size for part in parts)), 1)
    scale = PScale(max(reach + 1, *(part.values[0] for part in parts)))
    width = canvas.ONE_COLUMN if len(scans) == 1 else canvas.TWO_COLUMNS
    margins = canvas.Margins(top=0.6 if len(scans) == 1 else 0.45)
    figure, grid = canvas.panels(width, [1.5] * len(methods), len(scans), margins)
    ticks, labels = round_ticks(0, reach * 1.04, 6, integer=True)
    for row, method in zip(grid, methods, strict=True):
        for panel, scan in zip(row, scans, strict=True):
            series = Series(scan, method, test)
            panel.x_limits, panel.y_limits = (0, reach * 1.04), (0, scale.top * 1.08)
            _draw_bands(panel, present.get(series, {}), scale, reach)
            remarks = ["No results"]
            if series in present:
                whole = survey.distribution(series)
                remarks = [f"λ = {whole.inflation():.2f}", f"n = {whole.size:,}"]
            for rank, remark in enumerate(remarks):
                x, y = panel.left + 0.04 * panel.width, panel.top - 0.045 - rank * LINE_HEIGHT
                write(figure, x, y, remark, (LEFT, TOP))
            panel.title(f"{SCANS[scan]}, {method}")
            is_lowest, is_leftmost = method == methods[-1], scan == scans[0]
            panel.x_axis(ticks, labels * is_lowest, f"Expected {canvas.NEGLOG10P}" * is_lowest)
            heights, values = scale.labelled_ticks()
            panel.y_axis(heights, values * is_leftmost, f"Observed {canvas.NEGLOG10P}" * is_leftmost)
    keys = [
        (f"Frequency {band}", BAND_MARKS[band]._replace(size=4))
        for band in BANDS
        if any(band in bands for bands in present.values())
    ]
    shade = "95% band", Pen(canvas.GREY, 5, opacity=canvas.SHADE)
    canvas.add_legend(figure, [*keys, shade], 2 if len(scans) == 1 else None)
    return figure, (
        f"{TESTS[test]}: QQ plots by the frequency of the minor allele, or of a window's rarest term, "
        "each with its pointwise 95% band. The bands assume independent tests, so linkage disequilibrium "
        f"carries points outside them more often. λ is the genomic inflation.{scale.remark}"
    )


def expected(ranks: Floats, size: int, quantile: float) -> Floats:
    """A quantile of -log10 of the order statistics of uniform p-values."""
    return -np.log10(betaincinv(ranks, size + 1 - ranks, 1 - quantile))


@lru_cache(64)
def _null_curves(size: int) -> tuple[Floats, ...]:
    """The ranks that are drawn, with the lower limit, the median and the upper limit at each."""
    ranks = np.unique(np.geomspace(1, size, RANKS_DRAWN).round())
    return ranks, *(expected(ranks, size, quantile) for quantile in (0.025, 0.5, 0.975))


def _draw_bands(panel: Panel, bands: Mapping[str, Distribution], scale: PScale, reach: float) -> None:
    curves = {band: _null_curves(bands[band].size) for band in reversed(BANDS) if band in bands}
    for _, low, middle, high in curves.values():
        panel.band(middle, scale(low), scale(high), canvas.GREY, canvas.SHADE)
    panel.segments(0, 0, reach, reach, canvas.GUIDE)
    for band, (ranks, _, middle, _) in curves.items():
        panel.points(middle, scale(bands[band].at_ranks(ranks.astype(int))), BAND_MARKS[band])
