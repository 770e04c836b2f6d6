"""Spinka's modified prospective score (19), with the frequencies from the retrospective score."""

import numpy as np
from scipy.special import expit, logit

from hapscan.base.arrays import Floats
from hapscan.base.statuses import Status
from hapscan.engine.model.cell_table import class_design, list_cells
from hapscan.engine.model.designs.common_disease import at_prevalence
from hapscan.engine.model.kernels.density import log_density
from hapscan.engine.model.kernels.root_scale import rescale_gradients
from hapscan.engine.model.likelihood import Likelihood
from hapscan.engine.numerics.polynomial import dense_slopes, differentiate
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import maximise

_LAST_STEP = 1e-5
_LONGEST_STEP = 1.0
_LARGEST_MOVE = 10.0
_ITERATIONS, _HALVINGS = 20, 4


class Prospective:
    """The estimating equations of one model of one unit."""

    def __init__(self, likelihood: Likelihood, model: str, start: Floats) -> None:
        self.likelihood, self.model = likelihood, model
        self.objective = likelihood.objective(model, factored=False)
        joint, index, loadings = likelihood.joint, likelihood.index, likelihood.cells(model).loadings
        sample, entries = joint.sample, likelihood.formula.entries
        self.count, self.ridge = index.effects + loadings.used * index.columns, likelihood.free(model).ridge
        self.unknowns = np.r_[: self.count, index.frequencies + 1 : likelihood.formula.dense]
        self.start, self.shift = start, 0.0
        if joint.design.fixes_intercept:  # Spinka (4) ties the sample's intercept to the population's.
            prevalence = start[index.design + 1]
            self.start = at_prevalence(sample, index, start, prevalence)
            self.shift = logit(sample.cases / sample.size) - logit(prevalence)
        self.cells = list_cells(likelihood.subjects, entries)
        profile, klass = likelihood.subjects.profile[self.cells.owner], entries.klass[self.cells.item]
        self.design = class_design(
            loadings, klass, joint.features[:, profile], range(loadings.used), self.count
        )
        self.design[:, : index.effects] = joint.regression.columns.T[profile]
        self.status = sample.merged.outcome[profile]

    def _point(self, unknowns: Floats) -> Floats:
        x = self.start.copy()
        x[self.unknowns] = unknowns
        return x

    def _scores(self, x: Floats) -> tuple[Floats, Floats]:
        """Each row's score (19) [row, coefficient], and the Jacobian of their sum [coefficient, dense]."""
        likelihood, cells, design = self.likelihood, self.cells, self.design
        slopes = differentiate(likelihood.formula.entries.probability, likelihood.natural(x))
        eta = design @ x[: self.count]
        density, slope, _ = log_density(likelihood.joint.design.family.density, self.status, eta)
        share, probability = np.exp(density), slopes.value[cells.item]
        share /= cells.total(share * probability)[cells.owner]
        risk = expit(eta + self.shift)
        of_cells = (self.status - risk)[:, None] * design
        scores = cells.total((share * probability)[:, None] * of_cells)
        share *= likelihood.subjects.counts[cells.owner]
        centred = (of_cells - scores[cells.owner]).T * share
        jacobian = centred @ dense_slopes(slopes, len(x))[cells.item]
        curved = centred * slope - design.T * (share * risk * (1 - risk))
        jacobian[:, : self.count] = (curved * probability) @ design
        return scores, rescale_gradients(likelihood.formula.roots, x, jacobian)

    def _equations(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Their values and their Jacobian."""
        _, out = self.objective(x := self._point(unknowns))
        values, jacobian = out.gradient, out.half + out.half.T - self.ridge * np.eye(len(x))
        scores, jacobian[: self.count] = self._scores(x)
        values[: self.count] = self.likelihood.subjects.counts @ scores
        return values[self.unknowns], jacobian[np.ix_(self.unknowns, self.unknowns)]

    def _settled(self, unknowns: Floats) -> Floats:
        """`unknowns` with the frequencies at their maximum, which may be at zero where a root is elusive."""
        frequencies = self.unknowns[self.count :]
        free = FreeParameters(frequencies, frequencies[:0], 0, self.ridge)
        return maximise(self.objective, free, self._point(unknowns), needs_information=False).x[self.unknowns]

    def _root(self) -> tuple[Floats, Floats] | Status:
        """The solution with the coefficients' rows of minus the inverse Jacobian there, or a status.

        There is no objective to climb, so Newton's step is halved until it shortens the next one.
        """
        start = unknowns = self.start[self.unknowns]
        values, jacobian = self._equations(unknowns)
        for _ in range(_ITERATIONS):
            inverse = np.linalg.pinv(-jacobian, rcond=1e-14)[: self.count]
            step = np.pad(inverse @ values, (0, len(start) - self.count))
            if np.abs(step).max() < _LAST_STEP:
                return unknowns + step, inverse.astype(float)
            for length in min(1.0, _LONGEST_STEP / np.abs(step).max()) / 2 ** np.arange(_HALVINGS):
                trial = self._settled(unknowns + length * step)
                values, jacobian = self._equations(trial)
                if np.isfinite(jacobian).all() and np.linalg.norm(inverse @ values) < np.linalg.norm(step):
                    break
            else:
                break
            if np.abs((unknowns := trial) - start).max() > _LARGEST_MOVE:
                return Status.SEPARATED
        return Status.NOT_CONVERGED

    def solve(self) -> tuple[Floats, Floats, Floats] | Status:
        """The coefficients, each contribution's influence on them and its score (19), or a status."""
        if isinstance(root := self._root(), Status):
            return root
        unknowns, inverse = root
        x = self._point(unknowns)
        scores = self.likelihood.scores(self.model, x)[:, self.unknowns]
        scores[: len(self.likelihood.subjects.counts), : self.count] = self._scores(x)[0]
        return unknowns[: self.count], scores @ inverse.T, scores[:, : self.count]
