"""The three methods of a triad study, for a typed SNP or a window."""

from functools import cache

import numpy as np

from hapscan.base.statuses import Note, Status
from hapscan.engine.genetics.transmissions import MarkerTrios
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.estimates import Details, Estimates
from hapscan.engine.inference.estimator import Estimator, SharedFits
from hapscan.engine.inference.triads.combine import Hybrid
from hapscan.engine.inference.triads.haplotypes import window_hybrid
from hapscan.engine.inference.triads.markers import Column, MarkerModel, PseudoSiblings
from hapscan.engine.inference.triads.significance import hybrid_estimates
from hapscan.engine.model.effects import code_copies
from hapscan.engine.model.null import NullModel


def _marker_model(null: NullModel) -> MarkerModel:
    """The tested SNP is marker 0. Those that it is conditioned on follow, since parents pass them on too."""
    sample, plain = null.sample, null.sample.covariates.shape[1] - null.sample.conditions
    adjusted = [Column(covariate=k) for k in range(plain)]
    adjusted += [Column(((1 + k, (0.0, 1.0, 2.0)),)) for k in range(sample.conditions)]
    if sample.adds_sex:
        adjusted.append(Column(covariate=plain))
    codes = [
        (0, tuple(values))
        for values in code_copies(np.arange(3)[:, None], null.design.settings.mode).T.tolist()
    ]
    modifiers = [Column(), *(adjusted[k] for k in sample.interacting)]
    columns = [
        Column(),
        *adjusted,
        *(Column((code, *by.codes), by.covariate) for by in modifiers for code in codes),
    ]
    covariates = np.column_stack([sample.covariates[:, :plain], sample.haploid])
    first_tested = 1 + len(adjusted)
    family = np.arange(sample.size) if sample.family is None else sample.family
    return MarkerModel(sample.outcome, covariates, family, columns, first_tested, first_tested + len(codes))


def _hybrid(shared: SharedFits, unit: Unit) -> Hybrid | Status:
    model, triads = shared.prepared(_marker_model, shared.null), unit.triads
    assert triads is not None
    if not isinstance(triads, MarkerTrios):
        return window_hybrid(shared.null, model.family, unit, triads)
    calls, trios, imputable, seed = triads
    random = cache(lambda: np.random.default_rng(seed))
    return model.hybrid(
        calls, trios, imputable, shared.null.design.settings.imputations, PseudoSiblings(), random
    )


class TriadTests(Estimator):
    """`transmission` compares cases with parents, `unrelated` with controls, and `combined` with both."""

    def __init__(self, shared: SharedFits, method: str) -> None:
        super().__init__(shared)
        self.method = method

    @property
    def tests(self) -> list[str]:
        return [*super().tests, "heterogeneity"] if self.method == "combined" else super().tests

    def fit_unit(self, unit: Unit) -> Estimates:
        if isinstance(hybrid := self.shared.once(_hybrid, self.shared, unit), Status):
            return self.or_status(NoUnit(hybrid))
        estimates, sample = hybrid_estimates(hybrid, self.method)._replace(unit=unit), self.null.sample
        if hybrid.is_within_families(self.method) and sample.covariates.shape[1] > sample.conditions:
            return estimates._replace(notes=(*estimates.notes, Note.COVARIATES_NOT_ESTIMABLE))
        return estimates

    def details(self, unit: Unit, estimates: Estimates) -> Details:
        hybrid = self.shared.once(_hybrid, self.shared, unit)
        assert isinstance(hybrid, Hybrid)
        whole = {model: hybrid.reported(self.method, model) for model in estimates.effects}
        return super().details(unit, estimates._replace(effects=whole))
