"""Scan the windows of the Crohn's disease trios in the folder given, and look for the 5q31 risk haplotype."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml


def main(case: Path) -> None:
    analysis = {"design": "triads", "outcome": "case", "methods": ["transmission"], "imputations": 0}
    settings = {"genotypes": str(case / "study.bed"), "phenotypes": str(case / "phenotypes.tsv")}
    with tempfile.TemporaryDirectory() as name:
        config = settings | {"qc": {"min_call_rate": 0}, "analyses": {"crohn": analysis}}
        Path(name, "config.yaml").write_text(yaml.safe_dump(config))
        run = [sys.executable, "-m", "hapscan", "run", "config.yaml", "--cores", "2"]
        subprocess.run(run, cwd=name, check=True, capture_output=True)
        tests, effects = (
            pd.read_csv(Path(name, "results", "crohn", f"{table}.tsv.gz"), sep="\t")
            for table in ("tests", "effects")
        )
    windows = tests[tests["scan"] == "windows"]
    best = windows.loc[windows["p"].idxmin()]
    terms = effects[effects["unit"] == best["unit"]]
    snps = effects[(effects["scan"] == "typed") & effects["start"].between(best["start"], best["end"])]
    overtransmitted = snps["term"].where(snps["beta"] > 0, snps["baseline"])
    risk = terms["baseline"].iloc[0]
    print(
        f"{(windows['status'] == 'ok').sum()} of {len(windows)} windows fitted. "
        f"The best is {best['unit']}, p = {best['p']:.2g}."
    )
    print(terms[["term", "baseline", "frequency", "beta", "se"]].to_string(index=False))
    # The risk haplotype is the commonest, and is made of the alleles that are overtransmitted one by one.
    strong = (snps["p"] < 0.01).to_numpy()
    has_risk_alleles = strong.any() and (overtransmitted.to_numpy() == list(risk))[strong].all()
    if not (best["p"] < 0.05 / len(windows) and has_risk_alleles and terms["frequency"] @ terms["beta"] < 0):
        sys.exit("The risk haplotype was not found.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
