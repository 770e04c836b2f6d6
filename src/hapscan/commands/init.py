"""`hapscan init`."""

from pathlib import Path
from typing import Annotated

import typer

from hapscan.base.errors import InputError
from hapscan.pipeline.bundle import EXAMPLE


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The project's folder.")],
    genotypes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your genotypes. May contain {chrom}.")
    ] = None,
    phenotypes: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A table of your subjects. Repeatable.")
    ] = None,
) -> None:
    """Write a configuration to start from: for your files, or a commented example."""
    target = folder / EXAMPLE.name
    if target.exists():
        raise InputError(f"{target}: exists already, and is left as it is. Choose another folder.")
    if genotypes is not None:
        from hapscan.commands.draft import draft_configuration

        text = draft_configuration(folder, genotypes, phenotypes or [])
        advice = "Fill in the outcome, the covariates and the interactions"
    elif phenotypes:
        raise InputError("--phenotypes needs --genotypes, whose samples tell which column holds the IDs.")
    else:
        text, advice = EXAMPLE.read_text(encoding="utf-8"), "Put your files and columns in it"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        target.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}). Choose another folder.") from error
    typer.echo(f"Wrote {target}. {advice}, then try `hapscan check` on it.")
