"""`hapscan check`."""

from pathlib import Path
from typing import Annotated

import typer

from hapscan.pipeline.stopping import exit_on_interrupt


def check(
    configuration: Annotated[Path, typer.Argument(help="The configuration file.")],
    everything: Annotated[
        bool, typer.Option("--all", help="Read the calls of every chromosome, however long that takes.")
    ] = False,
) -> None:
    """Check the configuration and the input files, and print what would be analysed."""
    with exit_on_interrupt():
        _check(configuration, everything)


def _check(configuration: Path, everything: bool) -> None:
    from hapscan.config.load import load_config
    from hapscan.pipeline.forecast import Forecast
    from hapscan.pipeline.trial import EFFORT, survey
    from hapscan.pipeline.validation import validate
    from hapscan.study.genotypes import open_study

    config = load_config(configuration)
    source = open_study(config)
    found = validate(config, source)
    for line in found.lines():
        typer.echo(line)
    for name in found.subjects:
        analysis = config.analyses[name]
        scans = ", ".join(analysis.chosen_scans(config.reference is not None))
        typer.echo(
            f"Plan for {name}: {analysis.design}; scans {scans}; methods {', '.join(analysis.chosen_methods)}"
        )
    if config.reference is not None and config.reference.needs_download:
        typer.echo("The panel is not checked here: `hapscan run` downloads and aligns it.")
    forecast = Forecast(config, source, found)
    for line in survey(forecast, None if everything else EFFORT):
        typer.echo(line)
    losses = forecast.losses()
    ending = "The inputs can be read, but most of a scan would be lost." if losses else "No errors found."
    typer.echo("\n".join([forecast.run_time(), *losses, ending]))
