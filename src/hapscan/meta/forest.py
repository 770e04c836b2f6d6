"""A locus's effect in each study, and pooled."""

import numpy as np
import pandas as pd

from hapscan.report.figures import canvas
from hapscan.report.figures.drawing import Figure, Mark, Pen
from hapscan.report.figures.forest import ROW_HEIGHT, draw_frame, label_row
from hapscan.report.figures.panel import CHARACTER_WIDTH, Panel
from hapscan.report.figures.scales import limits_around
from hapscan.report.loci import Locus
from hapscan.report.measures import Z_95, Measure, interval_text
from hapscan.report.units import by_strength

_POOLED = {"": "Fixed effect", "_random": "Random effects"}


def draw_studies(locus: Locus, studies: pd.DataFrame, measure: Measure) -> tuple[Figure, str] | None:
    """The lead term's main effect and its strongest interaction. `studies` is from `estimates_by_study`."""
    kinds = [locus.unit.terms(locus.lead["method"], *kind) for kind in (("main",), ("interaction", True))]
    terms = [by_strength(rows[rows["genetic"] == locus.term]).dropna(subset="beta") for rows in kinds]
    if not (shown := [rows.iloc[0] for rows in terms if len(rows)]):
        return None
    sizes = studies.drop_duplicates("study").set_index("study")["n"]
    labels = [f"{canvas.shortened(str(name), 26)} ({n:,.0f})" for name, n in sizes.items()]
    labels += _POOLED.values()
    columns = []
    for term in shown:
        own = studies[(studies["model"] == term["model"]) & (studies["term"] == term["term"])]
        estimates = own.set_index("study").reindex(sizes.index)[["beta", "se"]].to_numpy(float)
        columns.append(np.vstack([estimates, [[term[f"beta{kind}"], term[f"se{kind}"]] for kind in _POOLED]]))
    texts = [[interval_text(*measure.interval(*estimate)) for estimate in column] for column in columns]

    left = 0.15 + CHARACTER_WIDTH * max(map(len, labels))
    numbers = 0.2 + 0.8 * CHARACTER_WIDTH * max(len(text) for column in texts for text in column)
    margins = canvas.Margins(left=left, right=numbers, top=0.25, bottom=0.42, between_columns=numbers + 0.05)
    width = max(canvas.TWO_COLUMNS * (len(shown) > 1), left + (numbers + 1.6) * len(shown))
    figure, (row,) = canvas.panels(width, [1.15 * ROW_HEIGHT * (len(labels) + 1)], len(shown), margins)
    levels = _levels(len(labels))
    for panel, term, column, own_texts in zip(row, shown, columns, texts, strict=True):
        beta, se = column.T
        panel.x_limits = limits_around([0, *beta, *beta - Z_95 * se, *beta + Z_95 * se], 0.06)
        panel.y_limits = levels[-1] + 0.7, -0.7
        draw_frame(panel, levels, own_texts, measure, term["covariate"], "Main effect")
        _draw_estimates(panel, column)
    for level, label in zip(levels, labels, strict=True):
        label_row(row[0], level, label)
    caption = (
        f"{locus.unit.name} by study: {locus.term} against {shown[0]['baseline']}, with 95% intervals. "
        "Numbers of subjects are in brackets, squares grow with a study's precision, and diamonds are pooled."
    )
    if any(np.isnan(column).any() for column in columns):
        caption += " NA marks a study that cannot estimate this term."
    return figure, caption


def _levels(count: int) -> np.ndarray:
    """With a gap above the pooled rows."""
    return np.arange(count) + 0.4 * (np.arange(count) >= count - len(_POOLED))


def _draw_estimates(panel: Panel, estimates: np.ndarray) -> None:
    (beta, se), levels, own = estimates.T, _levels(len(estimates)), slice(-len(_POOLED))
    low, high = beta - Z_95 * se, beta + Z_95 * se
    panel.segments(low[own], levels[own], high[own], levels[own], Pen(canvas.BLUE))
    precision = np.nan_to_num(se[own] ** -2.0)
    for k, area in enumerate(6 + 26 * precision / (precision.max() or 1)):
        panel.points(beta[k], levels[k], Mark("square", canvas.BLUE, round(area**0.5, 2)))
    for k in range(-len(_POOLED), 0):
        panel.area(
            [low[k], beta[k], high[k], beta[k]], levels[k] + np.array([0, 0.3, 0, -0.3]), canvas.VERMILION
        )
