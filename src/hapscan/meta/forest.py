"""A locus's effect in each study, and pooled."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hapscan.report.figures import canvas
from hapscan.report.figures.forest import ROW_HEIGHT
from hapscan.report.figures.scales import mark_effects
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

    left = 0.15 + canvas.CHARACTER_WIDTH * max(map(len, labels))
    numbers = 0.2 + 0.8 * canvas.CHARACTER_WIDTH * max(len(text) for column in texts for text in column)
    margins = canvas.Margins(left=left, right=numbers, top=0.25, bottom=0.42, between_columns=numbers + 0.05)
    width = max(canvas.TWO_COLUMNS * (len(shown) > 1), left + (numbers + 1.6) * len(shown))
    figure, (row,) = canvas.panels(width, [1.15 * ROW_HEIGHT * (len(labels) + 1)], len(shown), margins)
    for axes, term, column, own_texts in zip(row, shown, columns, texts, strict=True):
        _draw_column(axes, column, own_texts, measure)
        covariate = canvas.shortened(term["covariate"], 24)
        axes.set_title(f"Interaction with {covariate}" if covariate else "Main effect")
        per_unit = ("Factor" if measure.is_ratio else "Change") + " per unit"
        axes.set_xlabel(per_unit if covariate else measure.name.capitalize())
    row[0].set_yticks(_levels(len(labels)), labels)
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


def _draw_column(axes: Axes, estimates: np.ndarray, texts: list[str], measure: Measure) -> None:
    (beta, se), levels, own = estimates.T, _levels(len(estimates)), slice(-len(_POOLED))
    low, high = beta - Z_95 * se, beta + Z_95 * se
    first, last = np.nanmin([0, *low]), np.nanmax([0, *high])
    margin = (last - first) * 0.06
    axes.axvline(0, color=canvas.GREY, linewidth=0.6)
    axes.hlines(levels[own], low[own], high[own], canvas.BLUE, linewidth=1)
    precision = np.nan_to_num(se[own] ** -2.0)
    areas = 6 + 26 * precision / (precision.max() or 1)
    axes.scatter(beta[own], levels[own], areas, canvas.BLUE, marker="s", linewidths=0)
    for k in range(-len(_POOLED), 0):
        corners = [low[k], beta[k], high[k], beta[k]], levels[k] + np.array([0, 0.3, 0, -0.3])
        axes.fill(*corners, color=canvas.VERMILION, linewidth=0)
    for level, text in zip(levels.tolist(), texts, strict=True):
        axes.text(1.03, level, text, va="center", fontsize=7, transform=axes.get_yaxis_transform())
    mark_effects(axes.xaxis, measure, first - margin, last + margin, most=3)
    axes.set(xlim=(first - margin, last + margin), ylim=(levels[-1] + 0.7, -0.7), yticks=[])
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
