"""The numerical libraries' threads and memory, locks, and compiling the kernels once."""

import ctypes
import errno
import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hapscan.base.caches import kernel_folder

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 2**25
_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

log = logging.getLogger(__name__)


def use_one_thread() -> None:
    """Call before numpy is imported. Threads would also change the order of sums, and so the last digits."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def keep_freed_memory() -> None:
    """glibc hands large arrays back to the system at once, which then has to clear their pages again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Hold a lock that ends with the process. Yields whether the file system has locks at all."""
    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS_HERE:
                raise
            is_locked = False
        else:
            is_locked = True
        yield is_locked


def compile_kernels(fallback: Path) -> None:
    """Compile once. Jobs that start together wait for the first."""
    folder = kernel_folder(fallback)
    done = folder / "compiled"
    if done.exists():
        return
    with locked(folder / "lock"):
        if not done.exists():
            from hapscan.pipeline.warm_up import warm_up

            log.info("Compiling the kernels into %s.", folder)
            warm_up()
            done.touch()
