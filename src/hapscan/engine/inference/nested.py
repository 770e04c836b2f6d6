"""The null, main and interaction models of one likelihood, each fitted from the one before."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack

from hapscan.base.arrays import Floats
from hapscan.base.statuses import OK, Note, Status
from hapscan.engine.inference.estimates import Effects
from hapscan.engine.model.likelihood import Likelihood
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.panel import panel_loss
from hapscan.engine.model.settings import NULL
from hapscan.engine.numerics.elimination import invert
from hapscan.engine.numerics.solver import Objective, Point, Solution, maximise

_OVERRULED = 5.41  # In log-likelihood: half the 99.9% point of chi-squared on one degree of freedom.
_FEW_COLUMNS = 2
_COLLINEAR = 1e4  # A variance inflation that leaves three digits of single precision.
_MARGIN = 10.0  # LAPACK can underrate a norm.
_SMALL_SYSTEM = 32  # Beyond it, LAPACK is worth its call.
_HUGE_TILT = 5.0  # Per standard deviation of a covariate.


@dataclass(frozen=True, eq=False)
class NestedFits:
    """The solution of each model. After one that failed, the larger ones share its solution."""

    null: NullModel
    likelihood: Likelihood
    start: Floats
    solutions: dict[str, Solution]
    notes: tuple[Note, ...] = ()
    _covariances: dict[str, Floats] = field(default_factory=dict, init=False)
    _roots: dict[str, Floats] = field(default_factory=dict, init=False)

    @property
    def smallest(self) -> str:
        return next(iter(self.solutions))

    @property
    def largest(self) -> str:
        return self.null.regression.models[-1]

    def objective(self, model: str, factored: bool = True) -> Objective:
        penalised = Note.DEPENDENCE_PENALISED in self.notes
        return self.likelihood.objective(model, factored=factored, penalised=penalised)

    def root(self, model: str) -> Floats:
        """The lower Cholesky factor of the information, which is that of a maximum and so definite."""
        if model not in self._roots:
            self._roots[model] = lapack.dpotrf(self.solutions[model].information.T, lower=True)[0]
        return self._roots[model]

    def covariance(self, model: str) -> Floats:
        """[outer, outer]: that of the model's outer parameters."""
        if model not in self._covariances:
            if len(information := self.solutions[model].information) <= _SMALL_SYSTEM:
                self._covariances[model] = invert(information)
            else:
                lower = lapack.dpotri(self.root(model), lower=True)[0]
                self._covariances[model] = lower + lower.T - np.diag(lower.diagonal())
        return self._covariances[model]

    def effect_slopes(self, model: str) -> tuple[Floats, Floats]:
        """β on the user's scale [k], and its slopes in the outer parameters [k, outer]."""
        index, solution = self.likelihood.index, self.solutions[model]
        values, slopes = self.null.regression.on_user_scale(model, index.columns, solution.x)
        first = int(self.null.design.fixes_intercept)  # Then the intercept is not among the outer parameters.
        in_outer = np.zeros((len(values) - index.effects, len(solution.information)))
        in_outer[:, : len(values) - first] = slopes[index.effects :, first:]
        return values[index.effects :], in_outer

    def effects(self, model: str) -> Effects:
        """The genetic coefficients of a model that was fitted."""
        beta, slopes = self.effect_slopes(model)
        if slopes.shape[1] <= _SMALL_SYSTEM:
            return Effects(beta, slopes.dot(self.covariance(model)).dot(slopes.T))
        whitened = lapack.dtrtrs(self.root(model), slopes.T, lower=True)[0]
        return Effects(beta, whitened.T @ whitened)

    def tilt_rows(self, model: str) -> slice:
        """Where ζ is among the outer parameters."""
        stop = self.solutions[model].free.slopes
        return slice(stop - len(self.likelihood.formula.tilts), stop)

    def overrules_panel(self, model: str) -> bool:
        """Whether the fit has moved the untyped allele onto haplotypes against the panel's evidence.

        The study is much larger than the panel, so a strong signal at a tag can do that. The estimate
        then belongs to an allele that the likelihood has partly made up.
        """
        likelihood, solution = self.likelihood, self.solutions[model]
        panel, families = likelihood.unit.diplotypes.panel, likelihood.formula.panel
        if panel is None or families is None or solution.status != OK:
            return False
        frequencies = slice(likelihood.index.frequencies, likelihood.formula.dense)
        return (
            panel_loss(panel, families, frequencies, *map(likelihood.natural, (solution.x, self.start)))
            > _OVERRULED
        )

    def at_limits(self) -> "NestedFits":
        """The same, with the models in which only genetic coefficients ran away taken as fitted.

        If nobody in a group carries a term, its coefficients run away, but the likelihood rises to a finite
        limit. The likelihood ratio at that limit is a valid test, and the other terms keep their estimates.
        """
        if self.solutions[self.largest].status == OK:
            return self
        before, solutions = self.solutions[NULL], dict(self.solutions)
        if before.status != OK or not self.null.design.has_single_maximisation:
            return self
        start = before.x
        for model in self.null.regression.models[1:]:
            solution = self.solutions[model]
            if solution is before:  # It was not tried.
                solution = maximise(self.objective(model), self.likelihood.free(model), start)
            if solution.status == OK:
                start = solution.x
            elif min(solution.infinite, default=-1) < self.likelihood.index.effects:
                break
            solutions[model], before = solution._replace(status=OK), solution
        return replace(self, solutions=solutions)


