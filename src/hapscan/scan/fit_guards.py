"""Units at which an assumption of some methods is known to fail."""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.base.statuses import Note
from hapscan.engine.reference import Tagged
from hapscan.engine.results import Result
from hapscan.engine.unit import Unit
from hapscan.scan.fit_carriers import expected_copies
from hapscan.scan.fit_sparse import Fits, Screened

# The others take the unit to be independent of a `condition` SNP, or to be passed on independently of it.
_ALLOW_LINKAGE = ("dependent", "stratified", "prospective", "model-free", "unrelated")
# The others take the panel's people for more controls.
_ALLOW_MISMATCH = ("prospective", "model-free")
_MISMATCH = 10.83  # The 99.9% point of chi-squared on one degree of freedom.


class Guarded(NamedTuple):
    """A unit's fits, refused or noted for the methods that cannot bear its faults."""

    fits: Screened
    is_near_condition: bool
    has_foreign_panel: bool = False

    def choose(self, name: str) -> tuple[Fits | str, Result | str]:
        """The fits that a method's result comes from, and that result."""
        if self.is_near_condition and name not in _ALLOW_LINKAGE:
            return "linked_to_condition", "linked_to_condition"
        fits, result = self.fits.choose(name)
        if self.has_foreign_panel and name not in _ALLOW_MISMATCH and not isinstance(result, str):
            for test in ("main", "joint"):
                result.test_notes.setdefault(test, []).append(Note.PANEL_MISMATCH)
        return fits, result

    def result(self, name: str) -> Result | str:
        """The result of a method, or its status."""
        return self.choose(name)[1]


def is_foreign_panel(unit: Unit, tagged: Tagged, weights: Floats) -> bool:
    """Whether the tags give the untyped allele another frequency in the study's population than the panel's.

    `weights` make the subjects stand for that population, and sum to 1.
    """
    assert unit.structure.panel is not None
    tag, has_allele = unit.structure.panel.tag_haplotype, unit.frequency * unit.structure.group
    carried, whole = np.bincount(tag, has_allele), np.bincount(tag, unit.frequency)
    spread = carried @ (carried / np.maximum(whole, 1e-300)) - carried.sum() ** 2
    in_study = weights @ expected_copies(unit)[:, 0].take(unit.pattern) / 2
    in_panel = tagged.frequency[len(tagged.frequency) // 2 :].sum()
    return bool((in_study - in_panel) ** 2 > _MISMATCH * spread * (1 / tagged.copies + weights @ weights / 2))
