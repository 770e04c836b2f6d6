"""Kernels are compiled once, however many jobs need them at the same time."""

import os
import subprocess
import sys
from pathlib import Path

import made_up
import pytest

from hapscan.engine.inference.projection import score_units
from hapscan.engine.model.kernels.evaluation import evaluate
from hapscan.engine.numerics.newton import newton_step
from hapscan.pipeline import warm_up

SCAN = """
import gc
import made_up
from numba.core.dispatcher import Dispatcher
from hapscan.pipeline.warm_up import warm_up

def loaded():
    kernels = [own for own in gc.get_objects() if isinstance(own, Dispatcher)]
    return {(own.__name__, types) for own in kernels for types in own.signatures}

warm_up()
before = loaded()
for settings in ({}, {"p_values": "robust", "exact_below": 1e-4}):
    made_up.scan_table(made_up.study(21, n=400, continuous=True), "typed", methods=["dependent"], **settings)
print(len(before), *(name for name, _ in loaded() - before))
"""

ONE_KERNEL = """
import numpy as np
from hapscan.engine.numerics.elimination import invert

print(invert(np.full((1, 1), 4.0)).item(), len(invert.stats.cache_misses))
"""

USERS_OWN = """
import numba

print(numba.njit(error_model="numpy")(lambda n: (np.ones((n, n)) + np.zeros(n)).sum())(3))
"""


def test_a_plain_scan_needs_no_kernel_beyond_those_of_the_warm_up():
    done = subprocess.run(
        [sys.executable, "-c", SCAN], cwd=Path(__file__).parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    count, *missed = done.stdout.split()
    assert int(count) > 10
    assert not missed


def test_of_jobs_that_start_together_one_compiles(tmp_path):
    environment = os.environ | {"HAPSCAN_CACHE": str(tmp_path)}
    command = [sys.executable, "-c", ONE_KERNEL]
    jobs = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert sorted(job.communicate()[0].split() for job in jobs) == [
        ["0.25", "0"],
        ["0.25", "0"],
        ["0.25", "1"],
    ]


def test_the_tasks_that_cores_share_compile_the_kernels_that_a_scan_calls():
    """With made-up arguments of other types, they would compile second copies in vain."""
    for task in warm_up._TASKS:
        task()
    before = {kernel: set(kernel.signatures) for kernel in (evaluate, newton_step, score_units)}
    made_up.scan_table(made_up.study(21, n=400, continuous=True), "typed", methods=["dependent"])
    assert all(before.values())
    assert {kernel: set(kernel.signatures) for kernel in before} == before
    assert len(score_units.signatures) == 1


@pytest.mark.slow
def test_a_users_own_numba_code_still_compiles_after_a_kernel(tmp_path):
    """It shares the compiled copies of numba's own functions with the kernels."""
    environment = os.environ | {"HAPSCAN_CACHE": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", ONE_KERNEL + USERS_OWN], env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["0.25", "1", "9.0"], done.stderr
