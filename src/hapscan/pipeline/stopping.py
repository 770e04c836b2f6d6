"""Ctrl-C and SIGTERM.

No process that calls a kernel may raise KeyboardInterrupt. Numba runs Python code while it converts a
kernel's result, and an exception there ends in a segmentation fault.
"""

import os
import shutil
import signal
import tempfile
import threading
from _thread import start_new_thread
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from hapscan.base.errors import STOPPED_EXIT


def _may_handle(number: signal.Signals) -> bool:
    """A signal that is ignored, as in a shell's background job, stays so."""
    return callable(signal.getsignal(number)) and threading.current_thread() is threading.main_thread()


def die_on_interrupt() -> None:
    """For a job, whose files appear whole or not at all."""
    if _may_handle(signal.SIGINT):
        signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """For a command that writes only temporary files. They go into one folder, which Ctrl-C removes."""
    with tempfile.TemporaryDirectory(prefix="hapscan-") as scratch:

        def stop(*_: object) -> None:
            shutil.rmtree(scratch, ignore_errors=True)
            os.write(2, b"\nStopped.\n")
            os._exit(STOPPED_EXIT)

        handler = signal.signal(signal.SIGINT, stop) if _may_handle(signal.SIGINT) else None
        folder, tempfile.tempdir = tempfile.tempdir, scratch
        try:
            yield
        finally:
            tempfile.tempdir = folder
            if handler is not None:
                signal.signal(signal.SIGINT, handler)


def before_interrupt(action: Callable[[], None]) -> None:
    """For Snakemake, which cancels its jobs on KeyboardInterrupt."""

    def interrupt(*_: object) -> None:
        action()
        raise KeyboardInterrupt

    if _may_handle(signal.SIGINT):
        signal.signal(signal.SIGINT, interrupt)


def handle_sigterm_in_a_thread(action: Callable[[], None] = lambda: None) -> None:
    """Snakemake's handler takes the scheduler's lock, so it hangs if it interrupts the scheduler."""
    handler = signal.getsignal(signal.SIGTERM)

    def terminate(number: int, frame: FrameType | None) -> None:
        assert callable(handler)
        action()
        # Not `threading.Thread`, which takes locks too.
        start_new_thread(handler, (number, frame))

    if _may_handle(signal.SIGTERM):
        signal.signal(signal.SIGTERM, terminate)
