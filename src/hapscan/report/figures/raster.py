"""A figure as pixels."""

import math
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from hapscan.base.arrays import Floats
from hapscan.report.figures.drawing import (
    BLACK,
    MOST_VECTOR_POINTS,
    POINTS_PER_INCH,
    WHITE,
    Area,
    Figure,
    Lines,
    Mark,
    Part,
    Points,
    Text,
    strips,
)
from hapscan.report.figures.font import Face

DPI = 300
_PIXELS_PER_POINT = DPI / POINTS_PER_INCH
# Edges are smoothed by drawing this many times finer. A faint shade needs less than a line.
_FINER_MARK, _FINER_LINE, _FINER_SHADE = 16, 4, 2


class Stencil(NamedTuple):
    """How much of each pixel is inked, with the place of its upper left corner."""

    left: int
    top: int
    ink: Image.Image


class Cloud(NamedTuple):
    """Points that are too many to be drawn one by one."""

    stencil: Stencil
    colour: str


Drawn = Part | Cloud


def with_clouds(figure: Figure) -> list[Drawn]:
    """The parts as every format draws them."""
    return [
        Cloud(_cloud(_pixels(figure, part.places), part.mark), part.mark.colour)
        if isinstance(part, Points) and len(part.places) > MOST_VECTOR_POINTS
        else part
        for part in figure.parts
    ]


def rasterised(figure: Figure, parts: Iterable[Drawn]) -> Image.Image:
    image = Image.new("RGB", (round(figure.width * DPI), round(figure.height * DPI)), WHITE)
    draw = ImageDraw.Draw(image)

    def paint(stencil: Stencil, colour: str, x: int = 0, y: int = 0) -> None:
        draw.bitmap((x + stencil.left, y + stencil.top), stencil.ink, colour)

    for part in parts:
        match part:
            case Cloud(stencil, colour):
                paint(stencil, colour)
            case Points(places, mark):
                stencil = _stamp(mark)
                for x, y in np.floor(_pixels(figure, places)).astype(int).tolist():
                    paint(stencil, mark.colour, x, y)
            case Area(corners, colour, opacity):
                paint(
                    _covered(
                        [_pixels(figure, corners)], opacity, _FINER_SHADE if opacity < 1 else _FINER_LINE
                    ),
                    colour,
                )
            case Lines(paths, pen):
                width = pen.width * _PIXELS_PER_POINT
                starts, ends = _pieces(_pixels(figure, paths), [width * length for length in pen.dashes])
                overhang = width / 2 * pen.overhangs
                if pen.opacity == 1 and (abs(starts - ends) < 1e-6).any(axis=1).all():
                    for box in _sharp_boxes(starts, ends, width, overhang):
                        draw.rectangle(box, pen.colour)
                else:
                    paint(
                        _covered(strips(starts, ends, width, overhang), pen.opacity, _FINER_LINE), pen.colour
                    )
            case Text(x, y, text, face, size, degrees):
                column, row = _pixels(figure, np.array([x, y])).round().astype(int).tolist()
                paint(_lettering(text, face, size, degrees), BLACK, column, row)
    return image


def _pixels(figure: Figure, inches: Floats) -> Floats:
    return inches * (DPI, -DPI) + (0, figure.height * DPI)


def _covered(polygons: Iterable[Floats], opacity: float, finer: int) -> Stencil:
    polygons = list(polygons)
    corners = np.concatenate(polygons)
    low, high = np.floor(corners.min(axis=0)).astype(int), np.floor(corners.max(axis=0)).astype(int) + 1
    fine = Image.new("L", tuple((finer * (high - low)).tolist()))
    draw = ImageDraw.Draw(fine)
    for polygon in polygons:
        draw.polygon(((polygon - low) * finer).ravel().tolist(), round(255 * opacity))
    return Stencil(int(low[0]), int(low[1]), fine.reduce(finer))


