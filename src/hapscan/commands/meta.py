"""`hapscan meta`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from hapscan.base.errors import InputError
from hapscan.base.wording import quoted


def meta(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER FOLDER...", help="Finished result folders.")
    ],
    output: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the pooled results.")],
    analysis: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Pool only this analysis. Repeatable.")
    ] = None,
    min_studies: Annotated[int, typer.Option(min=1, help="Studies that a result needs.")] = 2,
    ambiguous: Annotated[
        Literal["resolve", "drop", "same-strand"],
        typer.Option(help="A/T and C/G SNPs: find their strand, leave them out, or trust it."),
    ] = "resolve",
    same_scale: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="An exposure or trait that has one unit in all studies. Repeatable."
        ),
    ] = None,
    significance: Annotated[
        str, typer.Option(metavar="P", help="A smaller p-value is significant. Or `bonferroni`.")
    ] = "5e-8",
    loci: Annotated[int, typer.Option(min=0, max=100, help="Top loci that get figures.")] = 10,
    genes: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="A GTF, GFF3 or BED file, to name genes.")
    ] = None,
) -> None:
    """Pool the analyses of the same name in several studies' result folders."""
    from hapscan.pipeline import runtime

    runtime.use_one_thread()
    from hapscan.config.report import Report
    from hapscan.meta.run import pool_folders
    from hapscan.meta.units import Options

    report = Report(significance=_threshold(significance), loci=loci, genes=genes)
    options = Options(ambiguous, min_studies, tuple(same_scale or ()))
    pool_folders(folders, output, analysis or (), options, report, typer.echo)


def _threshold(text: str) -> Any:
    if text == "bonferroni":
        return text
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"`--significance` is {quoted(text)}. Give a p-value such as 5e-8, or `bonferroni`.")
