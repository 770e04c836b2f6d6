"""What a sampling design contributes to the likelihood. As it stands, this is a random sample: Hu (2.5).

With F, the free distribution of the covariates, solved for, every design's log-likelihood is

    Σ_i log Σ_c Q_ic t_ic f_ic  -  Σ_i log D_i  +  mass × Σ_c μ_c,     F's jump at i = 1 / (mass × D_i).

The first sum is the *numerator*: Q_ic is the probability of class c together with subject i's calls, t_ic
the tilt and f_ic the outcome's density. The second is the *normaliser*: D_i = Σ_c t_ic (B_c + P_c r_ic).
P_c is the class's probability, and B_c is the multiplier μ_c under `dependent` and P_c otherwise. The design
sets r, which is 0 here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.engine.model.effects import Regression
from hapscan.engine.model.index import Factor, Parameter, ParameterIndex
from hapscan.engine.model.kernels.cells import BoxedRows, Cells, Profiles
from hapscan.engine.model.kernels.density import EXP_Y_ETA, log_density
from hapscan.engine.model.kernels.mixture import SCORES, add_mixture
from hapscan.engine.model.monomials import Monomials
from hapscan.engine.model.outcomes import Family
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.engine.numerics.derivatives import Derivatives
from hapscan.engine.numerics.jit import box
from hapscan.engine.numerics.solver import Solver, maximise

# A term of a log-likelihood that is not compiled. It adds its derivatives at the natural parameters.
Part = Callable[[Derivatives, Floats], float]

Terms = tuple[list[Monomials], list[Monomials]]  # Those of D without the density, and those with it.

NO_TIMES: Ints = np.empty(0, dtype=np.int64)


class Start(NamedTuple):
    """Values of the parameters that are not genetic."""

    coefficients: Floats  # α
    design: Floats
    hazards: Floats = np.empty(0)  # log Λ at each event time.
    chain: Floats = np.zeros(1)  # A single zero serves for any number.


class Numerator:
    """The first sum, in a model that uses the first `used` of `features` [feature, profile]."""

    def __init__(self, regression: Regression, features: Floats, tilts: int, used: int) -> None:
        self.regression, merged = regression, regression.sample.merged
        self.profiles = Profiles(
            features, regression.columns, merged.outcome, merged.exit, regression.family.density
        )

    def parts(self, cells: Cells) -> tuple[BoxedRows, list[Part]]:
        """One unit's rows for the kernel, and any parts that the kernel cannot sum."""
        return box((self.profiles, cells.subjects)), []

    def add_scores(self, scores: Floats, out: Derivatives, x: Floats, cells: Cells) -> None:
        """Add one subject's gradient to each row of `scores` [row, dense], and the derivatives to `out`."""
        self.add_rows(out, x, cells, SCORES, scores)

    def add_rows(self, out: Derivatives, x: Floats, cells: Cells, task: int, by_row: Floats) -> None:
        """As `add_mixture`, for the tasks LOG_TOTALS and SCORES."""
        add_mixture(out, x, self.profiles, *cells, task, by_row)


@dataclass(frozen=True)
class Design:
    """How the subjects were sampled. It holds no data: a method is given the sample or its regression."""

    settings: ModelSettings
    trait: Family  # What `settings.family` names. Only a cross-sectional study has that choice.

    numerator: ClassVar[type[Numerator]] = Numerator
    whole_numerator: ClassVar[type[Numerator]] = Numerator  # With nothing `factored_out`.
    parameters: ClassVar[int] = 0  # How many it adds, from `ParameterIndex.design` on.
    is_retrospective: ClassVar[bool] = False  # Subjects were chosen by their outcome.
    has_score_tests: ClassVar[bool] = True  # Its tests compare subjects with each other.
    has_intercept: ClassVar[bool] = True
    reports_intercept: ClassVar[bool] = True
    fixes_intercept: ClassVar[bool] = False  # A constraint determines it.
    absorbs_scale: ClassVar[bool] = False  # A parameter of the design makes P_c sum to one.
    factorises: ClassVar[bool] = False  # Its cells are exponential in η, so `factorised` can sum them.
    has_single_maximisation: ClassVar[bool] = True  # `solver` is plain `maximise`.

    @staticmethod
    def serves(settings: ModelSettings) -> bool:
        """Whether this is the design that `settings` describe."""
        return settings.design == "cross-sectional" and not (settings.repeated or settings.has_traits)

    @cached_property
    def family(self) -> Family:
        return self.trait

    def regression(self, sample: Sample) -> Regression:
        return Regression(sample, self.family, self.has_intercept, {})

    def status(self, sample: Sample) -> Ints | None:
        """[subject]: 1 for a case or an event, if the outcome is one."""
        return sample.outcome.astype(np.int64) if self.family.is_binary else None

    def mass(self, sample: Sample) -> Floats:
        """[profile]: what a subject adds to the mass."""
        return np.ones(len(sample.merged.first))

    def factored_out(self, regression: Regression) -> Floats:
        """[column, profile]: the gradient in α of any factor that `numerator` leaves out."""
        return np.zeros(regression.columns.shape)

    def normaliser_profiles(self, regression: Regression, features: Floats) -> Profiles:
        """What r depends on. The density is that of r."""
        zeros = np.zeros(features.shape[1])
        return Profiles(features, regression.columns[:0], zeros, NO_TIMES, EXP_Y_ETA)

    def normaliser_terms(self, index: ParameterIndex, base: Monomials, population: Monomials) -> Terms:
        """D, from B (`base`) and P (`population`)."""
        return [base], []

    def factors(self, regression: Regression, index: ParameterIndex) -> list[Factor]:
        """What the likelihood has besides the three sums."""
        return self.family.factors(regression.sample, index.effects - 1)

    def constraints(self, index: ParameterIndex, is_dependent: bool) -> list[int]:
        """The parameters that are solved for, and not maximised over."""
        return []

    def first_guess(self, regression: Regression) -> Start:
        """A start for the model without genes."""
        coefficients = np.zeros(len(regression.columns))
        coefficients[0] = self.family.intercept(regression.sample.outcome_moments[0])
        for place, (_, start) in enumerate(regression.added.values(), start=-len(regression.added)):
            coefficients[place] = start
        return Start(coefficients, np.zeros(self.parameters))

    def complete_start(self, regression: Regression, fitted: Start) -> Start:
        """The start of every unit, given the fit of the model without genes."""
        return fitted

    def log_densities(self, regression: Regression, start: Start) -> Floats:
        """[3, profile]: the outcome's log-likelihood without genes, and its first two derivatives in η."""
        predictor = start.coefficients @ regression.columns
        return log_density(self.family.density, regression.sample.merged.outcome, predictor)

    def residuals(self, regression: Regression, start: Start) -> Floats:
        """[3, profile]: the same, given whatever a subject needed to be sampled."""
        return self.log_densities(regression, start)

    def solver(self, sample: Sample, index: ParameterIndex) -> Solver:
        return maximise

    def describe(self, index: ParameterIndex, x: Floats) -> list[Parameter]:
        """Those of its parameters that the user sees."""
        return []
