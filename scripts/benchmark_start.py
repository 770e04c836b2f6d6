#!/usr/bin/env python3
"""Time what a run costs whatever its size: compiling the kernels, once, and starting up, every time.

Nothing else should be running. The study has 100 SNPs and 13 covariates, and both scans are run.
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path

from benchmarks.scans import run_scan, simulated

SNPS = 100
MOST_COMPILING, MOST_FIXED = 30, 4  # Seconds.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5, help="after the first; their median is given")
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as name:
        study, os.environ["HAPSCAN_CACHE"] = simulated(Path(name), SNPS), str(Path(name) / "cache")
        first, *later = (run_scan(study, ["typed", "windows"])[0] for _ in range(1 + runs))
    wall, cpu = (statistics.median(getattr(usage, kind) for usage in later) for kind in ("wall", "cpu"))
    rows = {
        "Compiling, in a first run": (first.wall - wall, first.cpu - cpu, MOST_COMPILING),
        f"A whole run on {SNPS} SNPs": (wall, cpu, MOST_FIXED),
    }
    print("| | Seconds | Seconds of CPU | Target |\n| --- | --- | --- | --- |")
    for label, (seconds, of_cpu, most) in rows.items():
        print(f"| {label} | {seconds:.1f} | {of_cpu:.1f} | {most}{', missed' * (seconds > most)} |")


if __name__ == "__main__":
    main()
