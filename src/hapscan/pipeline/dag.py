"""What the Snakefile needs to know. Nothing here imports numpy or pandas."""

import logging
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hapscan.base.errors import INPUT_ERROR_EXIT, InputError
from hapscan.base.layout import RELATIVES, Layout, read_json
from hapscan.config.load import load_config, parse_config
from hapscan.pipeline import attempts, handover, keys, resources
from hapscan.pipeline.batches import Group, group_of, members_of
from hapscan.pipeline.bundle import EXAMPLE
from hapscan.pipeline.conda import in_conda
from hapscan.pipeline.fork_server import has_server, offer_server, stop_forks
from hapscan.pipeline.plan import is_fitted
from hapscan.pipeline.request import Request
from hapscan.pipeline.stopping import before_interrupt, handle_sigterm_in_a_thread

# Snakemake pastes paths into the commands that it submits without protecting these.
_UNSAFE_ON_A_CLUSTER = re.compile(r"""['"`$\\\n]""")

log = logging.getLogger(__name__)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Stop on bad input without Snakemake's traceback."""
    try:
        yield
    except InputError as error:
        log.error("Error: %s", error)
        sys.exit(INPUT_ERROR_EXIT)


def find_request(settings: Mapping[str, Any], file: Path | None, is_changed: bool) -> Request:
    """The request behind Snakemake's `config`, which came from `file` and may have been changed since."""
    if "scan_key" in settings:
        return Request.model_validate(settings)
    if file is not None and not is_changed:
        return Request.of(load_config(file))
    if settings:
        return Request.of(parse_config(settings, file.parent if file else Path.cwd()))
    config = load_config(EXAMPLE)
    if not config.genotypes.exists():
        study = config.genotypes.parent
        subprocess.run([sys.executable, "-m", "hapscan", "simulate", study], check=True)
    return Request.of(config)


def notice_interrupts(layout: Layout) -> None:
    def stop() -> None:
        attempts.mark_stopped(layout)
        stop_forks()

    before_interrupt(stop)


def _program(uses_conda: bool) -> list[str]:
    if uses_conda:  # The environment holds the dependencies, and takes hapscan itself from here.
        return ["python", "-P", str(keys.PACKAGE / "__main__.py")]
    return [sys.executable, "-P", *(["-S", handover.__file__] if has_server() else ["-m", "hapscan"])]


class Run:
    """One request, with its paths as the rules spell them."""

    def __init__(self, request: Request, uses_conda: bool) -> None:
        request = in_conda(request) if uses_conda else request
        request.save()
        self.request, self.uses_conda = request, uses_conda
        self.names = list(request.configuration.analyses)
        self.groups = list(members_of(request.configuration.analyses))
        self.certain_names = [
            name for name, analysis in request.configuration.analyses.items() if not analysis.listed_under
        ]
        self.layout = Layout(Path(os.path.relpath(request.layout.output.resolve())))
        if re.search("[{}]", str(self.layout.output)):
            raise InputError(
                f"{self.layout.output}: Snakemake cannot have braces in a path. Use `hapscan run`."
            )
        self.step = [*_program(uses_conda), "step"]
        self._groups: dict[str, tuple[int, Group]] = {}

    def folder(self, wildcards: object) -> str:
        """A function, since Snakemake warns of a parameter that is the fixed prefix of an output."""
        return str(self.layout.output)

    def planning(self, name: str) -> Path:
        return self.layout.planning(self.request.scan_key, name)

    def fitted_outcomes(self) -> list[str]:
        return [
            name for name in self.request.fitted_configuration().analyses if name not in self.certain_names
        ]

    def tables_of_relatives(self) -> list[Path]:
        analyses = self.request.configuration.analyses
        seeking = [name for name in self.certain_names if analyses[name].seeks_relatives]
        return [self.layout.result(name, RELATIVES) for name in seeking]

    def _read(self, name: str) -> Group | None:
        """The list of members is written after their plans."""
        try:
            changed = self.request.layout.members(name).stat().st_ctime_ns
            if name not in self._groups or self._groups[name][0] != changed:
                self._groups[name] = changed, Group.read(self.request.layout, name)
        except FileNotFoundError:
            return None
        return self._groups[name][1]

    def _group_with(self, analysis: str) -> Group | None:
        group = self._read(group_of(analysis, self.request.configuration.analyses[analysis]))
        return group if group and analysis in group.plans else None

    def fits(self, name: str) -> list[Path]:
        """The receipts of its batches, but for those that are to run only for other `outcomes`."""
        if (group := self._group_with(name)) is None:
            self.request.planning("plan").unlink(missing_ok=True)
            raise InputError(f"{self.request.layout.analysis_plan(name)} is gone. Run again to remake it.")
        layout = self.request.layout
        return [
            self.layout.fitted(group.name, batch.name)
            for batch, jobs in group.batches_with(name)
            if len(jobs) == len(batch.jobs)
            or layout.fitted(group.name, batch.name).exists()
            or not all(is_fitted(layout, job) for job in jobs)
        ]

    def asks(self, needs: Callable[..., resources.Needs]) -> dict[str, Callable[..., int]]:
        return resources.resources(needs, self.request.configuration.execution.max_runtime)

    def validating_needs(self) -> resources.Needs:
        request = self.request
        return resources.for_validation(request.reading_mb, request.reading_minutes, request.phenotype_bytes)

    def preparing_needs(self) -> resources.Needs:
        request = self.request
        downloaded = request.planning("download")
        files = read_json(downloaded)["urls"] if downloaded.exists() else {}
        sizes = {file: Path(file).stat().st_size for file in files if Path(file).exists()}
        minutes = request.reading_minutes + sum(resources.reading_minutes(*file) for file in sizes.items())
        megabytes = request.reading_mb + sum(resources.reading_mb(*file) for file in sizes.items())
        return resources.for_reading(megabytes / request.lanes, minutes / request.lanes)

    def fit_needs(self, name: str, job: str) -> resources.Needs:
        group = self._read(name)
        if group is None or job not in group.batches:
            return resources.Needs()
        return resources.for_batch(group, group.batches[job])

    def summary_needs(self, name: str) -> resources.Needs:
        group = self._group_with(name)
        return resources.for_summary(group.plans[name]) if group else resources.Needs()

    def start(self, is_on_cluster: bool, *places: Path | str) -> None:
        """Claim the output folder. `places` are the paths that Snakemake passes on to its jobs."""
        for path in (self.request.layout.output, Path.cwd(), *places) if is_on_cluster else ():
            if unsafe := _UNSAFE_ON_A_CLUSTER.search(str(path)):
                raise InputError(
                    f"{path}: Snakemake cannot submit jobs from a path that holds {unsafe[0]!r}. "
                    "Start the run in another folder, or set `output` to one."
                )
        # A fork would be outside a cluster's allocation, and outside conda's environment.
        if not is_on_cluster and not self.uses_conda:
            offer_server()
        self._claim = attempts.claim(self.request.layout)
        notice_interrupts(self.request.layout)
        handle_sigterm_in_a_thread(partial(attempts.mark_stopped, self.request.layout))
