"""Compiling the kernels once, before jobs that run side by side need them."""

from dataclasses import replace

import numpy as np

from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.tags import best_tags
from hapscan.engine.genetics.terms import snp_unit
from hapscan.engine.genetics.transmissions import MarkerTrios, Trios
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.genetics.untyped import (
    PanelPeople,
    fit_panel,
    independent_families,
    phase_tags,
    untyped_unit,
)
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings


def warm_up() -> None:
    """Fit small made-up units that between them call every kernel."""
    random, size, alleles = np.random.default_rng(0), 200, [("A", "G")] * 3
    calls = random.binomial(2, 0.4, (3, size)).astype(np.int8)
    calls[2, 20:] = calls[0, 20:]  # The untyped SNP needs a tag.
    status, covariates = random.binomial(1, 0.5, size).astype(float), random.normal(size=(size, 1))
    haploid, nobody, time = np.zeros(size, dtype=bool), np.full(size, -1), random.random(size)
    tagged = fit_panel(calls, PanelPeople(independent_families(nobody, nobody), haploid))
    untyped = untyped_unit(phase_tags(calls[:2], haploid, spare=True), tagged, alleles, spare=True)
    snp = snp_unit(calls[0], haploid, alleles[0])
    assert isinstance(snp, Unit)
    best_tags(np.eye(2, dtype=np.int64), np.full(2, 0.5), np.array([0.5, 0.0]), 1)

    sample = Sample(status, covariates, haploid, (0,), (0,), ("x",), ("x",))
    fit_units(
        sample, choose_design(ModelSettings()), [snp, untyped], ["eb-dependent", "eb", "prospective"], None
    )
    fit_units(sample, choose_design(ModelSettings()), [snp], ["stratified"], Remedies(0, True, 1e-4))
    cohort = choose_design(ModelSettings("cohort", delayed_entry=True))
    fit_units(replace(sample, time=time + 1, entry=time), cohort, [snp], ["dependent"], None)

    child = calls[:1, status == 1]
    trios = Trios(
        child, np.ones_like(child), np.where(child == 1, -1, child), np.zeros(child.shape, dtype=bool)
    )
    in_triads = replace(snp, triads=MarkerTrios(calls[:1], trios, np.ones(1, dtype=bool), [0]))
    fit_units(sample, choose_design(ModelSettings("triads")), [in_triads], ["combined"], None)
