"""The effects of a locus's lead and of its best window, with their intervals."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from hapscan.report.figures import canvas
from hapscan.report.figures.drawing import Figure, Mark, Pen
from hapscan.report.figures.font import BOLD, REGULAR
from hapscan.report.figures.panel import CHARACTER_WIDTH, LEFT, MIDDLE, RIGHT, Panel, write
from hapscan.report.figures.scales import effect_ticks, limits_around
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
    left = 0.15 + CHARACTER_WIDTH * 1.05 * max(len(label) for label, _, _ in lines)
    columns = [[_estimate(line, method, covariate) for line in lines] for covariate in shown]
    longest = max(
        len(interval_text(*measure.interval(*estimate))) for column in columns for estimate in column
    )
    numbers = 0.2 + 0.8 * CHARACTER_WIDTH * longest
    margins = canvas.Margins(left=left, right=numbers, top=0.25, bottom=0.42, between_columns=numbers + 0.05)
    width = canvas.TWO_COLUMNS if covariates else left + numbers + 2
    figure, (row,) = canvas.panels(width, [ROW_HEIGHT * (len(lines) + 0.5)], len(shown), margins)
    for panel, covariate, estimates in zip(row, shown, columns, strict=True):
        beta, se = np.array(estimates, float).T
        levels, low, high = np.arange(len(beta)), beta - Z_95 * se, beta + Z_95 * se
        panel.x_limits, panel.y_limits = limits_around([0, *low, *beta, *high], 0.06), (len(beta) - 0.3, -0.8)
        texts = ["" if np.isnan(one[0]) else interval_text(*measure.interval(*one)) for one in estimates]
        draw_frame(panel, levels, texts, measure, covariate, f"Main effect, {method}")
        panel.segments(low, levels, high, levels, Pen(canvas.BLUE))
        panel.points(beta, levels, Mark("square", canvas.BLUE, 3.8))
    for level, (label, _, term) in enumerate(lines):
        label_row(row[0], level, label, is_heading=term is None)
    return figure, caption


def _estimate(line: Line, method: str, covariate: str) -> tuple[float, float]:
    _, unit, term = line
    rows = unit.terms(method, "interaction" if covariate else "main", bool(covariate))
    rows = rows[(rows["genetic"] == term) & (rows["covariate"] == covariate)]
    return (rows["beta"].iloc[0], rows["se"].iloc[0]) if len(rows) else (np.nan, np.nan)


def draw_frame(
    panel: Panel,
    levels: Iterable[float],
    texts: Sequence[str],
    measure: Measure,
    covariate: str,
    main_title: str,
) -> None:
    """Of a column of interactions with a covariate, or else of main effects. `texts` spell out its rows."""
    panel.upright(0, canvas.GUIDE)
    for level, text in zip(levels, texts, strict=True):
        x, y = panel.right + 0.03 * panel.width, panel.inches(0, level)[1]
        write(panel.figure, x, y, text, (LEFT, MIDDLE), size=7)
    panel.title(f"Interaction with {canvas.shortened(covariate, 24)}" if covariate else main_title)
    per_unit = ("Factor" if measure.is_ratio else "Change") + " per unit"
    panel.x_axis(*effect_ticks(measure, *panel.x_limits, most=3), per_unit if covariate else measure.title)


def label_row(panel: Panel, level: float, label: str, is_heading: bool = False) -> None:
    y = panel.inches(0, level)[1]
    write(panel.figure, panel.left - 0.07, y, label, (RIGHT, MIDDLE), face=BOLD if is_heading else REGULAR)
