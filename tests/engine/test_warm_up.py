"""A kernel that `warm_up` misses would be compiled by every job of a scan at once."""

import subprocess
import sys
from pathlib import Path

SCANS = """
import gc
import made_up
from numba.core.dispatcher import Dispatcher
from hapscan.pipeline.warm_up import warm_up

def loaded():
    kernels = [own for own in gc.get_objects() if isinstance(own, Dispatcher)]
    return {(own.__name__, types) for own in kernels for types in own.signatures}

warm_up()
before = loaded()
table, panel = made_up.study(21, n=400, continuous=True), made_up.panel(2, trios=40)
for scan in ("windows", "typed", "untyped"):
    made_up.scan_table(table, scan, reference=panel, methods=["dependent", "prospective", "lasso"])
    made_up.scan_table(table, scan, reference=panel, design="cohort", outcome="event", time="years")
print(len(before), *(name for name, _ in loaded() - before))
"""


def test_scans_need_no_kernel_beyond_those_of_the_warm_up():
    done = subprocess.run(
        [sys.executable, "-c", SCANS], cwd=Path(__file__).parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    count, *missed = done.stdout.split()
    assert int(count) > 20
    assert not missed
