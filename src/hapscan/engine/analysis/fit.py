"""Fitting methods to units. The scan, `hapscan.fit` and `fit_files` all come here."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from hapscan.engine.analysis.blocks import Block, in_blocks, screen_block
from hapscan.engine.analysis.carriers import count_carriers
from hapscan.engine.analysis.haplotype_scores import HaplotypeScores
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


def prepare(sample: Sample, design: Design) -> SharedFits:
    return SharedFits(NullModel(with_splines(sample) if design.settings.flexible else sample, design))


_prepare = lru_cache(maxsize=2)(prepare)  # A chromosome has at most two samples: on X, and in its PARs.


def _has_windows(block: Block) -> bool:
    return isinstance(block, list) and any(isinstance(unit, Unit) and unit.is_window for unit in block)


def fit_units(
    sample: Sample,
    design: Design,
    units: Iterable[Unit | NoUnit | SnpBlock],
    methods: Sequence[str],
    remedies: Remedies | None,
    *,
    with_details: bool = False,
    with_covariances: bool = False,
    shared: SharedFits | None = None,
) -> Results:
    """Fit each method to each unit. A unit without a result gets tests that say why.

    Without `remedies`, each unit is fitted as it is. `with_details` keeps every parameter of each fit.
    A caller with many samples keeps what it `prepare`d for each, and passes it as `shared`.
    """
    status = status_or_zeros(sample, design)
    cases = None if design.status(sample) is None else int(status.sum())
    results = Results(sample.size, cases, design.settings.mode, with_covariances, sample.traits)
    with np.errstate(all="ignore"):  # The solver tests for values that are not finite.
        shared = shared or _prepare(sample, design)
        safeguards = shared.prepared(Safeguards, sample.genotyped, design, remedies) if remedies else None
        procedures = {name: shared.prepared(Procedure, shared, METHODS[name], safeguards) for name in methods}

        def add(number: int, unit: Unit | NoUnit) -> None:
            carriers, terms, baseline, notes = None, None, "", tuple[str, ...]()
            if isinstance(unit, Unit):
                carriers, baseline, notes = count_carriers(unit, status), unit.baseline, unit.notes
                terms = safeguards.watch(unit, carriers) if safeguards else None
            found = {}
            for fit, (name, procedure) in enumerate(procedures.items(), number * len(procedures)):
                estimates = procedure.fit(unit, terms)
                scores = attempt(procedure.haplotype_scores, estimates) if with_covariances else None
                if isinstance(scores, HaplotypeScores):
                    results.haplotype_scores[fit] = scores
                found[name] = estimates, procedure.details(estimates) if with_details else None
            results.add(number, baseline, notes, carriers, found)
            shared.end_unit()

        screens = not with_details and all(procedure.screens_blocks for procedure in procedures.values())
        first = 0
        for block in in_blocks(units, screens):
            is_left = np.ones(len(block.alleles if isinstance(block, SnpBlock) else block), bool)
            is_screened = screens and not (with_covariances and _has_windows(block))
            screened = (
                attempt(screen_block, block, procedures, safeguards) if is_screened and safeguards else []
            )
            # Where a block fails, each of its units is tried alone, and gets its own status.
            for part in screened if isinstance(screened, list) else ():
                results.add_settled(first, part)
                is_left[part.units.rows[part.is_settled]] = False
            for row in np.flatnonzero(is_left).tolist():
                add(first + row, attempt(block.unit, row) if isinstance(block, SnpBlock) else block[row])
            first += len(is_left)
    return results
