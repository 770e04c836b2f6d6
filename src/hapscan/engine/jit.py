"""Numba's settings, in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from hapscan.caches import kernel_folder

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


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(kernel_folder())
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
