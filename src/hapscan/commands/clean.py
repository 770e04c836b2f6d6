"""`hapscan clean`."""

from pathlib import Path
from typing import Annotated

import typer


def clean(
    config_file: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")],
) -> None:
    """Delete the cached work that this configuration no longer uses."""
    from hapscan.config.load import load_config
    from hapscan.pipeline.clean import clean_cache
    from hapscan.pipeline.conda import as_planned
    from hapscan.pipeline.request import Request

    freed = clean_cache(as_planned(Request.of(load_config(config_file))))
    typer.echo(f"Freed {freed / 1e6:,.1f} MB.")
