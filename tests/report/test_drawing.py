"""The writers of PNG, PDF and SVG: each puts things where they belong, and all give the same picture."""

import io
import itertools
import os
import re
import shutil
import subprocess
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest
from fontTools.pens.recordingPen import RecordingPen
from fontTools.ttLib import TTFont
from PIL import Image, ImageFilter

from hapscan.report.figures import canvas
from hapscan.report.figures.drawing import DASHED, DOTTED, MOST_VECTOR_POINTS, Figure, Mark, Pen
from hapscan.report.figures.font import BOLD, ITALIC, REGULAR
from hapscan.report.figures.gallery import Gallery
from hapscan.report.figures.panel import CENTRE, MIDDLE, Panel, text_width, write
from hapscan.report.figures.raster import DPI, rasterised, with_clouds
from hapscan.report.figures.scales import limits_around, round_ticks

AWKWARD = ("a<b&c>\"d'", "(left \\ right))", "Åß λ Жук", "中文 😀", "two\nlines\t", "%s {0} $x$")


def panel(x_limits=(0, 10), y_limits=(0, 10)):
    """With an inch of margin, and 60 pixels to the unit."""
    return Panel(Figure(4, 4), 1, 1, 2, 2, 0.2, x_limits, y_limits)


def darkness(figure):
    return 1 - np.asarray(rasterised(figure, with_clouds(figure)).convert("L")) / 255


def middle(ink):
    """In pixels from the left and from the top."""
    return [np.average(np.arange(len(sums)) + 0.5, weights=sums) for sums in (ink.sum(0), ink.sum(1))]


def everything():
    figure, (row,) = canvas.panels(7, [2.5], 2, canvas.Margins(between_columns=0.6, bottom=0.6))
    random, along = np.random.default_rng(1), np.linspace(-3, 3, 40)
    for own, count in zip(row, (MOST_VECTOR_POINTS + 1, 100), strict=True):
        own.x_limits = own.y_limits = -4, 4
        own.band(along, along - 1, np.where(abs(along) < 0.5, np.nan, along + 1), canvas.GREY, 0.3)
        own.points(*random.normal(size=(2, count)) / 2, Mark("triangle", canvas.BLUE, 2.5, opacity=0.6))
        own.segments(-3, 3, 3, -2, Pen(canvas.VERMILION, 1.5, DASHED))
        own.level([-3.5, 3.5], Pen(dashes=DOTTED))
        for x, shape in enumerate(("circle", "square", "diamond", "wedge", "star", "cross")):
            own.points(x - 3, -3, Mark(shape, canvas.GREEN, 8, edge=shape in ("diamond", "cross")))
        own.x_axis([-3, 0, 3], ["never", "once", "AVA To"], "x", degrees=30)
        own.y_axis(*round_ticks(-4, 4, 5), canvas.NEGLOG10P)
    for rank, (text, face) in enumerate(zip(AWKWARD, itertools.cycle((REGULAR, BOLD, ITALIC)))):
        write(figure, 0.3 + 1.1 * rank, figure.height - 0.25, text, face=face)
    return figure


def saved(figure, folder):
    Gallery(folder, ("png", "pdf", "svg")).save(figure, "figure", "")
    return [folder / f"figure.{suffix}" for suffix in ("png", "pdf", "svg")]


def streams(pdf):
    """By the file's own index, each with its dictionary."""
    index = pdf[int(re.search(rb"startxref\n(\d+)", pdf)[1]) :]
    for number, offset in enumerate(map(int, re.findall(rb"(\d{10}) 00000 n", index)), 1):
        assert pdf[offset:].startswith(b"%d 0 obj\n" % number)
        if head := re.match(rb"\d+ 0 obj\n(<<[^\n]*/Length (\d+)>>)\nstream\n", pdf[offset:]):
            yield head[1], zlib.decompress(pdf[offset + head.end() :][: int(head[2])])


@pytest.mark.parametrize("copies", [1, MOST_VECTOR_POINTS + 1])
@pytest.mark.parametrize("opacity", [1, 0.6])
def test_a_point_lies_on_its_pixel(copies, opacity):
    own = panel()
    own.points([2.51] * copies, 7.49, Mark("circle", "#000000", 4.8, opacity=opacity))
    ink = darkness(own.figure)
    assert middle(ink) == pytest.approx([300 + 60 * 2.51, 900 - 60 * 7.49], abs=0.5)
    if copies == 1:
        assert ink.sum() == pytest.approx(opacity * np.pi * 10**2, rel=0.02)


def test_a_point_has_the_same_place_in_pdf_and_svg(tmp_path):
    own = panel(y_limits=(10, 0))
    own.points(2.5, 7.5, Mark("square", "#000000", 4))
    _, pdf, svg = saved(own.figure, tmp_path)
    assert b"1 0 0 1 108.00 108.00 cm" in list(streams(pdf.read_bytes()))[-1][1]
    (point,) = ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}use")
    assert (point.get("x"), point.get("y")) == ("108.00", "108.00")


