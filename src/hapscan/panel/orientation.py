"""What becomes of each study SNP in the panel: its alleles, its strand, or why it is left out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.config.inputs import Alignment
from hapscan.formats.store import Store, blocks_of, slices_of
from hapscan.panel.matching import Matches
from hapscan.panel.overlap import ancestry_warnings
from hapscan.panel.strand import Frequencies, ld_verdicts, orientations
from hapscan.study.qc import OK, genotype_counts

_ACTIONS = np.array(["unchanged", "swapped", "flipped", "flipped_swapped", "left_out"], dtype=object)
_EVIDENCE = np.array(["", "frequency", "ld", "frequency,ld"])
_IMPOSSIBLE = -1  # In place of a strand: 0 for the same one, and 1 for the other.


def _frequency(store: Store, rows: Ints, people: Bools) -> tuple[Floats, Floats]:
    """Of the second allele, and the chromosomes counted. Haploid males weigh double, which biases nothing."""
    counts = np.zeros((len(rows), 3))
    for block in blocks_of(np.flatnonzero(rows >= 0), store.sample_count):
        counts[block] = genotype_counts(store.calls(rows[block]), people)
    size = 2 * counts.sum(axis=1)
    return (counts[:, 1] + 2 * counts[:, 2]) / np.maximum(size, 1), size


@dataclass(frozen=True)
class Orientation:
    """One value per study SNP. Names and alleles stay in the stores until they are reported."""

    verdicts: Ints  # 0 for a SNP that is left out.
    status: pd.Series
    action: pd.Series
    evidence: Ints  # A place in `_EVIDENCE`.
    study_frequency: Floats
    panel_frequency: Floats
    warnings: list[str]

    def report(self, study: Store, panel: Store, matches: Matches, part: slice) -> pd.DataFrame:
        own, partner = study.variants(part), _partners(panel, matches, part)
        return own[["id", "pos"]].assign(
            study_alleles=own["ref"] + "/" + own["alt"],
            panel_id=partner["id"],
            panel_pos=partner["pos"],
            panel_alleles=partner["ref"] + "/" + partner["alt"],
            study_frequency=self.study_frequency[part],
            panel_frequency=self.panel_frequency[part],
            action=self.action.to_numpy()[part],
            status=self.status.to_numpy()[part],
            evidence=_EVIDENCE[self.evidence[part]],
        )


def _partners(panel: Store, matches: Matches, part: slice) -> pd.DataFrame:
    """For some study SNPs, the panel's record at the same place or of the same name, if it has one."""
    rows = np.where(matches.partners[part] >= 0, matches.partners[part], matches.namesakes[part])
    return panel.variants(rows[rows >= 0]).set_axis(np.flatnonzero(rows >= 0)).reindex(range(len(rows)))


def _readings(study: Store, panel: Store, matches: Matches) -> tuple[Ints, Bools]:
    """The strand that the verdicts +1 and -1 imply [2, SNP], and whether all four alleles are bases."""
    strands, are_bases = np.empty((2, len(study)), dtype=np.int8), np.empty(len(study), dtype=bool)
    for part in slices_of(len(study)):
        tables = (study.variants(part), _partners(panel, matches, part))
        letters = np.hstack([table[["ref", "alt"]].fillna("0").to_numpy(dtype=object) for table in tables])
        allowed = [orientations(*four) for four in letters.tolist()]
        strands[:, part] = [[found.get(verdict, _IMPOSSIBLE) for found in allowed] for verdict in (1, -1)]
        are_bases[part] = np.isin(letters, list("ACGT0")).all(axis=1)
    strands[:, matches.partners < 0] = _IMPOSSIBLE
    return strands, are_bases


def _absences(study: Store, panel: Store, matches: Matches) -> np.ndarray:
    """Per study SNP, its status if it has no partner. The panel's first unusable record of it counts."""
    own = pd.Index(study.names() if matches.other_build else study.positions - matches.offset)
    status = np.full(len(study), "not_in_panel", dtype=object)
    for refused in panel.left_out_parts():
        places = own.get_indexer(pd.Index(refused["id" if matches.other_build else "pos"]))
        for place, reason in zip(places[places >= 0], refused["reason"][places >= 0], strict=True):
            if status[place] == "not_in_panel":
                status[place] = f"panel_{reason}"
    return status


def orient(study: Store, panel: Store, matches: Matches, settings: Alignment) -> Orientation:
    partners, matched = matches.partners, matches.partners >= 0
    strands, are_bases = _readings(study, panel, matches)
    may_keep, may_swap = strands != _IMPOSSIBLE
    settled, doubtful = may_keep.astype(np.int64) - may_swap, may_keep & may_swap

    founders = (panel.samples[["father", "mother"]] < 0).all(axis=1).to_numpy()
    everyone = np.ones(study.sample_count, dtype=bool)
    frequencies = Frequencies(
        *_frequency(study, np.arange(len(study)), everyone), *_frequency(panel, partners, founders)
    )
    by_frequency, by_ld = np.zeros((2, len(study)), dtype=np.int8)
    verdicts = settled.copy()
    if settings.ambiguous == "resolve":
        by_frequency[doubtful] = frequencies.verdicts(settled)[doubtful]
        anchors = np.where(frequencies.differ_grossly(settled), 0, settled)
        by_ld[doubtful] = ld_verdicts(study, panel, partners, anchors, np.flatnonzero(doubtful))
        verdicts += np.sign(by_frequency + by_ld)
    elif settings.ambiguous == "same-strand":
        verdicts[doubtful] = np.where(strands[0] <= strands[1], 1, -1)[doubtful]

    failures: list[tuple[Any, Any]] = [
        (~matched & (matches.namesakes >= 0), "position_differs"),
        (~matched, _absences(study, panel, matches)),
        ((verdicts == 0) & ~are_bases, "not_bases"),
        ((verdicts == 0) & ~doubtful, "allele_mismatch"),
        (by_frequency * by_ld < 0, "strand_conflict"),
        (verdicts == 0, "ambiguous_strand"),
        (frequencies.differ_grossly(verdicts), "frequency_mismatch"),
    ]
    # As objects, so that all SNPs share one string for each status.
    names = [np.asarray(name, dtype=object) for _, name in failures]
    status = np.select([failed for failed, _ in failures], names, np.asarray(OK, dtype=object))
    panel_frequency = np.where(frequencies.panel_size > 0, frequencies.oriented(verdicts), np.nan)
    verdicts[status != OK] = 0
    is_flipped = np.where(verdicts > 0, *strands) == 1
    return Orientation(
        verdicts,
        pd.Series(status, dtype=object),
        pd.Series(_ACTIONS[np.where(verdicts == 0, -1, 2 * is_flipped + (verdicts < 0))], dtype=object),
        np.abs(by_frequency) + 2 * np.abs(by_ld),
        np.where(frequencies.study_size > 0, frequencies.study, np.nan),
        panel_frequency,
        ancestry_warnings(study.chrom, frequencies.excess(settled)),
    )
