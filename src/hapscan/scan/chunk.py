"""What one fitting job holds in memory."""

from dataclasses import dataclass

import pandas as pd

from hapscan.base.arrays import Calls, Phases, Probabilities
from hapscan.panel.aligned import AlignedPanel


@dataclass(frozen=True)
class Chunk:
    """A stretch of one chromosome, with the margins that its windows and tags reach into.

    The chunk owns the units that start inside `spans`. `variants` holds consecutive SNPs that
    passed QC, with the columns `id pos ref alt haploid_males imputation_r2`. For windows it extends
    `windows.size - 1` SNPs past the spans, and for tags `untyped.distance` bases to each side.

    A SNP with only calls has no `imputation_r2`. Of any other, `calls` has the confident ones.
    """

    chrom: str
    spans: tuple[tuple[int, int], ...]  # Closed intervals of positions.
    variants: pd.DataFrame
    calls: Calls  # SNPs by all samples of the genotype file.
    first_rank: int  # SNPs of the chromosome that passed QC and precede `variants`.
    panel: AlignedPanel | None = None
    # Typed scan: [SNP, copies of `alt`, sample], all zero where missing. A haploid male has 0 or 2 copies.
    probabilities: Probabilities | None = None
    phases: Phases | None = None  # As `calls`, for windows and tags under `phase: use`.
