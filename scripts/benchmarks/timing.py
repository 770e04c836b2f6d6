"""Running a program and measuring it."""

import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    """What a program and all its children used."""

    cpu: float  # Seconds, user and system.
    wall: float
    megabytes: float  # The peak of the largest process.


def measure(command: Sequence[str | Path], folder: Path, environment: dict[str, str] | None = None) -> Usage:
    """Run `command` in `folder`, with its output in a log there."""
    log, started = folder / "benchmark.log", time.monotonic()
    with log.open("w") as output:
        process = subprocess.Popen(
            command, cwd=folder, stdout=output, stderr=output, env=os.environ | (environment or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{command[0]} failed:\n{log.read_text(errors='replace')[-2000:]}")
    return Usage(usage.ru_utime + usage.ru_stime, time.monotonic() - started, usage.ru_maxrss / 1024)
