"""The versions of the libraries in use. As few as possible are imported to learn them."""

import re
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

from hapscan.pipeline.bundle import ROOT

ENVIRONMENT = ROOT / "envs" / "hapscan.yaml"
# Those that can change a result. Each has one name as a package and as a module.
DECISIVE = ("numpy", "scipy", "numba", "llvmlite", "pandas", "pysam", "pgenlib")


def imported_version(name: str) -> str:
    """That of the copy that `import` finds. The path may hold records of other copies too."""
    spec = find_spec(name)
    if spec is not None and spec.origin is not None:
        folder = Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]
        beside = list(metadata.distributions(name=name, path=[str(folder)]))
        if len(beside) == 1:
            return _name_and_version(beside[0])[1]
    return str(getattr(import_module(name), "__version__", "unknown"))


def pinned_version(name: str) -> str:
    """What the conda environment asks for."""
    pin = re.search(rf"^ *- *{name}(?![\w-])[ =]*(.*)", ENVIRONMENT.read_text(encoding="utf-8"), re.MULTILINE)
    return pin[1].strip() if pin else "unknown"


def package_versions() -> dict[str, str]:
    """Of every package. Of several copies, the first on the path is the one that is imported."""
    found: dict[str, tuple[str, str]] = {}
    for name, version in map(_name_and_version, metadata.distributions()):
        found.setdefault(re.sub(r"[-_.]+", "-", name).lower(), (name, version))
    for name in DECISIVE:
        found[name] = found.get(name, (name,))[0], imported_version(name)
    return dict(sorted(found.values()))


def _name_and_version(package: metadata.Distribution) -> tuple[str, str]:
    """Parsing each package's whole description would take longer than the rest of the step."""
    text = package.read_text("METADATA") or package.read_text("PKG-INFO") or ""
    found = (re.search(rf"^{field}: *(.*)", text, re.MULTILINE) for field in ("Name", "Version"))
    name, version = (match[1].strip() if match else "" for match in found)
    return name, version
