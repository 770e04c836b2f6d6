"""What becomes of each study SNP in the panel: its alleles, its strand, or why it is left out."""

from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools, Floats, Ints
from hapscan.config.inputs import Alignment
from hapscan.formats.store import Store, blocks_of
from hapscan.panel.matching import Matches, rows_of
from hapscan.panel.overlap import ancestry_warnings
from hapscan.panel.strand import Frequencies, ld_verdicts, orientations
from hapscan.study.qc import OK, genotype_counts

_ACTIONS = {
    (1, False): "unchanged",
    (-1, False): "swapped",
    (1, True): "flipped",
    (-1, True): "flipped_swapped",
}


def _frequency(store: Store, rows: Ints, people: Bools) -> tuple[Floats, Floats]:
    """Of the second allele, and the chromosomes counted. Haploid males weigh double, which biases nothing."""
    counts = np.zeros((len(rows), 3))
    for block in blocks_of(np.flatnonzero(rows >= 0), store.sample_count):
        counts[block] = genotype_counts(store.calls(rows[block]), people)
    size = 2 * counts.sum(axis=1)
    return (counts[:, 1] + 2 * counts[:, 2]) / np.maximum(size, 1), size


def orient(
    study: Store, panel: Store, own: pd.DataFrame, other: pd.DataFrame, matches: Matches, settings: Alignment
) -> tuple[pd.DataFrame, Ints, list[str]]:
    """The report's row and the verdict for each study SNP, and warnings."""
    partners, matched = matches.partners, matches.partners >= 0
    partner = other.reindex(np.where(matched, partners, matches.namesakes)).reset_index(drop=True)
    letters = pd.concat([own[["ref", "alt"]], partner[["ref", "alt"]].fillna("0")], axis=1).to_numpy(
        dtype=object
    )
    allowed = [
        orientations(*four) if is_matched else {} for four, is_matched in zip(letters, matched, strict=True)
    ]
    settled = np.array([sum(found) for found in allowed], dtype=np.int64)
    doubtful = np.array([len(found) == 2 for found in allowed], dtype=bool)

    founders = (panel.samples[["father", "mother"]] < 0).all(axis=1).to_numpy()
    everyone = np.ones(study.sample_count, dtype=bool)
    frequencies = Frequencies(
        *_frequency(study, np.arange(len(study)), everyone), *_frequency(panel, partners, founders)
    )
    warnings = ancestry_warnings(study.chrom, frequencies.excess(settled))
    by_frequency, by_ld = np.zeros((2, len(study)), dtype=np.int64)
    verdicts = settled.copy()
    if settings.ambiguous == "resolve":
        by_frequency[doubtful] = frequencies.verdicts(settled)[doubtful]
        anchors = np.where(frequencies.differ_grossly(settled), 0, settled)
        by_ld[doubtful] = ld_verdicts(study, panel, partners, anchors, np.flatnonzero(doubtful))
        verdicts += np.sign(by_frequency + by_ld)
    elif settings.ambiguous == "same-strand":
        verdicts[doubtful] = [
            min(allowed[row], key=allowed[row].__getitem__) for row in np.flatnonzero(doubtful)
        ]

    refused = panel.left_out().drop_duplicates("id" if matches.other_build else "pos")
    refusals = rows_of(*((refused["id"], own["id"]) if matches.other_build else (refused["pos"], own["pos"])))
    failures: list[tuple[Any, Any]] = [
        (~matched & (matches.namesakes >= 0), "position_differs"),
        (~matched, np.array([*("panel_" + refused["reason"]), "not_in_panel"])[refusals]),
        ((verdicts == 0) & ~np.isin(letters, list("ACGT0")).all(axis=1), "not_bases"),
        ((verdicts == 0) & ~doubtful, "allele_mismatch"),
        (by_frequency * by_ld < 0, "strand_conflict"),
        (verdicts == 0, "ambiguous_strand"),
        (frequencies.differ_grossly(verdicts), "frequency_mismatch"),
    ]
    status = np.select([failed for failed, _ in failures], [name for _, name in failures], OK)
    panel_frequency = np.where(frequencies.panel_size > 0, frequencies.oriented(verdicts), np.nan)
    verdicts[status != OK] = 0
    report = own[["id", "pos"]].assign(
        study_alleles=own["ref"] + "/" + own["alt"],
        panel_id=partner["id"],
        panel_pos=partner["pos"],
        panel_alleles=partner["ref"] + "/" + partner["alt"],
        study_frequency=np.where(frequencies.study_size > 0, frequencies.study, np.nan),
        panel_frequency=panel_frequency,
        action=[
            _ACTIONS[verdict, found[verdict]] if verdict else "left_out"
            for verdict, found in zip(verdicts.tolist(), allowed, strict=True)
        ],
        status=status,
        evidence=np.array(["", "frequency", "ld", "frequency,ld"])[np.abs(by_frequency) + 2 * np.abs(by_ld)],
    )
    return report, verdicts, warnings
