"""The effects of a locus's lead and of its best window, with their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hapscan.report.figures import canvas
from hapscan.report.figures.font import font_families
from hapscan.report.figures.scales import mark_effects
from hapscan.report.measures import Z_95, Measure, interval_text, listing
from hapscan.report.units import UnitRows, by_strength

MOST_TERMS = 24
ROW_HEIGHT = 0.155
LONGEST_LABEL = 40

Line = tuple[str, UnitRows, str | None]  # A label, and the term of a unit; None for a heading.


def draw_forest(units: Sequence[UnitRows], method: str, measure: Measure, coding: str) -> tuple[Figure, str]:
    caption = (
        f"Effects ({coding}) with 95% intervals, by the method {method}. Main effects are from the model"
    )
    caption += " without interactions. Frequencies are in brackets."
    caption += " Each trait is in its own units." * any(units[0].effects["trait"])
    lines: list[Line] = []
    for unit in units:
        terms = unit.terms(method, "main")
        if len(terms) > MOST_TERMS:
            caption += f" Of the {len(terms)} terms of {unit.name}, the {MOST_TERMS} strongest are shown."
            terms = by_strength(terms).head(MOST_TERMS)
        lines.append((canvas.shortened(unit.name, 26), unit, None))
        for effect in terms.sort_values("frequency", ascending=False, kind="stable").to_dict("records"):
            trait = f": {canvas.shortened(effect['trait'], 12)}" * bool(effect["trait"])
            label, room = f"{effect['allele']} vs {effect['baseline']}", LONGEST_LABEL - 8 - len(trait)
            label = label if len(label) <= room else canvas.shortened(effect["allele"], room)
            lines.append((f"{label} ({effect['frequency']:.1%}){trait}", unit, effect["term"]))

    interactions = by_strength(pd.concat([unit.terms(method, "interaction", True) for unit in units]))
    covariates = list(dict.fromkeys(interactions["covariate"]))
    if len(covariates) > 1:
        caption += f" The strongest interaction is shown; the effects table has {listing(covariates[1:])}."
    shown = ["", *covariates[:1]]
    left = 0.15 + canvas.CHARACTER_WIDTH * 1.05 * max(len(label) for label, _, _ in lines)
    columns = [[_estimate(line, method, covariate) for line in lines] for covariate in shown]
    longest = max(
        len(interval_text(*measure.interval(*estimate))) for column in columns for estimate in column
    )
    numbers = 0.2 + 0.8 * canvas.CHARACTER_WIDTH * longest
    margins = canvas.Margins(left=left, right=numbers, top=0.25, bottom=0.42, between_columns=numbers + 0.05)
    width = canvas.TWO_COLUMNS if covariates else left + numbers + 2
    figure, (row,) = canvas.panels(width, [ROW_HEIGHT * (len(lines) + 0.5)], len(shown), margins)
    for axes, covariate, estimates in zip(row, shown, columns, strict=True):
        _draw_column(axes, estimates, measure)
        name = canvas.shortened(covariate, 24)
        axes.set_title(f"Interaction with {name}" if covariate else f"Main effect, {method}")
        per_unit = ("Factor" if measure.is_ratio else "Change") + " per unit"
        axes.set_xlabel(per_unit if covariate else measure.title)
    for level, (label, _, term) in enumerate(lines):
        style: dict[str, Any] = {"weight": "bold", "family": font_families("bold")} if term is None else {}
        row[0].text(
            -0.04, level, label, ha="right", va="center", transform=row[0].get_yaxis_transform(), **style
        )
    return figure, caption


def _estimate(line: Line, method: str, covariate: str) -> tuple[float, float]:
    _, unit, term = line
    rows = unit.terms(method, "interaction" if covariate else "main", bool(covariate))
    rows = rows[(rows["genetic"] == term) & (rows["covariate"] == covariate)]
    return (rows["beta"].iloc[0], rows["se"].iloc[0]) if len(rows) else (np.nan, np.nan)


def _draw_column(axes: Axes, estimates: list[tuple[float, float]], measure: Measure) -> None:
    beta, se = np.array(estimates, float).T
    levels, low, high = np.arange(len(beta)), beta - Z_95 * se, beta + Z_95 * se
    reached = np.array([0, *low, *beta, *high])
    first, last = reached[np.isfinite(reached)].min(), reached[np.isfinite(reached)].max()
    margin = (last - first) * 0.06 or 0.1
    axes.axvline(0, color=canvas.GREY, linewidth=0.6)
    axes.hlines(levels, low, high, canvas.BLUE, linewidth=1)
    axes.plot(beta, levels, "s", color=canvas.BLUE, markersize=3.8)
    for level in np.flatnonzero(~np.isnan(beta)):
        text = interval_text(*measure.interval(beta[level], se[level]))
        axes.text(1.03, float(level), text, va="center", fontsize=7, transform=axes.get_yaxis_transform())
    mark_effects(axes.xaxis, measure, first - margin, last + margin, most=3)
    axes.set(xlim=(first - margin, last + margin), ylim=(len(beta) - 0.3, -0.8))
    canvas.set_ticks(axes.yaxis, [])
    axes.spines["left"].set_visible(False)
