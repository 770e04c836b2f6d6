"""The options that `hapscan run` hands to Snakemake, which works inside the output folder."""

import io
import os
import re
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from difflib import get_close_matches
from pathlib import Path

from snakemake import cli
from snakemake.exceptions import CliException, WorkflowError
from snakemake.settings.types import DeploymentMethod
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from hapscan.base.errors import InputError
from hapscan.base.wording import quoted
from hapscan.pipeline.bundle import PROFILES, SNAKEFILE
from hapscan.pipeline.request import Request
from hapscan.report.outputs import PAGE

# Options of the user's come later, and so replace these.
_DEFAULTS = (
    # The workflow holds a lock of its own, which a killed run does not leave behind.
    "--nolock",
    "--rerun-incomplete",
    # What is stale is decided by checksums when planning.
    "--rerun-triggers=mtime",
    "--scheduler=greedy",
)

# The following are the names under which Snakemake parses its options.
PLACES = (
    "report", "report_stylesheet", "report_metadata", "report_html_path", "report_html_stylesheet_path",
    "archive", "export_cwl", "generate_unit_tests", "runtime_profile", "jobscript", "shadow_prefix",
    "conda_prefix", "conda_base_path", "apptainer_prefix", "local_storage_prefix", "scheduler_solver_path",
    "wait_for_files_file", "slurm_logdir", "slurm_efficiency_report_path",
)  # fmt: skip
RULES_OR_FILES = ("targets", "forcerun", "until", "omit_from", "prioritize", "cleanup_metadata")
# With one of these Snakemake answers a question, or tidies up, and runs no job.
IN_PLACE_OF_A_RUN = (
    "dryrun", "touch", "lint", "list_rules", "list_target_rules", "print_compilation", "containerize",
    "generate_unit_tests", "dag", "rulegraph", "filegraph", "d3dag", "unlock", "cleanup_metadata",
    "conda_cleanup_envs", "conda_create_envs_only", "list_conda_envs", "cleanup_shadow",
    "container_cleanup_images", "list_changes", "list_input_changes", "list_params_changes", "list_untracked",
    "summary", "detailed_summary", "archive", "delete_all_output", "delete_temp_output",
)  # fmt: skip
ABOUT_THE_LOG = ("verbose", "logger", "printshellcmds", "debug", "debug_dag", "show_failed_logs")


def parse_options(request: Request, given: list[str]) -> tuple[ArgumentParser, Namespace]:
    # Working inside the output folder keeps its name out of Snakemake's patterns and commands.
    location = [
        f"--snakefile={SNAKEFILE}",
        f"--configfile={request.save()}",
        f"--directory={request.layout.output}",
    ]
    with redirect_stderr(io.StringIO()) as printed:
        try:
            parser, options = cli.parse_args([*location, *_DEFAULTS, *with_bundled_profiles(given)])
        except SystemExit as stop:
            if not stop.code:
                raise
            raise InputError(_complaint(printed.getvalue())) from None
        except (CliException, WorkflowError, ValueError) as error:
            raise InputError(" ".join(str(error).split()).removeprefix("Error ")) from None
    _anchor_paths(parser, options)
    if options.report and options.report.resolve() == (request.layout.output / PAGE).resolve():
        raise InputError(f"{options.report}: is hapscan's own report. Give --report another name.")
    if runs_jobs(options) and not (options.cores or options.jobs or is_on_cluster(options)):
        raise InputError("say how many cores to use, with --cores N or --cores all.")
    return parser, options


def runs_jobs(options: Namespace) -> bool:
    only_reports = (options.report or options.reporter) and not options.report_after_run
    return not only_reports and not any(getattr(options, name, None) for name in IN_PLACE_OF_A_RUN)


def asks_for_the_log(options: Namespace) -> bool:
    return any(getattr(options, name, None) for name in ABOUT_THE_LOG)


def uses_conda(options: Namespace) -> bool:
    return bool(options.use_conda) or DeploymentMethod.CONDA in options.software_deployment_method


def is_on_cluster(options: Namespace) -> bool:
    return not ExecutorPluginRegistry().get_plugin(options.executor or "local").common_settings.local_exec


def with_bundled_profiles(options: list[str]) -> list[str]:
    """Let `--profile slurm` find hapscan's profile, unless the user has one of that name."""
    bundled = {path.name: str(path) for path in PROFILES.iterdir() if cli.get_profile_dir(path.name) is None}
    words = [word for option in options for word in option.split("=", option.startswith("--profile="))]
    return [
        bundled.get(word, word) if before == "--profile" else word
        for before, word in zip(["", *words], words, strict=False)
    ]


def _complaint(printed: str) -> str:
    """The parser's last line, without the usage before it."""
    usage, _, last = printed.rstrip().rpartition("\n")
    reason = re.sub(r"^(.*?: )?error: ", "", last, flags=re.IGNORECASE)
    if not (unknown := re.match(r"unrecognized arguments: ([^\s=]+)", reason)):
        return reason
    close = get_close_matches(unknown[1], re.findall(r"--[\w-]+", usage), n=1, cutoff=0.7)
    advice = f"Did you mean {close[0]}?" if close else "See `hapscan run --help` and `snakemake --help`."
    return f"unknown option {quoted(unknown[1])}. {advice}"


def _anchor_paths(parser: ArgumentParser, options: Namespace) -> None:
    """Make paths mean what they do where the user stands."""
    for name in PLACES:
        place = getattr(options, name, None)
        # Snakemake fills in variables and ~ later.
        if isinstance(place, str | Path) and place != parser.get_default(name) and str(place)[:1] not in "$~":
            setattr(options, name, type(place)(Path(place).absolute()))

    folder = Path(options.directory).resolve()

    def as_the_rules_spell(word: str | Path) -> str | Path:
        path = Path(word).resolve()
        is_result = os.sep in str(word) and path.is_relative_to(folder)
        return type(word)(path.relative_to(folder)) if is_result else word

    for name in RULES_OR_FILES:
        if words := getattr(options, name, None):
            setattr(options, name, type(words)(map(as_the_rules_spell, words)))
