"""`hapscan run`."""

import gc
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from hapscan.base.errors import InputError

# Snakemake and the jobs both need these, so they are imported before the server forks.
_SHARED_LIBRARIES = ("pandas", "jinja2")


def run(
    context: typer.Context,
    config_file: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")],
) -> None:
    """Run the scan. Options such as --cores N, --dry-run, --verbose and --profile slurm go to Snakemake."""
    gc.disable()  # Until the libraries are imported, which makes next to no garbage.
    from hapscan.base.caches import replace_unwritable_home
    from hapscan.commands import main
    from hapscan.commands.step import preload
    from hapscan.config.load import load_config
    from hapscan.pipeline.fork_server import fork_server
    from hapscan.pipeline.request import Request
    from hapscan.pipeline.runtime import use_one_thread

    use_one_thread()
    given = {option.split("=")[0] for option in context.args}
    if given & {"--configfile", "--configfiles", "--config", "-C"}:
        raise InputError(f"`hapscan run` takes its settings from {config_file} alone. Change them there.")
    request = Request.of(load_config(config_file))
    request.save()
    replace_unwritable_home(request.layout.work / "home")
    for library in _SHARED_LIBRARIES:
        import_module(library)
    # A plain local run will need these, and a second core can import them while Snakemake starts.
    is_plain = {option for option in given if option.startswith("-")} <= {"--cores", "-c"}
    steps = ("validate", "fit") if is_plain and not request.layout.finished(request.key).exists() else ()
    with fork_server(main, preload, [["step", name, str(request.layout.output)] for name in steps]):
        # Snakemake comes after the fork, so that the jobs do not carry it.
        from hapscan.commands.snakemake_options import parse_options
        from hapscan.commands.supervise import supervise

        gc.freeze()
        gc.enable()
        raise typer.Exit(supervise(request, *parse_options(request, context.args)))
