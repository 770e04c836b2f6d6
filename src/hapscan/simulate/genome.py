"""A population's haplotypes, in stretches that hotspots make independent of each other.

Within a block, a haplotype copies one of `ANCESTORS` ancestors. They stand in a ring, and a
mutation is carried by an arc of it. A block has few arcs, so its SNPs are in strong LD. At a
block's border a haplotype may switch to a random ancestor. That chain is reversible, so it can be
run outwards from a causal SNP after the subjects have been sampled by their disease.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hapscan.base.arrays import Bools, Calls, Floats, Ints
from hapscan.simulate.settings import Settings

ANCESTORS = 256
TYPED_PER_STRETCH = 100
BASES_PER_TYPED_SNP = 9000
BASES_PER_BLOCK = 20_000
ARCS_PER_BLOCK = 8
RECURRENT_MUTATION = 0.002
PLANTED_CARRIERS = 77  # Ancestors, for a frequency of 0.3.

# Chips avoid A/T and C/G SNPs, whose strand cannot be read from the alleles.
UNAMBIGUOUS = ("AG", "GA", "CT", "TC", "AG", "GA", "CT", "TC", "AC", "CA", "GT", "TG")
ALLELE_PAIRS = np.array([*UNAMBIGUOUS, "AT", "CG"])

Role = Literal["risk", "interaction", "exposure"]
ROLES: tuple[Role, ...] = ("risk", "interaction", "exposure")
Ancestry = NDArray[np.uint8]


@dataclass(frozen=True)
class Stretch:
    """Consecutive SNPs, typed and untyped."""

    chrom: str
    ids: list[str]
    positions: Ints
    alleles: list[str]  # REF then ALT, on the forward strand.
    typed: Bools
    blocks: Ints
    switching: Floats  # Per border between blocks, the chance of a new ancestor.
    ancestors: Calls  # SNPs by ancestors: 1 for ALT.
    role: Role | None
    planted: int  # The SNP that has the role.

    def haplotypes(self, rng: np.random.Generator, at_planted: Ancestry) -> Calls:
        """SNPs by haplotypes, given each haplotype's ancestor at the planted SNP."""
        count, anchor = len(at_planted), int(self.blocks[self.planted])
        result = np.empty((len(self.ids), count), np.int8)
        for walk in (range(anchor, len(self.switching) + 1), range(anchor, -1, -1)):
            ancestry = at_planted
            for block in walk:
                if block != anchor:
                    switches = rng.random(count, np.float32) < self.switching[block - (block > anchor)]
                    ancestry = np.where(switches, draw_ancestry(rng, count), ancestry)
                result[self.blocks == block] = self.ancestors[self.blocks == block].take(ancestry, axis=1)
        result.flat[rare_events(rng, result.size, RECURRENT_MUTATION)] ^= 1
        if self.role:
            result[self.planted] = planted_alleles(at_planted)
        return result


def draw_ancestry(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Ancestry:
    return rng.integers(ANCESTORS, size=shape, dtype=np.uint8)


def planted_alleles(ancestry: Ancestry) -> Calls:
    return (ancestry < PLANTED_CARRIERS).astype(np.int8)


def rare_events(rng: np.random.Generator, trials: int, chance: float) -> Ints:
    """The trials that succeed, without a draw for each."""
    return rng.choice(trials, rng.binomial(trials, chance), replace=False, shuffle=False)


def stretches(settings: Settings, rng: np.random.Generator) -> Iterator[Stretch]:
    """The genome, in order."""
    fewest = 1 if settings.null else -(-len(ROLES) // settings.chromosomes)
    layout = [
        (str(chrom), typed)
        for chrom, snps in enumerate(_shares(settings.snps, settings.chromosomes), start=1)
        for typed in _shares(snps, max(fewest, -(-snps // TYPED_PER_STRETCH)))
    ]
    hosts = [(2 * rank + 1) * len(layout) // (2 * len(ROLES)) for rank in range(len(ROLES))]
    roles = {} if settings.null else dict(zip(hosts, ROLES, strict=True))
    untyped_counts = _shares(settings.untyped_snps, len(layout))
    ends: dict[str, int] = {}
    numbered = 0
    for index, ((chrom, typed), untyped) in enumerate(zip(layout, untyped_counts, strict=True)):
        stretch = draw_stretch(
            rng, chrom, ends.get(chrom, 1_000_000), numbered, typed, untyped, roles.get(index)
        )
        ends[chrom] = int(stretch.positions[-1])
        numbered += typed + untyped
        yield stretch


def _shares(total: int, parts: int) -> list[int]:
    return [total // parts + (part < total % parts) for part in range(parts)]


def _arc(first: int | Ints, length: int | Ints) -> Calls:
    distance = (np.arange(ANCESTORS) - np.asarray(first)[..., None]) % ANCESTORS
    return (distance < np.asarray(length)[..., None]).astype(np.int8)


def draw_stretch(
    rng: np.random.Generator,
    chrom: str,
    after: int,
    numbered: int,
    n_typed: int,
    n_untyped: int,
    role: Role | None,
    rarest: float = 0.04,
) -> Stretch:
    """A stretch whose minor alleles have frequencies from `rarest` to a half."""
    size = n_typed + n_untyped
    typed = rng.permutation(size) < n_typed
    gaps = 1 + rng.exponential(BASES_PER_TYPED_SNP * n_typed / size, size).astype(np.int64)
    opens_block = rng.random(size) < -np.expm1(-gaps / BASES_PER_BLOCK)
    opens_block[0] = False

    eligible = np.flatnonzero(~typed if role == "risk" and n_untyped else typed)
    planted = int(eligible[len(eligible) // 2])
    neighbours = np.setdiff1d(np.flatnonzero(typed), planted)
    tags = neighbours[np.argsort(abs(neighbours - planted), kind="stable")[:2]]
    if role:
        opens_block[min(planted, *tags) + 1 : max(planted, *tags) + 1] = False
    blocks = np.cumsum(opens_block.astype(np.int64))

    arcs = (blocks[-1] + 1, ARCS_PER_BLOCK)
    firsts = rng.integers(ANCESTORS, size=arcs)
    lengths = (ANCESTORS * (rarest + (0.5 - rarest) * rng.random(arcs))).astype(np.int64)
    chosen = rng.integers(ARCS_PER_BLOCK, size=size)
    ancestors = _arc(firsts[blocks, chosen], lengths[blocks, chosen])
    ancestors ^= (rng.random((size, 1)) < 0.25).astype(np.int8)
    if role:
        # Together the two tags mark the planted allele; neither does alone.
        ancestors[planted] = _arc(0, PLANTED_CARRIERS)
        ancestors[tags] = _arc(np.array([0, -40]), np.full(2, PLANTED_CARRIERS + 40))

    pairs = rng.integers(np.where(typed, len(UNAMBIGUOUS), len(ALLELE_PAIRS)))
    return Stretch(
        chrom=chrom,
        ids=[f"snp{numbered + rank + 1}" for rank in range(size)],
        positions=after + np.cumsum(gaps),
        alleles=ALLELE_PAIRS[pairs].tolist(),
        typed=typed,
        blocks=blocks,
        switching=rng.beta(0.9, 1.1, blocks[-1]),
        ancestors=ancestors,
        role=role,
        planted=planted,
    )
