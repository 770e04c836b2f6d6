"""Figures as PNG files. Pillow tries every filter on every row, but a plot packs best with none."""

import struct
from pathlib import Path

import deflate
import numpy as np
from PIL import Image

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_METRES_PER_INCH = 0.0254
_LEVEL = 1


def write_png(path: Path, image: Image.Image, dpi: int) -> None:
    """`image` is RGB."""
    rows = np.zeros((image.height, 1 + 3 * image.width), np.uint8)  # Each starts with its filter's number.
    rows[:, 1:] = np.asarray(image).reshape(image.height, -1)
    per_metre = round(dpi / _METRES_PER_INCH)
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", *image.size, 8, 2, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + deflate.zlib_compress(rows.data, _LEVEL),
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", deflate.crc32(chunk))
        for chunk in chunks
    )
    path.write_bytes(_SIGNATURE + b"".join(framed))
