"""`hapscan simulate`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, echo


def simulate(
    folder: Annotated[Path, Argument(help="Where to write the study.")],
    seed: Annotated[int, Option(help="The same seed gives the same files.")] = 1,
    subjects: Annotated[int, Option(help="Cases and controls together.")] = 1500,
    snps: Annotated[int, Option(help="Typed SNPs over all chromosomes.")] = 600,
    untyped: Annotated[int | None, Option(help="SNPs that only the panel has; by default, --snps.")] = None,
    chromosomes: Annotated[int, Option(help="From 1 to 22.")] = 3,
    panel: Annotated[
        Literal["trios", "phased", "none"], Option(help="Trios in HapMap's format, or a phased VCF.")
    ] = "trios",
    panel_size: Annotated[int, Option(help="People in the panel.")] = 180,
    case_share: Annotated[float, Option(help="Share of the subjects who are cases.")] = 0.5,
    missing: Annotated[float, Option(help="Share of calls that are missing.")] = 0.01,
    flipped: Annotated[float, Option(help="Share of typed SNPs on the opposite strand.")] = 0.1,
    null: Annotated[bool, Option("--null", help="Plant no genetic effects.")] = False,
    extra_columns: Annotated[
        bool, Option("--extra-columns", help="Add smoking, trait, time, event and pc1 to pc10.")
    ] = False,
    random_sample: Annotated[
        bool, Option("--random-sample", help="Sample the population, not cases and controls.")
    ] = False,
    imputed: Annotated[
        bool,
        Option(
            "--imputed", help="Write dosages of all SNPs, for a skewed trait in people of two ancestries."
        ),
    ] = False,
) -> None:
    """Write a simulated study with known effects, and a configuration that scans it."""
    from hapscan.simulate import Settings, simulate_study

    settings = Settings(
        seed=seed,
        subjects=subjects,
        snps=snps,
        untyped=untyped,
        chromosomes=chromosomes,
        panel=panel,
        panel_size=panel_size,
        case_share=case_share,
        missing=missing,
        flipped=flipped,
        null=null,
        extra_columns=extra_columns,
        random_sample=random_sample,
        imputed=imputed,
    )
    truth = simulate_study(folder, settings)
    echo(
        f"Wrote {subjects:,} subjects and {snps:,} typed SNPs. The configuration is {folder / 'config.yaml'}."
    )
    for snp in truth.itertuples():
        echo(f"  planted {snp.role} SNP: {snp.id} ({snp.scan}) at {snp.chrom}:{snp.pos}")
