"""`hapscan init`."""

from pathlib import Path
from typing import Annotated

import typer

from hapscan.base.errors import InputError
from hapscan.pipeline.bundle import EXAMPLE


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The project's folder.")]) -> None:
    """Write a commented configuration to start from."""
    target = folder / EXAMPLE.name
    if target.exists():
        raise InputError(f"{target}: exists already, and is left as it is. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        target.write_bytes(EXAMPLE.read_bytes())
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}). Choose another folder.") from error
    typer.echo(f"Wrote {target}. Put your files and columns in it, then try `hapscan check` on it.")
