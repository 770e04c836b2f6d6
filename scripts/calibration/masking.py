"""Typed SNPs masked, then fitted as untyped and as Beagle's dosages in PLINK 2, beside the unmasked fit.

Beagle is slow, so it imputes one pool of people once. Each study is drawn from that pool with
replacement, as from a population, with its own exposures and its own causal SNP.
"""

import gzip
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pgenlib
import pysam
from benchmarks.timing import measure

from calibration.loci import QC, WINDOWS, chunk_of
from calibration.people import copies_and_exposure, draw_cells, subjects_of, with_age_and_sex
from calibration.scenarios import MODEL
from hapscan.base.arrays import MISSING, Calls, Floats, Ints
from hapscan.config.analysis import Analysis
from hapscan.config.units import Untyped
from hapscan.scan.fit import fit_chunk
from hapscan.simulate.genome import draw_ancestry, draw_stretch, rare_events
from hapscan.simulate.people import CIGARETTES, NEUTRAL_EXPOSURE, PER_CIGARETTE

POOL, PANEL, GROUP = 2000, 100, 1000  # People; a study has a group of cases and one of controls.
TYPED, MASKED, RAREST, MISSING_SHARE = 120, 120, 0.1, 0.02
# Per copy: a log odds ratio at the neutral exposure, and one for each cigarette.
TRUTHS = {"null": (0.0, 0.0), "main": (0.3, 0.0), "interaction": (0.0, 0.025)}
ANALYSIS = Analysis(**MODEL)


class Pool(NamedTuple):
    """One stretch of a population. The arrays from `calls` on have a row for every SNP."""

    positions: Ints
    typed: np.ndarray
    calls: Calls
    haplotypes: Calls
    panel: Calls
    dosages: Floats


def _write_vcf(path: Path, positions: Ints, fields: np.ndarray) -> None:
    people = [f"{path.name[0]}{number}" for number in range(fields.shape[1])]
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.write("##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t")
        file.write("\t".join(people) + "\n")
        for position, row in zip(positions, fields, strict=True):
            file.write(f"1\t{position}\t.\tA\tG\t.\tPASS\t.\tGT\t" + "\t".join(row) + "\n")


def imputed_pool(folder: Path, seed: int) -> Pool:
    """The pool, imputed by Beagle with its defaults unless `folder` has it already."""
    if (saved := folder / "pool.npz").exists():
        return Pool(**np.load(saved))
    rng = np.random.default_rng(seed)
    stretch = draw_stretch(rng, "1", 0, 0, TYPED, MASKED, None, rarest=RAREST)
    pairs, panel = (stretch.haplotypes(rng, draw_ancestry(rng, 2 * size)) for size in (POOL, PANEL))
    calls, typed = pairs[:, ::2] + pairs[:, 1::2], stretch.typed
    seen = calls[typed]
    seen.flat[rare_events(rng, seen.size, MISSING_SHARE)] = MISSING
    calls[typed] = seen
    unphased, phased = np.array(["0/0", "0/1", "1/1", "./."]), np.array(["0|0", "0|1", "1|0", "1|1"])
    _write_vcf(folder / "study.vcf.gz", stretch.positions[typed], unphased[seen])
    _write_vcf(folder / "panel.vcf.gz", stretch.positions, phased[2 * panel[:, ::2] + panel[:, 1::2]])
    measure(["beagle", "gt=study.vcf.gz", "ref=panel.vcf.gz", "nthreads=1", "out=imputed"], folder)
    pysam.tabix_index(str(folder / "imputed.vcf.gz"), preset="vcf", force=True)
    with pysam.VariantFile(str(folder / "imputed.vcf.gz")) as file:
        dosages = np.array([[call["DS"][0] for call in record.samples.values()] for record in file])
    pool = Pool(stretch.positions, typed, calls, pairs, panel, dosages)
    np.savez_compressed(saved, **pool._asdict())
    return pool


