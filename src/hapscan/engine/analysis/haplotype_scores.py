"""A window's scores for more haplotypes than have terms, so that pooling can choose the terms anew.

Which haplotypes reach `min_frequency` is partly chance. A term's score is the sum of its haplotypes' scores,
so these give the tests of any terms that all studies together would have.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.analysis.carriers import Carriers
from hapscan.engine.genetics.terms import spell
from hapscan.engine.genetics.unit import Unit

_LEAST_FREQUENCY = 0.001
_MOST_HAPLOTYPES = 64  # The matrices grow with the square.


class HaplotypeScores(NamedTuple):
    names: Sequence[str]  # All but the baseline.
    carriers: Carriers
    # The scores, in the order of `Effects`, and their covariance.
    models: Mapping[str, tuple[Floats, Floats]]


def with_finer_terms(unit: Unit) -> Unit:
    """With a term for each haplotype but the rarest, which join the nearest in their own term."""
    bits, group = unit.diplotypes.bits, unit.diplotypes.group
    is_listed = (unit.frequency >= _LEAST_FREQUENCY) & (np.arange(len(bits)) < _MOST_HAPLOTYPES) & (bits > 0)
    is_listed[np.unique(group, return_index=True)[1]] = True
    listed, spelled = np.flatnonzero(is_listed), np.where(bits > 0, bits, ~bits)
    distance = np.bitwise_count(spelled[:, None] ^ spelled[listed])
    finer = np.where(group[:, None] == group[listed], distance, np.inf).argmin(axis=1)
    diplotypes = replace(unit.diplotypes, group=finer, terms=len(listed) - 1)
    return replace(unit, diplotypes=diplotypes, term_names=spell(spelled[listed[1:]], unit.alleles))
