"""The arrays that describe a sum over classes of diplotypes.

A class holds the diplotypes that have the same genetic terms. For a row i (a subject) and an entry
e (a class c that its genotypes allow), the *cell* is

    Q_e × exp(τ_ic) × f(y_i | η_ic):

the entry's probability, the covariate tilt and the outcome's density. τ and the genetic part of η
are sums of the row's features times coefficients of the class.
"""

from typing import NamedTuple

import numpy as np

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.engine.model.kernels.density import Density
from hapscan.engine.numerics.jit import Box
from hapscan.engine.numerics.polynomial import Polynomials


class Profiles(NamedTuple):
    """The distinct combinations of outcome and covariates, one a column."""

    features: Floats  # [feature, profile]: those of the tilt, then those that multiply the genetic terms.
    covariates: Floats  # [column, profile]. Their coefficients are the first parameters.
    outcome: Floats  # [profile]
    hazard: Ints  # [profile] in a cohort: the index of the cumulative hazard, or -1 before the first event.
    density: Density


class SubjectRows(NamedTuple):
    """The subjects in order of genotype pattern, with a row for all who share a pattern and a profile."""

    start: Ints  # Pattern p has the rows `start[p]:start[p + 1]`.
    profile: Ints  # [row]
    counts: Floats  # [row]: its subjects, negative where their term is subtracted.

    def only(self, is_kept: Bools) -> "SubjectRows":
        start = np.append(0, is_kept.cumsum())[self.start]
        return SubjectRows(start, self.profile[is_kept], self.counts[is_kept])


class Entries(NamedTuple):
    """The classes that each pattern allows: pattern p has entries `start[p]:start[p + 1]`."""

    start: Ints
    klass: Ints  # [entry]
    has_outcome: Bools  # [entry]. Otherwise f = 1.
    probability: Polynomials  # Q, one for each entry.


# A numerator's subjects, in the form that is cheapest to pass to a kernel.
BoxedRows = Box[tuple[Profiles, SubjectRows]]


class Loadings(NamedTuple):
    """Class c's coefficient of feature f is Σ_k load[c, f, k] × x[parameter[c, f, k]]."""

    parameter: Ints
    load: Floats
    tilts: int  # Features of the tilt.
    used: int  # Features in the model at hand; the coefficients of the others are zero.


class Cells(NamedTuple):
    """One unit's cells, but for the profiles."""

    subjects: SubjectRows
    entries: Entries
    loadings: Loadings
