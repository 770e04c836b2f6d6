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
from benchmarks.scans import ANALYSIS, run_scan, simulated, simulated_triads

PCS = [*ANALYSIS["covariates"], *(f"pc{k}" for k in range(1, 11))]
CATEGORICAL = {"covariates": ["smoking", "sex"], "interactions": ["smoking"], "correlated": ["smoking"]}
BEAGLE_SNPS = 200  # Beagle takes most of a second for each typed SNP of a study of this size.


class Row(NamedTuple):
    """A scan, and what it is compared with: a peer or another row."""

    scan: str
    options: dict[str, Any]
    against: str


ROWS = {
    "windows-independent": Row("windows", {"methods": ["independent"]}, "PLINK 1.07"),
    "windows": Row("windows", {}, "PLINK 1.07"),
    "windows-glm": Row("windows", {}, "haplo.glm"),
    "windows-categorical": Row("windows", CATEGORICAL, "PLINK 1.07"),
    "typed": Row("typed", {}, "PLINK 2"),
    "untyped": Row("untyped", {}, "Beagle and PLINK 2"),
    "typed-independent": Row("typed", {"methods": ["independent"]}, "PLINK 2"),
    "typed-eb": Row("typed", {"methods": ["eb"]}, "typed-independent"),
    "windows-eb": Row("windows", {"methods": ["eb"]}, "windows-independent"),
    "typed-cross-sectional": Row("typed", {"design": "cross-sectional", "outcome": "trait"}, "typed"),
    "typed-cohort": Row("typed", {"design": "cohort", "outcome": "event", "time": "time"}, "typed"),
    "typed-pcs": Row("typed", {"covariates": PCS}, "typed"),
    "typed-pcs-correlated": Row("typed", {"covariates": PCS, "correlated": None}, "typed"),
    "windows-all-correlated": Row("windows", {"correlated": None}, "windows"),
    "triads-as-unrelated": Row("typed", {"outcome": "other"}, "typed"),
    "triads": Row("typed", {"design": "triads", "correlated": None}, "triads-as-unrelated"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=f"any of: {' '.join(ROWS)}")
    parser.add_argument("--typed", type=int, default=10_000, help="SNPs in a typed scan")
    parser.add_argument("--windows", type=int, default=10_000, help="SNPs in a windows scan")
    parser.add_argument("--untyped", type=int, default=10_000, help="SNPs in an untyped scan")
    parser.add_argument(
        "--study", type=Path, help="a folder laid out as by `hapscan simulate --extra-columns`"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        _compare(arguments, Path(name))


def _compare(arguments: argparse.Namespace, folder: Path) -> None:
    def study(scan: str, untyped: int = arguments.untyped) -> Path:
        if arguments.study:
            return arguments.study
        return (
            simulated(folder, untyped // 4, untyped)
            if scan == "untyped"
            else simulated(folder, getattr(arguments, scan))
        )

    def peer(timer: Callable[[Path], float], where: Path) -> float:
        peers.write_tables(where)
        return timer(where)

    timers: dict[str, Callable[[], float]] = {
        "PLINK 1.07": lambda: peer(peers.plink_windows, study("windows")),
        "haplo.glm": lambda: peer(peers.haplo_glm, study("windows")),
        "PLINK 2": lambda: peer(peers.plink_typed, study("typed")),
        "Beagle and PLINK 2": lambda: peer(peers.beagle_untyped, study("untyped", 4 * BEAGLE_SNPS)),
    }

    @cache
    def timed(name: str) -> tuple[float, str]:
        if name in timers:
            return timers[name](), ""
        if name == "windows-glm":
            return timed("windows")
        scan, options, _ = ROWS[name]
        where = simulated_triads(folder, arguments.typed) if name.startswith("triads") else study(scan)
        usage, units = run_scan(where, scan, **options)
        return usage.cpu / units, f"{units:,} | {usage.megabytes:.0f}"

    run_scan(simulated(folder, 20), "typed")  # Compiles the kernels.
    print("| Scan | Units | Peak MB | ms a unit | Against | Its ms | Ratio |\n" + "| --- " * 7 + "|")
    for name in arguments.rows:
        (own, sizes), against = timed(name), ROWS[name].against
        other = timed(against)[0]
        print(
            f"| {name} | {sizes} | {1e3 * own:.3g} | {against} | {1e3 * other:.4g} | {own / other:.2g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
