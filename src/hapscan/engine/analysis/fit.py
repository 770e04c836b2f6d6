"""Fitting methods to units. The scan, `hapscan.fit` and `fit_files` all come here."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice

import numpy as np

from hapscan.engine.analysis.carriers import count_carriers
from hapscan.engine.analysis.remedies import Remedies, Safeguards, status_or_zeros
from hapscan.engine.analysis.results import Results
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.estimates import Details, Estimates
from hapscan.engine.inference.estimator import Estimator, SharedFits
from hapscan.engine.inference.methods import METHODS
from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.sample import Sample

# The fits of a block are kept until every method has had it, and their size grows with the subjects.
_MOST_UNITS, _MOST_UNIT_SUBJECTS = 8, 20_000


@lru_cache(maxsize=2)  # A chromosome has at most two samples: on X, and in its pseudo-autosomal regions.
def _prepare(sample: Sample, design: Design) -> SharedFits:
    return SharedFits(NullModel(sample, design))


def fit_units(
    sample: Sample,
    design: Design,
    units: Iterable[Unit | NoUnit],
    methods: Sequence[str],
    remedies: Remedies | None,
    *,
    with_details: bool = False,
) -> Results:
    """Fit each method to each unit. A unit without a result gets tests that say why.

    Without `remedies`, each unit is fitted as it is. `with_details` keeps every parameter of each fit.
    """
    status, remaining = status_or_zeros(sample, design), iter(units)
    results = Results(
        sample.size, None if design.status(sample) is None else int(status.sum()), design.settings.mode
    )
    with np.errstate(all="ignore"):  # The solver tests for values that are not finite.
        shared = _prepare(sample, design)
        estimators = {name: shared.prepared(METHODS[name].estimator, shared) for name in methods}
        safeguards = shared.prepared(Safeguards, sample, design, remedies) if remedies else None
        while block := list(islice(remaining, min(_MOST_UNITS, 1 + _MOST_UNIT_SUBJECTS // sample.size))):
            carriers = [count_carriers(unit, status) if isinstance(unit, Unit) else None for unit in block]
            if safeguards:
                watched = list(map(safeguards.watch, block, carriers))
                fitted = {name: safeguards.fit(METHODS[name], estimators[name], watched) for name in methods}
            else:
                fitted = {name: estimators[name].fit(block) for name in methods}
            for k, unit in enumerate(block):
                found = {
                    name: _described(estimators[name], fitted[name][k], with_details) for name in methods
                }
                baseline, notes = (unit.baseline, unit.notes) if isinstance(unit, Unit) else ("", ())
                results.add(baseline, notes, carriers[k], found)
            shared.end_block()
    return results


def _described(
    estimator: Estimator, estimates: Estimates, with_details: bool
) -> tuple[Estimates, Details | None]:
    if with_details and estimates.unit:
        return estimates, estimator.details(estimates.unit, estimates)
    return estimates, None
