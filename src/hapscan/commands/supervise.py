"""One run of Snakemake, from claiming the output folder to the last lines on the screen."""

import logging
import re
import shutil
import signal
import sys
import threading
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import suppress

from snakemake import cli
from snakemake.exceptions import print_exception
from snakemake.logging import logger

from hapscan.base.errors import STOPPED_EXIT
from hapscan.base.layout import Layout
from hapscan.base.wording import duration
from hapscan.commands.display import Display, streams_sent_to
from hapscan.commands.snakemake_options import asks_for_the_log, is_on_cluster, runs_jobs, uses_conda
from hapscan.formats.atomic import PARTIAL_PREFIX
from hapscan.pipeline.attempts import claim, explain_failures
from hapscan.pipeline.conda import in_conda
from hapscan.pipeline.dag import notice_interrupts
from hapscan.pipeline.request import Request
from hapscan.pipeline.status import STOPPED

_ROUTINE_EVENTS = ("workflow_started", "resources_info", "job_info", "job_started", "job_finished")
# Snakemake ends every failed run with these.
_WITHOUT_A_CAUSE = ("Exiting because a job execution failed", "At least one job did not complete")


def supervise(request: Request, parser: ArgumentParser, options: Namespace) -> int:
    """Returns the exit code."""
    request = in_conda(request) if uses_conda(options) else request
    layout = request.layout

    def snakemake() -> int:
        try:
            return 0 if cli.args_to_api(options, parser) else 1
        except KeyboardInterrupt:
            return STOPPED_EXIT
        except SystemExit as stop:
            return stop.code if isinstance(stop.code, int) else 1
        except Exception as error:
            print_exception(error)
            return 1
        finally:  # Snakemake leaves the timers of its limit on jobs a second, and Python would wait for them.
            for thread in threading.enumerate():
                if isinstance(thread, threading.Timer):
                    thread.cancel()

    shows_log = asks_for_the_log(options) or not runs_jobs(options)
    if shows_log and not (options.verbose or options.logger):
        logger.addFilter(_is_news)
    if not runs_jobs(options):
        return snakemake()

    claim(layout)
    notice_interrupts(layout)
    code = STOPPED_EXIT
    with suppress(KeyboardInterrupt):
        code = snakemake() if shows_log else _with_display(request, options, snakemake)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if not (code and layout.stopped.exists()):
        return code
    _remove_partial_files(layout)
    print(STOPPED, file=sys.stderr)
    return STOPPED_EXIT


def _is_news(record: logging.LogRecord) -> bool:
    """Keeps progress and errors. Snakemake's `--quiet rules` would hide why a cluster job failed."""
    is_routine = getattr(record, "event", None) in _ROUTINE_EVENTS
    return not is_routine and record.msg != "Select jobs to execute..."


class _Listener(logging.Handler):
    """Shows warnings at once. Errors are kept, since a retry may mend them or a job explain them better."""

    def __init__(self, display: Display) -> None:
        super().__init__(logging.WARNING)
        self.display = display
        self.errors: list[str] = []
        self.refusals: list[str] = []  # The Snakefile's.

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage().strip() if record.msg else ""
        if getattr(record, "event", None) == "job_error":  # Its `rule_msg` is the executor's reason.
            rule, reason = (vars(record).get(key) or "" for key in ("rule_name", "rule_msg"))
            # What is indented below it is the whole command that was submitted.
            text = f"a {rule} job failed. {reason}".partition("\n    ")[0].strip()
        if record.levelno < logging.ERROR:
            self.display.say(f"Warning: {text}", is_error=True)
        elif record.name.startswith("hapscan"):
            self.refusals.append(text)
        elif text and not any(words in text for words in _WITHOUT_A_CAUSE):
            self.errors.append(re.sub(r"^\w*Error:\s*", "", text))

    def overhear(self, record: logging.LogRecord) -> bool:
        """As a filter, because Snakemake removes the handlers of its logger."""
        if record.levelno >= self.level:
            self.emit(record)
        return True

    def explain(self, layout: Layout) -> list[str]:
        cause = f"{self.errors[-1]}\n " if self.errors else "the run failed."
        return self.refusals or explain_failures(layout) or [f"Error: {cause} Log: {layout.snakemake_log}"]


def _with_display(request: Request, options: Namespace, snakemake: Callable[[], int]) -> int:
    layout = request.layout
    layout.logs.mkdir(exist_ok=True)
    with layout.snakemake_log.open("w") as log, streams_sent_to(log) as (output, errors):
        display = Display(request, output, errors, is_on_cluster(options))
        listener = _Listener(display)
        logger.addFilter(listener.overhear)
        logging.getLogger("hapscan").addHandler(listener)
        with display.following(shows_progress=options.quiet is None):
            code = snakemake()

        if code:
            is_stopped = layout.stopped.exists()
            for message in explain_failures(layout) if is_stopped else listener.explain(layout):
                display.say(message, is_error=True)
            return code
        if display.watch.fitted:
            now = time.monotonic()
            end = display.watch.look(now)
            display.say(f"Scanned {end.done:,} of {end.units:,} units in {duration(now - display.started)}.")
        if request.planning("plan").exists() and (stamp := layout.finished(request.key)).exists():
            if not (layout.accounts / "finish").exists():
                display.say("The results are up to date.")
            display.say(stamp.read_text(encoding="utf-8").rstrip("\n"))
    return 0


def _remove_partial_files(layout: Layout) -> None:
    """A job that is stopped has no time to."""
    for path in list(layout.work.rglob(f"{PARTIAL_PREFIX}*")):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)
