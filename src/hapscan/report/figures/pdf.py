"""A figure as a PDF of one page, with its fonts embedded as TrueType, since journals refuse Type 3."""

import math
from collections.abc import Sequence
from functools import lru_cache

import deflate
from PIL import ImageColor

from hapscan.base.arrays import Floats
from hapscan.report.figures.drawing import POINTS_PER_INCH, Area, Figure, Lines, Points, Text
from hapscan.report.figures.font import ASCENT, DESCENT, UNITS, Face
from hapscan.report.figures.raster import DPI, Cloud, Drawn

_THOUSANDTHS = 1000 / UNITS  # PDF's unit for a font's widths.


class _File:
    """Numbered objects, and the names by which the page calls on them."""

    def __init__(self) -> None:
        self.objects: list[bytes] = []
        self.resources: dict[str, dict[str, str]] = {"Font": {}, "XObject": {}, "ExtGState": {}}

    def add(self, content: str | bytes) -> str:
        """Returns a reference to it."""
        self.objects.append(content.encode() if isinstance(content, str) else content)
        return f"{len(self.objects)} 0 R"

    def name(self, kind: str, reference: str) -> str:
        names = self.resources[kind]
        return names.setdefault(reference, f"/{kind}{len(names)}")

    def with_page(self, width: float, height: float, commands: str) -> bytes:
        contents = self.add(_stream("", commands.encode()))
        resources = " ".join(
            f"/{kind} <<{' '.join(f'{name} {reference}' for reference, name in names.items())}>>"
            for kind, names in self.resources.items()
        )
        page = self.add(
            f"<</Type /Page /Parent {len(self.objects) + 2} 0 R /MediaBox [0 0 {width:.2f} {height:.2f}] "
            f"/Resources <<{resources}>> /Contents {contents}>>"
        )
        pages = self.add(f"<</Type /Pages /Kids [{page}] /Count 1>>")
        root = self.add(f"<</Type /Catalog /Pages {pages}>>")
        whole, index = bytearray(b"%PDF-1.4\n%\xff\xff\xff\xff\n"), "0000000000 65535 f \n"
        for number, content in enumerate(self.objects, 1):
            index += f"{len(whole):010} 00000 n \n"
            whole += b"%d 0 obj\n%b\nendobj\n" % (number, content)
        size = len(self.objects) + 1
        trailer = f"trailer\n<</Size {size} /Root {root}>>\nstartxref\n{len(whole)}\n%%EOF\n"
        return bytes(whole) + f"xref\n0 {size}\n{index}{trailer}".encode()


def pdf_bytes(figure: Figure, parts: Sequence[Drawn]) -> bytes:
    file, commands = _File(), []
    texts = [part for part in parts if isinstance(part, Text)]
    fonts = {}
    for face in dict.fromkeys(text.face for text in texts):
        characters = "".join(sorted({one for text in texts if text.face is face for one in text.text}))
        fonts[face] = file.name("Font", _add_font(file, face, characters)), characters

    def ink(colour: str, opacity: float) -> str:
        levels = " ".join(f"{level / 255:.4f}" for level in ImageColor.getrgb(colour))
        return f"{levels} rg {levels} RG {file.name('ExtGState', f'<</ca {opacity} /CA {opacity}>>')} gs"

    for part in parts:
        match part:
            case Cloud():
                command = _cloud(file, part, figure.height)
            case Points(places, mark):
                shape = " ".join(map(_path, mark.polygons())) + " f"
                box = f"[{-mark.size} {-mark.size} {mark.size} {mark.size}]"
                form = file.name("XObject", file.add(_stream(f"/Subtype /Form /BBox {box}", shape.encode())))
                each = f"\nq 1 0 0 1 %.2f %.2f cm {form} Do Q"
                numbers = tuple((places * POINTS_PER_INCH).ravel().tolist())
                command = ink(mark.colour, mark.opacity) + each * len(places) % numbers
            case Area(corners, colour, opacity):
                command = f"{ink(colour, opacity)} {_path(corners * POINTS_PER_INCH)} f"
            case Lines(paths, pen):
                dashes = " ".join(f"{pen.width * length:.3f}" for length in pen.dashes)
                command = (
                    f"{ink(pen.colour, pen.opacity)} {pen.width} w [{dashes}] 0 d {2 * pen.overhangs} J "
                )
                command += "\n".join(map(_path, paths * POINTS_PER_INCH)) + " S"
            case Text():
                command = _text(part, *fonts[part.face])
        commands.append(f"q {command} Q\n")
    return file.with_page(figure.width * POINTS_PER_INCH, figure.height * POINTS_PER_INCH, "".join(commands))


