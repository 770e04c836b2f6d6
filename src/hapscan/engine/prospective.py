"""Spinka's modified prospective score (19), with the frequencies from the retrospective score."""

import numpy as np
from scipy.special import expit, logit

from hapscan.base.arrays import Floats
from hapscan.engine.cell_table import class_design, list_cells
from hapscan.engine.chart import to_chart
from hapscan.engine.derivatives import zero_derivatives
from hapscan.engine.outcome import log_density
from hapscan.engine.polynomial import dense_slopes, differentiate
from hapscan.engine.sandwich import Sandwich
from hapscan.engine.solver import NOT_CONVERGED, SEPARATED, Free, maximise
from hapscan.engine.starts import set_prevalence

_LAST_STEP = 1e-5
_LONGEST_STEP = 1.0
_LARGEST_MOVE = 10.0
_ITERATIONS, _HALVINGS = 20, 4


class Prospective:
    """The estimating equations of one model of one unit."""

    def __init__(self, sandwich: Sandwich, model: str, start: Floats) -> None:
        self.sandwich, self.model = sandwich, model
        likelihood, runs = sandwich.likelihood, sandwich.runs
        sample, layout, loadings = likelihood.sample, likelihood.layout, likelihood.loadings(model)
        self.objective = likelihood.objective(runs, model, factored=False)
        self.count = layout.effects + loadings.used * layout.columns
        self.unknowns = np.r_[: self.count, layout.frequencies + 1 : likelihood.dense]
        self.start, self.shift = start, 0.0
        if sample.model.has_prevalence:  # Spinka (4) ties the sample's intercept to the population's.
            self.start = set_prevalence(likelihood, start, start[layout.prevalence])
            self.shift = logit(sample.cases / sample.size) - logit(start[layout.prevalence])
        self.cells = list_cells(runs, likelihood.entries)
        profile, klass = runs.profile[self.cells.owner], likelihood.entries.klass[self.cells.item]
        self.design = class_design(
            loadings, klass, sample.modifiers[:, profile], range(loadings.used), self.count
        )
        self.design[:, : layout.effects] = sample.design.T[profile]
        self.status = sample.outcome[profile]

    def _point(self, unknowns: Floats) -> Floats:
        x = self.start.copy()
        x[self.unknowns] = unknowns
        return x

    def _scores(self, x: Floats) -> tuple[Floats, Floats]:
        """Each row's score (19), and the Jacobian of their sum."""
        likelihood, cells, design = self.sandwich.likelihood, self.cells, self.design
        slopes = differentiate(likelihood.entries.probability, likelihood.natural(x))
        eta = design @ x[: self.count]
        density, slope, _ = log_density(likelihood.sample.law, self.status, eta)
        share, probability = np.exp(density), slopes.value[cells.item]
        share /= cells.total(share * probability)[cells.owner]
        risk = expit(eta + self.shift)
        own = (self.status - risk)[:, None] * design
        scores = cells.total((share * probability)[:, None] * own)
        share *= self.sandwich.runs.counts[cells.owner]
        centred = (own - scores[cells.owner]).T * share
        jacobian = centred @ dense_slopes(slopes, len(x))[cells.item]
        curved = centred * slope - design.T * (share * risk * (1 - risk))
        jacobian[:, : self.count] = (curved * probability) @ design
        to_chart(zero_derivatives(len(x)), likelihood.chart, x, jacobian)
        return scores, jacobian

    def equations(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Their values and their Jacobian."""
        likelihood, runs, x = self.sandwich.likelihood, self.sandwich.runs, self._point(unknowns)
        _, out = self.objective(x)
        values, jacobian = (
            out.gradient,
            out.half + out.half.T - likelihood.free(self.model).ridge * np.eye(len(x)),
        )
        scores, jacobian[: self.count] = self._scores(x)
        values[: self.count] = runs.counts @ scores
        return values[self.unknowns], jacobian[np.ix_(self.unknowns, self.unknowns)]

    def _settled(self, unknowns: Floats) -> Floats:
        """`unknowns` with the frequencies at their maximum, which may be at zero where a root is elusive."""
        likelihood, own = self.sandwich.likelihood, self.unknowns[self.count :]
        solution = maximise(
            self.objective,
            Free(own, own[:0], 0, likelihood.free(self.model).ridge),
            self._point(unknowns),
            needs_information=False,
        )
        return solution.x[self.unknowns]

    def _root(self) -> tuple[Floats, Floats] | str:
        """The solution with the coefficients' rows of minus the inverse Jacobian there, or a status.

        There is no objective to climb, so Newton's step is halved until it shortens the next one.
        """
        start = unknowns = self.start[self.unknowns]
        values, jacobian = self.equations(unknowns)
        for _ in range(_ITERATIONS):
            inverse = np.linalg.pinv(-jacobian, rcond=1e-14)[: self.count]
            step = np.pad(inverse @ values, (0, len(start) - self.count))
            if np.abs(step).max() < _LAST_STEP:
                return unknowns + step, inverse.astype(float)
            for length in min(1.0, _LONGEST_STEP / np.abs(step).max()) / 2 ** np.arange(_HALVINGS):
                trial = self._settled(unknowns + length * step)
                values, jacobian = self.equations(trial)
                if np.isfinite(jacobian).all() and np.linalg.norm(inverse @ values) < np.linalg.norm(step):
                    break
            else:
                break
            if np.abs((unknowns := trial) - start).max() > _LARGEST_MOVE:
                return SEPARATED
        return NOT_CONVERGED

    def solve(self) -> tuple[Floats, Floats, Floats] | str:
        """The coefficients, each contribution's influence on them and its score (19), or a status."""
        if isinstance(root := self._root(), str):
            return root
        unknowns, inverse = root
        x = self._point(unknowns)
        scores = self.sandwich.retrospective_scores(self.model, x)[:, self.unknowns]
        scores[: len(self.sandwich.status), : self.count] = self._scores(x)[0]
        return unknowns[: self.count], scores @ inverse.T, scores[:, : self.count]
