"""The command line. Each command is imported only when it is needed, since every job starts here."""

import atexit
import gc
import sys
from importlib import import_module
from typing import Any

from hapscan.base.errors import INPUT_ERROR_EXIT, STOPPED_EXIT, InputError
from hapscan.base.version import VERSION

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

# Each is the function of that name in the module of that name.
USER_COMMANDS = ("init", "check", "run", "status", "clean", "fit", "meta", "simulate")
# `run` hands the options that it does not know to Snakemake.
_SETTINGS: dict[str, dict[str, Any]] = {"run": {"allow_extra_args": True, "ignore_unknown_options": True}}


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        _collect_garbage_rarely()
    try:
        if arguments[:1] == ["step"]:
            import_module("hapscan.commands.step").step(arguments[1:])
        else:
            _dispatch(arguments)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(INPUT_ERROR_EXIT)
    except KeyboardInterrupt:
        sys.exit(STOPPED_EXIT)


def _collect_garbage_rarely() -> None:
    """Searching the libraries' objects for cycles, while importing and at exit, is a third of a short job."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _dispatch(arguments: list[str]) -> None:
    import typer

    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )

    def show_version(wanted: bool) -> None:
        if wanted:
            typer.echo(f"hapscan {VERSION}")
            raise typer.Exit

    @app.callback()
    def hapscan(
        version: bool = typer.Option(False, "--version", callback=show_version, help="Show the version."),
    ) -> None:
        """Likelihood scans of haplotypes, SNPs and their interactions with exposures."""

    chosen = arguments[0] if arguments else None
    for name in (chosen,) if chosen in USER_COMMANDS else USER_COMMANDS:
        command = getattr(import_module(f"hapscan.commands.{name}"), name)
        app.command(name, context_settings=_SETTINGS.get(name))(command)
    try:
        code = app(arguments, prog_name="hapscan", standalone_mode=False)
    except typer.TyperException as error:
        if not arguments:  # The message is then the help.
            print(error.format_message(), file=sys.stderr)
            sys.exit(INPUT_ERROR_EXIT)
        raise InputError(error.format_message()) from None
    sys.exit(code or 0)
