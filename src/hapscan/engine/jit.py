"""Numba's settings, in one place."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit

# A callee is compiled anew for each literal argument, unless the literal passes through one of these.
as_int = cast(Callable[[int], int], np.int64)
as_bool = cast(Callable[[bool], bool], np.bool_)

# Callees are inlined. Otherwise a call goes to whichever kernel's copy was loaded first, and the copies
# round differently.
_SHARED = {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning. A loop that sums must
# not also write to one short array while it reads another: whether it vectorises, and so its last digit,
# would depend on their addresses.
_REORDER = {"reassoc", "contract", "nsz"}


@cache
def _cache_folder() -> str:
    """A writable folder named after the source of every kernel.

    Numba notices a change to a kernel's own file, but not to the kernels that it calls.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        text = source.read_bytes()
        if b"hapscan.engine.jit" in text:  # This file too.
            digest.update(text)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for root in (os.environ.get("NUMBA_CACHE_DIR"), Path(user_cache) / "hapscan"):
        if root:
            folder = Path(root) / f"kernels-{digest.hexdigest()[:16]}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError:
                continue
            if os.access(folder, os.W_OK):
                return str(folder)
    return tempfile.mkdtemp(prefix="hapscan-kernels-")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    try:
        compile_ = _njit(cache=True, fastmath=_REORDER, **_SHARED)
        return cast(Function, compile_(function))
    finally:
        config.CACHE_DIR = previous


def _private(function: Function, fastmath: set[str]) -> Function:
    compile_ = _njit(no_cpython_wrapper=True, _nrt=False, fastmath=fastmath, **_SHARED)
    return cast(Function, compile_(function))


def loop(function: Function) -> Function:
    """Compile a step of a kernel. It may not allocate, which spares it reference counting."""
    return _private(function, _REORDER)


def scalar(function: Function) -> Function:
    """Compile a small step, with its arithmetic in the order written."""
    return _private(function, {"contract"})
