"""The arrays that describe a sum over classes of diplotypes.

A class holds the diplotypes that have the same genetic terms. For a row i (a subject) and an entry
e (a class c that its genotypes allow), the *cell* is

    Q_e × exp(τ_ic) × f(y_i | η_ic):

the entry's probability, the covariate tilt and the outcome's density. τ and the genetic part of η
are sums of the row's features times coefficients of the class.
"""

from typing import NamedTuple

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.outcome import Law
from hapscan.engine.polynomial import Polynomials


class Profiles(NamedTuple):
    """The distinct combinations of outcome and covariates, one a column."""

    features: Floats  # Those of the tilt, then those that multiply the genetic terms.
    covariates: Floats  # Their coefficients are the first parameters.
    outcome: Floats
    hazard: Ints  # In a cohort, the index of the cumulative hazard, or -1 before the first event.
    law: Law


class Runs(NamedTuple):
    """Rows in order of genotype pattern: pattern p has rows `start[p]:start[p + 1]`."""

    start: Ints
    profile: Ints
    counts: Floats  # Subjects in the row, negative where their term is subtracted.


class Entries(NamedTuple):
    """The classes that each pattern allows: pattern p has entries `start[p]:start[p + 1]`."""

    start: Ints
    klass: Ints
    has_outcome: Bools  # Otherwise f = 1.
    probability: Polynomials


class Loadings(NamedTuple):
    """Class c's coefficient of feature f is Σ_k load[c, f, k] × x[parameter[c, f, k]]."""

    parameter: Ints
    load: Floats
    tilts: int  # Features of the tilt.
    used: int  # Features in the model at hand; the coefficients of the others are zero.
