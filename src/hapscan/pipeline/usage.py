"""What a job used, in the columns of Snakemake's benchmarks. Snakemake cannot see into a forked job."""

import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from hapscan.formats.atomic import write_text

_RSS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10
_BLOCKS_PER_MB = 2**11


@contextmanager
def record_usage(path: Path) -> Iterator[None]:
    started, cpu_before = time.monotonic(), time.process_time()
    yield
    seconds, used = time.monotonic() - started, resource.getrusage(resource.RUSAGE_SELF)
    cells = {
        "s": f"{seconds:.4f}",
        "h:m:s": str(timedelta(seconds=int(seconds))),
        "max_rss": f"{used.ru_maxrss / _RSS_PER_MB:.2f}",
        **dict.fromkeys(("max_vms", "max_uss", "max_pss"), "NA"),
        "io_in": f"{used.ru_inblock / _BLOCKS_PER_MB:.2f}",
        "io_out": f"{used.ru_oublock / _BLOCKS_PER_MB:.2f}",
        "mean_load": f"{100 * (time.process_time() - cpu_before) / seconds:.2f}",
        "cpu_time": f"{used.ru_utime + used.ru_stime:.2f}",
    }
    write_text(path, "\t".join(cells) + "\n" + "\t".join(cells.values()) + "\n")
