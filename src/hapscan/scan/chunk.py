"""What one fitting job holds in memory."""

from dataclasses import dataclass

import pandas as pd

from hapscan.base.arrays import Calls
from hapscan.panel.aligned import AlignedPanel


@dataclass(frozen=True)
class Chunk:
    """A stretch of one chromosome, with the margins that its windows and tags reach into.

    The chunk owns the units that start inside `spans`. `variants` holds consecutive SNPs that
    passed QC, with the columns `id pos ref alt haploid_males`. It extends `windows.size - 1` SNPs
    past the spans and, as `panel` does, `untyped.distance` bases to each side.
    """

    chrom: str
    spans: tuple[tuple[int, int], ...]  # Closed intervals of positions.
    variants: pd.DataFrame
    calls: Calls  # SNPs by all samples of the genotype file.
    first_rank: int  # SNPs of the chromosome that passed QC and precede `variants`.
    panel: AlignedPanel | None = None
