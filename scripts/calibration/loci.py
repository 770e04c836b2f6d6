"""A chunk of unlinked loci, each with LD inside it and one unit to test."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.people import World
from hapscan.base.arrays import FEMALE, MISSING, Calls, Ints
from hapscan.config.analysis import Scan
from hapscan.config.inputs import Qc
from hapscan.config.units import Windows
from hapscan.panel.aligned import AlignedPanel
from hapscan.scan.chunk import Chunk
from hapscan.simulate.genome import (
    ANCESTORS,
    PLANTED_CARRIERS,
    Ancestry,
    Stretch,
    draw_ancestry,
    draw_stretch,
    rare_events,
)
from hapscan.study.hardy_weinberg import hardy_weinberg_p
from hapscan.study.qc import genotype_counts

WINDOWS = Windows(step=Windows().size)
QC = Qc()
TYPED = {"typed": 1, "windows": WINDOWS.size, "untyped": 12}  # SNPs of a locus.
BASES_APART = 1_000_000
FST = 0.1


class Locus(NamedTuple):
    """The study's calls at the typed SNPs, and the panel's haplotypes at those and the untyped one."""

    positions: Ints
    typed: np.ndarray
    calls: Calls
    panel: Calls


def _drifted(rng: np.random.Generator, stretch: Stretch) -> Stretch:
    """The stretch in a population that has drifted from the ancestral one by `FST`."""
    weights = rng.dirichlet(np.full(ANCESTORS, (1 / FST - 1) / ANCESTORS))
    return replace(stretch, ancestors=stretch.ancestors[:, rng.choice(ANCESTORS, ANCESTORS, p=weights)])


def _ancestors_given_exposure(rng: np.random.Generator, people: pd.DataFrame) -> Ancestry:
    """Each subject's two ancestors at the hidden allele."""
    beyond = rng.random(len(people)) - people["chance0"].to_numpy()
    carries = np.column_stack([beyond > 0, beyond > people["chance1"].to_numpy()]).ravel()
    lowest, above = np.where(carries, 0, PLANTED_CARRIERS), np.where(carries, PLANTED_CARRIERS, ANCESTORS)
    return rng.integers(lowest, above).astype(np.uint8)


def _chromosomes(rng: np.random.Generator, populations: list[Stretch], ancestry: Ints) -> Calls:
    """A haplotype for each of `ancestry`."""
    if not ancestry.any():
        return populations[0].haplotypes(rng, draw_ancestry(rng, len(ancestry)))
    first, second = (one.haplotypes(rng, draw_ancestry(rng, len(ancestry))) for one in populations)
    return np.where(ancestry == 0, first, second)


def _genotypes(
    rng: np.random.Generator, world: World, people: pd.DataFrame, populations: list[Stretch]
) -> Calls:
    """SNPs by samples, without error."""
    ancestry = people["ancestry"].to_numpy()
    if world.dependence:
        pairs = populations[0].haplotypes(rng, _ancestors_given_exposure(rng, people))
    else:
        pairs = _chromosomes(rng, populations, ancestry.repeat(2))
    first, second = pairs[:, ::2], pairs[:, 1::2]
    if world.inbreeding:
        second = np.where(rng.random(len(people)) < world.inbreeding, first, second)
    if not world.triads:
        return first + second
    given = np.hstack([first[:, : world.cases], second[:, : world.cases]])
    kept = _chromosomes(rng, populations, np.tile(ancestry[: world.cases], 2))
    return np.hstack([first + second, given + kept])


def _miscall(rng: np.random.Generator, world: World, calls: Calls) -> None:
    """Make heterozygotes lose an allele. Parents are genotyped as the cases are."""
    chance = np.repeat(
        np.array(world.error)[[1, 0, 1]], [world.cases, world.controls, 2 * world.cases * world.triads]
    )
    miscalled = (calls == 1) & (rng.random(calls.shape) < chance)
    calls[miscalled] = 2 * rng.integers(2, size=miscalled.sum())


def _draw_locus(rng: np.random.Generator, world: World, people: pd.DataFrame, scan: Scan) -> Locus:
    has_hidden, has_untyped = bool(world.dependence), scan == "untyped"
    typed = max(TYPED[scan], 2 * has_hidden)
    role = "risk" if has_hidden else None  # This role's allele is untyped, and has two tags.
    stretch = draw_stretch(rng, "1", 0, 0, typed, has_hidden + has_untyped, role, rarest=QC.min_maf)
    differ = world.two_ancestries or world.foreign_panel
    populations = [_drifted(rng, stretch) for _ in range(2)] if differ else [stretch]
    rows = np.flatnonzero(stretch.typed)[: TYPED[scan]]
    calls = _genotypes(rng, world, people, populations)[rows]
    if any(world.error):
        _miscall(rng, world, calls)
    calls.flat[rare_events(rng, calls.size, world.missing)] = MISSING
    panel = np.empty((0, 0), np.int8)
    if has_untyped:
        rows = np.setdiff1d(np.arange(len(stretch.ids)), [stretch.planted] * has_hidden)
        panel = _chromosomes(rng, populations, np.full(2 * world.panel, int(world.foreign_panel)))[rows]
    return Locus(stretch.positions[rows], stretch.typed[rows], calls, panel)


def _passes_qc(locus: Locus, world: World) -> bool:
    """Whether all its typed SNPs pass the default filters of frequency and equilibrium."""
    samples = np.arange(locus.calls.shape[1])
    counts = genotype_counts(locus.calls, samples >= 0)
    frequency = counts @ np.arange(3) / (2 * counts.sum(axis=1))
    if np.minimum(frequency, 1 - frequency).min() < QC.min_maf:
        return False
    if not (world.two_ancestries or world.inbreeding or any(world.error)):
        return True  # The exact test is slow, and would fail one SNP in a million.
    controls = (samples >= world.cases) & (samples < world.cases + world.controls)
    return hardy_weinberg_p(genotype_counts(locus.calls, controls)).min() >= QC.min_hwe_p


def chunk_of(positions: Ints, typed: np.ndarray, calls: Calls, panel: Calls) -> Chunk:
    """`calls` are at the `typed` ones of `positions`, and any phased `panel` is at them all."""
    ids = np.char.add("snp", positions.astype(str))
    variants = pd.DataFrame(
        {"id": ids, "pos": positions, "ref": "A", "alt": "G", "haploid_males": False, "imputation_r2": np.nan}
    )
    aligned = None
    if panel.size:
        nobody = np.full(panel.shape[1] // 2, -1)
        aligned = AlignedPanel(
            variants.assign(study_id=np.where(typed, ids, ""), approximate=False),
            panel[:, ::2] + panel[:, 1::2],
            panel,
            nobody,
            nobody,
            np.full(len(nobody), FEMALE),
        )
    return Chunk("1", ((0, int(positions[-1])),), variants[typed].reset_index(drop=True), calls, 0, aligned)


def draw_chunk(rng: np.random.Generator, world: World, people: pd.DataFrame, scan: Scan, units: int) -> Chunk:
    """A chunk with that many loci."""
    loci: list[Locus] = []
    while len(loci) < units:
        if _passes_qc(locus := _draw_locus(rng, world, people, scan), world):
            loci.append(locus._replace(positions=locus.positions + BASES_APART * len(loci)))
    return chunk_of(*map(np.concatenate, zip(*loci, strict=True)))
