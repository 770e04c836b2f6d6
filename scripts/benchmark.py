#!/usr/bin/env python3
"""Time whole scans beside their peers, in one run, and print the ratios as a Markdown table.

Nothing else should be running. The peers are Debian's plink, plink2, beagle and r-cran-haplo.stats.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import peers
from benchmarks.scans import (
    ANALYSIS,
    OUTCOMES,
    SUBJECTS,
    add_dosages,
    add_outcomes,
    run_scan,
    simulated,
    simulated_triads,
)

# Exact fits with three covariates, of which the exposure alone is `correlated`.
EXACT = {"covariates": ANALYSIS["covariates"][:3], "correlated": ["cigarettes"], "exact_below": 1}
CATEGORICAL = {"covariates": ["smoking", "sex"], "interactions": ["smoking"], "correlated": ["smoking"]}
TRAIT = {"design": "cross-sectional", "outcome": "trait"}
COHORT = {"design": "cohort", "outcome": "event", "time": "time"}
TWENTY = {"design": "cross-sectional", "outcome": None, "outcomes": OUTCOMES, "phenotypes": "outcomes.tsv"}
ONE = TWENTY | {"outcomes": OUTCOMES[:1]}
PEER_DOSAGES = 10_000  # SNPs, since PLINK has next to no fixed cost.
BEAGLE_SNPS = 2000  # Untyped ones. Beagle would take minutes over the whole study.


class Row(NamedTuple):
    """A scan, what it is compared with (a peer or another row), and the ratio that it should not exceed."""

    scan: str
    options: dict[str, Any]
    against: str
    target: float | None = None
    subjects: int = SUBJECTS


ROWS = {
    "windows": Row("windows", {}, "PLINK 1.07", 0.05),
    "typed": Row("typed", {}, "PLINK 2", 0.2),
    "typed-pgen": Row("typed", {"genotypes": "dosages.pgen"}, "PLINK 2 on .pgen", 0.5),
    "typed-bgen": Row("typed", {"genotypes": "dosages.bgen"}, "PLINK 2 on BGEN", 0.5),
    "typed-empirical": Row("typed", {"significance": "empirical"}, "typed", 3),
    "windows-empirical": Row("windows", {"significance": "empirical"}, "windows", 3),
    "untyped": Row("untyped", {}, "windows", 1),
    "untyped-imputed": Row("untyped", {}, "Beagle and PLINK 2", 1 / 3),
    "typed-cross-sectional": Row("typed", TRAIT, "typed", 2),
    "typed-cohort": Row("typed", COHORT, "typed", 2),
    "typed-model-free": Row("typed", {"methods": ["model-free"]}, "typed", 2),
    "typed-subjects": Row("typed", {}, "typed", 10, 10 * SUBJECTS),
    "typed-one-outcome": Row("typed", ONE, "typed"),
    "typed-outcomes": Row("typed", TWENTY, "typed-one-outcome", 5),
    "windows-one-outcome": Row("windows", ONE, "windows"),
    "windows-outcomes": Row("windows", TWENTY, "windows-one-outcome", 5),
    "windows-cross-sectional": Row("windows", TRAIT, "windows", 2),
    "windows-cohort": Row("windows", COHORT, "windows", 2),
    "windows-subjects": Row("windows", {}, "windows", 10, 10 * SUBJECTS),
    "windows-exact": Row("windows", {"exact_below": 1}, "PLINK 1.07", 3),
    "typed-exact": Row("typed", {"exact_below": 1}, "PLINK 2"),
    "windows-few": Row("windows", EXACT, "PLINK 1.07"),
    "windows-few-glm": Row("windows", EXACT, "haplo.glm", 1 / 150),
    "windows-few-categorical": Row("windows", EXACT | CATEGORICAL, "windows-few"),
    "windows-few-independent": Row("windows", EXACT | {"methods": ["independent"]}, "windows-few"),
    "windows-few-eb": Row("windows", EXACT | {"methods": ["eb"]}, "windows-few-independent", 3),
    "typed-few": Row("typed", EXACT, "PLINK 2"),
    "typed-few-independent": Row("typed", EXACT | {"methods": ["independent"]}, "typed-few"),
    "typed-few-eb": Row("typed", EXACT | {"methods": ["eb"]}, "typed-few-independent", 3),
    "untyped-few": Row("untyped", EXACT, "typed-few"),
    "triads-as-unrelated": Row("typed", EXACT | {"outcome": "other"}, "typed-few"),
    "triads": Row("typed", EXACT | {"design": "triads", "correlated": None}, "triads-as-unrelated", 2),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=f"any of: {' '.join(ROWS)}")
    parser.add_argument("--typed", type=int, default=100_000, help="SNPs in a typed scan")
    parser.add_argument("--windows", type=int, default=10_004, help="SNPs in a windows scan")
    parser.add_argument("--untyped", type=int, default=10_000, help="SNPs in an untyped scan")
    parser.add_argument(
        "--study", type=Path, help="a folder laid out as by `hapscan simulate --extra-columns`"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.rows if name not in ROWS]:
        parser.error(f"there is no row {unknown[0]}. Choose from: {' '.join(ROWS)}")
    with tempfile.TemporaryDirectory() as name:
        _compare(arguments, Path(name))


def _compare(arguments: argparse.Namespace, folder: Path) -> None:
    def study(scan: str, subjects: int = SUBJECTS, untyped: int = arguments.untyped) -> Path:
        if arguments.study and subjects == SUBJECTS:
            return arguments.study
        if scan == "untyped":
            return simulated(folder, untyped // 4, untyped)
        return simulated(folder, getattr(arguments, scan), subjects=subjects)

    def peer(timer: Callable[[Path], float], where: Path) -> float:
        peers.write_tables(where)
        return timer(where)

    def on_dosages(*genotypes: str) -> float:
        add_dosages(where := simulated(folder, PEER_DOSAGES))
        return peer(lambda own: peers.plink_typed(own, genotypes), where)

    timers: dict[str, Callable[[], float]] = {
        "PLINK 1.07": lambda: peer(peers.plink_windows, study("windows")),
        "haplo.glm": lambda: peer(peers.haplo_glm, study("windows")),
        "PLINK 2": lambda: peer(peers.plink_typed, study("typed")),
        "PLINK 2 on .pgen": lambda: on_dosages("--pfile", "dosages"),
        "PLINK 2 on BGEN": lambda: on_dosages(
            "--bgen", "dosages.bgen", "ref-first", "--sample", "dosages.sample"
        ),
        "Beagle and PLINK 2": lambda: peer(peers.beagle_untyped, study("untyped", untyped=BEAGLE_SNPS)),
    }

    @cache
    def timed(name: str) -> tuple[float, str]:
        if name in timers:
            return timers[name](), ""
        row = ROWS[name]
        if (
            first := next(
                other for other in ROWS if ROWS[other][:2] == row[:2] and ROWS[other].subjects == row.subjects
            )
        ) != name:
            return timed(first)
        is_triads = name.startswith("triads")
        where = simulated_triads(folder, arguments.typed) if is_triads else study(row.scan, row.subjects)
        if "genotypes" in row.options:
            add_dosages(where)
        if "outcomes" in row.options:
            add_outcomes(where)
        usage, statuses = run_scan(where, [row.scan], **row.options)
        units = int(statuses.sum())
        return usage.cpu / units, f"{units:,} | {usage.megabytes:.0f}"

    run_scan(simulated(folder, 20), ["typed"])  # Compiles the kernels.
    print("| Scan | Units | Peak MB | ms a unit | Against | Its ms | Ratio | Target |\n" + "| --- " * 8 + "|")
    for name in arguments.rows:
        (own, sizes), row = timed(name), ROWS[name]
        other = timed(row.against)[0]
        target = "" if row.target is None else f"{row.target:.2g}" + ", missed" * (own / other > row.target)
        cells = [
            name,
            sizes,
            f"{1e3 * own:.3g}",
            row.against,
            f"{1e3 * other:.4g}",
            f"{own / other:.2g}",
            target,
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
