"""Numba's settings, in one place."""

import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numba.experimental import structref
from numba.extending import typeof_impl

from hapscan.base.caches import kernel_folder
from hapscan.base.locks import locked
from hapscan.engine.numerics.linking import IS_KNOWN_NUMBA, CalleeCompiler, KernelCache, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Content = TypeVar("Content")

_njit: Any = numba.njit
_KERNELS: set[Any] = set()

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


@cache
def _callee(function: Callable[..., Any], **options: bool) -> Any:
    compiler = CalleeCompiler if IS_KNOWN_NUMBA else None
    return _njit(no_cpython_wrapper=True, pipeline_class=compiler, **options, **_SHARED)(function)


def _compile_alone(compile_or_load: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """Of the processes that need a kernel at once, one compiles it, and the others wait and load it."""
    done = lock.with_suffix("." + hashlib.sha256(str(signature).encode()).hexdigest()[:12])
    if done.exists():
        return compile_or_load(signature)
    with locked(lock), _without_collecting():
        compiled = compile_or_load(signature)
    done.touch()
    return compiled


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and collecting them as it goes takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def kernel(function: Function) -> Function:
    """Compile a function for Python and for other kernels, and keep the machine code on disk."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(kernel_folder())
    try:
        if IS_KNOWN_NUMBA:
            compiled = _njit(pipeline_class=KernelCompiler, **_SHARED)(function)
            compiled._cache = KernelCache(function)
            _KERNELS.add(compiled)
        else:
            compiled = _njit(cache=True, **_SHARED)(function)
    finally:
        config.CACHE_DIR = previous
    lock = kernel_folder() / f"{function.__module__}.{function.__name__}.lock"
    compiled.compile = partial(_compile_alone, compiled.compile, lock)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a step into its callers. It counts no references, so it may not allocate or return an array."""
    return cast(Function, _callee(function, _nrt=False, forceinline=True))


@typeof_impl.register(CPUDispatcher)
def _type_of_kernel(compiled: Any, _context: Any) -> Any:
    """A kernel that calls a kernel gets its twin, which is compiled to be linked in."""
    return (_callee(compiled.py_func) if compiled in _KERNELS else compiled)._numba_type_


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
