"""Settings shared by all tests. They apply before numpy and numba are imported."""

import tempfile
from pathlib import Path

from hapscan.base.caches import kernel_folder
from hapscan.pipeline import runtime

runtime.use_one_thread()
# The same folder as the workflow's jobs use, so that the kernels are compiled once for both.
kernel_folder(fallback=Path(tempfile.gettempdir()) / "hapscan-tests")
