"""A figure as a list of lines, areas, points and texts, which `raster`, `pdf` and `svg` each write out.

Places are in inches from the lower left corner, and sizes in points. With matplotlib, an analysis's eight
usual figures took about 1.5 s, and its import 0.7 s more. This way they take about 0.4 s.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.report.figures.font import Face

POINTS_PER_INCH = 72
MOST_VECTOR_POINTS = 3000  # More become a picture, so that the file stays quick to open.
BLACK, WHITE = "#000000", "#FFFFFF"
# The lengths of a dash and of a gap, in widths of the line.
SOLID, DASHED, DOTTED = (), (3.7, 1.6), (1.0, 1.65)


def _regular(radii: list[float], turn: float = 0) -> Floats:
    """A polygon whose first corner is at the top, or that share of a turn from it."""
    angles = 2 * np.pi * (np.arange(len(radii)) / len(radii) + turn)
    return np.column_stack([np.sin(angles), np.cos(angles)]) * np.array(radii)[:, None]


_TRIANGLE = np.array([(0, 0.5), (-0.5, -0.5), (0.5, -0.5)])
# Of size 1. A cross is two lines, and has no inside.
_SHAPES = {
    "circle": [_regular([0.5] * 40)],
    "square": [_regular([0.5**0.5] * 4, 1 / 8)],
    "diamond": [_regular([0.5**0.5] * 4)],
    "triangle": [_TRIANGLE],
    "wedge": [-_TRIANGLE],
    "star": [_regular([0.5, 0.19] * 5)],
    "cross": [np.array([(-0.5, -0.5), (0.5, 0.5)]), np.array([(-0.5, 0.5), (0.5, -0.5)])],
}


def strips(starts: Floats, ends: Floats, width: float, overhang: float = 0) -> Floats:
    """The rectangles that lines cover, as [line, corner, x and y]."""
    along = (ends - starts) / np.hypot(*(ends - starts).T)[:, None]
    across = along[:, ::-1] * (-width / 2, width / 2)
    starts, ends = starts - overhang * along, ends + overhang * along
    return np.stack([starts - across, ends - across, ends + across, starts + across], axis=1)


class Pen(NamedTuple):
    colour: str = BLACK
    width: float = 1
    dashes: tuple[float, ...] = SOLID
    opacity: float = 1
    overhangs: bool = False  # By half its width, so that the shortest line shows and corners close.


class Mark(NamedTuple):
    shape: str
    colour: str
    size: float
    edge: float = 0  # With a width here, only the outline is drawn.
    opacity: float = 1

    def polygons(self) -> list[Floats]:
        """In points from the middle."""
        outlines = [self.size * outline for outline in _SHAPES[self.shape]]
        if not self.edge:
            return outlines
        sides = (strips(one, np.roll(one, 1, axis=0), self.edge, self.edge / 2) for one in outlines)
        return [strip for own in sides for strip in own]


class Lines(NamedTuple):
    paths: Floats  # [line, corner, x and y]
    pen: Pen


class Area(NamedTuple):
    corners: Floats
    colour: str
    opacity: float = 1


class Points(NamedTuple):
    places: Floats
    mark: Mark


class Text(NamedTuple):
    x: float  # Where its baseline starts.
    y: float
    text: str
    face: Face
    size: float
    degrees: float = 0


Part = Lines | Area | Points | Text


@dataclass(frozen=True)
class Figure:
    width: float
    height: float
    parts: list[Part] = field(default_factory=list)  # Later ones cover earlier ones.
