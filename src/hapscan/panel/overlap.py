"""Judging an alignment as a whole."""

from pathlib import Path

import numpy as np
import pandas as pd

from hapscan.base.arrays import Floats
from hapscan.base.errors import InputError
from hapscan.formats.store import Store, slices_of
from hapscan.panel.matching import Matches

MAX_FST = 0.025

_LEAST_SNPS_FOR_ANCESTRY = 5


class LowOverlapError(InputError):
    """Too few SNPs were aligned."""


def ancestry_warnings(chrom: str, excess: Floats) -> list[str]:
    """`excess` is that of `Frequencies`."""
    if len(excess) < _LEAST_SNPS_FOR_ANCESTRY:
        return []
    fst, error = excess.mean() / 2, excess.std() / 2 / np.sqrt(len(excess))
    if fst < max(MAX_FST, 2 * error):
        return []
    return [
        f"On chromosome {chrom} the panel's allele frequencies suggest another ancestry than the study's "
        f"(Fst about {fst:.2f}). Results for untyped SNPs may be biased: choose a closer population."
    ]


def check_overlap(
    study: Store, panel: Store, matches: Matches, status: pd.Series, least: float, report: Path
) -> None:
    """Stop if too few of the study's SNPs in the panel's range were aligned, and say why."""
    if not len(study) or not len(panel) or study.chrom in ("Y", "MT"):
        return
    first, last = matches.placement.span()
    inside = (study.positions >= first) & (study.positions <= last)
    counts = (status[inside] if inside.any() else status).value_counts()
    aligned, total = int(counts.get("ok", 0)), int(counts.sum())
    if aligned >= least * total:
        return
    commonest = str(counts.drop("ok", errors="ignore").sort_index().idxmax())
    if commonest == "not_bases":
        cause = "The alleles are labels such as 1/2 or A/B. Recode them as bases."
    elif commonest in ("allele_mismatch", "frequency_mismatch"):
        cause = "The SNPs are there but their alleles disagree. Check how the alleles were coded."
    elif commonest in ("ambiguous_strand", "strand_conflict"):
        cause = "Most are A/T or C/G SNPs. If the strands agree, set `alignment.ambiguous: same-strand`."
    elif commonest != "not_in_panel":
        cause = f"Most are left out as {commonest}."
    else:
        cause = (
            f"Neither IDs nor positions agree: the study has {_span(study)} and the panel {_span(panel)}. "
            f"They may be on different genome builds: {_across_builds(study, panel)}."
        )
    raise LowOverlapError(
        f"Low overlap on chromosome {study.chrom}: only {aligned:,} of {total:,} SNPs of {study.origin} "
        f"can be aligned to {panel.origin}. {cause} Each SNP is listed in {report}. To go on all the same, "
        f"lower `alignment.min_overlap` from {least:g}."
    )


def _across_builds(study: Store, panel: Store) -> str:
    if not _has_rs_ids(panel):
        return "the panel has no rs IDs, so choose one on the study's build, or set `reference.chain`"
    return f"{'' if _has_rs_ids(study) else 'give the study rs IDs, or '}set `reference.chain`"


def _has_rs_ids(store: Store) -> bool:
    return any(name.startswith("rs") for part in slices_of(len(store)) for name in store.names(part))


def _span(store: Store) -> str:
    first, last = store.variants(np.array([0, len(store) - 1]))[["id", "pos"]].to_numpy()
    return f"{first[0]} at {first[1]:,} to {last[0]} at {last[1]:,}"
