"""`hapscan fit`."""

import math
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer


def fit(
    configuration: Annotated[Path, typer.Argument(help="The configuration file.")],
    snps: Annotated[
        list[str] | None, typer.Argument(help="A SNP's ID, or those of a window in order.")
    ] = None,
    analysis: Annotated[str | None, typer.Option(help="The analysis, if there are several.")] = None,
    method: Annotated[
        list[str] | None, typer.Option(help="A method in place of the analysis's. Repeatable.")
    ] = None,
    chromosome: Annotated[str | None, typer.Option(help="Read only this chromosome.")] = None,
    json_file: Annotated[
        Path | None, typer.Option("--json", help="Also write every estimate and covariance to this file.")
    ] = None,
) -> None:
    """Fit one window or SNP. Print every coefficient, and the effects at each level of the exposures."""
    from hapscan.base.caches import kernel_folder
    from hapscan.formats.atomic import write_json
    from hapscan.pipeline import runtime
    from hapscan.pipeline.stopping import exit_on_interrupt

    runtime.use_one_thread()
    # Chosen here, since the temporary folder is about to be one that is removed.
    kernel_folder(fallback := Path(tempfile.gettempdir()) / "hapscan")
    methods: Any = method  # They are checked with the other settings.
    with exit_on_interrupt():
        runtime.compile_kernels(fallback)
        from hapscan.api.files import fit_files

        fits = fit_files(configuration, snps or (), analysis=analysis, methods=methods, chromosome=chromosome)
    typer.echo("\n\n".join(own.summary() for own in fits.values()))
    if json_file is None:
        return

    def plain(table: Any) -> Any:
        # pandas's own JSON has a fixed number of decimals, which would round small p-values to zero.
        return (
            table.astype(object).mask(table.isna() | table.isin([math.inf, -math.inf]), None).to_dict("index")
        )

    write_json(
        json_file,
        {
            name: {
                "n": own.n,
                "baseline": own.baseline,
                "notes": list(own.notes),
                "tests": plain(own.tests),
                "coefficients": {model: plain(table) for model, table in own.coefficients.items()},
                "covariance": {model: plain(table) for model, table in own.covariance.items()},
                "effects": list(plain(own.effects).values()),
            }
            for name, own in fits.items()
        },
    )
