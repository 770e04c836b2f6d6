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
from hapscan.engine.inference.basis import Columns
from hapscan.engine.inference.projection import Stack, score_units
from hapscan.engine.inference.score_columns import ScoreColumns, Scores
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.likelihood import Likelihood
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import MAIN, ModelSettings
from hapscan.engine.numerics.derivatives import Derivatives, zero_derivatives
from hapscan.engine.numerics.elimination import invert
from hapscan.engine.numerics.jit import box
from hapscan.engine.numerics.reduction import FreeParameters
from hapscan.engine.numerics.solver import maximise

_SIZE = 200
_CALLS = np.random.default_rng(0).binomial(2, 0.4, (2, _SIZE)).astype(np.int8)
_HAPLOID = np.zeros(_SIZE, dtype=bool)
_DESIGN = choose_design(ModelSettings())
_MOST_WORKERS = 3  # The first task takes longer than two more workers need for the rest.


def _sample() -> Sample:
    random = np.random.default_rng(1)
    status, covariates = random.binomial(1, 0.5, _SIZE).astype(float), random.normal(size=(_SIZE, 1))
    return Sample(status, covariates, _HAPLOID, (0,), (0,), ("x",), ("x",))


def _snp() -> Unit:
    snp = snp_unit(_CALLS[0], _HAPLOID, ("A", "G"))
    assert isinstance(snp, Unit)
    return snp


def _likelihood() -> None:
    _ = NullModel(_sample(), _DESIGN).solution


def _solver() -> None:
    def parabola(x: Floats) -> tuple[float, Derivatives]:
        return -float(x @ x), zero_derivatives(1)._replace(gradient=-2 * x, half=-np.eye(1))

    invert(maximise(parabola, FreeParameters(np.arange(1), np.arange(0), 1), np.ones(1)).information)


def _screen() -> None:
    """On columns of noise, since a screen's own come from the likelihood."""
    noise, snp = np.random.default_rng(2).normal(size=(3, _SIZE, 2)), _snp()
    scores = Scores(noise[0], noise[0], lambda _: np.eye(2), np.zeros(2, dtype=bool), is_fitted=True)
    found = ScoreColumns(scores, noise[1], np.zeros(_SIZE, np.int64), noise[2], 0, noise[0])
    terms = snp.phasing.copies[:, 1].copy()
    stack = Stack(snp.pattern[None], np.zeros(1, np.int64), terms, np.array([[len(terms), 1, 1, 1]]))
    score_units(box(Columns(_sample(), found, np.eye(2), None).basis), *stack, np.eye(1))


def _many_covariates() -> None:
    null = NullModel(_sample(), _DESIGN)
    likelihood = Likelihood(null.joint("stratified"), _snp())
    likelihood.is_factorised, start = True, likelihood.start(_DESIGN.first_guess(null.regression))
    maximise(likelihood.objective(MAIN, strict=False), likelihood.free(MAIN), start)


def _windows() -> None:
    phase_tags(_CALLS, _HAPLOID, spare=True)


def _whole_fits() -> None:
    robust = choose_design(ModelSettings(p_values="robust"))
    for design, exact_below in ((_DESIGN, 1.0), (robust, 1e-4)):
        fit_units(_sample(), design, [_snp()], ["dependent"], Remedies(0, True, exact_below))


# The likelihood takes longest, and only the last task waits for it.
_TASKS = (_likelihood, _solver, _screen, _many_covariates, _windows, _whole_fits)


def _work(queue: int) -> None:
    while number := os.read(queue, 1):
        _TASKS[number[0]]()


def _share_out(workers: int) -> None:
    queue, end = os.pipe()
    os.write(end, bytes(range(len(_TASKS))))
    os.close(end)
    fork = multiprocessing.get_context("fork")
    others = [fork.Process(target=_work, args=(queue,), daemon=True) for _ in range(1, workers)]
    for worker in others:
        worker.start()
    _work(queue)
    for worker in others:
        worker.join()
    os.close(queue)


def warm_up() -> None:
    """Screen and fit a made-up SNP. If there are several cores, they first share out what that needs."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
    if cores > 1:
        _share_out(min(cores, _MOST_WORKERS))
    _whole_fits()