def _pieces(paths: Floats, dashes: list[float]) -> tuple[Floats, Floats]:
    """The ends of the straight pieces that are inked."""
    if not dashes:
        return paths[:, :-1].reshape(-1, 2), paths[:, 1:].reshape(-1, 2)
    pieces = []
    for path in paths:
        along = np.append(0, np.hypot(*np.diff(path, axis=0).T).cumsum())
        cuts = np.arange(0, along[-1], sum(dashes))[:, None] + (0, dashes[0])
        pieces.append(np.stack([np.interp(cuts, along, coordinate) for coordinate in path.T], axis=2))
    ends = np.concatenate(pieces)
    return ends[:, 0], ends[:, 1]


def _sharp_boxes(starts: Floats, ends: Floats, width: float, overhang: float) -> list[list[int]]:
    """Level and upright lines as whole pixels, so that they do not blur."""
    sizes = abs(ends - starts)
    sizes = np.maximum(np.round(np.where(sizes < 1e-6, width, sizes + 2 * overhang) + 1e-6), 1)
    firsts = np.round((starts + ends - sizes) / 2 + 1e-6)
    boxes: list[list[int]] = np.hstack([firsts, firsts + sizes - 1]).astype(int).tolist()
    return boxes


@lru_cache(256)
def _stamp(mark: Mark) -> Stencil:
    """Centred on the pixel (0, 0)."""
    polygons = (polygon * (_PIXELS_PER_POINT, -_PIXELS_PER_POINT) + 0.5 for polygon in mark.polygons())
    return _covered(polygons, mark.opacity, _FINER_MARK)


def _cloud(places: Floats, mark: Mark) -> Stencil:
    """All the points at once, a pixel of their mark at a time."""
    stamp, pixels = _stamp(mark), np.floor(places).astype(int)
    low = pixels.min(axis=0)
    width, height = (pixels.max(axis=0) - low + stamp.ink.size).tolist()
    corners, counts = np.unique((pixels - low) @ (1, width), return_counts=True)
    ink = np.asarray(stamp.ink)
    rows, columns = np.nonzero(ink)
    levels, offsets = ink[rows, columns], rows * width + columns
    if mark.opacity == 1:
        inked = np.zeros(height * width, np.uint8)
        for k in levels.argsort():  # The darkest is written last, and stays.
            inked[offsets[k] :][corners] = levels[k]
    else:
        clear = np.ones(height * width, np.float32)
        for offset, level in zip(offsets, levels, strict=True):
            clear[offset:][corners] *= (1 - level / 255) ** counts
        inked = np.round(255 * (1 - clear)).astype(np.uint8)
    return Stencil(
        int(low[0]) + stamp.left, int(low[1]) + stamp.top, Image.fromarray(inked.reshape(height, width))
    )


@cache
def _sized(face: Face, size: float) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(face.path, size * _PIXELS_PER_POINT, layout_engine=ImageFont.Layout.BASIC)


@cache
def _letter(character: str, face: Face, size: float) -> Stencil:
    left, top, right, bottom = map(int, _sized(face, size).getbbox(character, anchor="ls"))
    ink = Image.new("L", (right - left, bottom - top))
    ImageDraw.Draw(ink).text((-left, -top), character, 255, _sized(face, size), anchor="ls")
    return Stencil(left, top, ink)


@lru_cache(1024)
def _lettering(text: str, face: Face, size: float, degrees: float) -> Stencil:
    """From the start of the baseline. Letters are placed singly, to lie where the other formats have them."""
    em = size * _PIXELS_PER_POINT
    *starts, end = (round(start * em) for start in face.starts(text))
    margin = math.ceil(em)
    ink = Image.new("L", (end + 2 * margin, 2 * margin))
    draw = ImageDraw.Draw(ink)
    for character, start in zip(text, starts, strict=True):
        letter = _letter(character, face, size)
        draw.bitmap((margin + start + letter.left, margin * 3 // 2 + letter.top), letter.ink, 255)
    # The start of the baseline as seen from the middle, about which the text is turned.
    x, y = -end / 2, margin * 3 // 2 - margin
    turned = ink.rotate(degrees, Image.Resampling.BICUBIC, expand=True)
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    left, top = -turned.width / 2 - (x * cos + y * sin), -turned.height / 2 - (y * cos - x * sin)
    return Stencil(round(left), round(top), turned)
