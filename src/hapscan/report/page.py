"""`report.html`: one file that needs no network, from the analyses' sections."""

import pickle
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import deflate
import jinja2
from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup, escape

from hapscan.base import layout
from hapscan.base.caches import user_cache
from hapscan.base.version import VERSION
from hapscan.config.root import Config
from hapscan.formats.atomic import write_text
from hapscan.report import outputs, overview
from hapscan.report.figures.colours import LD_COLOURS
from hapscan.report.packing import packed, reduced
from hapscan.report.summary import run_summary

MOST_BYTES = 14_000_000


@dataclass(frozen=True)
class Detail:
    """How much the page holds of each analysis. The files beside it always hold everything."""

    points: int | None = None  # Of each scan, method and test.
    illustrated_loci: int | None = None
    listed_loci: int | None = None
    manhattans: bool = True  # As pictures, for readers without JavaScript.
    qq_plots: bool = True


# The page takes the first that fits.
DETAILS = (
    Detail(),
    Detail(points=3000, manhattans=False),
    Detail(points=1000, manhattans=False, illustrated_loci=3),
    Detail(points=500, manhattans=False, illustrated_loci=1, listed_loci=100),
    Detail(points=200, manhattans=False, illustrated_loci=0, listed_loci=30),
    Detail(points=20, manhattans=False, illustrated_loci=0, listed_loci=10, qq_plots=False),
)


class _CompiledTemplates(FileSystemBytecodeCache):
    """Compiling them takes longer than rendering a small page. Without a usable cache, it is done anew."""

    def __init__(self) -> None:
        # Jinja notices a change to a template, but none to itself or to its settings, which are in this file.
        version = deflate.crc32(jinja2.__version__.encode() + Path(__file__).read_bytes())
        super().__init__(str(user_cache() / "templates"), f"{version}-%s")

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(parents=True, exist_ok=True)
            super().dump_bytecode(bucket)


def write_page(config: Config) -> list[str]:
    """Returns the page in brief."""
    sections = [layout.read_json(config.output / name / outputs.SECTION) for name in config.analyses]
    write_text(config.output / outputs.PAGE, render_page(sections))
    return run_summary(sections)


def render_page(sections: list[dict[str, Any]], most_bytes: int = MOST_BYTES) -> str:
    environment = Environment(
        loader=PackageLoader("hapscan.report"),
        bytecode_cache=_CompiledTemplates(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "code": _with_code,
        "thousands": "{:,}".format,
        "packed": packed,
        "reduced": reduced,
    }
    template = environment.get_template("page.html")
    context = {"outputs": outputs, "layout": layout, "overview": overview, "ld_colours": LD_COLOURS}
    generate = partial(template.generate, context, sections=sections, version=VERSION)
    for detail in DETAILS[:-1]:
        if (page := _joined_within(generate(detail=detail), most_bytes)) is not None:
            return page
    return "".join(generate(detail=DETAILS[-1]))


def _joined_within(parts: Iterable[str], most_bytes: int) -> str | None:
    """None as soon as they pass that size."""
    kept, size = [], 0
    for part in parts:
        if (size := size + len(part.encode())) > most_bytes:
            return None
        kept.append(part)
    return "".join(kept)


def _with_code(text: str) -> Markup:
    """Text between backticks as code. Everything is escaped."""
    parts = text.split("`")
    if len(parts) % 2 == 0:
        return escape(text)
    return Markup().join(
        Markup("<code>{}</code>").format(part) if rank % 2 else part for rank, part in enumerate(parts)
    )
