"""Where the Snakefile and its companions are: inside an installed package, or at the root of a clone."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]

ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
SNAKEFILE = ROOT / "Snakefile"
EXAMPLE = ROOT / "config.yaml"
PROFILES = ROOT / "workflow" / "profiles"
