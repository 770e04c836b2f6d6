#!/usr/bin/env python3
"""How often the report says that a locus is more than a SNP, or has a second signal, in planted cases.

Each study has 2,000 subjects and 40 SNPs in LD, with 2% of calls missing. Its SNPs and windows are scanned
with `defaults: 2`, and it counts only if it has a hit. The table is Markdown.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import MISSING, Calls, Floats
from hapscan.config.analysis import Analysis
from hapscan.config.units import Untyped, Windows
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.unit import Unit
from hapscan.pipeline.locus_units import Rebuilt
from hapscan.pipeline.signals import judge
from hapscan.report.closeups import Closeup
from hapscan.report.loci import Locus
from hapscan.report.measures import ASSOCIATION_TESTS
from hapscan.report.tables import Row
from hapscan.scan.chunk import Chunk
from hapscan.scan.setup import design_of
from hapscan.scan.units import ChunkUnits
from hapscan.simulate.genome import draw_ancestry, draw_stretch
from hapscan.study.subjects import Subjects

SUBJECTS, SNPS, HIT = 2000, 40, 5.0
# The log odds ratio of a causal variant, for each standard deviation of its copies.
CASES = {
    "One typed SNP": 0.35,
    "One typed SNP, barely found": 0.18,
    "One typed SNP, very strong": 0.8,
    "One typed SNP, which interacts": 0.35,
    "One typed SNP, skewed trait": 0.35,
    "An untyped SNP that two others tag together": 0.35,
    "A haplotype of three SNPs": 0.35,
    "Two SNPs 200 kb apart": 0.35,
    "Two SNPs in LD": 0.35,
}


def causal_copies(case: str, random: np.random.Generator) -> tuple[Calls, Floats, list[Floats]]:
    """The typed calls [SNP, subject] and their positions, and the copies of each causal variant."""
    stretch = draw_stretch(random, "1", 0, 0, SNPS, 1, "risk" if "untyped" in case else None, rarest=0.1)
    chromosomes = stretch.haplotypes(random, draw_ancestry(random, 2 * SUBJECTS))
    typed, middle = chromosomes[stretch.typed], SNPS // 2
    causal = [typed[middle]]
    if "untyped" in case:
        causal = [chromosomes[stretch.planted]]
    elif "haplotype" in case:  # Of the common ones, that which a single SNP tags worst.
        codes = 2 ** np.arange(3) @ typed[middle : middle + 3]
        common = [codes == code for code in np.flatnonzero(np.bincount(codes) > 0.1 * SUBJECTS)]
        causal = [min(common, key=lambda own: np.max(np.corrcoef(own, typed)[0, 1:] ** 2))]
    elif "apart" in case:
        causal = [typed[middle - 11], typed[middle + 11]]
    elif "in LD" in case:  # r² is near 0.2, and the alleles that raise risk go together.
        r = np.corrcoef(typed)[middle]
        other = np.argmin(np.abs(r**2 - 0.2))
        causal.append(typed[other] * np.sign(r[other]))
    calls = typed[:, ::2] + typed[:, 1::2]
    calls[random.random(calls.shape) < 0.02] = MISSING
    return calls, stretch.positions[stretch.typed], [1.0 * own[::2] + own[1::2] for own in causal]


def study(case: str, seed: int) -> tuple[ChunkUnits, Analysis]:
    random = np.random.default_rng([seed, list(CASES).index(case)])
    calls, positions, causal = causal_copies(case, random)
    dose = random.exponential(size=SUBJECTS)
    genetic = CASES[case] * sum((copies - copies.mean()) / copies.std() for copies in causal)
    eta = 0.4 * (dose - 1) + genetic * (dose if "interacts" in case else 1)
    is_trait = "trait" in case
    outcome = (
        eta + random.lognormal(size=SUBJECTS) if is_trait else 1.0 * (random.logistic(size=SUBJECTS) < eta)
    )
    design = {"design": "cross-sectional"} if is_trait else {}
    settings = {
        "outcome": "y",
        "covariates": ["dose"],
        "interactions": ["dose"] * ("interacts" in case),
        **design,
    }
    analysis = Analysis.model_validate(settings | {"p_values": "robust", "flexible": True})
    everyone, nobody, names = np.arange(SUBJECTS), np.full(SUBJECTS, -1), ("dose",)
    people = everyone, np.ones(SUBJECTS, int), nobody, nobody, everyone, everyone
    subjects = Subjects(*people, outcome, dose[:, None], None, None, names, names, calls[:0], ())
    shared = {"ref": "A", "alt": "G", "haploid_males": False, "imputation_r2": np.nan}
    variants = pd.DataFrame({"id": [f"s{k}" for k in range(SNPS)], "pos": positions, **shared})
    return ChunkUnits(Chunk("1", ((0, 10**9),), variants, calls, 0), subjects, analysis), analysis


def answers(case: str, seed: int) -> list[Row] | None:
    """Those on the study's locus, if it has one."""
    source, analysis = study(case, seed)
    units, places = {}, []
    scan: Any
    for scan in ("typed", "windows"):
        for site in source.sites(scan, Windows(rare="nearest"), Untyped(), 0.0):
            if isinstance(unit := source.find(site).unit, Unit):
                units[site.name] = Rebuilt(site.name, scan, unit, sample := source.maker(site).sample)
                places.append({"unit": site.name, "scan": scan, "start": site.start, "end": site.end})
    scanned = [one.unit for one in units.values()]
    tests = fit_units(sample, design_of(analysis), scanned, ["stratified"], Remedies(5, True, 0.0)).tests
    columns = {name: getattr(tests, name) for name in ("test", "statistic", "df", "correction", "neglog10p")}
    rows = pd.DataFrame(places).iloc[tests.fit].assign(method="stratified", **columns)
    rows = rows[rows["test"].isin(ASSOCIATION_TESTS)].sort_values("neglog10p", ascending=False)
    if (hits := rows[rows["neglog10p"] > HIT]).empty:
        return None

    def find(chosen: pd.DataFrame) -> Iterator[Rebuilt]:
        return (units[name] for name in chosen["unit"])

    unread: Any = None
    locus = Locus(1, "1", hits["start"].min(), hits["end"].max(), True, hits, unread, [], None)
    return judge(Closeup(locus, (0, 10**9), rows, HIT), analysis, find)


def shares(case: str, studies: int) -> tuple[int, Counter[str]]:
    """The loci found, and how many have each answer, as `window yes` or `second_signal linked`."""
    loci = [rows for seed in range(studies) if (rows := answers(case, seed))]
    counts = Counter(f"{row['question']} {row['answer'] or 'untested'}" for rows in loci for row in rows)
    counts["two SNPs"] = sum(bool(rows[0]["explained_by"]) for rows in loci)
    return len(loci), counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=60)
    studies = parser.parse_args().studies
    print("| Planted | Loci | More than a SNP | Two SNPs do as well | Second signal | Perhaps |")
    print("| --- " * 6 + "|")
    for case in CASES:
        loci, counts = shares(case, studies)
        shown = ("window yes", "two SNPs", "second_signal yes", "second_signal linked")
        print(f"| {case} | {loci} |", *(f"{counts[key] / max(loci, 1):.1%} |" for key in shown), flush=True)


if __name__ == "__main__":
    main()
