"""Numba's settings, in one place."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.experimental import structref

from hapscan.base.caches import kernel_folder

Function = TypeVar("Function", bound=Callable[..., Any])
Content = TypeVar("Content")

_njit: Any = numba.njit

# A callee is compiled anew for each literal argument, unless the literal passes through one of these.
as_int = cast(Callable[[int], int], np.int64)
as_bool = cast(Callable[[bool], bool], np.bool_)
# An index that is known not to be negative, which spares it the test for counting from the end.
unsigned = cast(Callable[[int], int], np.uint64)

# No `fastmath`: arithmetic stays in the order written, so every compiled copy of a function rounds alike and
# results are the same to the last digit. Sums that must be fast are written in `lanes`.
_SHARED = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}


# Kernels allocate and free megabytes on every call. Once glibc has seen a block this large freed, it keeps
# such memory instead of asking the system for it each time, which would double the time of a window.
np.empty(30 << 20, np.uint8)


def kernel(function: Function) -> Function:
    """Compile a function for Python and for other kernels, and keep the machine code on disk."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(kernel_folder())
    try:
        return cast(Function, _njit(cache=True, **_SHARED)(function))
    finally:
        config.CACHE_DIR = previous


def inlined(function: Function) -> Function:
    """Compile a step into its callers. It counts no references, so it may not allocate or return an array."""
    return cast(Function, _njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_SHARED)(function))


@structref.register
class _BoxType(numba.types.StructRef):
    pass


class Box(structref.StructRefProxy, Generic[Content]):
    """A tuple of arrays in numba's own form. Kernels open it at no cost, but Python cannot."""

    content: Content


structref.define_proxy(Box, _BoxType, ["content"])


@kernel
def box(content: Content) -> Box[Content]:
    """Convert `content` once, to spare each call of a kernel a microsecond an array."""
    return Box(content)
