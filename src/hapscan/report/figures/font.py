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

WHOLE = "DejaVu Sans"
_FOLDER = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
_FILES = {"normal": "DejaVuSans.ttf", "bold": "DejaVuSans-Bold.ttf"}
_USUAL = "".join(map(chr, range(32, 127))) + "−₁₀λ…²"


@cache
def font_families(weight: str = "normal") -> tuple[str, ...]:
    """In order of preference: the whole font supplies any other character."""
    options = subset.Options(glyph_names=True, hinting=False, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM", "kern"]
    folder = tempfile.mkdtemp(prefix="hapscan-font-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path, name = str(Path(folder) / _FILES[weight]), f"{WHOLE} Latin {weight}"
    with subset.load_font(str(_FOLDER / _FILES[weight]), options) as font:
        subsetter = subset.Subsetter(options)
        subsetter.populate(text=_USUAL)
        subsetter.subset(font)
        subset.save_font(font, path, options)
    entry = font_manager.FontEntry(fname=path, name=name, weight=weight, size="scalable")
    font_manager.fontManager.ttflist.append(entry)
    return name, WHOLE
