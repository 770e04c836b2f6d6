"""The record of jobs that are running, were stopped or have failed."""

import json
import logging
import re
import shutil
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

from hapscan.base.errors import InputError
from hapscan.base.layout import Layout, read_json
from hapscan.base.locks import locked
from hapscan.formats.atomic import partial_path

SECONDS_BETWEEN_COUNTS = 0.5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Attempt:
    step: str
    job: str
    error: str | None = None  # None while the job runs, and if it was killed.
    is_bad_input: bool = False
    units: int = 0  # Fitted so far.

    def explain(self, layout: Layout, others: int = 0) -> str:
        """A message on bad input says all that is needed."""
        error = self.error or f"a {self.step} job was interrupted, or ran out of memory or time."
        if self.is_bad_input:
            return f"Error: {error}"
        more = f", and {others} more like it" if others else ""
        return f"Error: {error}\n  Log: {layout.log(self.step, self.job)}{more}"


class _Record:
    def __init__(self, path: Path, started: Attempt) -> None:
        self.path, self.attempt, self.units = path, started, 0
        self.save()

    def save(self) -> None:
        """Without waiting for the disk, since it is soon out of date."""
        temporary = partial_path(self.path)
        temporary.write_text(json.dumps(asdict(replace(self.attempt, units=self.units))))
        temporary.replace(self.path)
        self.due = time.monotonic() + SECONDS_BETWEEN_COUNTS


_records: list[_Record] = []


@contextmanager
def attempt(layout: Layout, step: str, job: str) -> Iterator[None]:
    record = _Record(layout.attempt(step, job), Attempt(step, job))
    _records.append(record)
    clock = time.monotonic()
    try:
        yield
    except Exception as error:
        is_bad_input = isinstance(error, InputError)
        message = str(error) if is_bad_input else traceback.format_exception_only(error)[-1].strip()
        record.attempt = Attempt(step, job, message, is_bad_input)
        # On the job's output, which is all that a workflow sees that has this one as a module.
        print(record.attempt.explain(layout))
        record.save()
        raise
    finally:
        _records.pop()
    record.path.unlink(missing_ok=True)
    log.info("Finished in %.1f s.", time.monotonic() - clock)


def count_fitted(units: int) -> None:
    """Add to the units that this process's job has fitted, for the progress bar."""
    for record in _records:
        record.units += units
        if time.monotonic() >= record.due:
            record.save()


def unfinished(layout: Layout) -> list[Attempt]:
    found = []
    for path in sorted(layout.attempts.rglob("[!.]*.json")):
        try:
            found.append(Attempt(**read_json(path)))
        except (OSError, ValueError):
            continue  # The job has just finished, or a power cut emptied the file.
    return found


def last_logged(path: Path) -> str:
    """The last message in a job's log, without its date and time."""
    lines = path.read_text(errors="replace").splitlines() if path.exists() else []
    return re.sub(r"^[\d-]+ [\d:]+ ", "", lines[-1]) if lines else ""


def sole_run(layout: Layout) -> ExitStack:
    """Keep other runs out of the folder until the stack is closed or the process ends."""
    stack = ExitStack()
    try:
        if not stack.enter_context(locked(layout.lock, wait=False)):
            log.warning("%s has no file locks. Start only one run at a time there.", layout.output)
    except BlockingIOError:
        raise InputError(
            f"{layout.output}: another run is using this folder. Wait for it, or stop it."
        ) from None
    return stack


def is_running(layout: Layout) -> bool:
    """Where that cannot be told, unfinished jobs are taken to be running."""
    if not layout.lock.exists():
        return False
    try:
        with locked(layout.lock, wait=False) as has_locks:
            return not has_locks and bool(unfinished(layout))
    except BlockingIOError:
        return True
    except OSError:  # Someone else's folder.
        return bool(unfinished(layout))


@cache
def claim(layout: Layout) -> ExitStack:
    """Take the folder for the rest of this process, and forget how the last run went."""
    lock = sole_run(layout)
    for folder in (layout.attempts, layout.accounts):
        shutil.rmtree(folder, ignore_errors=True)
    layout.stopped.unlink(missing_ok=True)
    return lock


def mark_stopped(layout: Layout) -> None:
    with suppress(OSError):
        layout.stopped.touch()


def explain_failures(layout: Layout, is_live: bool = False) -> list[str]:
    """One message for each distinct error, with the first log that has it."""
    expects_unfinished = is_live or layout.stopped.exists()
    alike: dict[str, list[Attempt]] = {}
    for failed in unfinished(layout):
        if failed.error or not expects_unfinished:
            alike.setdefault(failed.error or failed.step, []).append(failed)
    return [first.explain(layout, len(others)) for first, *others in alike.values()]
