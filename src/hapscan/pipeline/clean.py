"""Deleting cached work that the present plan does not use."""

import shutil
from pathlib import Path

from hapscan.base.errors import InputError
from hapscan.formats.atomic import PARTIAL_PREFIX
from hapscan.pipeline.attempts import sole_run
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.pipeline.request import Request

_LARGE_KINDS = ("store", "panel", "aligned", "qc", "subjects", "pieces")


def clean_cache(request: Request) -> int:
    """Returns the bytes freed."""
    layout = request.layout
    if not request.planning("plan").exists():
        raise InputError(
            f"{layout.output}: has no plan for these settings and inputs, so what they need is not known. "
            "Run `hapscan run` first."
        )
    with sole_run(layout):
        used = set()
        for name in request.fitted_configuration().analyses:
            plan = AnalysisPlan.read(layout.analysis_plan(name))
            used |= {plan.subjects, *(key for job in plan.jobs for key in job.piece_keys)}
            for part in plan.chromosomes:
                used |= {part.sources.store, part.sources.qc, part.sources.aligned or ""}
        freed = sum(
            _remove(path)
            for kind in _LARGE_KINDS
            for path in layout.all_cached(kind)
            if path.name not in used
        )
        return freed + sum(_remove(path) for path in list(layout.work.rglob(f"{PARTIAL_PREFIX}*")))


def _remove(path: Path) -> int:
    size = sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
    if path.is_dir():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)
    return size
