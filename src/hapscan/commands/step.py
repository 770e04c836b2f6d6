"""`hapscan step`: a command for each rule. It logs to standard error, and tells the user on output."""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from hapscan.base.caches import kernel_folder
from hapscan.base.layout import Layout
from hapscan.formats.atomic import write_text
from hapscan.pipeline.attempts import attempt
from hapscan.pipeline.runtime import compile_kernels, keep_freed_memory, use_one_thread
from hapscan.pipeline.stopping import die_on_interrupt
from hapscan.pipeline.usage import record_usage

if TYPE_CHECKING:
    from hapscan.pipeline.request import Request

log = logging.getLogger("hapscan")

_LIBRARIES = {
    "validate": ("hapscan.pipeline.validate",),
    "prepare": ("hapscan.pipeline.prepare",),
    "fit": ("hapscan.pipeline.fit", "hapscan.scan.fit"),
    "merge": ("hapscan.pipeline.merge",),
    "figures": ("hapscan.pipeline.finish", "hapscan.pipeline.follow_up", "hapscan.report.analysis"),
}


def step(arguments: list[str]) -> None:
    """Parsed without typer, whose import every job would pay for."""
    parser = argparse.ArgumentParser("hapscan step", description="The steps that the workflow's rules call.")
    commands = parser.add_subparsers(dest="step", required=True)
    for name, function in _STEPS.items():
        command = commands.add_parser(name)
        for parameter, kind in function.__annotations__.items():
            if parameter != "return":
                command.add_argument(parameter, type=kind)
    given = vars(parser.parse_args(arguments))
    _STEPS[given.pop("step")](**given)


def preload(arguments: list[str]) -> None:
    """Import what a step needs into the fork server, where all later jobs find it."""
    _, name, place, *_ = arguments
    if name == "fit":  # Numba must know where its cache is before it sees a kernel.
        kernel_folder(Layout(Path(place).absolute()).work)
    for module in _LIBRARIES.get(name, ()):
        import_module(module)
    if name == "figures":
        import_module("hapscan.report.figures.gallery").load_letters()
    if name == "fit":
        import_module("hapscan.engine.numerics.linking").start_runtime()


def _read(request_file: Path) -> "Request":
    from hapscan.pipeline.request import Request

    return Request.read(request_file)


@contextmanager
def _job(layout: Layout, step: str, job: str = "all") -> Iterator[list[str]]:
    """Yields a list for the lines that the user should see."""
    die_on_interrupt()
    use_one_thread()
    keep_freed_memory()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.captureWarnings(True)
    log.setLevel(logging.INFO)
    account: list[str] = []
    with attempt(layout, step, job), record_usage(layout.benchmark(step, job)):
        yield account
        for line in account:
            log.info("%s", line)
            print(line)
        if account:
            write_text(layout.accounts / step, "".join(f"{line}\n" for line in account))


def validate(request_file: Path) -> None:
    request = _read(request_file)
    with _job(request.layout, "validate") as account:
        from hapscan.pipeline.validate import validate_inputs

        account += validate_inputs(request)


def download(request_file: Path) -> None:
    request = _read(request_file)
    with _job(request.layout, "download"):
        from hapscan.pipeline.download import download_panel

        log.addHandler(logging.StreamHandler(sys.stdout))
        download_panel(request)


def prepare(request_file: Path, lane: int) -> None:
    request = _read(request_file)
    with _job(request.layout, "prepare", str(lane)):
        from hapscan.pipeline.prepare import prepare_lane

        prepare_lane(request, lane)


def plan(request_file: Path) -> None:
    request = _read(request_file)
    with _job(request.layout, "plan") as account:
        from hapscan.pipeline.plan import write_plan

        account += write_plan(request)


def compile_engine(output: Path, code: str) -> None:
    layout = Layout(output.absolute())
    with _job(layout, "compile"):
        compile_kernels(layout.work)
        write_text(layout.compiled(code), "")


def fit(output: Path, analysis: str, job: str) -> None:
    layout = Layout(output.absolute())
    with _job(layout, "fit", f"{analysis}/{job}"):
        from hapscan.pipeline.fit import fit_job

        fit_job(layout, analysis, job)


def merge(output: Path, analysis: str) -> None:
    layout = Layout(output.absolute())
    with _job(layout, "merge", analysis):
        from hapscan.pipeline.merge import merge_analysis

        for line in merge_analysis(layout, analysis):
            log.info("%s", line)


def figures(output: Path, analysis: str, report_key: str) -> None:
    layout = Layout(output.absolute())
    with _job(layout, "figures", analysis):
        from hapscan.pipeline.finish import report_on

        report_on(layout, analysis, report_key)


def finish(request_file: Path) -> None:
    request = _read(request_file)
    with _job(request.layout, "finish") as account:
        from hapscan.pipeline.finish import finish_run

        account += finish_run(request)


_STEPS: dict[str, Callable[..., None]] = {
    "validate": validate,
    "download": download,
    "prepare": prepare,
    "plan": plan,
    "compile": compile_engine,
    "fit": fit,
    "merge": merge,
    "figures": figures,
    "finish": finish,
}
