"""One pair of axes: from the data's units to the figure's inches."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.report.figures.drawing import (
    BLACK,
    POINTS_PER_INCH,
    Area,
    Figure,
    Lines,
    Mark,
    Pen,
    Points,
    Text,
)
from hapscan.report.figures.font import ASCENT, DESCENT, REGULAR, Face

FONT_SIZE, TITLE_SIZE = 7.5, 8
# Inches.
CHARACTER_WIDTH = 0.64 * FONT_SIZE / POINTS_PER_INCH
LINE_HEIGHT = 1.25 * FONT_SIZE / POINTS_PER_INCH
TICK_LENGTH, TICK_DEPTH, TITLE_GAP = 0.035, 0.065, 0.056  # The depth is to the start of a tick's label.
# The point of a text that is put in place: along it as a share of its width, and above its baseline.
LEFT, CENTRE, RIGHT = 0, 0.5, 1
BOTTOM, BASELINE, MIDDLE, DIGITS_MIDDLE, TOP = -DESCENT, 0, (ASCENT - DESCENT) / 2, ASCENT / 2, ASCENT
_ROUNDING = 1e-9
_AXIS = Pen(BLACK, 0.6)


def text_width(text: str, size: float = FONT_SIZE, face: Face = REGULAR) -> float:
    return face.starts(text)[-1] * size / POINTS_PER_INCH


def write(
    figure: Figure,
    x: float,
    y: float,
    text: str,
    anchor: tuple[float, float] = (LEFT, BASELINE),
    *,
    size: float = FONT_SIZE,
    face: Face = REGULAR,
    degrees: float = 0,
) -> None:
    """One line of text, at a place in inches."""
    if text := " ".join(text.splitlines()):
        along, above = anchor[0] * text_width(text, size, face), anchor[1] * size / POINTS_PER_INCH
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        start = x - along * cos + above * sin, y - along * sin - above * cos
        figure.parts.append(Text(*start, text, face, size, degrees))


@dataclass
class Panel:
    """Set the limits first. Whatever is not finite is left out, and nothing reaches beyond the limits."""

    figure: Figure
    left: float
    bottom: float
    width: float
    height: float
    label_depth: float  # From the x axis to its label.
    x_limits: tuple[float, float] = (0, 1)
    y_limits: tuple[float, float] = (0, 1)

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def top(self) -> float:
        return self.bottom + self.height

    def inches(self, x: Any, y: Any) -> Floats:
        """With x and y as a last axis."""
        (x0, x1), (y0, y1) = self.x_limits, self.y_limits
        across = self.left + (np.asarray(x, float) - x0) * (self.width / (x1 - x0))
        up = self.bottom + (np.asarray(y, float) - y0) * (self.height / (y1 - y0))
        return np.stack(np.broadcast_arrays(across, up), axis=-1)

    def _within(self, places: Floats) -> Floats:
        return places.clip((self.left, self.bottom), (self.right, self.top))

    def points(self, x: Any, y: Any, mark: Mark) -> None:
        places = self.inches(x, y).reshape(-1, 2)
        if len(places := places[(abs(self._within(places) - places) < _ROUNDING).all(axis=1)]):
            self.figure.parts.append(Points(places, mark))

    def segments(self, x0: Any, y0: Any, x1: Any, y1: Any, pen: Pen) -> None:
        """A line for each element. One that leaves the limits must be level or upright."""
        ends = np.stack(np.broadcast_arrays(self.inches(x0, y0), self.inches(x1, y1)), axis=-2).reshape(
            -1, 2, 2
        )
        ends = ends[np.isfinite(ends).all(axis=(1, 2))]
        inside = self._within(ends)
        is_outside = (inside[:, 0] == inside[:, 1]).all(axis=1) & (inside != ends).any(axis=(1, 2))
        if not is_outside.all():
            self.figure.parts.append(Lines(inside[~is_outside], pen))

    def level(self, y: Any, pen: Pen) -> None:
        self.segments(self.x_limits[0], y, self.x_limits[1], y, pen)

    def upright(self, x: Any, pen: Pen) -> None:
        self.segments(x, self.y_limits[0], x, self.y_limits[1], pen)

    def area(self, x: Any, y: Any, colour: str, opacity: float = 1) -> None:
        if np.isfinite(corners := self.inches(x, y)).all():
            self.figure.parts.append(Area(self._within(corners), colour, opacity))

    def band(self, x: Floats, low: Floats, high: Floats, colour: str, opacity: float) -> None:
        """Between two curves, with gaps where either is unknown."""
        is_known = np.isfinite(low) & np.isfinite(high)
        for run in np.split(np.arange(len(x)), np.flatnonzero(np.diff(is_known)) + 1):
            back = run[::-1]
            self.area(np.append(x[run], x[back]), np.append(low[run], high[back]), colour, opacity)

    def title(self, text: str) -> None:
        write(self.figure, self.left, self.top + TITLE_GAP, text, size=TITLE_SIZE)

    def x_axis(
        self, places: Iterable[float], labels: Sequence[str] = (), name: str = "", degrees: float = 0
    ) -> None:
        """Draw it after the data, to lie over them."""
        across, y = self.inches(list(places), 0)[:, 0].tolist(), self.bottom
        self._axis([(self.left, y), (self.right, y)], [[(x, y), (x, y - TICK_LENGTH)] for x in across])
        for x, label in zip(across, labels, strict=False):
            lower = text_width(label) * math.sin(math.radians(degrees)) / 2
            write(self.figure, x, y - TICK_DEPTH - lower, label, (CENTRE, TOP), degrees=degrees)
        write(self.figure, self.left + self.width / 2, y - self.label_depth, name, (CENTRE, TOP))

    def y_axis(self, places: Iterable[float], labels: Sequence[str] = (), name: str = "") -> None:
        x, up = self.left, self.inches(0, list(places))[:, 1].tolist()
        self._axis([(x, self.bottom), (x, self.top)], [[(x, y), (x - TICK_LENGTH, y)] for y in up])
        for y, label in zip(up, labels, strict=False):
            write(self.figure, x - TICK_DEPTH, y, label, (RIGHT, DIGITS_MIDDLE))
        depth = TICK_DEPTH + max(map(text_width, labels), default=0) + 0.8 * CHARACTER_WIDTH
        write(
            self.figure,
            max(x - depth, LINE_HEIGHT),
            self.bottom + self.height / 2,
            name,
            (CENTRE, BOTTOM),
            degrees=90,
        )

    def _axis(self, ends: list[tuple[float, float]], ticks: list[list[tuple[float, float]]]) -> None:
        self.figure.parts.append(Lines(np.array([ends]), _AXIS._replace(overhangs=True)))
        if ticks:
            self.figure.parts.append(Lines(np.array(ticks), _AXIS))
