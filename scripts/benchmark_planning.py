#!/usr/bin/env python3
"""Time the planning and the dry run of a genome-wide scan with many analyses. Nothing is fitted."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

CHROMOSOMES = 22
GENOME_BASES = 2_900_000_000


def write_study(folder: Path, snps: int, subjects: int, analyses: int) -> None:
    rng = np.random.default_rng(1)
    per_chromosome = snps // CHROMOSOMES + 1
    with (folder / "study.bed").open("wb") as bed, (folder / "study.bim").open("w") as bim:
        bed.write(b"\x6c\x1b\x01")
        for first in range(0, snps, per_chromosome):
            count = min(per_chromosome, snps - first)
            codes = rng.choice(np.array([0, 2, 2, 3], np.uint8), (count, subjects // 4, 4))
            bed.write((codes << np.arange(0, 8, 2, dtype=np.uint8)).sum(axis=2, dtype=np.uint8).tobytes())
            chrom, spacing = first // per_chromosome + 1, GENOME_BASES // snps
            bim.writelines(f"{chrom} rs{first + row} 0 {(row + 1) * spacing} A G\n" for row in range(count))

    people = [f"p{number}" for number in range(subjects // 4 * 4)]
    outcomes = [f"y{number}" for number in range(analyses)]
    rows = [["IID", *outcomes], *([name, *map(str, rng.integers(2, size=analyses))] for name in people)]
    (folder / "study.fam").write_text("".join(f"{name} {name} 0 0 1 -9\n" for name in people))
    (folder / "phenotypes.tsv").write_text("".join("\t".join(row) + "\n" for row in rows))
    settings = {"genotypes": "study.bed", "phenotypes": "phenotypes.tsv"}
    blocks = {name: {"outcome": name} for name in outcomes}
    (folder / "config.yaml").write_text(yaml.safe_dump(settings | {"analyses": blocks}))


def time_run(label: str, folder: Path, *options: str) -> str:
    command = [sys.executable, "-m", "hapscan", "run", str(folder / "config.yaml"), *options]
    start = os.times()
    done = subprocess.run(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    if done.returncode:
        sys.exit(done.stdout)
    _, _, user, system, elapsed = (now - before for now, before in zip(os.times(), start, strict=True))
    print(f"{label}: {user + system:.1f} s of CPU in {elapsed:.1f} s", flush=True)
    return done.stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("snps", 1_000_000), ("subjects", 200), ("analyses", 10), ("cores", 2)):
        parser.add_argument(f"--{option}", type=int, default=default)
    size = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_study(folder, size.snps, size.subjects, size.analyses)
        time_run("Dry run before planning", folder, "--dry-run")
        time_run("Planning", folder, f"--cores={size.cores}", "--until=plan")
        jobs = time_run("Dry run with every job", folder, "--dry-run").rpartition("Job stats:")[2]
        print(jobs.strip().partition("\n\n")[0])


if __name__ == "__main__":
    main()
