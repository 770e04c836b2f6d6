"""The unit that `fit` is asked for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hapscan.api.arguments import Columns, as_calls, counted
from hapscan.base.arrays import Bools
from hapscan.base.errors import InputError
from hapscan.config.analysis import Analysis
from hapscan.config.units import MAX_TAGS
from hapscan.engine.genetics.frequencies import MOST_HAPLOTYPES
from hapscan.engine.genetics.patterns import snp_patterns
from hapscan.engine.genetics.phased import PhasedGenotypes
from hapscan.engine.genetics.terms import (
    ABSENT,
    EFFECT_ALLELE,
    Genotypes,
    haplotype_unit,
    spell,
)
from hapscan.engine.genetics.unit import NoUnit, Unit
from hapscan.engine.genetics.untyped import (
    PanelPeople,
    fit_panel,
    independent_families,
    study_tags,
    untyped_unit,
)
from hapscan.engine.model.effects import column_names
from hapscan.engine.model.population import POPULATIONS
from hapscan.formats.allele_text import MOST_ALLELES, NO_PHASES, read_allele_text

_COUNTED = ["0", "1"]  # The alleles of a marker that is given as counts.


def _read_markers(
    columns: Columns, haploid: Bools, phase: str | None, expected: Sequence[str] = ()
) -> tuple[Genotypes | PhasedGenotypes, list[str]]:
    if not 0 < 2 * len(columns.names) <= MOST_ALLELES:
        raise InputError(f"`genotypes` has {len(columns.names)} markers. Give from 1 to {MOST_ALLELES // 2}.")
    if any(column.dtype == object for column in columns.values):
        text = read_allele_text(*columns, haploid, expected)
        if phase == "use":
            return text.phased(), []
        genotypes, partly = text.genotypes(with_phases=phase is None)
        return genotypes, counted(
            partly, "subjects are phased at some markers only, and were taken as unphased."
        )
    if phase == "use":
        raise InputError(NO_PHASES)
    calls, note = (
        as_calls(columns, "genotypes"),
        "Heterozygous calls of haploid subjects were taken as missing.",
    )
    genotypes = Genotypes(*snp_patterns(calls, haploid), [_COUNTED] * len(calls))
    return genotypes, [note] if np.any((calls == 1) & haploid) else []


def ungenotyped_rows(calls: Columns) -> Bools:
    """[row]: whether every call is missing."""
    found, _ = _read_markers(calls, np.zeros(len(calls.values[0]) if calls.values else 0, bool), "ignore")
    assert isinstance(found, Genotypes)
    return found.patterns.known[found.pattern] == 0


def marker_unit(
    calls: Columns,
    haploid: Bools,
    analysis: Analysis,
    chosen: Sequence[str],
    min_frequency: float,
    neutral: Sequence[str] = (),
    rare: str = "pooled",
    phase: str | None = None,
) -> Unit:
    """The haplotypes of typed markers. A lone marker given as counts has its effect allele as the term.

    The `neutral` haplotypes have a ζ and no effect on the outcome. Their terms follow the `chosen` ones.
    """
    genotypes, notes = _read_markers(calls, haploid, phase)
    spare = POPULATIONS[analysis.population].wants_spare_haplotypes
    if (found := genotypes.haplotypes(spare, rough=analysis.p_values == "robust")) is None:
        raise InputError(f"These markers have more than {MOST_HAPLOTYPES} haplotypes. Use fewer markers.")
    names = spell(found.bits, genotypes.alleles)
    carried = {name: int(found.bits[k]) for k, name in enumerate(names) if found.frequency[k] > ABSENT}
    for argument, wanted in (("haplotypes", chosen), ("correlated_haplotypes", neutral)):
        if absent := set(wanted) - set(carried):
            raise InputError(
                f"Nobody carries {sorted(absent)} of `{argument}`. The commonest are {names[:8]}."
            )
    is_lone_snp = genotypes.alleles == [_COUNTED] and not chosen
    terms = [EFFECT_ALLELE] if is_lone_snp else [carried[name] for name in dict.fromkeys([*chosen, *neutral])]
    if isinstance(unit := haplotype_unit(genotypes, found, min_frequency, terms, rare), NoUnit):
        raise InputError(
            f"There is nothing to compare: the haplotypes are {names[:8]}, at {found.frequency[:8].round(4)}."
        )
    unit = replace(unit, notes=(*notes, *unit.notes))
    if is_lone_snp:
        return replace(unit, baseline="0", term_names=calls.names)
    dropped = column_names([name for name in dict.fromkeys(neutral) if name not in chosen], analysis.mode)
    return unit.without(tuple(map(column_names(unit.term_names, analysis.mode).index, dropped)))


def reference_unit(
    calls: Columns,
    haploid: Bools,
    analysis: Analysis,
    panel: Columns,
    parents: ArrayLike | None,
    phase: str | None,
) -> Unit:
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
    spare = POPULATIONS[analysis.population].wants_spare_haplotypes
    if tagged.r2 >= 1e-6:
        genotypes, notes = _read_markers(calls, haploid, phase, _COUNTED)
        study = study_tags(genotypes, len(haploid), spare, analysis.p_values == "robust")
        unit = untyped_unit(study, tagged, [_COUNTED] * (tags + 1), spare)
        if isinstance(unit, Unit):
            return replace(
                unit, term_names=panel.names[-1:], notes=(f"Stram's r2 is {tagged.r2:.3f}.", *notes)
            )
    raise InputError("In `reference` the untyped SNP does not vary, or the tags say nothing about it.")
