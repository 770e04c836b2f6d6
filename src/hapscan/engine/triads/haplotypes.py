"""A window's haplotypes in triads: the transmitted pair against the untransmitted one.

A triad contributes P(the case's genotypes | it got either these or the parents' other alleles),
summed over the phases that the family allows. Swapping the two pairs leaves a phase's probability
unchanged, so the test holds its level whatever the true frequencies are, under stratification too.
That needs the same calls in all three, so a SNP that one of them lacks is set aside for the triad.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import MISSING, Bools, Calls, Floats, Ints
from hapscan.engine import mixture
from hapscan.engine.cells import Entries, Runs
from hapscan.engine.derivatives import Derivatives, zero_derivatives
from hapscan.engine.fitter import Fitter
from hapscan.engine.frequencies import Haplotypes, pooled_frequencies
from hapscan.engine.likelihood import Likelihood, likelihood_of
from hapscan.engine.mixture import NO_ROWS, add_mixture
from hapscan.engine.model_free import ModelFree
from hapscan.engine.pedigrees import expected_copies, list_configurations, with_absent_parent
from hapscan.engine.phases import snp_masks, snp_patterns
from hapscan.engine.polynomial import ONE, Polynomials
from hapscan.engine.sandwich import Sandwich
from hapscan.engine.solver import OK
from hapscan.engine.triads.combine import Hybrid, Part
from hapscan.engine.triads.comparisons import NO_SCORES
from hapscan.engine.triads.transmissions import Trios
from hapscan.engine.unit import Unit


class Phases(NamedTuple):
    """A window's haplotypes among all founders, and the phases that each triad allows."""

    haplotypes: Haplotypes
    subject: Ints  # Of each phase.
    four: Ints  # The father's given and kept haplotypes, then the mother's.


def _one_phase(trios: Trios) -> Ints:
    """The four haplotypes of one phase of each triad, so that every triad has at least that one."""
    swaps, places = np.sign(trios.swaps()), 2 * np.arange(len(trios.child))[:, None]
    alleles = [
        np.where(swap != 0, side * swap < 0, parent == 2)
        for swap, parent in zip(swaps, (trios.father, trios.mother), strict=True)
        for side in (1, -1)
    ]
    return np.concatenate([((1 + allele) << places).sum(axis=0) for allele in alleles])


def phase_families(
    calls: Calls, haploid: Bools, trios: Trios, cases: Ints, on_x: bool, most: int
) -> Phases | None:
    """Phase the subjects' `calls` with their parents'. None if there are over `most` haplotypes."""
    resolved = trios.resolved()
    whole = np.flatnonzero(resolved.any(axis=0))
    is_son = haploid[cases[whole]]
    child, father, mother = (
        np.where(resolved, part, MISSING)[:, whole].astype(np.int8) for part in trios[:3]
    )
    father[:, is_son] = MISSING
    everyone = np.ascontiguousarray(np.hstack([father, mother, child, calls]))
    ploidy = np.concatenate([np.full(len(whole), on_x), np.zeros(len(whole), dtype=bool), is_son, haploid])
    found, pattern = snp_patterns(everyone, ploidy)
    pooled = pooled_frequencies(found, snp_masks(len(calls)), spare=False, most=4 * most).bits
    bits = np.union1d(pooled, _one_phase(Trios(child, father, mother, is_son)))
    if len(bits) > 2 * most:
        return None

    patterns, pattern = with_absent_parent(found, pattern)
    alone = np.setdiff1d(np.arange(len(haploid)), cases[whole])
    singles, counts = np.unique(pattern[3 * len(whole) + alone], return_counts=True)
    absent = np.full(len(singles), len(found.seen))
    families = np.vstack(
        [pattern[: 3 * len(whole)].reshape(3, -1).T, np.column_stack([singles, absent, absent])]
    )
    listed = list_configurations(
        patterns, bits, np.ascontiguousarray(families), np.r_[np.ones(len(whole)), counts]
    )
    copies = expected_copies(listed.probability, listed.counts, len(bits))
    kept = np.flatnonzero((copies > 1e-4) | np.isin(bits, pooled))
    kept = kept[np.argsort(-copies[kept], kind="stable")]
    position = np.full(len(bits) + 1, -2)
    position[kept], position[ONE] = np.arange(len(kept)), ONE
    four, source = (
        position[listed.probability.factors],
        np.repeat(listed.source, np.diff(listed.probability.start)),
    )
    is_phase = (source >= 0) & (four != -2).all(axis=1)
    haplotypes = Haplotypes(bits[kept], np.maximum(copies[kept], 1e-9) / copies[kept].sum())
    return Phases(haplotypes, cases[whole][source[is_phase]], four[is_phase]) if len(kept) <= most else None


