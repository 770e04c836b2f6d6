"""A figure as an SVG. Letters are outlines, so that it needs no font."""

import base64
from collections.abc import Iterable, Sequence
from io import BytesIO

from fontTools.pens.svgPathPen import SVGPathPen
from PIL import Image

from hapscan.base.arrays import Floats
from hapscan.report.figures.drawing import POINTS_PER_INCH, Area, Figure, Lines, Points, Text
from hapscan.report.figures.font import UNITS
from hapscan.report.figures.raster import DPI, Cloud, Drawn


def svg_bytes(figure: Figure, parts: Sequence[Drawn]) -> bytes:
    width, height = figure.width * POINTS_PER_INCH, figure.height * POINTS_PER_INCH
    shapes: dict[str, str] = {}  # The outlines that are used repeatedly, each with its name.

    def use(outline: str, x: float, y: float) -> str:
        name = shapes.setdefault(outline, f"shape{len(shapes)}")
        return f'<use xlink:href="#{name}" x="{x:.2f}" y="{y:.2f}"/>'

    elements = []
    for part in parts:
        match part:
            case Cloud():
                elements.append(_cloud(part, height))
            case Points(places, mark):
                outline = _path(mark.polygons())
                uses = "".join(use(outline, x, y) for x, y in (places * POINTS_PER_INCH).tolist())
                elements.append(f'<g fill="{mark.colour}" fill-opacity="{mark.opacity}">{uses}</g>')
            case Area(corners, colour, opacity):
                outline = _path([corners * POINTS_PER_INCH])
                elements.append(f'<path d="{outline}" fill="{colour}" fill-opacity="{opacity}"/>')
            case Lines(paths, pen):
                dashes = ",".join(f"{pen.width * length:.3f}" for length in pen.dashes) or "none"
                elements.append(
                    f'<path d="{_path(paths * POINTS_PER_INCH)}" fill="none" stroke="{pen.colour}" '
                    f'stroke-width="{pen.width}" stroke-opacity="{pen.opacity}" stroke-dasharray="{dashes}" '
                    f'stroke-linecap="{"square" if pen.overhangs else "butt"}"/>'
                )
            case Text(x, y, text, face, size, degrees):
                letters = ""
                for character, start in zip(text, face.starts(text), strict=False):
                    face.trace(character, tracer := SVGPathPen(None))
                    letters += use(tracer.getCommands(), start * UNITS, 0)
                place = f"translate({x * POINTS_PER_INCH:.2f} {y * POINTS_PER_INCH:.2f}) rotate({degrees})"
                elements.append(f'<g transform="{place} scale({size / UNITS:.7f})">{letters}</g>')
    lines = [
        '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
        f'width="{width:.2f}pt" height="{height:.2f}pt" viewBox="0 0 {width:.2f} {height:.2f}">',
        "<defs>",
        *(f'<path id="{name}" d="{outline}"/>' for outline, name in shapes.items()),
        '</defs>\n<rect width="100%" height="100%" fill="white"/>',
        f'<g transform="matrix(1 0 0 -1 0 {height:.2f})">',  # SVG's own y runs downwards.
        *elements,
        "</g>\n</svg>\n",
    ]
    return "\n".join(lines).encode()


def _path(paths: Iterable[Floats]) -> str:
    return " ".join("M" + " ".join(f"{number:.3f}" for number in path.ravel().tolist()) for path in paths)


def _cloud(cloud: Cloud, height: float) -> str:
    (left, top, ink), scale = cloud.stencil, POINTS_PER_INCH / DPI
    picture = Image.new("RGB", ink.size, cloud.colour)
    picture.putalpha(ink)
    picture.save(file := BytesIO(), "png")
    return (
        f'<image transform="matrix({scale} 0 0 {-scale} 0 {height:.2f})" x="{left}" y="{top}" '
        f'width="{ink.width}" height="{ink.height}" '
        f'xlink:href="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"/>'
    )
