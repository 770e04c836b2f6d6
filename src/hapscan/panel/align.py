"""Aligning one chromosome of the panel to the study."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hapscan.base.arrays import Bools
from hapscan.config.inputs import Alignment
from hapscan.formats.atomic import atomic_path
from hapscan.formats.screening import BY_CHOICE
from hapscan.formats.store import Store
from hapscan.panel.extract import write_aligned
from hapscan.panel.matching import Matches, match_snps
from hapscan.panel.orientation import orient
from hapscan.panel.overlap import check_overlap
from hapscan.study.qc import OK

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
    typed, verdicts, warnings = orient(study, panel, own, other, matches, settings)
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


def _untyped(study: Store, panel: Store, other: pd.DataFrame, matches: Matches) -> tuple[Bools, pd.DataFrame]:
    """The panel SNPs that the study lacks, and the report's rows for its other unused records."""
    refused = study.left_out()
    refused = refused[~refused["reason"].isin(BY_CHOICE)]
    places = refused["pos"][~refused["reason"].isin(_NOT_SNPS)]
    unmatched = ~np.isin(np.arange(len(other)), np.concatenate([matches.partners, matches.namesakes]))
    in_study = other["id"].isin(refused["id"]).to_numpy() | np.isin(matches.positions, places)
    is_unused = unmatched & (in_study | (matches.positions < 1))
    unused = other[is_unused].assign(status=np.where(in_study[is_unused], "left_out_of_study", "not_placed"))
    unused["alleles"] = unused["ref"] + "/" + unused["alt"]
    records = panel.left_out()
    records = records[~records["reason"].isin(BY_CHOICE)]
    rows = pd.concat([unused, records.assign(status="panel_" + records["reason"])])
    names = {"id": "panel_id", "pos": "panel_pos", "alleles": "panel_alleles", "status": "status"}
    return unmatched & ~is_unused, rows[list(names)].rename(columns=names).assign(action="left_out")