def _stream(entries: str, content: bytes) -> bytes:
    packed = bytes(deflate.zlib_compress(content, 2))
    return b"<<%b /Filter /FlateDecode /Length %d>>\nstream\n%b\nendstream" % (
        entries.encode(),
        len(packed),
        packed,
    )


def _path(corners: Floats) -> str:
    return ("%.3f %.3f m" + " %.3f %.3f l" * (len(corners) - 1)) % tuple(corners.ravel().tolist())


def _cloud(file: _File, cloud: Cloud, figure_height: float) -> str:
    """A picture of one colour, seen through the stencil."""
    (left, top, ink), scale = cloud.stencil, POINTS_PER_INCH / DPI
    image = f"/Subtype /Image /Width {ink.width} /Height {ink.height} /BitsPerComponent 8"
    mask = file.add(_stream(f"{image} /ColorSpace /DeviceGray", ink.tobytes()))
    palette = f"[/Indexed /DeviceRGB 0 <{cloud.colour[1:]}>]"
    picture = file.add(_stream(f"{image} /ColorSpace {palette} /SMask {mask}", bytes(ink.width * ink.height)))
    sizes = ink.width, 0, 0, ink.height, left, figure_height * DPI - top - ink.height
    return f"{' '.join(f'{size * scale:.2f}' for size in sizes)} cm {file.name('XObject', picture)} Do"


def _text(text: Text, font: str, characters: str) -> str:
    cos, sin = math.cos(math.radians(text.degrees)), math.sin(math.radians(text.degrees))
    glyphs = "".join(
        f"{characters.index(one) + 1:04X}" + f"> {-more * _THOUSANDTHS:.1f} <" * bool(more)
        for one, more in zip(text.text, text.face.kerning(text.text), strict=True)
    )
    x, y = text.x * POINTS_PER_INCH, text.y * POINTS_PER_INCH
    place = f"{cos:.4f} {sin:.4f} {-sin:.4f} {cos:.4f} {x:.2f} {y:.2f}"
    return f"BT {font} {text.size:g} Tf {place} Tm [<{glyphs}>] TJ ET"


@lru_cache(64)
def _font_file(face: Face, characters: str) -> bytes:
    content = face.subset(characters)
    return _stream(f"/Length1 {len(content)}", content)


def _add_font(file: _File, face: Face, characters: str) -> str:
    """The characters are numbered from 1 in their order, as the subset's glyphs are."""
    checksum = deflate.crc32(characters.encode())  # Six capitals before its name tell subsets apart.
    name = "/" + "".join(chr(ord("A") + checksum // 26**k % 26) for k in range(6)) + f"+{face.name}"
    descriptor = file.add(
        f"<</Type /FontDescriptor /FontName {name} /Flags 4 /FontBBox [-1100 -500 2000 1300] /ItalicAngle 0 "
        f"/Ascent {1000 * ASCENT:g} /Descent {-1000 * DESCENT:g} /CapHeight 729 /StemV 80 "
        f"/FontFile2 {file.add(_font_file(face, characters))}>>"
    )
    widths = " ".join(f"{face.advance(one) * _THOUSANDTHS:.1f}" for one in characters)
    glyphs = file.add(
        f"<</Type /Font /Subtype /CIDFontType2 /BaseFont {name} /FontDescriptor {descriptor} "
        f"/W [1 [{widths}]] /CIDToGIDMap /Identity "
        "/CIDSystemInfo <</Registry (Adobe) /Ordering (Identity) /Supplement 0>>>>"
    )
    # So that the text can be searched and copied.
    meanings = "".join(
        f"1 beginbfchar <{number:04X}> <{one.encode('utf-16-be').hex()}> endbfchar\n"
        for number, one in enumerate(characters, 1)
    )
    to_unicode = (
        "/CIDInit /ProcSet findresource begin 12 dict begin begincmap\n"
        "/CIDSystemInfo <</Registry (Adobe) /Ordering (UCS) /Supplement 0>> def\n"
        "/CMapName /Adobe-Identity-UCS def /CMapType 2 def\n"
        f"1 begincodespacerange <0000> <FFFF> endcodespacerange\n{meanings}"
        "endcmap CMapName currentdict /CMap defineresource pop end end"
    )
    return file.add(
        f"<</Type /Font /Subtype /Type0 /BaseFont {name} /Encoding /Identity-H /DescendantFonts [{glyphs}] "
        f"/ToUnicode {file.add(_stream('', to_unicode.encode()))}>>"
    )
