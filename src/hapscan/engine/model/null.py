"""The outcome on the covariates alone. It is fitted once for an analysis, and starts every unit's fit."""

from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np

from hapscan.base.arrays import Bools, Floats
from hapscan.base.statuses import OK
from hapscan.engine.genetics.patterns import Patterns
from hapscan.engine.genetics.unit import Diplotypes, Unit
from hapscan.engine.model.designs.base import Design, Start
from hapscan.engine.model.designs.traits import TraitsRegression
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
        self._derivatives = remembering(self._genetic_derivatives)

    def _likelihood(self, assumption: str) -> Likelihood:
        """That of a unit with a single haplotype."""
        one, none = np.ones(2, dtype=np.int64), np.zeros(2, dtype=np.int64)
        subjects = np.bincount(self.sample.haploid, minlength=2).astype(float)
        patterns = Patterns(one, one, none, np.array([False, True]), subjects)
        diplotypes = Diplotypes.explaining(patterns, one[:1], none[:1], 0)
        return Likelihood(
            self.joint(assumption),
            Unit(diplotypes, self.sample.genotyped.haploid.astype(np.int64), np.ones(1)),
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
        start = self.design.first_guess(self.regression)
        return self.design.complete_start(self.regression, self._reached(start) if self.is_fitted else start)

    def _reached(self, start: Start) -> Start:
        """`start`, moved to the solution."""
        x, index = self.solution.x, self.joint("independent").index(0, ())
        hazards = x[len(x) - len(start.hazards) :]
        return Start(x[: index.effects], start.design, hazards, x[index.chain : index.excess])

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
        return self.start if self.is_fitted or not self.has_limit else self._reached(self.start)

    @cached_property
    def _chances(self) -> Floats:
        """[profile]: that of a completion, given all that is known of its subjects. Others have 1."""
        likelihood, completions = self._likelihood("independent"), self.sample.merged.completions
        if completions is None or (incomplete := likelihood.incomplete(NULL)) is None:
            return np.ones(len(self.sample.merged.first))
        subjects = incomplete.expected_subjects(likelihood.natural(likelihood.start(self._limit)))
        return subjects / np.bincount(completions.original, subjects)[completions.original]

    def expected(self, columns: Floats) -> Floats:
        """[genotyped subject, column], from [column, profile]: the mean over visits, or over completions."""
        sample, merged = self.sample, self.sample.merged
        if sample.subject is not None:
            means = np.add.reduceat(columns.T, sample.first_visit) / np.bincount(sample.subject)[:, None]
            return means[: sample.genotyped.size]
        profile = merged.of_subject[: sample.genotyped.size]
        if merged.completions is None:
            return columns.T[profile]
        start, original = merged.completions[:2]
        return np.add.reduceat((columns * self._chances).T, start)[original[profile]]

    def _genetic_derivatives(self, given_entry: bool) -> tuple[Floats, Callable[[Bools], Floats]]:
        """`genetic_scores`, perhaps of all subjects, and `genetic_information`."""
        if self.sample.subject is not None:
            return self._derivatives_over_visits(self._limit)
        of_profiles, information = self._derivatives_of_profiles(self._limit, given_entry)
        merged, scores = self.sample.merged, self.expected(of_profiles.T)
        profile, size = merged.of_subject[: len(scores)], len(merged.first)
        if merged.completions is None:
            return scores, lambda is_counted: information(
                np.bincount(profile[is_counted], minlength=size).astype(float)
            )
        first, chances = merged.completions.start[merged.completions.original], self._chances

        def with_gaps(is_counted: Bools) -> Floats:
            """What is missing takes the variance of the score from the information."""
            subjects = np.bincount(profile[is_counted], minlength=size)[first] * chances
            lost = of_profiles.T * subjects @ of_profiles - scores[is_counted].T @ scores[is_counted]
            return information(subjects) - lost

        return scores, with_gaps

    def _derivatives_of_profiles(
        self, start: Start, given_entry: bool
    ) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Scores [profile, modifier], and from subjects [profile] to their information."""
        if isinstance(self.regression, TraitsRegression):
            return self.regression.genetic_derivatives(start.coefficients)
        modifiers, (_, net, curve) = self.regression.modifiers, self.design.residuals(self.regression, start)
        # Having survived to a delayed entry tells of the genotype too.
        slope = net if given_entry else self.design.log_densities(self.regression, start)[1]
        weight = np.maximum(-curve, 0) + (net - slope) ** 2
        return (modifiers * slope).T, lambda subjects: modifiers * (subjects * weight) @ modifiers.T

    def _derivatives_over_visits(self, start: Start) -> tuple[Floats, Callable[[Bools], Floats]]:
        """They are those of the intercept and the exposures, which sum over a subject's visits."""
        likelihood, scores = self._likelihood("independent"), np.zeros(self.regression.modifiers.shape)
        x, columns = likelihood.start(start), [0, *(1 + k for k in self.sample.interacting)]
        scores[:, likelihood.subjects.profile] = likelihood.scores(NULL, x)[:, columns].T
        half = likelihood.objective(NULL)(x)[1].half[np.ix_(columns, columns)]
        return scores.T[
            self.sample.merged.of_subject
        ], lambda is_counted: (-half - half.T) * is_counted.mean()

    def genetic_scores(self, given_entry: bool = False) -> Floats:
        """[genotyped subject, modifier]: the score at β = 0 of each modifier, for a term of ones.

        Those `given_entry` are a regression's, and have a mean of 0 whatever the covariates and the entry.
        """
        scores = self._derivatives(given_entry and self.sample.entry is not None)[0]
        return scores[: self.sample.genotyped.size].copy()

    def genetic_information(self, given_entry: bool = False) -> Callable[[Bools], Floats]:
        """From marks on subjects to their information [modifier, modifier]. It holds no model in memory."""
        return self._derivatives(given_entry and self.sample.entry is not None)[1]
