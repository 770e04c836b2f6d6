"""The unit that `fit` is asked for, with the names of its haplotypes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hapscan.api.arguments import Columns, as_calls
from hapscan.api.markers import count_alleles, read_markers
from hapscan.base.errors import InputError
from hapscan.config.units import MAX_TAGS
from hapscan.engine.fitter import Fitter
from hapscan.engine.frequencies import pooled_frequencies
from hapscan.engine.reference import PanelPeople, fit_panel, independent_families, untyped_unit
from hapscan.engine.terms import EFFECT_ALLELE, MOST_HAPLOTYPES, chosen_terms, common_terms
from hapscan.engine.unit import Structure, Unit
from hapscan.scan.fit_labels import RARE, genetic_columns, spell


class NamedUnit(NamedTuple):
    """A unit with the names of its baseline, terms and haplotypes."""

    unit: Unit
    baseline: str
    terms: list[str]
    haplotypes: list[str]
    notes: list[str]


def marker_unit(
    calls: Columns, fitter: Fitter, chosen: Sequence[str], min_frequency: float, neutral: Sequence[str] = ()
) -> NamedUnit:
    """The haplotypes of typed markers. A lone marker given as counts has its effect allele as the term.

    The `neutral` haplotypes have a ζ and no effect on the outcome. Their terms follow the `chosen` ones.
    """
    chosen = list(dict.fromkeys(chosen))
    neutral = [name for name in dict.fromkeys(neutral) if name not in chosen]
    markers, notes = read_markers(calls, fitter.sample.haploid)
    found = pooled_frequencies(
        markers.patterns, markers.masks, spare=fitter.wants_spare_haplotypes, most=4 * MOST_HAPLOTYPES
    )
    if len(found.bits) > MOST_HAPLOTYPES:
        raise InputError(f"These markers have more than {MOST_HAPLOTYPES} haplotypes. Use fewer markers.")
    names = [markers.spell(bits) for bits in found.bits.tolist()]
    if chosen:
        bits_of = dict(zip(names, found.bits.tolist(), strict=True))
        terms, baseline = chosen_terms(found, [bits_of.get(name, 0) for name in chosen + neutral]), "others"
        for argument, wanted in (("haplotypes", chosen), ("correlated_haplotypes", neutral)):
            if absent := set(wanted) - {names[k] for k in terms.named}:
                raise InputError(
                    f"Nobody carries {sorted(absent)} of `{argument}`. The commonest are {names[:8]}."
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
    mode = fitter.sample.model.mode
    columns, dropped = genetic_columns(own, mode), genetic_columns(neutral, mode)
    structure = Structure(
        markers.patterns, found.bits, terms.group, terms.size, omitted=tuple(map(columns.index, dropped))
    )
    unit = Unit(structure, markers.pattern, found.frequency)
    if markers.alleles == count_alleles(1) and not chosen:
        own = calls.names
    return NamedUnit(unit, baseline, own, names, notes + ["terms_capped"] * terms.capped)


def reference_unit(calls: Columns, fitter: Fitter, panel: Columns, parents: ArrayLike | None) -> NamedUnit:
    """The untyped SNP in the last column of `panel`."""
    tags = len(calls.names)
    if len(panel.names) != tags + 1 or tags > MAX_TAGS:
        raise InputError(
            f"`reference` has {len(panel.names)} columns. "
            f"It needs the {tags} tags ({MAX_TAGS} at most), then the untyped SNP."
        )
    size = len(panel.values[0])
    rows = np.full((size, 2), -1) if parents is None else np.asarray(parents, dtype=np.int64)
    if rows.shape != (size, 2) or rows.min() < -1 or rows.max() >= size:
        raise InputError(
            f"`reference_parents` needs {size} pairs of rows of `reference`, with -1 for an absent parent."
        )
    people = PanelPeople(independent_families(rows[:, 0], rows[:, 1]), np.zeros(size, dtype=bool))
    tagged = fit_panel(as_calls(panel, "reference"), people)
    if tagged.r2 < 1e-6:
        raise InputError("In `reference` the untyped SNP does not vary, or the tags say nothing about it.")
    unit = untyped_unit(
        as_calls(calls, "genotypes"), fitter.sample.haploid, tagged, fitter.wants_spare_haplotypes
    )
    names = [spell(bits, [("0", "1")] * (tags + 1)) for bits in unit.structure.bits.tolist()]
    return NamedUnit(unit, "0", panel.names[-1:], names, [f"Stram's r2 is {tagged.r2:.3f}."])
