"""The outcome on the covariates alone. It is fitted once for an analysis, and starts every unit's fit."""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from hapscan.base.arrays import Bools, Floats
from hapscan.base.statuses import OK
from hapscan.engine.genetics.patterns import Patterns
from hapscan.engine.genetics.unit import Diplotypes, Unit
from hapscan.engine.model.designs.base import Design, Start
from hapscan.engine.model.joint import JointModel
from hapscan.engine.model.likelihood import Likelihood
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import NULL
from hapscan.engine.numerics.memory import remembering
from hapscan.engine.numerics.solver import Solution, maximise


class NullModel:
    """A sample under a design, without genes."""

    def __init__(self, sample: Sample, design: Design) -> None:
        self.sample, self.design, self.regression = sample, design, design.regression(sample)
        self.joint = cache(partial(JointModel, design, self.regression))  # By assumption.
        self.maximum = remembering(self._maximum)

    def _likelihood(self, assumption: str) -> Likelihood:
        """That of a unit with a single haplotype."""
        one, none = np.ones(2, dtype=np.int64), np.zeros(2, dtype=np.int64)
        subjects = np.bincount(self.sample.haploid, minlength=2).astype(float)
        patterns = Patterns(one, one, none, np.array([False, True]), subjects)
        diplotypes = Diplotypes.explaining(patterns, one[:1], none[:1], 0)
        return Likelihood(
            self.joint(assumption), Unit(diplotypes, self.sample.haploid.astype(np.int64), np.ones(1))
        )

    def _fit(self, assumption: str, start: Start) -> Solution:
        likelihood = self._likelihood(assumption)
        return maximise(likelihood.objective(NULL), likelihood.free(NULL), likelihood.start(start))

    @cached_property
    def solution(self) -> Solution:
        return self._fit("independent", self.design.first_guess(self.regression))

    @property
    def is_fitted(self) -> bool:
        return self.solution.status == OK

    @cached_property
    def start(self) -> Start:
        start, x = self.design.first_guess(self.regression), self.solution.x
        if self.is_fitted:
            start = Start(x[: len(start.coefficients)], start.design, x[len(x) - len(start.hazards) :])
        return self.design.complete_start(self.regression, start)

    def _maximum(self, assumption: str) -> float:
        """The log-likelihood, which differs between the assumptions by a constant even at ζ = 0."""
        return self._fit(assumption, self.start).value

    @cached_property
    def residuals(self) -> tuple[Floats, Floats]:
        """[profile]: the slope and the downward curvature in η of the outcome's log-likelihood."""
        _, slope, curve = self.design.residuals(self.regression, self.start)
        return slope, np.maximum(-curve, 0)

    @property
    def has_limit(self) -> bool:
        """Whether it is fitted, if only in the limit, as when no case has some level of a covariate."""
        return self.is_fitted or bool(self.solution.infinite)

    @cached_property
    def _limit(self) -> Start:
        if self.is_fitted or not self.has_limit:
            return self.start
        start, x = self.start, self.solution.x
        return Start(x[: len(start.coefficients)], start.design, x[len(x) - len(start.hazards) :])

    @cached_property
    def _genetic_derivatives(self) -> tuple[Floats, Floats]:
        """Scores [modifier, profile], and each profile's weight in the information, or else all of that."""
        modifiers, start = self.regression.modifiers, self._limit
        if self.sample.subject is None:
            slope = self.design.log_densities(self.regression, start)[1]
            _, net, curve = self.design.residuals(self.regression, start)
            # Having survived to a delayed entry tells of the genotype too.
            return modifiers * slope, np.maximum(-curve, 0) + (net - slope) ** 2
        # They are those of the intercept and the exposures, which sum over a subject's visits.
        likelihood, scores = self._likelihood("independent"), np.zeros(modifiers.shape)
        x, columns = likelihood.start(start), [0, *(1 + k for k in self.sample.interacting)]
        scores[:, likelihood.subjects.profile] = likelihood.scores(NULL, x)[:, columns].T
        half = likelihood.objective(NULL)(x)[1].half[np.ix_(columns, columns)]
        return scores, -half - half.T

    @property
    def genetic_scores(self) -> Floats:
        """[subject, modifier]: the score at β = 0 of each modifier times a genetic column of ones."""
        return self._genetic_derivatives[0].T[self.sample.merged.of_subject]

    def genetic_information(self) -> Callable[[Bools], Floats]:
        """From marks on subjects to their information [modifier, modifier]. It holds no model in memory."""
        weights, of_subject = self._genetic_derivatives[1], self.sample.merged.of_subject
        if self.sample.subject is not None:
            return lambda is_counted: weights * is_counted.mean()
        weighted = (self.regression.modifiers * np.sqrt(weights)).T[of_subject]
        return lambda is_counted: weighted[is_counted].T @ weighted[is_counted]
