"""The figures' common look and layout."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hapscan.report.figures.drawing import Figure, Lines, Mark, Pen, Points
from hapscan.report.figures.panel import Panel, text_width, write

# Inches.
ONE_COLUMN, TWO_COLUMNS = 3.5, 7.08
KEY_WIDTH, KEY_PAD, KEY_GAP, KEY_HEIGHT = 0.21, 0.045, 0.125, 0.15

# Okabe and Ito's palette. Shapes or dashes repeat whatever colour says.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#666666",
)
MARKS = {
    "typed": Mark("circle", BLUE, 2.8),
    "untyped": Mark("triangle", ORANGE, 3.0),
    "windows": Mark("square", GREEN, 2.3),
}
DOUBT_MARK = Mark("cross", VERMILION, 5, edge=0.8)
GUIDE = Pen(GREY, 0.6)  # For the line of no effect.
SHADE = 0.16  # The opacity of a band.
DOUBT_REMARK = " A cross marks a hit with a note against it."
NEGLOG10P = "−log₁₀ p"

Key = tuple[str, Mark | Pen]  # An entry of a legend.


@dataclass(frozen=True)
class Margins:
    """In inches."""

    left: float = 0.5
    right: float = 0.1
    top: float = 0.45
    bottom: float = 0.4
    between_columns: float = 0.15
    between_rows: float = 0.3
    label_depth: float = 0.23  # From an axis to its label.


def panels(
    width: float, heights: Sequence[float], columns: int, margins: Margins
) -> tuple[Figure, list[list[Panel]]]:
    """A grid, by rows."""
    height = margins.top + sum(heights) + margins.between_rows * (len(heights) - 1) + margins.bottom
    figure = Figure(width, height)
    step = (width - margins.left - margins.right + margins.between_columns) / columns
    rows, top = [], height - margins.top
    for row_height in heights:
        sizes = step - margins.between_columns, row_height, margins.label_depth
        rows.append(
            [Panel(figure, margins.left + k * step, top - row_height, *sizes) for k in range(columns)]
        )
        top -= row_height + margins.between_rows
    return figure, rows


def add_legend(figure: Figure, keys: Sequence[Key], columns: int | None = None) -> None:
    """Centred at the top, and filled by columns."""
    lengths = [text_width(label) for label, _ in keys]
    rows = -(-len(keys) // (columns or len(keys)))
    firsts = range(0, len(keys), rows)
    widths = [KEY_WIDTH + KEY_PAD + max(lengths[first : first + rows]) + KEY_GAP for first in firsts]
    left = (figure.width - sum(widths) + KEY_GAP) / 2
    for first, column_width in zip(firsts, widths, strict=True):
        for row, (label, style) in enumerate(keys[first : first + rows]):
            level = figure.height - 0.1 - row * KEY_HEIGHT
            if isinstance(style, Mark):
                figure.parts.append(Points(np.array([(left + KEY_WIDTH / 2, level)]), style))
            else:
                figure.parts.append(Lines(np.array([[(left, level), (left + KEY_WIDTH, level)]]), style))
            write(figure, left + KEY_WIDTH + KEY_PAD, level - 0.035, label)
        left += column_width


def shortened(text: str, length: int) -> str:
    """The page and the tables give a long name in full."""
    half = (length - 1) // 2
    return text if len(text) <= length else f"{text[:half]}…{text[-half:]}"
