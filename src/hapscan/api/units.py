"""The unit that `fit` is asked for, with the names of its haplotypes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hapscan.api.arguments import as_calls
from hapscan.api.markers import count_alleles, read_markers
from hapscan.config.units import MAX_TAGS
from hapscan.engine.fitter import Fitter
from hapscan.engine.frequencies import pooled_frequencies
from hapscan.engine.reference import PanelPeople, fit_panel, independent_families, untyped_unit
from hapscan.engine.terms import EFFECT_ALLELE, MOST_HAPLOTYPES, chosen_terms, common_terms
from hapscan.engine.unit import Structure, Unit
from hapscan.errors import InputError
from hapscan.scan.fit_labels import RARE, spell


class NamedUnit(NamedTuple):
    """A unit with the names of its baseline, terms and haplotypes."""

    unit: Unit
    baseline: str
    terms: list[str]
    haplotypes: list[str]
    notes: list[str]


def marker_unit(
    calls: pd.DataFrame, fitter: Fitter, chosen: Sequence[str], min_frequency: float
) -> NamedUnit:
    """The haplotypes of typed markers. A lone marker given as counts has its effect allele as the term."""
    markers, notes = read_markers(calls, fitter.sample.haploid)
    found = pooled_frequencies(
        markers.patterns, markers.masks, spare=fitter.wants_spare_haplotypes, most=4 * MOST_HAPLOTYPES
    )
    if len(found.bits) > MOST_HAPLOTYPES:
        raise InputError(f"These markers have more than {MOST_HAPLOTYPES} haplotypes. Use fewer markers.")
    names = [markers.spell(bits) for bits in found.bits.tolist()]
    if chosen:
        bits_of = dict(zip(names, found.bits.tolist(), strict=True))
        terms, baseline = (
            chosen_terms(found, [bits_of.get(name, 0) for name in dict.fromkeys(chosen)]),
            "others",
        )
        if absent := set(chosen) - {names[k] for k in terms.named}:
            raise InputError(
                f"Nobody carries {sorted(absent)} of `haplotypes`. The commonest are {names[:8]}."
            )
    elif markers.alleles == count_alleles(1):
        terms, baseline = chosen_terms(found, [EFFECT_ALLELE]), "0"
    else:
        terms, baseline = common_terms(found, min_frequency), names[0]
    if terms.size == 0 or found.frequency[terms.group == 0].sum() < 1e-6:
        raise InputError(
            f"There is nothing to compare: the haplotypes are {names[:8]}, at {found.frequency[:8].round(4)}."
        )
    own = [names[k] for k in terms.named] + [RARE] * terms.has_rare
    unit = Unit(
        Structure(markers.patterns, found.bits, terms.group, terms.size), markers.pattern, found.frequency
    )
    if markers.alleles == count_alleles(1) and not chosen:
        own = [str(calls.columns[0])]
    return NamedUnit(unit, baseline, own, names, notes + ["terms_capped"] * terms.capped)


def reference_unit(
    calls: pd.DataFrame, fitter: Fitter, panel: pd.DataFrame, parents: ArrayLike | None
) -> NamedUnit:
    """The untyped SNP in the last column of `panel`."""
    tags = calls.shape[1]
    if panel.shape[1] != tags + 1 or tags > MAX_TAGS:
        raise InputError(
            f"`reference` has {panel.shape[1]} columns. "
            f"It needs the {tags} tags ({MAX_TAGS} at most), then the untyped SNP."
        )
    rows = np.full((len(panel), 2), -1) if parents is None else np.asarray(parents, dtype=np.int64)
    if rows.shape != (len(panel), 2) or rows.min() < -1 or rows.max() >= len(panel):
        raise InputError(
            f"`reference_parents` needs {len(panel)} pairs of rows of `reference`, with -1 for an "
            "absent parent."
        )
    people = PanelPeople(independent_families(rows[:, 0], rows[:, 1]), np.zeros(len(panel), dtype=bool))
    tagged = fit_panel(as_calls(panel, "reference"), people)
    if tagged.r2 < 1e-6:
        raise InputError("In `reference` the untyped SNP does not vary, or the tags say nothing about it.")
    unit = untyped_unit(
        as_calls(calls, "genotypes"), fitter.sample.haploid, tagged, fitter.wants_spare_haplotypes
    )
    names = [spell(bits, [("0", "1")] * (tags + 1)) for bits in unit.structure.bits.tolist()]
    return NamedUnit(unit, "0", [str(panel.columns[-1])], names, [f"Stram's r2 is {tagged.r2:.3f}."])
