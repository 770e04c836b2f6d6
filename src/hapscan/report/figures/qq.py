"""Observed against expected p-values: a row for each method and a column for each scan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv

from hapscan.base.arrays import Floats
from hapscan.report.distribution import Distribution
from hapscan.report.figures import canvas
from hapscan.report.figures.scales import PScale, key, round_ticks
from hapscan.report.measures import SCANS, TESTS
from hapscan.report.survey import BANDS, Series, Survey

RANKS_DRAWN = 250
BAND_MARKS: dict[str, dict[str, Any]] = {
    band: {"color": colour, "marker": marker}
    for band, colour, marker in zip(
        BANDS, (canvas.VERMILION, "#56B4E9", "black", canvas.PURPLE), "vDo*", strict=True
    )
}
BAND_SHADE: dict[str, Any] = {"color": canvas.GREY, "alpha": 0.16, "linewidth": 0}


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
        for axes, scan in zip(row, scans, strict=True):
            series = Series(scan, method, test)
            for band in reversed(BANDS):
                if band in present.get(series, {}):
                    _draw_band(axes, present[series][band], band, scale)
            remark = "No results"
            if series in present:
                whole = survey.distribution(series)
                remark = f"λ = {whole.inflation():.2f}\nn = {whole.size:,}"
            axes.text(0.04, 0.97, remark, transform=axes.transAxes, va="top")
            axes.plot([0, reach], [0, reach], color=canvas.GREY, linewidth=0.6, zorder=1)
            axes.set_title(f"{SCANS[scan]}, {method}")
            canvas.set_ticks(axes.xaxis, ticks, labels if method == methods[-1] else [])
            if scan == scans[0]:
                scale.mark(axes.yaxis)
                axes.set_ylabel(f"Observed {canvas.NEGLOG10P}")
            else:
                canvas.set_ticks(axes.yaxis, scale(scale.ticks()))
            axes.set(xlim=(0, reach * 1.04), ylim=(0, scale.top * 1.08))
            if method == methods[-1]:
                axes.set_xlabel(f"Expected {canvas.NEGLOG10P}")
    keys = [
        key(linestyle="", markersize=4, label=f"Frequency {band}", **BAND_MARKS[band])
        for band in BANDS
        if any(band in bands for bands in present.values())
    ]
    shade = key(label="95% band", solid_capstyle="butt", **BAND_SHADE | {"linewidth": 5})
    canvas.add_legend(figure, [*keys, shade], 2 if len(scans) == 1 else None)
    return figure, (
        f"{TESTS[test]}: QQ plots by the frequency of the minor allele, or of a window's rarest term, "
        "each with its pointwise 95% band. The bands assume independent tests, so linkage disequilibrium "
        f"carries points outside them more often. λ is the genomic inflation.{scale.remark}"
    )


def expected(ranks: Floats, size: int, quantile: float) -> Floats:
    """A quantile of -log10 of the order statistics of uniform p-values."""
    return -np.log10(betaincinv(ranks, size + 1 - ranks, 1 - quantile))


def _draw_band(axes: Axes, distribution: Distribution, band: str, scale: PScale) -> None:
    size = distribution.size
    ranks = np.unique(np.geomspace(1, size, RANKS_DRAWN).round())
    low, middle, high = (expected(ranks, size, quantile) for quantile in (0.025, 0.5, 0.975))
    axes.fill_between(middle, scale(low), scale(high), **BAND_SHADE)
    observed = distribution.at_ranks(ranks.astype(int))
    axes.plot(middle, scale(observed), linestyle="", markersize=2.4, **BAND_MARKS[band])
