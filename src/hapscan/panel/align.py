"""Aligning one chromosome of the panel to the study."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hapscan.arrays import Bools, Floats, Ints
from hapscan.config.inputs import Alignment
from hapscan.formats.atomic import atomic_path
from hapscan.formats.screening import BY_CHOICE
from hapscan.formats.store import Store, blocks_of
from hapscan.panel.extract import write_aligned
from hapscan.panel.matching import Matches, match_snps, rows_of
from hapscan.panel.overlap import ancestry_warnings, check_overlap
from hapscan.panel.strand import Frequencies, ld_verdicts, orientations
from hapscan.study.qc import OK, genotype_counts

STATUSES = {
    "not_in_panel": "The panel has no SNP at this position or with this ID.",
    "position_differs": "The panel has this ID elsewhere, though the builds agree.",
    "not_bases": "The alleles are labels, not bases.",
    "allele_mismatch": "The alleles differ on either strand.",
    "frequency_mismatch": "The frequencies differ by more than 0.4, and beyond chance.",
    "ambiguous_strand": "An A/T or C/G SNP that neither frequencies nor LD resolve.",
    "strand_conflict": "An A/T or C/G SNP whose frequencies and LD disagree.",
    "left_out_of_study": "A panel SNP that the study has, in a record that cannot be used.",
    "not_placed": "A panel SNP with no place on the study's build.",
}
REPORT_COLUMNS = (
    "chrom", "id", "pos", "study_alleles", "panel_id", "panel_pos", "panel_alleles",
    "study_frequency", "panel_frequency", "action", "status", "evidence",
)  # fmt: skip

_ACTIONS = {
    (1, False): "unchanged",
    (-1, False): "swapped",
    (1, True): "flipped",
    (-1, True): "flipped_swapped",
}
_NOT_SNPS = ("indel", "indel_code", "symbolic_allele", "multi_base")


def align_panel(
    study: Store,
    panel: Store,
    path: Path,
    report_path: Path,
    settings: Alignment | None = None,
    chain: Path | str | None = None,
) -> dict[str, Any]:
    """Write the aligned panel and a report on every SNP, and return a summary for JSON.

    The report is written even when the overlap is so low that this raises.
    """
    settings = settings or Alignment.model_validate({})
    own, other = study.variants(), panel.variants()
    matches = match_snps(own, other, study.chrom, None if chain is None else Path(chain))
    typed, verdicts, warnings = _orient(study, panel, own, other, matches, settings)
    is_untyped, unused = _untyped(study, panel, other, matches)
    report = (
        pd.concat([typed, unused], ignore_index=True)
        .assign(chrom=study.chrom)
        .reindex(columns=REPORT_COLUMNS)
    )
    with atomic_path(Path(report_path)) as temporary:
        report = report.astype({"pos": "Int64", "panel_pos": "Int64"}).replace("", None)
        packing: Any = {"method": "gzip", "mtime": 0, "filename": ""} if temporary.suffix == ".gz" else None
        with temporary.open("wb") as stream:
            report.to_csv(
                stream, sep="\t", index=False, na_rep="NA", float_format="%.4f", compression=packing
            )
    check_overlap(study, panel, matches, typed["status"], settings.min_overlap, report_path)

    aligned = np.flatnonzero(verdicts)
    variants = pd.concat(
        [
            own.iloc[aligned].assign(
                study_id=own["id"].iloc[aligned],
                approximate=False,
                row=matches.partners[aligned],
                swap=verdicts[aligned] < 0,
            ),
            other.assign(
                pos=matches.positions,
                study_id="",
                approximate=matches.approximate,
                row=np.arange(len(other)),
                swap=False,
            )[is_untyped],
        ]
    )
    written = write_aligned(path, panel, variants.sort_values(["pos", "row"]).reset_index(drop=True))
    if matches.other_build:
        how = "placed by the chain file" if chain else "placed from their typed neighbours, approximately"
        warnings.append(
            f"On chromosome {study.chrom} the panel is on another genome build ({matches.shifted:,} shared "
            f"IDs are at shifted positions). SNPs are matched by ID, and untyped ones are {how}."
        )
    elif chain is not None and len(panel):
        warnings.append(
            f"On chromosome {study.chrom} shared IDs are at the same positions, so the chain is not used."
        )
    if len(study) and not len(panel) and study.chrom not in ("Y", "MT"):
        warnings.append(f"The panel has no SNPs on chromosome {study.chrom}, so it has no untyped scan.")
    left_out = Counter(report["status"][report["status"] != OK]) + Counter(written.left_out)
    return {
        "chrom": study.chrom,
        "study_snps": len(study),
        "panel_snps": len(panel),
        "aligned": len(aligned),
        "untyped": written.untyped,
        "people": written.people,
        "phased": panel.is_phased,
        "other_build": matches.other_build,
        "mendel_errors": written.mendel_errors,
        "actions": dict(sorted(Counter(typed["action"].iloc[aligned]).items())),
        "left_out": dict(sorted(left_out.items())),
        "warnings": warnings + written.warnings,
    }


def _frequency(store: Store, rows: Ints, people: Bools) -> tuple[Floats, Floats]:
    """Of the second allele, and the chromosomes counted. Haploid males weigh double, which biases nothing."""
    counts = np.zeros((len(rows), 3))
    for block in blocks_of(np.flatnonzero(rows >= 0), store.sample_count):
        counts[block] = genotype_counts(store.calls(rows[block]), people)
    size = 2 * counts.sum(axis=1)
    return (counts[:, 1] + 2 * counts[:, 2]) / np.maximum(size, 1), size


def _orient(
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


def _untyped(study: Store, panel: Store, other: pd.DataFrame, matches: Matches) -> tuple[Bools, pd.DataFrame]:
    """The panel SNPs that the study lacks, and the report's rows for its other unused records."""
    refused = study.left_out()
    refused = refused[~refused["reason"].isin(BY_CHOICE)]
    places = refused["pos"][~refused["reason"].isin(_NOT_SNPS)]
    unmatched = ~np.isin(np.arange(len(other)), np.concatenate([matches.partners, matches.namesakes]))
    in_study = other["id"].isin(refused["id"]).to_numpy() | np.isin(matches.positions, places)
    status = np.select([matches.positions < 1, in_study], ["not_placed", "left_out_of_study"], "")
    unused = other.assign(alleles=other["ref"] + "/" + other["alt"], status=status)[
        unmatched & (status != "")
    ]
    records = panel.left_out()
    records = records[~records["reason"].isin(BY_CHOICE)]
    rows = pd.concat([unused, records.assign(status="panel_" + records["reason"])])
    names = {"id": "panel_id", "pos": "panel_pos", "alleles": "panel_alleles", "status": "status"}
    return unmatched & (status == ""), rows[list(names)].rename(columns=names).assign(action="left_out")
