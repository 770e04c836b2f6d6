"""What `hapscan run` shows while it lasts: one bar on a terminal, and a few plain lines elsewhere."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from hapscan.base.wording import duration
from hapscan.pipeline.progress import STAGES, Progress, Watch
from hapscan.pipeline.request import Request

SECONDS_BETWEEN_LOOKS = 0.25
SECONDS_BETWEEN_LOOKS_ON_A_CLUSTER = 2  # Its file system is shared, and slow to list.
# Between plain lines. A short stage gets none, so that an error in the inputs stands alone.
SECONDS_BEFORE_A_NEW_STAGE = 5
SECONDS_WITHIN_A_STAGE = 60

_BAR_WIDTH, _NARROWEST_BAR = 24, 6
_USUAL_COLUMNS = 80
_STEPS_WITH_ACCOUNTS = ("validate", "plan")
_CLEAR_LINE = "\r\x1b[K"


def progress_line(progress: Progress, elapsed: float, is_queued: bool, columns: int | None = None) -> str:
    """With `columns`, it has a bar if there is room, and is short enough not to wrap."""
    stage = "Waiting for the cluster" if is_queued else STAGES[progress.step]
    left = progress.seconds_left
    clock = f"{duration(elapsed)} so far" if left is None else f"{duration(left)} left"
    if not progress.units or progress.step == "compile":
        line = f"{stage}, {clock}. {progress.detail}" if progress.detail else f"{stage}, {clock}"
    else:
        share = 100 * progress.done // progress.units
        counts = f"{progress.done:,} of {progress.units:,} units ({share}%), {clock}"
        width = min(_BAR_WIDTH, (columns or 0) - len(f"{stage} [] {counts}") - 1)
        bar = "#" * (width * progress.done // progress.units)
        line = f"{stage} [{bar:-<{width}}] {counts}" if width >= _NARROWEST_BAR else f"{stage}: {counts}"
    return line[: columns - 1] if columns else line


class Display:
    """Progress goes to `errors`, and the steps' accounts to `output`."""

    def __init__(self, request: Request, output: TextIO, errors: TextIO, is_on_cluster: bool) -> None:
        self.layout, self.watch = request.layout, Watch(request)
        self.output, self.errors, self.is_on_cluster = output, errors, is_on_cluster
        self.is_terminal = errors.isatty() and os.environ.get("TERM") != "dumb"
        self.started = self._last_line = time.monotonic()
        self._last_step = ""
        self._untold = list(_STEPS_WITH_ACCOUNTS)
        self._lock = threading.RLock()

    def say(self, text: str, is_error: bool = False) -> None:
        """Above the bar."""
        with self._lock:
            self._write(self.errors, _CLEAR_LINE * self.is_terminal)
            self._write(self.errors if is_error else self.output, f"{text}\n")

    def _write(self, stream: TextIO, text: str) -> None:
        # A run outlives its reader: a closed terminal, or `head`.
        with self._lock, suppress(OSError):
            stream.write(text)
            stream.flush()

    @contextmanager
    def following(self, shows_progress: bool) -> Iterator[None]:
        ended = threading.Event()

        def follow() -> None:
            pause = SECONDS_BETWEEN_LOOKS_ON_A_CLUSTER if self.is_on_cluster else SECONDS_BETWEEN_LOOKS
            while True:
                self.refresh(time.monotonic(), shows_progress)
                if ended.wait(pause):
                    return

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            self.refresh(time.monotonic(), shows_progress=False)
            self._write(self.errors, _CLEAR_LINE * self.is_terminal)

    def refresh(self, now: float, shows_progress: bool = True) -> None:
        try:
            self._tell_accounts()
            progress = self.watch.look(now)
        except OSError:  # A job is replacing the file. The next look finds it.
            return
        if not shows_progress:
            return
        is_queued, elapsed = self.is_on_cluster and progress.is_waiting, now - self.started
        if self.is_terminal:
            is_stopping = self.layout.stopped.exists()
            line = "Stopping" if is_stopping else progress_line(progress, elapsed, is_queued, self._columns())
            self._write(self.errors, f"\r{line}\x1b[K")
            return
        is_new = progress.step != self._last_step
        if now - self._last_line >= (SECONDS_BEFORE_A_NEW_STAGE if is_new else SECONDS_WITHIN_A_STAGE):
            self.say(progress_line(progress, elapsed, is_queued), is_error=True)
            self._last_line, self._last_step = now, progress.step

    def _tell_accounts(self) -> None:
        for step in list(self._untold):
            if (account := self.layout.accounts / step).exists():
                self.say(account.read_text(encoding="utf-8").rstrip("\n"))
                self._untold.remove(step)

    def _columns(self) -> int:
        try:
            return os.get_terminal_size(self.errors.fileno()).columns or _USUAL_COLUMNS
        except OSError:
            return _USUAL_COLUMNS


@contextmanager
def streams_sent_to(log: TextIO) -> Iterator[tuple[TextIO, TextIO]]:
    """Send all that this process and its children print to a file. Yields the real output and errors."""
    streams = sys.__stdout__, sys.__stderr__
    kept = []
    for number, stream in enumerate(streams, 1):
        assert stream is not None
        stream.flush()
        kept.append(os.fdopen(os.dup(number), "w", encoding=stream.encoding, errors="backslashreplace"))
        os.dup2(log.fileno(), number)
    try:
        yield kept[0], kept[1]
    finally:
        for number, (stream, real) in enumerate(zip(streams, kept, strict=True), 1):
            assert stream is not None
            stream.flush()
            os.dup2(real.fileno(), number)
            with suppress(OSError):
                real.close()
