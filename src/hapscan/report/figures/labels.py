"""Labels for peaks that hide neither a point nor each other."""

from collections.abc import Iterable

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.report.figures.drawing import WHITE, Area, Lines, Pen
from hapscan.report.figures.panel import (
    CENTRE,
    CHARACTER_WIDTH,
    FONT_SIZE,
    LINE_HEIGHT,
    MIDDLE,
    Panel,
    text_width,
    write,
)

SHRINK = 0.9
# Inches.
MARKER_RADIUS = 0.02
CLEARANCE = 0.085
STEP = 0.04

_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def label_peaks(panel: Panel, peaks: Iterable[tuple[float, float, str]], points: Floats) -> int:
    """Put each label as near to its peak as there is room, in order. Return how many found none."""
    left, bottom, right, top = panel.left, panel.bottom, panel.right, panel.top
    # Rectangles, as the middle's x and y, half the width and half the height.
    dots = np.column_stack([panel.inches(*points.T), np.full((len(points), 2), MARKER_RADIUS)])
    texts, stems = np.empty((0, 4)), np.empty((0, 4))
    without_room = 0
    for peak_x, peak_y, text in peaks:
        x, y = panel.inches(peak_x, peak_y)
        half, outwards = len(text) * SHRINK * CHARACTER_WIDTH / 2, 1 if peak_y >= 0 else -1
        nearby = dots[
            (abs(dots[:, 0] - x) < 2 * half + CLEARANCE) & ((dots[:, 1] - y) * outwards > -CLEARANCE)
        ]
        obstacles = np.vstack([nearby, texts, stems])
        for distance, shift in _places((top - y if outwards > 0 else y - bottom) - LINE_HEIGHT / 3):
            middle = min(max(x + shift * max(half - 0.05, 0), left + half), right - half)
            box = np.array([middle, y + outwards * distance, half, LINE_HEIGHT * 0.45])
            stem = np.array([x, y + outwards * distance / 2, 0.01, distance / 2])
            if not (_touches(box, obstacles) or _touches(stem, texts)):
                texts, stems = np.vstack([texts, box]), np.vstack([stems, stem])
                backing = box[:2] + _CORNERS * (text_width(text, SHRINK * FONT_SIZE) / 2, 0.9 * box[3])
                panel.figure.parts.append(Area(backing, WHITE, 0.75))
                write(panel.figure, box[0], box[1], text, (CENTRE, MIDDLE), size=SHRINK * FONT_SIZE)
                if distance > CLEARANCE + STEP / 2:
                    ends = [(x, y + outwards * 0.035), (x, box[1] - outwards * box[3])]
                    panel.figure.parts.append(Lines(np.array([ends]), Pen(width=0.4)))
                break
        else:
            without_room += 1
    return without_room


def _places(room: float) -> list[tuple[float, int]]:
    """Distances from the peak, with the label centred on it, or to its right or left."""
    places = [
        (float(distance), shift) for distance in np.arange(CLEARANCE, room, STEP) for shift in (0, 1, -1)
    ]
    return sorted(places, key=lambda place: place[0] + 0.25 * abs(place[1]))


def _touches(box: Floats, others: Floats) -> bool:
    return bool((abs(others[:, :2] - box[:2]) < others[:, 2:] + box[2:]).all(axis=1).any())
