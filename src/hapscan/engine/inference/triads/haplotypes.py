"""A window's haplotypes in triads: the transmitted pair against the untransmitted one.

A triad contributes P(the case's genotypes | it got either these or the parents' other alleles),
summed over the phases that the family allows. Swapping the two pairs leaves a phase's probability
unchanged, so the test holds its level whatever the true frequencies are, under stratification too.
That needs the same calls in all three, so a SNP that one of them lacks is set aside for the triad.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import OK, Status
from hapscan.engine.genetics.transmissions import TriadPhases
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.model_free import ModelFree
from hapscan.engine.inference.sandwich import Sandwich
from hapscan.engine.inference.triads.combine import Comparison, Hybrid, People
from hapscan.engine.model.kernels.cells import Entries, SubjectRows
from hapscan.engine.model.kernels.comparisons import NO_SCORES
from hapscan.engine.model.kernels.mixture import LOGARITHM, SCORES, add_mixture
from hapscan.engine.model.likelihood import Likelihood
from hapscan.engine.model.null import NullModel
from hapscan.engine.numerics.derivatives import NO_ROWS, Derivatives, zero_derivatives
from hapscan.engine.numerics.polynomial import ONE, Polynomials


class _Embedded(ABC):
    """A part whose coefficients are the first parameters of a likelihood."""

    def __init__(self, likelihood: Likelihood, start: Floats, family: Ints) -> None:
        self.likelihood, self.start, self.family = likelihood, start, family

    @abstractmethod
    def _evaluate(self, model: str, x: Floats) -> tuple[float, Derivatives]:
        """The value and its derivatives."""

    @abstractmethod
    def _scores(self, model: str, x: Floats) -> Floats:
        """[subject or triad, parameter]."""

    def _embed(self, x: Floats) -> tuple[str, Floats]:
        """The model that has these coefficients, and all its parameters."""
        width, index, whole = x.shape[1], self.likelihood.index, self.start.copy()
        whole[:width] = x[0]
        return "main" if width == index.effects + index.columns else "interaction", whole

    def subject_scores(self, x: Floats) -> Floats:
        """[coefficient, subject or triad]."""
        return self._scores(*self._embed(x))[:, : x.shape[1]].T

    def add(self, out: Derivatives, x: Floats, scores: Floats = NO_SCORES) -> float:
        width = x.shape[1]
        value, whole = self._evaluate(*self._embed(x))
        out.gradient[:] += whole.gradient[:width]
        out.half[:] += whole.half[:width, :width]
        if len(scores):
            np.add.at(scores[0].T, self.family, self.subject_scores(x).T)
        return value


class _Unrelated(_Embedded):
    """Cases against controls, by the model-free pseudo-likelihood."""

    def __init__(self, model_free: ModelFree, start: Floats, family: Ints) -> None:
        super().__init__(model_free.likelihood, model_free.at_control_frequencies(start), family)
        self.model_free = model_free

    def _evaluate(self, model: str, x: Floats) -> tuple[float, Derivatives]:
        return self.model_free.objective(model)(x)

    def _scores(self, model: str, x: Floats) -> Floats:
        return self.model_free.scores(model, x)[0]


class _Transmitted(_Embedded):
    """The transmitted pair against it and the untransmitted one together."""

    def __init__(self, likelihood: Likelihood, start: Floats, family: Ints, phases: TriadPhases) -> None:
        self.subjects, row = np.unique(phases.subject, return_inverse=True)
        super().__init__(likelihood, start, family[self.subjects])
        unit, sample, classes = likelihood.unit, likelihood.joint.sample, likelihood.index.classes
        count = len(self.subjects)
        given, kept, other, other_kept = np.append(unit.diplotypes.group, ONE)[phases.four].T
        is_son = sample.haploid[phases.subject]
        # A father on X has no other haplotype to pass on, and passes none to a son.
        transmitted = classes.of_pair[other, np.where(is_son, -1, given)]
        untransmitted = classes.of_pair[other_kept, np.where(is_son, -1, np.where(kept == ONE, given, kept))]
        weight = np.append(unit.frequency, 1.0)[phases.four].prod(axis=1)
        # A triad has two rows: the transmitted pair, which is added, and either pair, which is subtracted.
        size, rows = len(classes.haploid), np.r_[row, count + row, count + row]
        keys, entry = np.unique(
            rows * size + np.r_[transmitted, transmitted, untransmitted], return_inverse=True
        )
        weights = np.bincount(entry, np.tile(weight, 3)).astype(float)
        constants = Polynomials(np.arange(len(keys) + 1), weights, np.full((len(keys), 1), ONE))
        patterns, profile = np.arange(2 * count + 1), np.tile(sample.merged.of_subject[self.subjects], 2)
        self.entries = Entries(
            np.searchsorted(keys, size * patterns), keys % size, np.ones(len(keys), bool), constants
        )
        self.rows = SubjectRows(patterns, profile, np.repeat([1.0, -1.0], count))

    def _evaluate(self, model: str, x: Floats, scores: Floats = NO_ROWS) -> tuple[float, Derivatives]:
        out, task = zero_derivatives(len(x)), SCORES if len(scores) else LOGARITHM
        profiles = self.likelihood.joint.numerator(model).profiles
        loadings = self.likelihood.cells(model).loadings
        return add_mixture(out, x, profiles, self.rows, self.entries, loadings, task, scores), out

    def _scores(self, model: str, x: Floats) -> Floats:
        scores = np.zeros((len(self.rows.counts), len(x)))
        self._evaluate(model, x, scores)
        return scores.reshape(2, -1, len(x)).sum(axis=0)


def window_hybrid(null: NullModel, family: Ints, unit: Unit, phases: TriadPhases) -> Hybrid | Status:
    """Both parts of a window, or a status. `family` [subject] numbers the families from 0."""
    sample, regression, order = null.sample, null.regression, np.argsort(unit.pattern, kind="stable")
    first_row = np.searchsorted(unit.pattern[order], np.arange(unit.diplotypes.patterns + 1))
    one_by_one = SubjectRows(first_row, sample.merged.of_subject[order], np.ones(sample.size))
    likelihood = Likelihood(null.joint("independent"), unit, one_by_one)
    index, start, unrelated = likelihood.index, likelihood.start(null.start), None
    if 0 < sample.cases < sample.size:
        if (model_free := ModelFree(Sandwich(likelihood), start)).status != OK:
            return model_free.status
        unrelated = _Unrelated(model_free, start, family[order])
    within: list[Comparison] = (
        [_Transmitted(likelihood, start, family, phases)] if len(phases.subject) else []
    )
    scaling = {model: regression.scaling(model, index.columns) for model in regression.models[1:]}
    families, cases = int(family.max()) + 1, int(sample.cases)
    people = People(
        families, cases, families < sample.size, (sample.size, cases), len(np.unique(phases.subject))
    )
    genetic, untested = np.arange(index.effects, index.tilts), start[: index.effects] * bool(unrelated)
    hybrid = Hybrid([unrelated] if unrelated else [], within, scaling, untested, genetic, people)
    return replace(
        hybrid, uses_score_tests=True, subject_scores=unrelated.subject_scores if unrelated else None
    )
