"""The figures' font, DejaVu Sans, as matplotlib distributes it."""

from copy import copy
from functools import cache, cached_property
from importlib.util import find_spec
from io import BytesIO
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from fontTools.pens.recordingPen import DecomposingRecordingPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from fontTools.ttLib import TTFont, newTable
from fontTools.ttLib.tables._g_l_y_f import Glyph

# As shares of the size: the height of an l above the baseline, and the depth of a p below it.
ASCENT, DESCENT = 0.76, 0.21
UNITS = 2048  # Of the outlines and the advances, in one size.


class Face:
    """One weight and slant."""

    def __init__(self, name: str) -> None:
        self.name = name

    @cached_property
    def path(self) -> Path:
        package = find_spec("matplotlib")  # Importing it would take longer than drawing.
        assert package is not None
        assert package.origin is not None
        return Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / f"{self.name}.ttf"

    @cached_property
    def _font(self) -> Any:
        return TTFont(BytesIO(self.path.read_bytes()), lazy=True)

    @cached_property
    def _names(self) -> dict[int, str]:
        return dict(self._font.getBestCmap())

    @cached_property
    def _outlines(self) -> Any:
        return self._font.getGlyphSet()

    def _glyph(self, character: str) -> str:
        """An empty box stands for a character that the font lacks."""
        return self._names.get(ord(character), ".notdef")

    def advance(self, character: str) -> int:
        return int(self._font["hmtx"][self._glyph(character)][0])

    def kerning(self, text: str) -> list[int]:
        """What is added to each character's advance, to suit the next."""
        pairs = self._font["kern"].kernTables[0].kernTable
        return [pairs.get(pair, 0) for pair in pairwise([*map(self._glyph, text), None])]

    def starts(self, text: str) -> list[float]:
        """Where each character starts, and lastly where the text ends, at a size of 1."""
        steps = (self.advance(one) + more for one, more in zip(text, self.kerning(text), strict=True))
        return [start / UNITS for start in accumulate(steps, initial=0)]

    def trace(self, character: str, pen: Any) -> None:
        """Draw its outline with one of fontTools' pens."""
        self._outlines[self._glyph(character)].draw(whole := DecomposingRecordingPen(self._outlines))
        whole.replay(pen)

    def subset(self, characters: str) -> bytes:
        """A TrueType font for a PDF, whose glyphs are the empty box, and then these in their order."""
        glyphs = {".notdef": "\0"} | {f"glyph{rank}": one for rank, one in enumerate(characters)}
        outlines = {name: _packed_outline(self, one) for name, one in glyphs.items()}
        # The whole font's bounds hold for a part of it, which spares unpacking the outlines again.
        font = TTFont(recalcBBoxes=False, recalcTimestamp=False)
        font.setGlyphOrder(list(glyphs))
        for table in ("head", "hhea", "maxp"):
            font[table] = copy(self._font[table])
        for table in ("loca", "glyf", "hmtx"):
            font[table] = newTable(table)
        font["glyf"].glyphs = {name: Glyph(data) for name, (data, _) in outlines.items()}
        font["hmtx"].metrics = {name: (self.advance(one), outlines[name][1]) for name, one in glyphs.items()}
        font.save(file := BytesIO())
        return file.getvalue()


@cache
def _packed_outline(face: Face, character: str) -> tuple[bytes, int]:
    """With its left edge."""
    face.trace(character, pen := TTGlyphPen(None))
    glyph = pen.glyph()
    return glyph.compile(None), getattr(glyph, "xMin", 0)


REGULAR, BOLD, ITALIC = Face("DejaVuSans"), Face("DejaVuSans-Bold"), Face("DejaVuSans-Oblique")