class _Embedded:
    """A part whose coefficients are the first parameters of a likelihood's layout."""

    def __init__(self, likelihood: Likelihood, start: Floats, family: Ints) -> None:
        self.likelihood, self.start, self.family = likelihood, start, family

    def _evaluate(self, model: str, x: Floats) -> tuple[float, Derivatives]:
        raise NotImplementedError

    def _scores(self, model: str, x: Floats) -> Floats:
        raise NotImplementedError

    def _embed(self, x: Floats) -> tuple[str, Floats]:
        """The model that has these coefficients, and all its parameters."""
        width, layout, whole = x.shape[1], self.likelihood.layout, self.start.copy()
        whole[:width] = x[0]
        return "main" if width == layout.effects + layout.columns else "interaction", whole

    def own_scores(self, x: Floats) -> Floats:
        """[coefficient, subject or triad]."""
        return self._scores(*self._embed(x))[:, : x.shape[1]].T

    def add(self, out: Derivatives, x: Floats, scores: Floats = NO_SCORES) -> float:
        width = x.shape[1]
        value, own = self._evaluate(*self._embed(x))
        out.gradient[:] += own.gradient[:width]
        out.half[:] += own.half[:width, :width]
        if len(scores):
            np.add.at(scores[0].T, self.family, self.own_scores(x).T)
        return value


class _Unrelated(_Embedded):
    """Cases against controls, by the model-free pseudo-likelihood."""

    def __init__(self, model_free: ModelFree, start: Floats, family: Ints) -> None:
        super().__init__(model_free.likelihood, model_free.at_control_frequencies(start), family)
        self.model_free = model_free

    def _evaluate(self, model: str, x: Floats) -> tuple[float, Derivatives]:
        return self.model_free.evaluate(model, x)

    def _scores(self, model: str, x: Floats) -> Floats:
        return self.model_free.scores(model, x)[0]


class _Transmitted(_Embedded):
    """The transmitted pair against it and the untransmitted one together."""

    def __init__(
        self, likelihood: Likelihood, start: Floats, family: Ints, unit: Unit, phases: Phases
    ) -> None:
        self.subjects, row = np.unique(phases.subject, return_inverse=True)
        super().__init__(likelihood, start, family[self.subjects])
        sample, classes, count = likelihood.sample, likelihood.layout.classes, len(self.subjects)
        given, kept, other, other_kept = np.append(unit.structure.group, ONE)[phases.four].T
        is_son = sample.haploid[phases.subject]
        # A father on X has no other haplotype to pass on, and passes none to a son.
        transmitted = classes.of_pair[other, np.where(is_son, -1, given)]
        untransmitted = classes.of_pair[other_kept, np.where(is_son, -1, np.where(kept == ONE, given, kept))]
        weight = np.append(unit.frequency, 1.0)[phases.four].prod(axis=1)
        size = len(classes.haploid)
        keys = np.concatenate(
            [
                row * size + transmitted,
                (count + row) * size + transmitted,
                (count + row) * size + untransmitted,
            ]
        )
        keys, entry = np.unique(keys, return_inverse=True)
        constants = Polynomials(
            np.arange(len(keys) + 1),
            np.bincount(entry, np.tile(weight, 3)).astype(float),
            np.full((len(keys), 1), ONE),
        )
        self.entries = Entries(
            np.searchsorted(keys, size * np.arange(2 * count + 1)),
            keys % size,
            np.ones(len(keys), bool),
            constants,
        )
        self.runs = Runs(
            np.arange(2 * count + 1), np.tile(sample.profile[self.subjects], 2), np.repeat([1.0, -1.0], count)
        )

    def _evaluate(self, model: str, x: Floats, scores: Floats = NO_ROWS) -> tuple[float, Derivatives]:
        out, task = zero_derivatives(len(x)), mixture.SCORES if len(scores) else mixture.LOGARITHM
        profiles, loadings = self.likelihood.method.profiles, self.likelihood.loadings(model)
        return add_mixture(out, x, profiles, self.runs, self.entries, loadings, task, scores), out

    def _scores(self, model: str, x: Floats) -> Floats:
        scores = np.zeros((len(self.runs.counts), len(x)))
        self._evaluate(model, x, scores)
        return scores.reshape(2, -1, len(x)).sum(axis=0)


def window_hybrid(fitter: Fitter, family: Ints, unit: Unit, phases: Phases) -> Hybrid | str:
    """Both parts of a window, or a status. `family` numbers the subjects' families from 0."""
    sample, likelihood = fitter.sample, likelihood_of(fitter.method("independent"), unit.structure)
    layout, start = likelihood.layout, fitter.starts(likelihood, unit)
    unrelated: list[_Unrelated] = []
    if 0 < sample.cases < sample.size:
        order = np.argsort(unit.pattern, kind="stable")
        first = np.searchsorted(unit.pattern[order], np.arange(likelihood.patterns + 1))
        model_free = ModelFree(
            Sandwich(likelihood, Runs(first, sample.profile[order], np.ones(sample.size))), start
        )
        if model_free.status != OK:
            return model_free.status
        unrelated = [_Unrelated(model_free, start, family[order])]
    within: list[Part] = (
        [_Transmitted(likelihood, start, family, unit, phases)] if len(phases.subject) else []
    )
    modifiers = {model: likelihood.method.modifiers_in(model) for model in likelihood.method.models[1:]}
    families = int(family.max()) + 1
    return Hybrid(
        list(unrelated),
        within,
        1,
        {model: layout.effects + count * layout.columns for model, count in modifiers.items()},
        layout.effects,
        np.arange(layout.effects, layout.tilts),
        {model: sample.to_user_scale(count, layout.columns) for model, count in modifiers.items()},
        start[: layout.effects] * bool(unrelated),
        families,
        int(sample.cases),
        families < sample.size,
        uses_score_tests=True,
        subject_scores=unrelated[0].own_scores if unrelated else None,
    )
