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
from benchmarks.scans import ANALYSIS, SUBJECTS, run_scan, simulated, simulated_triads

PCS = [*ANALYSIS["covariates"], *(f"pc{k}" for k in range(1, 11))]
CATEGORICAL = {"covariates": ["smoking", "sex"], "interactions": ["smoking"], "correlated": ["smoking"]}
TRAIT = {"design": "cross-sectional", "outcome": "trait"}
COHORT = {"design": "cohort", "outcome": "event", "time": "time"}
BEAGLE_SNPS = 2000  # Untyped ones. Beagle would take minutes over the whole study.


class Row(NamedTuple):
    """A scan, what it is compared with (a peer or another row), and the ratio that it should not exceed."""

    scan: str
    options: dict[str, Any]
    against: str
    target: float | None = None
    subjects: int = SUBJECTS


ROWS = {
    "windows-independent": Row("windows", {"methods": ["independent"]}, "PLINK 1.07", 1 / 2),
    "windows": Row("windows", {}, "PLINK 1.07", 2),
    "windows-glm": Row("windows", {}, "haplo.glm", 1 / 150),
    "windows-categorical": Row("windows", CATEGORICAL, "PLINK 1.07", 1 / 3),
    "typed": Row("typed", {}, "PLINK 2", 3),
    "untyped": Row("untyped", {}, "Beagle and PLINK 2", 1 / 3),
    "typed-cross-sectional": Row("typed", TRAIT, "typed", 3),
    "typed-cohort": Row("typed", COHORT, "typed", 3),
    "typed-pcs": Row("typed", {"covariates": PCS}, "typed", 3),
    "typed-subjects": Row("typed", {}, "typed", 12, 10 * SUBJECTS),
    "typed-all-correlated": Row("typed", {"correlated": None}, "typed"),
    "typed-pcs-correlated": Row("typed", {"covariates": PCS, "correlated": None}, "typed-all-correlated", 3),
    "windows-cross-sectional": Row("windows", TRAIT, "windows", 3),
    "windows-cohort": Row("windows", COHORT, "windows", 3),
    "windows-pcs": Row("windows", {"covariates": PCS}, "windows", 3),
    "windows-subjects": Row("windows", {}, "windows", 12, 10 * SUBJECTS),
    "windows-all-correlated": Row("windows", {"correlated": None}, "windows"),
    "typed-independent": Row("typed", {"methods": ["independent"]}, "PLINK 2"),
    "typed-eb": Row("typed", {"methods": ["eb"]}, "typed-independent", 3),
    "windows-eb": Row("windows", {"methods": ["eb"]}, "windows-independent", 3),
    "triads-as-unrelated": Row("typed", {"outcome": "other"}, "typed"),
    "triads": Row("typed", {"design": "triads", "correlated": None}, "triads-as-unrelated", 2),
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

    timers: dict[str, Callable[[], float]] = {
        "PLINK 1.07": lambda: peer(peers.plink_windows, study("windows")),
        "haplo.glm": lambda: peer(peers.haplo_glm, study("windows")),
        "PLINK 2": lambda: peer(peers.plink_typed, study("typed")),
        "Beagle and PLINK 2": lambda: peer(peers.beagle_untyped, study("untyped", untyped=BEAGLE_SNPS)),
    }

    @cache
    def timed(name: str) -> tuple[float, str]:
        if name in timers:
            return timers[name](), ""
        if name == "windows-glm":
            return timed("windows")
        row = ROWS[name]
        is_triads = name.startswith("triads")
        where = simulated_triads(folder, arguments.typed) if is_triads else study(row.scan, row.subjects)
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
