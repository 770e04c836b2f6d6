"""Aligning one chromosome of the panel to the study."""

import gzip
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import pandas as pd

from hapscan.config.inputs import Alignment
from hapscan.formats.atomic import atomic_path
from hapscan.formats.scratch import scratch_database
from hapscan.formats.screening import BY_CHOICE
from hapscan.formats.store import Store, slices_of
from hapscan.panel.extract import AlignedSnps, write_aligned
from hapscan.panel.matching import Matches, are_among, match_snps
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

    The report is written even when the overlap is so low that this raises. The panel is read a part at
    a time, so memory does not grow with it.
    """
    study, settings = study.snps(), settings or Alignment.model_validate({})
    matches = match_snps(study, panel, None if chain is None else Path(chain))
    typed = orient(study, panel, matches, settings)
    with scratch_database(study.chrom) as database:
        chosen = AlignedSnps(database)
        with _open_report(Path(report_path), study.chrom) as report:
            for part in slices_of(len(study)):
                report.add(typed.report(study, panel, matches, part))
                own, verdicts = study.variants(part), typed.verdicts[part]
                own = own.assign(study_id=own["id"], approximate=False, row=matches.partners[part])
                chosen.add(own.assign(swap=verdicts < 0)[verdicts != 0])
            for untyped, unused in _unmatched(study, panel, matches):
                chosen.add(untyped.assign(study_id="", swap=False))
                report.add_unused(unused.assign(alleles=unused["ref"] + "/" + unused["alt"]))
            for records in panel.left_out_parts():
                records = records[~records["reason"].isin(BY_CHOICE)]
                report.add_unused(records.assign(status="panel_" + records["reason"]))
        check_overlap(study, panel, matches, typed.status, settings.min_overlap, report_path)
        written = write_aligned(path, panel, chosen)

    aligned, warnings = np.flatnonzero(typed.verdicts), list(typed.warnings)
    if matches.other_build:
        how = "placed by the chain file" if chain else "placed from their typed neighbours, approximately"
        warnings.append(
            f"On chromosome {study.chrom} the panel is on another genome build ({matches.shifted:,} shared "
            f"IDs are at shifted positions). SNPs are matched by ID, and untyped ones are {how}."
        )
    elif matches.offset:
        warnings.append(
            f"On chromosome {study.chrom} the panel's positions are one base "
            f"{'below' if matches.offset > 0 else 'above'} the study's, as when one file counts from 0. "
            "They are shifted to the study's."
        )
    elif chain is not None and len(panel):
        warnings.append(
            f"On chromosome {study.chrom} shared IDs are at the same positions, so the chain is not used."
        )
    if len(study) and not len(panel) and study.chrom not in ("Y", "MT"):
        warnings.append(f"The panel has no SNPs on chromosome {study.chrom}, so it has no untyped scan.")
    left_out = report.left_out + Counter(written.left_out)
    return {
        "chrom": study.chrom,
        "study_snps": len(study),
        "panel_snps": len(panel),
        "aligned": len(aligned),
        "untyped": written.untyped,
        "people": written.people,
        "phased": panel.is_phased,
        "other_build": matches.other_build,
        "offset": matches.offset,
        "mendel_errors": written.mendel_errors,
        "actions": dict(sorted(Counter(typed.action.iloc[aligned]).items())),
        "left_out": dict(sorted(left_out.items())),
        "warnings": warnings + written.warnings,
    }


def _unmatched(study: Store, panel: Store, matches: Matches) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """In parts: the panel SNPs that the study lacks, and with a `status` those that cannot be used."""
    refused = pd.concat([part[~part["reason"].isin(BY_CHOICE)] for part in study.left_out_parts()])
    names = pd.Index(refused["id"]).unique()
    places = pd.Index(refused["pos"][~refused["reason"].isin(_NOT_SNPS)]).unique()
    matched = np.union1d(matches.partners, matches.namesakes)
    for part in slices_of(len(panel)):
        snps, (positions, approximate) = panel.variants(part), matches.placement.of(part)
        in_study = (names.get_indexer(pd.Index(snps["id"])) >= 0) | (
            places.get_indexer(pd.Index(positions)) >= 0
        )
        unmatched, is_unusable = ~are_among(part, matched), in_study | (positions < 1)
        untyped = snps.assign(pos=positions, approximate=approximate, row=np.arange(part.start, part.stop))
        unused = snps.assign(status=np.where(in_study, "left_out_of_study", "not_placed"))
        yield untyped[unmatched & ~is_unusable], unused[unmatched & is_unusable]


class _Report:
    """Writes rows as they come, and counts the statuses of those that are left out."""

    def __init__(self, stream: IO[bytes], chrom: str) -> None:
        self._stream, self._chrom = stream, chrom
        self.left_out: Counter[str] = Counter()
        stream.write("\t".join(REPORT_COLUMNS).encode() + b"\n")

    def add(self, rows: pd.DataFrame) -> None:
        self.left_out.update(rows["status"][rows["status"] != OK].tolist())
        rows = rows.assign(chrom=self._chrom).reindex(columns=REPORT_COLUMNS)
        rows = rows.astype({"pos": "Int64", "panel_pos": "Int64"}).replace("", None)
        self._stream.write(
            rows.to_csv(sep="\t", header=False, index=False, na_rep="NA", float_format="%.4f").encode()
        )

    def add_unused(self, records: pd.DataFrame) -> None:
        """Records of the panel alone."""
        names = {"id": "panel_id", "pos": "panel_pos", "alleles": "panel_alleles", "status": "status"}
        if len(records):
            self.add(records[list(names)].rename(columns=names).assign(action="left_out"))


@contextmanager
def _open_report(path: Path, chrom: str) -> Iterator[_Report]:
    with atomic_path(path) as temporary, ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(temporary.open("wb"))
        if temporary.suffix == ".gz":
            stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile("", "wb", fileobj=stream, mtime=0)))
        yield _Report(stream, chrom)
