"""A small copy of matplotlib's font.

Each PDF embeds the glyphs that it uses. Picking them out of the whole font takes longer than
drawing the figure, so the usual characters are picked out once.
"""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import matplotlib
from fontTools import subset
from matplotlib import font_manager

WHOLE, SMALL = "DejaVu Sans", "DejaVu Sans Latin"
_FILE = Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans.ttf"
_USUAL = "".join(map(chr, range(32, 127))) + "−₁₀λ…"


@cache
def font_families() -> tuple[str, ...]:
    """In order of preference: the whole font supplies any other character."""
    options = subset.Options(glyph_names=True, hinting=False, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM", "kern"]
    folder = tempfile.mkdtemp(prefix="hapscan-font-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path = str(Path(folder) / _FILE.name)
    with subset.load_font(str(_FILE), options) as font:
        subsetter = subset.Subsetter(options)
        subsetter.populate(text=_USUAL)
        subsetter.subset(font)
        subset.save_font(font, path, options)
    font_manager.fontManager.ttflist.append(font_manager.FontEntry(fname=path, name=SMALL, size="scalable"))
    return SMALL, WHOLE