@pytest.mark.parametrize("end", [(8, 2), (2, 9), (9, 6)])
@pytest.mark.parametrize(("dashes", "share"), [((), 1), ((2, 2), 0.5)])
def test_a_line_has_its_place_and_width(end, dashes, share):
    own = panel()
    own.segments(2, 2, *end, Pen(width=1.2, dashes=dashes))
    ink, length = darkness(own.figure), 60 * np.hypot(end[0] - 2, end[1] - 2)
    assert ink.sum() == pytest.approx(5 * length * share, rel=0.08)
    assert middle(ink) == pytest.approx(
        [300 + 30 * (2 + end[0]), 900 - 30 * (2 + end[1])], abs=6 if dashes else 1
    )


@pytest.mark.parametrize("degrees", [0, 30, 90])
def test_text_is_centred_and_as_wide_as_the_font_says(degrees):
    write(figure := Figure(2, 2), 1, 1, "HHHHHH", (CENTRE, 0.73 / 2), degrees=degrees)
    ink = darkness(figure)
    assert middle(ink) == pytest.approx([300, 300], abs=1.5)
    if degrees != 30:
        inked = np.flatnonzero(ink.sum(axis=degrees // 90))
        assert np.ptp(inked) == pytest.approx(text_width("HHHHHH") * DPI, rel=0.06)


def test_long_ticks_do_not_push_the_name_of_an_axis_off_the_figure():
    def ink(left):
        own = Panel(Figure(2, 2), left, 0.5, 0.5, 1, 0.2)
        own.y_axis([0], ["−0.005"], "Åg")
        return darkness(own.figure).sum()

    assert ink(0.5) == pytest.approx(ink(1))


def test_what_is_unknown_or_beyond_the_limits_is_not_drawn(tmp_path):
    own, odd = panel(), np.array([np.nan, np.inf, -np.inf, 1e300, 11])
    own.points(odd, 5, canvas.DOUBT_MARK)
    own.points([], [], canvas.DOUBT_MARK)
    own.segments(odd, 5, 12, 5, Pen())
    own.band(np.arange(3.0), odd[:3], -odd[:3], canvas.GREY, 0.5)
    own.area([0, 1, 2], odd[:3], canvas.GREY)
    write(own.figure, 1, 1, "", (CENTRE, MIDDLE))
    assert own.figure.parts == []
    assert all(path.exists() for path in saved(own.figure, tmp_path))

    own.segments(-1e300, 5, 1e300, 5, Pen())
    assert np.flatnonzero(darkness(own.figure).sum(0))[[0, -1]].tolist() == [300, 899]


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([0, 1], ["0", "0.5", "1"]),
        ([-0.031, np.nan, 0.012, np.inf], ["−0.03", "−0.02", "−0.01", "0", "0.01"]),
        ([np.nan], ["−0.1", "−0.05", "0", "0.05", "0.1"]),
        ([1, 1 + 1e-15], []),
    ],
)
def test_ticks_are_round_and_within_the_limits(values, labels):
    places, found = round_ticks(*limits_around(values), 5)
    assert found == labels
    assert places == pytest.approx([float(label.replace("−", "-")) for label in labels])


def test_a_pdf_embeds_the_outlines_of_its_letters(tmp_path):
    write(figure := Figure(2, 1), 0.1, 0.5, "Åb(")
    pdf = saved(figure, tmp_path)[1].read_bytes()
    (font,) = (TTFont(io.BytesIO(content)) for head, content in streams(pdf) if b"/Length1" in head)
    for name, character in zip(font.getGlyphOrder()[1:], "(bÅ", strict=True):
        font.getGlyphSet()[name].draw(embedded := RecordingPen())
        REGULAR.trace(character, original := RecordingPen())
        assert embedded.value == original.value
    assert b"[<000300020001>] TJ" in list(streams(pdf))[-1][1]


@pytest.mark.browser
def test_other_programs_see_the_png_in_the_pdf_and_the_svg(tmp_path):
    from playwright.sync_api import sync_playwright

    png, pdf, svg = saved(everything(), tmp_path)

    def output(*command):
        done = subprocess.run(command, capture_output=True, check=True)
        assert done.stderr == b""
        return done.stdout

    output("qpdf", "--check", pdf)
    assert re.findall(rb"CID TrueType +Identity-H +yes yes yes", output("pdffonts", pdf))[2:]
    text = output("pdftotext", "-raw", pdf, "-").decode()
    assert [name for name in AWKWARD if "".join(name.split()) not in "".join(text.split())] == []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium")
        )
        page = browser.new_page(device_scale_factor=DPI / 96, offline=True)
        page.goto(svg.as_uri())
        pictures = [png.read_bytes(), output("pdftoppm", "-png", "-r", str(DPI), pdf), page.screenshot()]

    # Each program smooths edges, and rounds to pixels, in its own way.
    images = [Image.open(io.BytesIO(picture)).convert("RGB") for picture in pictures]
    own, *others = (
        np.asarray(image.crop((0, 0, *images[0].size)).filter(ImageFilter.GaussianBlur(4)), int)
        for image in images
    )
    for other in others:
        assert abs(other - own).max() < 40
        assert abs(other - own).sum() < 0.1 * (255 - own).sum()
