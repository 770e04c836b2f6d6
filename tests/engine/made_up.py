"""Small seeded studies for the engine's tests."""

import numpy as np
import pandas as pd

from hapscan.config.analysis import Analysis
from hapscan.config.units import Untyped, Windows
from hapscan.engine.model.sample import Sample
from hapscan.panel.aligned import AlignedPanel
from hapscan.scan.chunk import Chunk
from hapscan.scan.fit import fit_chunk
from hapscan.study.subjects import Subjects

HAPLOTYPES = np.array(
    [[0, 0, 0], [1, 1, 1], [0, 1, 0], [1, 0, 1], [0, 1, 1], [1, 0, 0], [0, 0, 1], [1, 1, 0]]
)
FREQUENCIES = np.array([0.27, 0.2, 0.15, 0.12, 0.07, 0.07, 0.06, 0.06])


def chromosomes(random, *shape):
    return HAPLOTYPES[random.choice(8, shape, p=FREQUENCIES)]


def with_gaps(random, calls, share=0.05):
    return np.where(random.random(calls.shape) < share, -1, calls)


def study(seed, n=200, continuous=False, on_x=False):
    """SNPs `a`, `b` and an untyped `u`, an exposure that depends on `a`, and every kind of outcome."""
    random = np.random.default_rng(seed)
    pairs = chromosomes(random, n, 2)
    male = random.integers(2, size=n)
    same = (random.random(n) < 0.1) | (male * on_x == 1)
    pairs[same, 1] = pairs[same, 0]
    copies = pairs.sum(axis=1)
    dose = 0.3 * copies[:, 0] + random.normal(size=n)
    dose = dose if continuous else np.clip(np.round(dose), -1, 2)
    eta = 0.3 * copies[:, 2] + 0.3 * dose + 0.2 * male + 0.1 * dose * copies[:, 0] - 0.5
    years = np.minimum(np.ceil(4 * random.exponential(np.exp(-eta))), 7)
    table = pd.DataFrame(with_gaps(random, copies), columns=["a", "b", "u"])
    table.loc[0, ["a", "b"]] = -1
    return table.assign(
        dose=dose,
        male=male,
        case=(random.random(n) < 1 / (1 + np.exp(-eta))) * 1,
        level=10 + 2 * eta + 2 * random.normal(size=n),
        visits=random.poisson(np.exp(eta)),
        years=years,
        event=((years < 7) & (random.random(n) < 0.8)) * 1,
        entry=np.where((years > 2) & (random.random(n) < 0.4), 2, 0),
    )


def panel(seed, trios=20, duos=8, singles=15):
    """Calls at `a`, `b` and `u`, and each person's parents."""
    random = np.random.default_rng(seed)
    calls, parents = [], []
    for typed in [2] * trios + [1] * duos + [0] * singles:
        four, first = chromosomes(random, 2, 2), len(calls)
        calls += [*four.sum(axis=1)[:typed], four[0, 0] + four[1, 0]]
        parents += [[-1, -1]] * typed + [[first if typed else -1, first + 1 if typed == 2 else -1]]
    return pd.DataFrame(with_gaps(random, np.array(calls)), columns=["a", "b", "u"]), np.array(parents)


def sample_of(table, outcome="case", on_x=False, interacting=(0,)):
    """For the engine: `dose` and `male` as covariates, of which the first is correlated."""
    names, haploid = ["dose", "male"], (table["male"].to_numpy() == 1) & on_x
    return Sample(
        table[outcome].to_numpy(float), table[names].to_numpy(float), haploid, interacting, (0,), names, names
    )


def subjects_of(table, analysis, fathers=None, mothers=None, condition_calls=None):
    n, nobody = len(table), np.full(len(table), -1)
    names = analysis.covariates + analysis.condition
    return Subjects(
        samples=np.arange(n),
        sex=np.where(table["male"] == 1, 1, 2) if "sex" not in table else table["sex"].to_numpy(),
        fathers=nobody if fathers is None else fathers,
        mothers=nobody if mothers is None else mothers,
        families=table["family"].to_numpy() if "family" in table else np.arange(n),
        subject=np.arange(n),
        outcome=table[analysis.outcome].to_numpy(float),
        covariates=table[list(names)].to_numpy(float),
        time=table[analysis.time].to_numpy(float) if analysis.time else None,
        entry=table[analysis.entry].to_numpy(float) if analysis.entry else None,
        covariate_names=names,
        covariate_sources=names,
        condition_calls=np.empty((0, n), np.int8)
        if condition_calls is None
        else condition_calls.astype(np.int8),
        condition_sites=tuple(("9", 1000) for _ in analysis.condition),
    )


