"""`hapscan step`: a command for each rule. It logs to standard error, and tells the user on output."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from hapscan.formats.atomic import write_text
from hapscan.pipeline.attempts import attempt
from hapscan.pipeline.layout import Layout
from hapscan.pipeline.request import Request
from hapscan.pipeline.runtime import compile_kernels, use_one_thread

app = typer.Typer(help="The steps that the workflow's rules call.", rich_markup_mode=None)
log = logging.getLogger("hapscan")


@contextmanager
def _job(layout: Layout, step: str, job: str = "all") -> Iterator[list[str]]:
    """Yields a list for the lines that the user should see."""
    use_one_thread()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.captureWarnings(True)
    log.setLevel(logging.INFO)
    account: list[str] = []
    with attempt(layout, step, job):
        yield account
        for line in account:
            log.info("%s", line)
            print(line)


@app.command()
def validate(request_file: Path) -> None:
    request = Request.read(request_file)
    with _job(request.layout, "validate") as account:
        from hapscan.pipeline.validate import validate_inputs

        account += validate_inputs(request)


@app.command()
def download(request_file: Path) -> None:
    request = Request.read(request_file)
    with _job(request.layout, "download"):
        from hapscan.pipeline.download import download_panel

        log.addHandler(logging.StreamHandler(sys.stdout))
        download_panel(request)


@app.command()
def prepare(request_file: Path, lane: int) -> None:
    request = Request.read(request_file)
    with _job(request.layout, "prepare", str(lane)):
        from hapscan.pipeline.prepare import prepare_lane

        prepare_lane(request, lane)


@app.command()
def plan(request_file: Path) -> None:
    request = Request.read(request_file)
    with _job(request.layout, "plan") as account:
        from hapscan.pipeline.plan import write_plan

        account += write_plan(request)


@app.command("compile")
def compile_engine(output: Path, code: str) -> None:
    layout = Layout(output.absolute())
    with _job(layout, "compile"):
        compile_kernels(layout.work)
        write_text(layout.compiled(code), "")


@app.command()
def fit(output: Path, analysis: str, job: str) -> None:
    layout = Layout(output.absolute())
    with _job(layout, "fit", f"{analysis}/{job}"):
        from hapscan.pipeline.fit import fit_job

        fit_job(layout, analysis, job)


@app.command()
def merge(output: Path, analysis: str) -> None:
    layout = Layout(output.absolute())
    with _job(layout, "merge", analysis) as account:
        from hapscan.pipeline.merge import merge_analysis

        account += merge_analysis(layout, analysis)


@app.command()
def figures(output: Path, analysis: str, report_key: str) -> None:
    layout = Layout(output.absolute())
    with _job(layout, "figures", analysis):
        from hapscan.pipeline.finish import report_on

        report_on(layout, analysis, report_key)


@app.command()
def finish(request_file: Path) -> None:
    request = Request.read(request_file)
    with _job(request.layout, "finish") as account:
        from hapscan.pipeline.finish import finish_run

        account += finish_run(request)
