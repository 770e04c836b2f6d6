"""The figures' common look, layout and files."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.ticker import NullLocator
from matplotlib.transforms import offset_copy
from PIL import Image

from hapscan.report.figures.font import font_families
from hapscan.report.figures.png import png_bytes

DPI = 300
# Inches.
ONE_COLUMN, TWO_COLUMNS = 3.5, 7.08
FONT_SIZE = 7.5
CHARACTER_WIDTH = 0.64 * FONT_SIZE / 72
LINE_HEIGHT = 1.25 * FONT_SIZE / 72

TICK_DEPTH = 0.065  # To the start of a tick's label.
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
MARKS: dict[str, dict[str, Any]] = {
    "typed": {"marker": "o", "color": BLUE, "markersize": 2.8},
    "untyped": {"marker": "^", "color": ORANGE, "markersize": 3.0},
    "windows": {"marker": "s", "color": GREEN, "markersize": 2.3},
}
DOUBT_MARK: dict[str, Any] = {
    "marker": "x",
    "linestyle": "",
    "color": VERMILION,
    "markersize": 5,
    "markeredgewidth": 0.8,
    "label": "Caution",
}
DOUBT_REMARK = " A cross marks a hit with a note against it."
NEGLOG10P = "−log₁₀ p"
MOST_VECTOR_POINTS = 3000

_STYLE = {
    "font.size": FONT_SIZE,
    "axes.titlesize": FONT_SIZE + 0.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.titley": 1,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
    "lines.linewidth": 1,
    "lines.markeredgewidth": 0,
    "text.parse_math": False,  # Names may hold dollar signs.
    "text.hinting": "none",
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "svg.hashsalt": "hapscan",
}
_UNDATED: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def house_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE | {"font.family": list(font_families())}]):
        yield


@dataclass(frozen=True)
class Margins:
    """In inches. Fixed margins draw several times faster than a layout engine."""

    left: float = 0.5
    right: float = 0.1
    top: float = 0.45
    bottom: float = 0.4
    between_columns: float = 0.15
    between_rows: float = 0.3
    label_depth: float = 0.23  # From an axis to its label.


def panels(
    width: float, heights: Sequence[float], columns: int, margins: Margins
) -> tuple[Figure, list[list[Axes]]]:
    """A grid of axes, by rows."""
    height = margins.top + sum(heights) + margins.between_rows * (len(heights) - 1) + margins.bottom
    figure = Figure(figsize=(width, height), dpi=DPI)
    FigureCanvasAgg(figure)
    step = (width - margins.left - margins.right + margins.between_columns) / columns
    rows, top = [], height - margins.top
    for row_height in heights:
        size = (step - margins.between_columns) / width, row_height / height
        rows.append(
            [
                figure.add_axes(((margins.left + column * step) / width, (top - row_height) / height, *size))
                for column in range(columns)
            ]
        )
        for axes in rows[-1]:  # Labels that are left to find their own place measure every tick.
            axes.xaxis.set_label_coords(0.5, -margins.label_depth / row_height)
            _place_y_label(axes, 1)
        top -= row_height + margins.between_rows
    return figure, rows


def set_ticks(axis: Axis, places: Iterable[float], labels: Sequence[str] = (), rotation: float = 0) -> None:
    """Ticks as one line of markers, and a text each. Matplotlib's own take a quarter of a figure's time."""
    axes, places, is_x = axis.axes, list(places), axis is axis.axes.xaxis
    axis.set_major_locator(NullLocator())
    along = axes.get_xaxis_transform() if is_x else axes.get_yaxis_transform()
    points = [(place, 0) if is_x else (0, place) for place in places]
    if points:
        mark: dict[str, Any] = {
            "marker": TICKDOWN if is_x else TICKLEFT,
            "markersize": 2.5,
            "markeredgewidth": 0.6,
        }
        x, y = zip(*points, strict=True)
        axes.add_artist(Line2D(x, y, linestyle="", color="black", transform=along, clip_on=False, **mark))
    beside = offset_copy(along, cast(Figure, axes.figure), -TICK_DEPTH * (not is_x), -TICK_DEPTH * is_x)
    ha, va = ("center", "top") if is_x else ("right", "center_baseline")
    for (across, up), label in zip(points, labels, strict=False):
        axes.text(across, up, label, transform=beside, ha=ha, va=va, rotation=rotation)
    if labels and not is_x:
        _place_y_label(axes, max(map(len, labels)))


def _place_y_label(axes: Axes, characters: int) -> None:
    """Beside ticks whose labels are that long."""
    depth = TICK_DEPTH + (characters + 0.8) * CHARACTER_WIDTH
    axes.yaxis.set_label_coords(-depth * DPI / axes.bbox.width, 0.5)


def add_legend(figure: Figure, keys: Sequence[Line2D], columns: int | None = None) -> None:
    """Centred at the top, and filled by columns. Matplotlib's legend takes a fifth of a figure's time."""
    renderer, font = cast(FigureCanvasAgg, figure.canvas).get_renderer(), FontProperties()
    lengths = [renderer.get_text_width_height_descent(str(key.get_label()), font, False)[0] for key in keys]
    rows = -(-len(keys) // (columns or len(keys)))
    firsts = range(0, len(keys), rows)
    widths = [KEY_WIDTH + KEY_PAD + max(lengths[first : first + rows]) / DPI + KEY_GAP for first in firsts]
    width, height = figure.get_size_inches()
    left = (width - sum(widths) + KEY_GAP) / 2
    for first, column_width in zip(firsts, widths, strict=True):
        for row, key in enumerate(keys[first : first + rows]):
            level = 1 - (0.1 + row * KEY_HEIGHT) / height
            key.set_data([(left + KEY_WIDTH * share) / width for share in (0, 0.5, 1)], [level] * 3)
            key.set_markevery([1])
            figure.add_artist(key)
            figure.text((left + KEY_WIDTH + KEY_PAD) / width, level - 0.035 / height, str(key.get_label()))
        left += column_width


def shortened(text: str, length: int) -> str:
    """The page and the tables give a long name in full."""
    half = (length - 1) // 2
    return text if len(text) <= length else f"{text[:half]}…{text[-half:]}"


@dataclass(frozen=True)
class Gallery:
    """Writes figures, and describes them for the page."""

    folder: Path
    formats: tuple[str, ...]

    def save(self, figure: Figure, name: str, caption: str) -> dict[str, Any]:
        canvas = cast(FigureCanvasAgg, figure.canvas)
        canvas.draw()
        image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
        for suffix in self.formats:
            path = self.folder / f"{name}.{suffix}"
            if suffix == "png":
                path.write_bytes(png_bytes(image, DPI))
            else:
                figure.savefig(path, metadata=_UNDATED[suffix])
        preview = image.reduce(2).quantize(128, Image.Quantize.FASTOCTREE)
        # Quantising averages white with its neighbours, which would show against the page.
        preview.putpalette([255 if level > 250 else level for level in preview.getpalette() or []])
        return {
            "name": name,
            "caption": caption,
            "formats": self.formats,
            "width": preview.width,
            "height": preview.height,
            "png": base64.b64encode(png_bytes(preview, DPI // 2)).decode(),
        }
