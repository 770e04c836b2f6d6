"""Which parameters of a layout are fitted."""

from functools import cache

import numpy as np

from hapscan.base.arrays import Ints
from hapscan.engine.layout import Layout
from hapscan.engine.newton import Free
from hapscan.engine.sample import Sample

# Two rare haplotypes can explain a subject equally well. This much curvature per subject, a
# millionth of the usual, keeps such a flat direction from making the whole fit singular.
_FREQUENCY_RIDGE = 1e-5


class Parameters:
    """The same for all units with that layout and that many frequencies.

    With free genotype frequencies, `states` has the class of each genotype that occurs.
    """

    def __init__(
        self,
        sample: Sample,
        dependent: bool,
        correlated: int,
        layout: Layout,
        frequencies: int,
        states: tuple[int, ...] | None,
    ) -> None:
        self.sample, self.dependent, self.layout = sample, dependent, layout
        self.tilts = np.arange(layout.tilts, layout.normalisers)
        if states is not None:  # Genotypes that nobody has get no ζ.
            self.tilts = self.tilts[np.tile(layout.classes.tilts[list(states)].any(axis=0), correlated)]
        self._population = self._choose_population(frequencies, states)
        self._inner, self._pairs = self._choose_inner()
        self.free = cache(self._free)

    def _choose_population(self, frequencies: int, states: tuple[int, ...] | None) -> Ints:
        layout, sample = self.layout, self.sample
        chosen = list(range(layout.frequencies + 1, layout.frequencies + frequencies))
        has_terms = layout.classes.copies.shape[1] > 0
        if sample.model.population in ("inbreeding", "niu") and False in sample.ploidies and has_terms:
            chosen.append(layout.excess)
        if len(sample.ploidies) == 2:
            # Only `dependent` is not conditional on sex, and so needs the males' share.
            if states is None:
                chosen += [layout.haploid_share] * self.dependent
            elif not self.dependent:
                alone = layout.classes.haploid[list(states)]
                chosen = [k for k in chosen if k != layout.frequencies + np.argmax(alone != alone[0])]
        return np.array(chosen, dtype=np.int64)

    def _choose_inner(self) -> tuple[Ints, int]:
        layout, sample = self.layout, self.sample
        # F's scale is arbitrary, so the baseline class of each ploidy keeps u = 0.
        is_moved = layout.classes.copies[: layout.scale - layout.multipliers].sum(axis=1) > 0
        moves, stays = np.flatnonzero(is_moved), np.flatnonzero(~is_moved)
        inner = [*(layout.multipliers + moves), *(layout.normalisers + moves), *(layout.multipliers + stays)]
        if sample.model.has_prevalence:
            inner += [0, layout.scale]  # The constraint fixes the intercept.
        elif len(sample.entry) and self.dependent:
            inner.append(layout.scale)
        return np.array(inner, dtype=np.int64), len(moves)

    def _free(self, modifiers: int) -> Free:
        stop = self.layout.effects + modifiers * self.layout.columns
        slopes = np.concatenate([np.arange(self.sample.model.has_prevalence, stop), self.tilts])
        ridge = _FREQUENCY_RIDGE * self.sample.size
        return Free(np.concatenate([slopes, self._population]), self._inner, len(slopes), ridge, self._pairs)