def chunk_of(calls, chrom="1", reference=None, positions=None):
    """`calls` has a column for each SNP. `reference` is what `panel` returns."""
    positions = 1000 * np.arange(1, calls.shape[1] + 1) if positions is None else positions
    shared = {"ref": "A", "alt": "G", "haploid_males": chrom == "X", "imputation_r2": np.nan}
    variants = pd.DataFrame({"id": list(calls.columns), "pos": positions, **shared})
    aligned = None
    if reference is not None:
        own, parents = reference
        ids = list(own.columns)
        table = pd.DataFrame(
            {"id": ids, "pos": 1000 * np.arange(1, len(ids) + 1), **shared, "approximate": False}
        )
        table["study_id"] = [name if name in calls else "" for name in ids]
        aligned = AlignedPanel(table, own.to_numpy(np.int8).T.copy(), None, *parents.T, np.full(len(own), 2))
    return Chunk(chrom, ((0, 10**9),), variants, calls.to_numpy(np.int8).T.copy(), 0, aligned)


def run_scan(chunk, subjects, analysis, scan, size=2, min_frequency=0.01):
    windows, untyped = Windows(size=size, min_frequency=min_frequency), Untyped(tags=2, min_r2=0)
    return fit_chunk(
        chunk, subjects, analysis, scan, analysis.chosen_methods, windows=windows, untyped=untyped, min_maf=0
    )


def scan_table(table, scan, snps=("a", "b"), chrom="1", reference=None, size=2, **options):
    defaults = {"outcome": "case", "covariates": ["dose", "male"], "interactions": ["dose"], "scans": [scan]}
    analysis = Analysis(**defaults | options)
    return run_scan(
        chunk_of(table[list(snps)], chrom, reference), subjects_of(table, analysis), analysis, scan, size
    )


def triad_study(seed, cases=150, controls=150, effect=0.4, strata=False):
    """Subjects with the calls `a`, `b`, `u` of one window and an unlinked `c`, and their parents' calls."""
    random = np.random.default_rng(seed)
    pool = 12 * cases + controls
    four = np.concatenate([chromosomes(random, pool, 2, 2), random.random((pool, 2, 2, 1)) < 0.4], axis=3)
    group = (random.random(pool) < 0.5) * strata
    four[group == 1] = 1 - four[group == 1]
    child, dose = four[:, :, 0].sum(axis=1), random.normal(size=pool)
    risk = np.exp(effect * child[:, 0] + 0.3 * dose + 0.3 * child[:, 3] + group)[controls:]
    # Drawing a family twice would inflate the tests of a null study.
    rows = np.r_[controls + random.choice(len(risk), cases, effect != 0, risk / risk.sum()), :controls]
    table = pd.DataFrame(child[rows], columns=list("abuc"))
    table = table.assign(
        dose=dose[rows], male=random.integers(2, size=len(rows)), case=np.arange(len(rows)) < cases
    )
    parents = [pd.DataFrame(four[rows, side].sum(axis=1), columns=list("abuc")) for side in (0, 1)]
    for parent in parents:
        parent.iloc[cases:] = -1
    return table.astype({"case": int}), *parents


def scan_triads(table, fathers, mothers, scan, snps=("a",), chrom="1", size=2, **options):
    analysis = Analysis(**{"design": "triads", "outcome": "case", "scans": [scan]} | options)
    everyone, n = pd.concat([table, fathers, mothers]), len(table)
    rows = [np.where(table["case"] == 1, first + np.arange(n), -1) for first in (n, 2 * n)]
    subjects = subjects_of(table, analysis, *rows, everyone[list(analysis.condition)].to_numpy().T)
    return run_scan(chunk_of(everyone[list(snps)], chrom), subjects, analysis, scan, size)
