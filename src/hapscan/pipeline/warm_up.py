"""Compiling the kernels that every scan needs, before the jobs fan out. Others are compiled at first use."""

import multiprocessing
import os

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.snps import snp_unit
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.genetics.untyped import phase_tags
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.likelihood import Likelihood
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import MAIN, ModelSettings
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.elimination import invert
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import maximise

_SIZE = 200
_CALLS = np.random.default_rng(0).binomial(2, 0.4, (2, _SIZE)).astype(np.int8)


def _made_up() -> tuple[Sample, Unit]:
    random, haploid = np.random.default_rng(1), np.zeros(_SIZE, dtype=bool)
    status, covariates = random.binomial(1, 0.5, _SIZE).astype(float), random.normal(size=(_SIZE, 1))
    snp = snp_unit(_CALLS[0], haploid, ("A", "G"))
    assert isinstance(snp, Unit)
    return Sample(status, covariates, haploid, (0,), (0,), ("x",), ("x",)), snp


def _parabola(x: Floats) -> tuple[float, Derivatives]:
    return -float(x @ x), zero_derivatives(1)._replace(gradient=-2 * x, half=-np.eye(1))


def _compile_ahead() -> None:
    """What `warm_up` needs after the likelihood, which takes longest, and then what windows need."""
    invert(maximise(_parabola, FreeParameters(np.arange(1), np.arange(0), 1), np.ones(1)).information)
    (sample, snp), design = _made_up(), choose_design(ModelSettings())
    phase_tags(_CALLS, sample.haploid, spare=True)
    null = NullModel(sample, design)
    likelihood = Likelihood(null.joint("stratified"), snp)
    likelihood.is_factorised, start = True, likelihood.start(design.first_guess(null.regression))
    maximise(likelihood.objective(MAIN, strict=False), likelihood.free(MAIN), start)


def warm_up() -> None:
    """Screen and fit a made-up SNP. A second core, if there is one, works ahead."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
    ahead = multiprocessing.get_context("fork").Process(target=_compile_ahead, daemon=True)
    if cores > 1:
        ahead.start()
    sample, snp = _made_up()
    for exact_below in (1.0, 1e-4):
        fit_units(
            sample, choose_design(ModelSettings()), [snp], ["dependent"], Remedies(0, True, exact_below)
        )
    if cores > 1:
        ahead.join()
