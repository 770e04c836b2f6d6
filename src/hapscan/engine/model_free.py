"""Chen's model-free estimator (5): status given genotypes, phased by the controls' frequencies."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats
from hapscan.engine import mixture
from hapscan.engine.cells import Runs
from hapscan.engine.chart import to_chart
from hapscan.engine.derivatives import Derivatives, zero_derivatives
from hapscan.engine.evaluation import NO_LOGARITHMS, CompiledLikelihood, Design, Parts
from hapscan.engine.jit import Box, box
from hapscan.engine.method import NULL
from hapscan.engine.mixture import NO_ROWS, add_mixture
from hapscan.engine.outcome import EITHER_STATUS, Law
from hapscan.engine.polynomial import add_logarithms
from hapscan.engine.rows import merge_rows
from hapscan.engine.sandwich import Sandwich
from hapscan.engine.solver import OK, Free, Objective, Solution, maximise

_NONE = np.empty(0, dtype=np.int64)
# A haplotype that only cases carry keeps this share of its pooled frequency, so that they stay in.
_TRACE = 1e-6


class Scores(NamedTuple):
    """Each contribution's score, with the information."""

    whole: Floats  # With its effect through the frequencies.
    information: Floats
    own: Floats  # Without that.


class ModelFree:
    """The pseudo-likelihood of one unit. `start` has the pooled frequencies."""

    def __init__(self, sandwich: Sandwich, start: Floats) -> None:
        self.sandwich, self.likelihood = sandwich, sandwich.likelihood
        likelihood, runs, sample = self.likelihood, sandwich.runs, sandwich.likelihood.sample
        self._either = likelihood.method.profiles._replace(covariates=sample.design, law=Law(EITHER_STATUS))
        self._subtracted = Runs(runs.start, runs.profile, -runs.counts)
        self._objectives: dict[str, Objective] = {}

        # Under the null a row's term depends on its pattern alone.
        self._pattern = np.repeat(np.arange(likelihood.patterns), np.diff(runs.start))
        controls = np.bincount(self._pattern, runs.counts * (1 - sandwich.status), likelihood.patterns)
        self._has_controls = controls > 0
        start_of = np.append(0, np.cumsum(self._has_controls))
        self._controls = Runs(
            start_of, np.zeros(start_of[-1], dtype=np.int64), controls[self._has_controls].astype(float)
        )

        first, ridge = likelihood.chart.first, likelihood.free(NULL).ridge
        own = np.arange(first + 1, likelihood.dense)
        solution = maximise(self._control_likelihood, Free(own, _NONE, 0, ridge), start)
        self.status = solution.status
        least = np.sqrt(_TRACE) * np.maximum(np.abs(start[own]), 1e-3)
        is_carried = np.abs(solution.x[own]) > 10 * least
        self._estimated, self._frequencies = own[is_carried], np.where(is_carried, solution.x[own], least)
        self._own = own
        if self.status == OK:
            self._frequency_influence = self._influence(solution, is_carried)

    def _control_likelihood(self, x: Floats, scores: Floats = NO_ROWS) -> tuple[float, Derivatives]:
        likelihood, out = self.likelihood, zero_derivatives(len(x))
        natural, task = likelihood.natural(x), mixture.SCORES if len(scores) else mixture.LOGARITHM
        profiles, loadings = likelihood.method.profiles, likelihood.loadings(NULL)
        value = add_mixture(
            out, natural, profiles, self._controls, likelihood.entries, loadings, task, scores
        )
        if likelihood.panel is not None:
            value += add_logarithms(out, *likelihood.logarithms, natural)
        to_chart(out, likelihood.chart, x, scores)
        return value, out

    def _influence(self, solution: Solution, is_carried: Bools) -> Floats:
        """Each contribution's effect on the estimated frequencies."""
        patterns = len(self._controls.counts)
        families = self.sandwich.panel_scores(self.likelihood.natural(solution.x))
        scores = np.vstack([np.zeros((patterns, self.likelihood.dense)), families])
        self._control_likelihood(solution.x, scores)
        effect = scores[:, self._estimated] @ np.linalg.inv(solution.information[is_carried][:, is_carried])
        own = (
            effect.take(self._controls.start[self._pattern], axis=0, mode="clip")
            * (1 - self.sandwich.status)[:, None]
        )
        return np.vstack([own, effect[patterns:]])

    def at_control_frequencies(self, x: Floats) -> Floats:
        """`x` with the controls' frequencies."""
        moved = x.copy()
        moved[self._own] = self._frequencies
        return moved

    def free(self, model: str) -> Free:
        """The regression coefficients of `model`."""
        count = self.likelihood.free(model).slopes
        return Free(np.arange(count), _NONE, count, 0.0)

    def _objective(self, model: str) -> Objective:
        if model not in self._objectives:
            likelihood, method = self.likelihood, self.likelihood.method
            either = (
                method.normaliser(model)
                .without_nodes()
                ._replace(profiles=self._either, runs=self._subtracted)
            )
            design = box(Design(likelihood.loadings(model), either))
            rows = merge_rows(self.sandwich.runs, method.kinds(model), likelihood.entries.start)
            self._objectives[model] = CompiledLikelihood(self._parts, design, rows, 0)
        return self._objectives[model]

    @cached_property
    def _parts(self) -> Box[Parts]:
        likelihood, entries = self.likelihood, self.likelihood.entries
        events = likelihood.sample.events
        return box(
            Parts(likelihood.chart, entries, entries, entries, likelihood.linear, *NO_LOGARITHMS, events)
        )

    def evaluate(self, model: str, x: Floats) -> tuple[float, Derivatives]:
        """The log pseudo-likelihood with its derivatives."""
        return self._objective(model)(x)

    def fit(self, model: str, start: Floats) -> Solution:
        """Maximise over the coefficients."""
        at_controls = self.at_control_frequencies(start)
        return maximise(self._objective(model), self.free(model), at_controls, needs_information=False)

    def scores(self, model: str, x: Floats) -> Scores:
        """The scores of the coefficients of `model`."""
        likelihood, out, scores = self.likelihood, zero_derivatives(len(x)), self.sandwich.case_scores.copy()
        count, natural, loadings = (
            likelihood.free(model).slopes,
            likelihood.natural(x),
            likelihood.loadings(model),
        )
        for rows in ((likelihood.method.profiles, self.sandwich.runs), (self._either, self._subtracted)):
            add_mixture(out, natural, *rows, likelihood.entries, loadings, mixture.SCORES, scores)
        to_chart(out, likelihood.chart, x, NO_ROWS)
        hessian, own = out.half[:, :count] + out.half[:count].T, scores[:, :count]
        return Scores(
            own + np.dot(self._frequency_influence, hessian[self._estimated]), -hessian[:count], own
        )