def _fit_models(
    null: NullModel, likelihood: Likelihood, penalised: bool, effects_only: bool = False
) -> NestedFits:
    models, first = null.regression.models[int(effects_only) :], likelihood.start(null.start)
    # For a SNP or with many ζ, the largest model's derivatives cost little more, so all share them.
    is_shared = likelihood.index.columns <= _FEW_COLUMNS or likelihood.is_factorised
    shared = (
        likelihood.objective(models[-1], penalised=penalised, strict=not effects_only) if is_shared else None
    )
    solve = null.design.solver(null.sample, likelihood.index)
    start: Floats | Point = first
    solutions: dict[str, Solution] = {}
    for model in models:
        objective = shared or likelihood.objective(model, penalised=penalised)
        solution = solutions[model] = solve(objective, likelihood.free(model), start, model != NULL)
        if solution.status != OK:  # A larger model has the same fault.
            solutions = dict.fromkeys(models, solution) | solutions
            break
        start = solution.last if shared and solution.last else solution.x
    notes = (*solution.notes, Note.DEPENDENCE_PENALISED) if penalised else solution.notes
    fits = NestedFits(null, likelihood, first, solutions, notes)
    for model in models if effects_only else ():
        if _is_unsure(fits, model):
            solutions[model] = solutions[model]._replace(status=Status.SINGULAR)
    return fits


def _dependence_ran_away(fits: NestedFits) -> bool:
    """Whether a fit failed, and ζ may be infinite even without a genetic effect."""
    smallest, tilts = fits.solutions[fits.smallest], fits.likelihood.formula.tilts
    if not len(tilts) or fits.solutions[fits.largest].status == OK:
        return False
    return smallest.status != OK or np.abs(smallest.x[tilts]).max() > _HUGE_TILT


def _is_unsure(fits: NestedFits, model: str) -> bool:
    """Whether it was fitted, but rounding may have hidden a direction in which it runs away."""
    if (solution := fits.solutions[model]).status != OK or not fits.likelihood.is_factorised:
        return False
    diagonal = solution.information.diagonal()
    # The norm of the inverse of the correlations bounds every inflation, and is quick to estimate.
    if lapack.dpocon(fits.root(model) / np.sqrt(diagonal)[:, None], 1.0, "L")[0] * _COLLINEAR > _MARGIN:
        return False
    return not (fits.covariance(model).diagonal() * diagonal < _COLLINEAR).all()


def fit_nested(null: NullModel, likelihood: Likelihood, effects_only: bool = False) -> NestedFits:
    """Fit each model, and again with a faint penalty on ζ if that is what failed.

    With `effects_only` no likelihood ratio is wanted, and the fit is a quick one, which may fail where the
    other would not. It has no null model, and of several peaks takes the one that is cheapest to reach.
    """
    fits = _fit_models(null, likelihood, False, effects_only)
    if null.design.has_single_maximisation and _dependence_ran_away(fits):
        retried = _fit_models(null, likelihood, True, effects_only)
        if retried.solutions[retried.smallest].status == OK:
            fits = retried
    return fits
