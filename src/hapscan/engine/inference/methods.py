"""The methods that there are, each with its estimator and what it can bear."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from hapscan.engine.inference.estimator import Estimator, SharedFits
from hapscan.engine.inference.likelihood_ratio import LikelihoodRatios
from hapscan.engine.inference.regression import OrdinaryRegression
from hapscan.engine.inference.robust import RobustFits, penalised, prospective, shrunk
from hapscan.engine.inference.shrinkage import shrink_each, shrink_together
from hapscan.engine.inference.triads.estimator import TriadTests
from hapscan.engine.inference.wald_methods import SandwichTests, ShrunkDependent


class MethodEntry(NamedTuple):
    """A line of the table."""

    estimator: Callable[[SharedFits], Estimator]
    # What it takes genes and exposures to be, or None for a regression. Shrinkage can gain no more than
    # `independent` does.
    assumption: str | None = "independent"
    is_screened: bool = False  # Otherwise no score test stands in for its own, and every fit is exact.
    # The others take a unit to be independent of a `condition` SNP, or to be passed on independently of it.
    allows_linkage: bool = False
    # The others take a reference panel's people for more controls.
    allows_foreign_panel: bool = False


def _likelihood(assumption: str) -> MethodEntry:
    estimator = partial(LikelihoodRatios, assumption=assumption)
    return MethodEntry(estimator, assumption, is_screened=True, allows_linkage=assumption != "independent")


def _regression(estimator: Callable[[SharedFits], Estimator]) -> MethodEntry:
    """A method that is an ordinary regression when phases are known."""
    return MethodEntry(estimator, None, is_screened=True, allows_linkage=True, allows_foreign_panel=True)


METHODS = {
    "dependent": _likelihood("dependent"),
    "independent": _likelihood("independent"),
    "stratified": _likelihood("stratified"),
    "prospective": _regression(partial(SandwichTests, estimate=prospective)),
    "model-free": _regression(
        partial(SandwichTests, estimate=RobustFits.model_free, is_steady=False, rests_on=())
    ),
    "regression": _regression(OrdinaryRegression),
    "eb": MethodEntry(partial(SandwichTests, estimate=partial(shrunk, shrink_each))),
    "eb-multivariate": MethodEntry(
        partial(SandwichTests, estimate=partial(shrunk, shrink_together), is_steady=False)
    ),
    "lasso": MethodEntry(partial(SandwichTests, estimate=partial(penalised, 1))),
    "ridge": MethodEntry(partial(SandwichTests, estimate=partial(penalised, 2))),
    "eb-dependent": MethodEntry(ShrunkDependent),
    "combined": MethodEntry(partial(TriadTests, method="combined")),
    "transmission": MethodEntry(partial(TriadTests, method="transmission")),
    "unrelated": MethodEntry(partial(TriadTests, method="unrelated"), allows_linkage=True),
}
