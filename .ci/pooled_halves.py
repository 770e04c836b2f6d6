"""The case hapmap-chr20 in two halves, one with other strands and alleles, must pool to the whole study."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from hapscan.formats.records import COMPLEMENT

LEAST_CORRELATION = 0.98
LEAST_POOLED = 0.9  # Of the whole study's units. A half loses a few SNPs to its own QC.
# A byte of a .bed file with each of its four homozygous calls turned into the other.
SWAPPED = np.array([sum((3, 1, 2, 0)[byte >> k & 3] << k for k in (0, 2, 4, 6)) for byte in range(256)], "u1")


def hapscan(folder: Path, *arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "hapscan", *arguments], cwd=folder, check=True, capture_output=True)


def respell(case: Path, folder: Path, random: np.random.Generator) -> None:
    """Write the study with half its SNPs on the other strand, and half with their alleles swapped."""
    snps = pd.read_csv(case / "study.bim", sep="\t", header=None)
    is_flipped, is_swapped = random.random((2, len(snps))) < 0.5
    snps.loc[is_flipped, [4, 5]] = snps.loc[is_flipped, [4, 5]].map(lambda base: base.translate(COMPLEMENT))
    snps.loc[is_swapped, [4, 5]] = snps.loc[is_swapped, [5, 4]].to_numpy()
    snps.to_csv(folder / "other.bim", sep="\t", header=False, index=False)
    content = np.fromfile(case / "study.bed", "u1")
    calls = content[3:].reshape(len(snps), -1)
    calls[is_swapped] = SWAPPED[calls[is_swapped]]
    calls[:, -1] &= 0xFF >> 2 * (-len((case / "study.fam").read_text().splitlines()) % 4)  # The padding.
    content.tofile(folder / "other.bed")
    (folder / "other.fam").symlink_to((case / "study.fam").resolve())


def compare(case: Path, folder: Path, seed: int) -> pd.DataFrame:
    settings = yaml.safe_load((case / "config.yaml").read_text())
    ((name, analysis),) = settings["analyses"].items()
    kept = {key: value for key, value in analysis.items() if key not in ("methods", "correlated", "scans")}
    settings |= {"defaults": 2, "analyses": {name: kept | {"covariances": True}}, "report": {"loci": 0}}
    for path in case.iterdir():
        (folder / path.name).symlink_to(path.resolve())
    random = np.random.default_rng(seed)
    respell(case, folder, random)
    people = pd.read_csv(case / "phenotypes.tsv", sep="\t", dtype=str)
    is_first = random.permutation(len(people)) % 2 == 0
    for part, rows in {"whole": people, "first": people[is_first], "second": people[~is_first]}.items():
        rows.to_csv(folder / f"{part}.tsv", sep="\t", index=False)
        own = {"phenotypes": f"{part}.tsv", "output": part} | (
            {"genotypes": "other.bed"} if part == "second" else {}
        )
        (folder / f"{part}.yaml").write_text(yaml.safe_dump(settings | own))
        hapscan(folder, "run", f"{part}.yaml", "--cores", "2")
    hapscan(folder, "meta", "first", "second", "--output", "pooled")

    whole, pooled = (
        pd.read_csv(folder / part / name / "tests.tsv.gz", sep="\t") for part in ("whole", "pooled")
    )
    whole = whole[(whole["status"] == "ok") & whole["test"].isin(pooled["test"])]
    both = whole.merge(pooled, "left", ["unit", "scan", "test"], suffixes=("", "_pooled"))
    return both.groupby(["scan", "test"]).apply(
        lambda rows: pd.Series(
            {
                "pooled": rows["neglog10p_pooled"].notna().mean(),
                "correlation": rows["neglog10p"].corr(rows["neglog10p_pooled"]),
            }
        )
    )


def main(case: Path, seed: int = 1) -> int:
    with tempfile.TemporaryDirectory() as folder:
        found = compare(case, Path(folder), seed)
    print(found.round(4))
    return int(len(found) != 9 or not (found >= [LEAST_POOLED, LEAST_CORRELATION]).all(axis=None))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *map(int, sys.argv[2:])))
