"""The numerical libraries' threads, and the cache of compiled kernels."""

import errno
import fcntl
import logging
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from hapscan.pipeline import keys

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

log = logging.getLogger(__name__)


def use_one_thread() -> None:
    """Call before numpy is imported. Threads would also change the order of sums, and so the last digits."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def user_cache() -> Path:
    if folder := os.environ.get("HAPSCAN_CACHE"):
        return Path(folder).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hapscan"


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


def use_kernel_cache(fallback: Path) -> Path:
    """Point numba, before it is imported, to a writable folder for this engine on this processor.

    numba's index is not safe when different processors write to it at once, and it compiles anew
    when a kernel's file has another place or date.
    """
    engine = sorted((keys.PACKAGE / "engine").rglob("*.py"))
    sources = [path for path in engine if path.name == "jit.py" or b"engine.jit" in path.read_bytes()]
    key = keys.key_of(
        [(path, path.stat().st_mtime_ns, path.stat().st_size) for path in sources],
        metadata.version("numba"),
        sys.version,
        _processor(),
    )
    for root in (user_cache(), fallback):
        folder = root / "kernels" / key
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            os.environ["NUMBA_CACHE_DIR"] = str(folder)
            return folder
    raise PermissionError(f"neither {user_cache()} nor {fallback} can hold the compiled kernels")


def _processor() -> list[str]:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().split("\n\n")[0].splitlines() if description.exists() else []
    return [platform.machine(), *(line for line in lines if line.startswith(("model", "flags", "Features")))]


def compile_kernels(fallback: Path) -> None:
    """Compile once. Jobs that start together wait for the first."""
    folder = use_kernel_cache(fallback)
    done = folder / "compiled"
    if done.exists():
        return
    with locked(folder / "lock"):
        if not done.exists():
            from hapscan.engine.compile import warm_up

            log.info("Compiling the kernels into %s.", folder)
            warm_up()
            done.touch()
