"""The figures' files, and their smaller copies for the page."""

import base64
import string
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from PIL import Image

from hapscan.report.figures.drawing import Figure
from hapscan.report.figures.panel import FONT_SIZE, TITLE_SIZE, write
from hapscan.report.figures.pdf import pdf_bytes
from hapscan.report.figures.png import png_bytes
from hapscan.report.figures.raster import DPI, rasterised, with_clouds
from hapscan.report.figures.svg import svg_bytes

_VECTOR_WRITERS = {"pdf": pdf_bytes, "svg": svg_bytes}


@cache
def load_letters() -> None:
    """Read the font and shape the usual letters now, so that the forks of this process need not."""
    figure = Figure(0.1, 0.1)
    for size in (FONT_SIZE, TITLE_SIZE):
        write(figure, 0, 0, string.ascii_lowercase + string.digits, size=size)
    rasterised(figure, figure.parts)
    pdf_bytes(figure, figure.parts)


@dataclass(frozen=True)
class Gallery:
    """Writes figures, and describes them for the page."""

    folder: Path
    formats: tuple[str, ...]

    def save(self, figure: Figure, name: str, caption: str) -> dict[str, Any]:
        parts = with_clouds(figure)
        image = rasterised(figure, parts)
        for suffix in self.formats:
            content = png_bytes(image, DPI) if suffix == "png" else _VECTOR_WRITERS[suffix](figure, parts)
            (self.folder / f"{name}.{suffix}").write_bytes(content)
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
