"""Fitting methods to units. The scan, `hapscan.fit` and `fit_files` all come here."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from hapscan.engine.analysis.blocks import settle
from hapscan.engine.analysis.carriers import count_carriers
from hapscan.engine.analysis.procedure import Procedure
from hapscan.engine.analysis.remedies import Remedies, Safeguards, status_or_zeros
from hapscan.engine.analysis.results import Results
from hapscan.engine.genetics.snps import SnpBlock
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.inference.estimator import SharedFits, attempt
from hapscan.engine.inference.methods import METHODS
from hapscan.engine.model.designs.base import Design
from hapscan.engine.model.null import NullModel
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.splines import with_splines


@lru_cache(maxsize=2)  # A chromosome has at most two samples: on X, and in its pseudo-autosomal regions.
def _prepare(sample: Sample, design: Design) -> SharedFits:
    return SharedFits(NullModel(with_splines(sample) if design.settings.flexible else sample, design))


def fit_units(
    sample: Sample,
    design: Design,
    units: Iterable[Unit | NoUnit | SnpBlock],
    methods: Sequence[str],
    remedies: Remedies | None,
    *,
    with_details: bool = False,
    with_covariances: bool = False,
) -> Results:
    """Fit each method to each unit. A unit without a result gets tests that say why.

    Without `remedies`, each unit is fitted as it is. `with_details` keeps every parameter of each fit.
    """
    status = status_or_zeros(sample, design)
    cases = None if design.status(sample) is None else int(status.sum())
    results = Results(sample.size, cases, design.settings.mode, with_covariances, sample.traits)
    with np.errstate(all="ignore"):  # The solver tests for values that are not finite.
        shared = _prepare(sample, design)
        safeguards = shared.prepared(Safeguards, sample.genotyped, design, remedies) if remedies else None
        procedures = {name: shared.prepared(Procedure, shared, METHODS[name], safeguards) for name in methods}

        def add(unit: Unit | NoUnit) -> None:
            carriers, terms, baseline, notes = None, None, "", tuple[str, ...]()
            if isinstance(unit, Unit):
                carriers, baseline, notes = count_carriers(unit, status), unit.baseline, unit.notes
                terms = safeguards.watch(unit, carriers) if safeguards else None
            found = {}
            for name, procedure in procedures.items():
                estimates = procedure.fit(unit, terms)
                found[name] = estimates, procedure.details(estimates) if with_details else None
            results.add(baseline, notes, carriers, found)
            shared.end_unit()

        for item in units:
            if not isinstance(item, SnpBlock):
                add(item)
                continue
            # Where a block fails, each of its SNPs is tried alone, and gets its own status.
            settled = {} if with_details else attempt(settle, item, procedures, safeguards)
            for row, alleles in enumerate(item.alleles):
                if isinstance(settled, dict) and row in settled:
                    results.add_snp(settled[row], alleles)
                else:
                    add(attempt(item.unit, row))
    return results
