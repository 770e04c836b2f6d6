"""Likelihood scans of haplotypes, SNPs and their interactions with exposures.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hapscan.base.errors import InputError

if TYPE_CHECKING:
    from hapscan.api.files import fit_files
    from hapscan.api.region import fit
    from hapscan.api.result import Fit
    from hapscan.api.triads import fit_triads

__all__ = ["Fit", "InputError", "fit", "fit_files", "fit_triads"]

# Imported on first use, because the Snakefile and every job import this package.
_MODULES = {"Fit": "result", "fit": "region", "fit_files": "files", "fit_triads": "triads"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hapscan' has no attribute {name!r}")
    return getattr(import_module(f"hapscan.api.{_MODULES[name]}"), name)