def _draw_study(rng: np.random.Generator, copies: Calls, truth: str) -> tuple[Ints, pd.DataFrame]:
    """Cases of a rare disease, then controls: who they are in the pool, and their covariates."""
    main, interaction = TRUTHS[truth]
    per_copy = main + interaction * (CIGARETTES - NEUTRAL_EXPOSURE)
    population = np.outer(np.bincount(copies, minlength=3), copies_and_exposure(0, 0)[0])
    risk = np.exp(PER_CIGARETTE * CIGARETTES + np.outer(np.arange(3), per_copy))
    count, level = np.hstack([draw_cells(rng, population * risk, GROUP), draw_cells(rng, population, GROUP)])
    who = np.empty(len(count), np.int64)
    for value in np.unique(count):
        who[count == value] = rng.choice(np.flatnonzero(copies == value), np.sum(count == value))
    table = pd.DataFrame({"case": np.repeat([1, 0], GROUP), "cigarettes": CIGARETTES[level]})
    return who, with_age_and_sex(rng, table)


def _hapscan(pool: Pool, row: int, who: Ints, people: pd.DataFrame, masked: bool) -> pd.DataFrame:
    typed = pool.typed | (np.arange(len(pool.typed)) == row) * (not masked)
    chunk = chunk_of(pool.positions, typed, pool.calls[typed].take(who, axis=1), pool.panel)
    result = fit_chunk(
        replace(chunk, spans=((pool.positions[row],) * 2,)),
        subjects_of(people, ANALYSIS),
        ANALYSIS,
        "untyped" if masked else "typed",
        ["dependent"],
        windows=WINDOWS,
        untyped=Untyped(min_r2=0),
        min_maf=QC.min_maf,
    )
    effects = result.effects.drop_duplicates("model", keep="last").set_index("model")
    tests = result.tests.set_index("test").loc[["main", "interaction"], ["p", "r2", "note"]]
    return tests.join(effects[["beta", "se"]])


def _plink(folder: Path, dosages: Floats, people: pd.DataFrame, test: str) -> pd.DataFrame:
    with pgenlib.PgenWriter(bytes(folder / "one.pgen"), len(people), 1, dosage_present=True) as file:
        file.append_dosages(dosages)
    (folder / "one.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n1\t1\tsnp\tA\tG\n")
    table = people.assign(case=people["case"] + 1).rename_axis("#IID").rename(index="S{}".format)
    table.to_csv(folder / "one.psam", sep="\t")
    model = ["interaction", "--parameters", "1-5"] * (test == "interaction")
    command = ["plink2", "--threads", "1", "--memory", "640", "--pfile", "one", "--out", "one"]
    command += ["--pheno-name", "case", "--covar-name", *ANALYSIS.covariates, "--glm", "omit-ref"]
    measure([*command, "cols=+beta", *model], folder)
    rows = pd.read_csv(folder / "one.case.glm.logistic.hybrid", sep="\t", index_col="TEST")
    found = rows.loc[["ADD" if test == "main" else "ADDxcigarettes"], ["BETA", "SE", "P"]]
    return found.rename(columns=str.lower).set_axis([test])


def masked_studies(rng: np.random.Generator, folder: Path, pool: Pool, truth: str) -> pd.DataFrame:
    """One study for each masked SNP: a row for each way of fitting it, and each test of `truth`."""
    tests, rows = ["main", "interaction"] if truth == "null" else [truth], []
    for row in np.flatnonzero(~pool.typed):
        who, people = _draw_study(rng, pool.calls[row], truth)
        redrawn = pool._replace(panel=pool.haplotypes[:, rng.integers(2 * POOL, size=2 * PANEL)])
        fits = {
            "unmasked": _hapscan(pool, row, who, people, masked=False),
            "untyped": _hapscan(pool, row, who, people, masked=True),
            "untyped, new panel": _hapscan(redrawn, row, who, people, masked=True),
            "dosage": pd.concat([_plink(folder, pool.dosages[row, who], people, test) for test in tests]),
        }
        table = pd.concat({fit: found.loc[tests] for fit, found in fits.items()}, names=["fit", "test"])
        rows.append(table.reset_index().assign(snp=row, r2=fits["untyped"]["r2"].iloc[0]))
    return pd.concat(rows).assign(truth=truth)
