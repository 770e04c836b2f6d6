"""Compiling the kernels once, before jobs that run side by side need them."""

import numpy as np

from hapscan.engine.fitter import Fitter
from hapscan.engine.model import Model, Observations
from hapscan.engine.reference import PanelPeople, fit_panel, independent_families, untyped_unit
from hapscan.engine.tag_search import best_tags
from hapscan.engine.terms import SnpUnits, expected_carriers


def warm_up() -> None:
    """Fit small made-up units that between them call every kernel."""
    random = np.random.default_rng(0)
    size = 200
    calls = random.binomial(2, 0.4, (3, size)).astype(np.int8)
    outcome, covariates, haploid = (
        random.binomial(1, 0.5, size),
        random.normal(size=(size, 1)),
        np.zeros(size, bool),
    )
    nobody = np.full(size, -1)
    tagged = fit_panel(calls, PanelPeople(independent_families(nobody, nobody), haploid))
    unit = untyped_unit(calls[:2], haploid, tagged, spare=True)
    best_tags(np.eye(2, dtype=np.int64), np.full(2, 0.5), np.array([0.5, 0.0]), 1)
    SnpUnits(haploid)(calls[0])
    expected_carriers(unit, outcome)
    time = random.random(size)
    Fitter(Observations(outcome * 1.0, covariates, (0,), (0,)), Model()).fit(unit, ["dependent", "eb"])
    Fitter(Observations(outcome * 1.0, covariates, time=time + 1, entry=time), Model("cohort")).fit(
        unit, ["independent"]
    )
