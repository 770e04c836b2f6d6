"""A cohort study, Hu (2.9).

The baseline hazard Λ is a step function with one jump at each distinct event time. Its parameters are log Λ
at those times, whose block of the Hessian is tridiagonal.
"""

from functools import cached_property

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.designs.base import Design, Start, Terms
from hapscan.engine.model.effects import Regression
from hapscan.engine.model.index import Factor, ParameterIndex
from hapscan.engine.model.kernels.cell_values import NO_HAZARD
from hapscan.engine.model.kernels.cells import Profiles
from hapscan.engine.model.kernels.density import log_density
from hapscan.engine.model.monomials import Monomials
from hapscan.engine.model.outcomes import Family, Transformation
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.numerics.polynomial import polynomial


class Cohort(Design):
    """Everyone is followed from time zero."""

    has_intercept = False

    @staticmethod
    def serves(settings: ModelSettings) -> bool:
        return settings.design == "cohort" and not settings.delayed_entry

    @cached_property
    def family(self) -> Family:
        return Transformation(float(self.settings.r))

    def first_guess(self, regression: Regression) -> Start:
        """Λ is the Nelson-Aalen estimate."""
        merged, (_, events), r = regression.sample.merged, regression.sample.events, self.settings.r

        def reaching(last_time: Ints) -> Floats:
            return np.cumsum(np.bincount(last_time + 1, merged.subjects, len(events) + 1)[::-1], dtype=float)[
                ::-1
            ][1:]

        at_risk = reaching(merged.exit) - (reaching(merged.entry) if len(merged.entry) else 0)
        cumulative = np.cumsum(events / at_risk)
        hazards = np.log(cumulative) if r == 0 else r * cumulative + np.log(-np.expm1(-r * cumulative) / r)
        return Start(np.zeros(len(regression.columns)), np.ones(self.parameters), hazards)

    def _up_to(self, last_time: Ints, event: Floats, regression: Regression, start: Start) -> Floats:
        predictor = start.coefficients @ regression.columns + np.append(start.hazards, NO_HAZARD)[last_time]
        return log_density(self.family.density, event, predictor)

    def log_densities(self, regression: Regression, start: Start) -> Floats:
        merged = regression.sample.merged
        return self._up_to(merged.exit, merged.outcome, regression, start)


class DelayedEntry(Cohort):
    """Subjects had to survive until they entered: r = λ S(entry | η), and λ is 1 / P(that survival).

    B is absent unless the method is `dependent`.
    """

    parameters = 1
    absorbs_scale = True

    @staticmethod
    def serves(settings: ModelSettings) -> bool:
        return settings.design == "cohort" and settings.delayed_entry

    def normaliser_profiles(self, regression: Regression, features: Floats) -> Profiles:
        merged = regression.sample.merged
        return Profiles(features, regression.columns, 0 * merged.outcome, merged.entry, self.family.density)

    def normaliser_terms(self, index: ParameterIndex, base: Monomials, population: Monomials) -> Terms:
        return [base.times(1.0)], [population.times(1.0, index.design)]

    def factors(self, regression: Regression, index: ParameterIndex) -> list[Factor]:
        return [Factor(polynomial([1.0], [[index.design]]), self.mass(regression.sample))]

    def constraints(self, index: ParameterIndex, is_dependent: bool) -> list[int]:
        return [index.design] if is_dependent else []

    def _until_entry(self, regression: Regression, start: Start) -> Floats:
        merged = regression.sample.merged
        return self._up_to(merged.entry, 0 * merged.outcome, regression, start)

    def complete_start(self, regression: Regression, fitted: Start) -> Start:
        sample, survival = regression.sample, np.exp(self._until_entry(regression, fitted)[0])
        return fitted._replace(design=np.array([sample.merged.subjects @ (1 / survival) / sample.size]))

    def residuals(self, regression: Regression, start: Start) -> Floats:
        return self.log_densities(regression, start) - self._until_entry(regression, start)
