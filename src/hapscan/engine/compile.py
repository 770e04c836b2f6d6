"""Compiling the kernels once, before jobs that run side by side need them."""

import numpy as np

from hapscan.engine.fitter import Fitter, UnitFits
from hapscan.engine.model import Model, Observations
from hapscan.engine.model_free import ModelFree
from hapscan.engine.reference import PanelPeople, fit_panel, independent_families, untyped_unit
from hapscan.engine.tag_search import best_tags
from hapscan.engine.terms import SnpUnits, expected_carriers
from hapscan.engine.triads.markers import Column, MarkerModel, PseudoSiblings
from hapscan.engine.triads.significance import hybrid_result
from hapscan.engine.triads.transmissions import Trios


def warm_up() -> None:
    """Fit small made-up units that between them call every kernel."""
    random, size = np.random.default_rng(0), 200
    calls = random.binomial(2, 0.4, (3, size)).astype(np.int8)
    status, covariates = random.binomial(1, 0.5, size), random.normal(size=(size, 1))
    haploid, nobody, time = np.zeros(size, dtype=bool), np.full(size, -1), random.random(size)
    tagged = fit_panel(calls, PanelPeople(independent_families(nobody, nobody), haploid))
    unit = untyped_unit(calls[:2], haploid, tagged, spare=True)
    snp = SnpUnits(haploid)(calls[0])
    assert snp is not None
    best_tags(np.eye(2, dtype=np.int64), np.full(2, 0.5), np.array([0.5, 0.0]), 1)
    expected_carriers(unit, status)

    outcome = status.astype(float)
    fits = UnitFits(Fitter(Observations(outcome, covariates, (0,), (0,)), Model()), snp)
    fits.result("eb-dependent")
    fits.result("eb")
    untyped = UnitFits(fits.fitter, unit).robust
    ModelFree(untyped.sandwich, untyped.independent.start)
    Fitter(Observations(outcome, covariates, time=time + 1, entry=time), Model("cohort"))
    Fitter(Observations(time, covariates, subject=np.arange(size) // 2), Model("cross-sectional"))

    child = calls[:1, status == 1]
    trios = Trios(
        child, np.ones_like(child), np.where(child == 1, -1, child), np.zeros(child.shape, dtype=bool)
    )
    model = MarkerModel(
        outcome, covariates, np.arange(size), [Column(), Column(((0, (0.0, 1.0, 2.0)),))], 1, 2
    )
    hybrid = model.hybrid(calls[:1], trios, np.ones(1, dtype=bool), 2, PseudoSiblings(), lambda: random)[0]
    hybrid_result(hybrid, "combined")
