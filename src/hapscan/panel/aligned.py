"""A stretch of the reference panel, aligned to the study."""

from dataclasses import dataclass

import pandas as pd

from hapscan.base.arrays import Calls, Ints


@dataclass(frozen=True)
class AlignedPanel:
    """Panel SNPs in order of position, on the study's coordinates.

    `variants` has the columns `id pos ref alt study_id haploid_males approximate`. `study_id` is
    empty for an untyped SNP, which is spelled as in the panel. Otherwise it names the study's SNP,
    and the calls count the study's effect allele. `approximate` marks an estimated position.
    """

    variants: pd.DataFrame
    calls: Calls  # SNPs by people.
    haplotypes: Calls | None  # In a phased panel: 0, 1 or MISSING, two adjacent columns a person.
    fathers: Ints  # Per person, an index of a person, or -1.
    mothers: Ints
    sex: Ints
