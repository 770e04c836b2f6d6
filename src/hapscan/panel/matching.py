"""Which panel SNP is which study SNP, and where the others lie on the study's genome build."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Ints
from hapscan.panel.lift import place_by_neighbours, read_chain

# dbSNP moves a few SNPs within one build. Between builds, a stretch may keep its positions.
_SHIFTED_SHARE = 0.1


@dataclass(frozen=True)
class Matches:
    partners: Ints  # Per study SNP, a row of the panel or -1.
    namesakes: Ints  # Per study SNP, the row of the panel with its ID, or -1.
    positions: Ints  # Per panel SNP, its position on the study's build, or less than 1.
    approximate: Bools
    other_build: bool
    shifted: int  # Namesakes at another position.


def rows_of(keys: pd.Series | np.ndarray, wanted: pd.Series | np.ndarray) -> Ints:
    """The row of each wanted key, or -1 if it is in no row or in several."""
    index = pd.Index(keys)
    rows = np.flatnonzero(~index.duplicated(keep=False))
    return np.append(rows, -1)[index[rows].get_indexer(pd.Index(wanted))]


def match_snps(study: pd.DataFrame, panel: pd.DataFrame, chrom: str, chain: Path | None) -> Matches:
    """Match by position, or by ID first where the IDs show that the builds differ."""
    own, positions = study["pos"].to_numpy(), panel["pos"].to_numpy()
    namesakes = rows_of(panel["id"], study["id"])
    named = namesakes >= 0
    # An ID such as 7:1234 is only a position.
    telling = named & ~study["id"].str.match(r"(?:chr)?\w{1,2}[:_]\d").to_numpy(dtype=bool)
    shifted = int(np.count_nonzero(positions[namesakes[telling]] != own[telling]))
    other_build = shifted > _SHIFTED_SHARE * telling.sum() and (
        shifted > 1 or not np.isin(own, positions).any()
    )
    other_build = bool(other_build or (chain is not None and not telling.any()))
    approximate = np.zeros(len(panel), dtype=bool)
    if not other_build:
        return Matches(rows_of(positions, own), namesakes, positions, approximate, False, shifted)

    if chain is not None:
        positions = read_chain(chain, chrom).lift(positions)
    else:
        positions = place_by_neighbours(positions, positions[namesakes[telling]], own[telling])
        approximate[:] = True
    positions[namesakes[telling]], approximate[namesakes[telling]] = own[telling], False
    # A SNP with an array's own ID is still found if a panel SNP lands on it.
    unclaimed = positions.copy()
    unclaimed[namesakes[telling]] = -1
    partners = np.where(telling, namesakes, rows_of(unclaimed, own))
    return Matches(partners, np.where(telling, namesakes, -1), positions, approximate, True, shifted)
