"""The methods that there are, each with its estimator and what it can bear."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from hapscan.engine.inference.estimator import Estimator, SharedFits
from hapscan.engine.inference.likelihood_ratio import LikelihoodRatios
from hapscan.engine.inference.robust import RobustFits, penalised, prospective, shrunk
from hapscan.engine.inference.shrinkage import shrink_each, shrink_together
from hapscan.engine.inference.triads.estimator import TriadTests
from hapscan.engine.inference.wald_methods import SandwichTests, ShrunkDependent


class MethodEntry(NamedTuple):
    """A line of the table."""

    estimator: Callable[[SharedFits], Estimator]
    # The others take a unit to be independent of a `condition` SNP, or to be passed on independently of it.
    allows_linkage: bool = False
    # The others take a reference panel's people for more controls.
    allows_foreign_panel: bool = False


METHODS = {
    "dependent": MethodEntry(partial(LikelihoodRatios, assumption="dependent"), allows_linkage=True),
    "independent": MethodEntry(partial(LikelihoodRatios, assumption="independent")),
    "stratified": MethodEntry(partial(LikelihoodRatios, assumption="stratified"), allows_linkage=True),
    "prospective": MethodEntry(
        partial(SandwichTests, estimate=prospective), allows_linkage=True, allows_foreign_panel=True
    ),
    "model-free": MethodEntry(
        partial(SandwichTests, estimate=RobustFits.model_free, is_steady=False, rests_on=()),
        allows_linkage=True,
        allows_foreign_panel=True,
    ),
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
