"""An unknown prevalence, estimated by its profile likelihood (Spinka §3.3).

The prevalence and the intercept determine each other, so this is the profile of the intercept.
"""

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.cells import Runs
from hapscan.engine.likelihood import Likelihood
from hapscan.engine.newton import newton_step
from hapscan.engine.outcome import expit, logit
from hapscan.engine.solver import OK, Solution, maximise
from hapscan.engine.starts import set_prevalence

FLAT, AT_BOUND = "flat_prevalence_profile", "prevalence_at_bound"

_GRID = 6
_HALF_CRITICAL = 1.9207  # Half the 95% point of chi-squared on one degree of freedom.


def profile_prevalence(
    likelihood: Likelihood, runs: Runs, model: str, start: Floats
) -> tuple[Solution, list[str]]:
    """The best fit within the bounds, and notes on the profile.

    At an interior maximum the prevalence is the last row of the information, so that standard errors
    allow for its having been estimated. At a bound it is taken as known.
    """
    from scipy.optimize import minimize_scalar

    objective, free = likelihood.objective(runs, model), likelihood.free(model)
    fits: dict[float, Solution] = {}

    def loss(log_odds: float) -> float:
        fitted = [known for known, fit in fits.items() if fit.status == OK]
        nearest = fits[min(fitted, key=lambda known: abs(known - log_odds))].x if fitted else start
        fit = fits[log_odds] = maximise(objective, free, set_prevalence(likelihood, nearest, expit(log_odds)))
        return -fit.value if fit.status == OK else 1e300

    lowest, highest = map(logit, likelihood.sample.model.prevalence_bounds)
    grid = np.linspace(lowest, highest, _GRID)
    place = int(np.argmin([loss(log_odds) for log_odds in grid]))
    if failed := [fit for fit in fits.values() if fit.status != OK]:
        return failed[0], []
    values = [fit.value for fit in fits.values()]
    if np.ptp(values) > 1e-6:
        bracket = grid[max(place - 1, 0)], grid[min(place + 1, _GRID - 1)]
        minimize_scalar(loss, bounds=bracket, method="bounded", options={"xatol": 1e-3})
    log_odds = max((known for known in fits if fits[known].status == OK), key=lambda known: fits[known].value)
    best = fits[log_odds]
    notes = [FLAT] if best.value - min(values) < _HALF_CRITICAL else []
    if min(log_odds - grid[0], grid[-1] - log_odds) < 5e-3:
        return best, [*notes, AT_BOUND]
    wider = free._replace(outer=np.r_[free.outer, likelihood.layout.prevalence])
    step = newton_step(objective(best.x)[1], wider, np.empty(0))
    return (best._replace(information=step.information) if step.definite else best), notes
