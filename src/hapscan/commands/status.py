"""`hapscan status`."""

from pathlib import Path
from typing import Annotated

import typer


def status(
    config_file: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")],
) -> None:
    """Show what is done, running, pending and failed."""
    from hapscan.config.load import load_config
    from hapscan.pipeline.conda import as_planned
    from hapscan.pipeline.request import Request
    from hapscan.pipeline.status import describe_status

    typer.echo("\n".join(describe_status(as_planned(Request.of(load_config(config_file))))))
