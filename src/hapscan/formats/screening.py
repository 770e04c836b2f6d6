"""Which records are usable SNPs, and what they are called."""

from collections import Counter
from functools import lru_cache

import numpy as np
import pandas as pd

from hapscan.formats.records import COMPLEMENT, UNKNOWN_ALLELE

REASONS = {
    "not_in_keep_list": "The ID is not in `keep_snps`.",
    "in_exclude_list": "The ID is in `exclude_snps`.",
    "unplaced": "The position is 0 or negative.",
    "failed_filter": "The file's own filter failed it; see `calls.keep_filtered`.",
    "multi_allelic": "There are more than two alleles.",
    "symbolic_allele": "An allele is `<DEL>`, `*`, a breakend or the like.",
    "indel": "It is an insertion or deletion.",
    "indel_code": "The alleles are `I` and `D`.",
    "multi_base": "Several bases are substituted.",
    "no_alleles": "Neither allele is known.",
    "identical_alleles": "Both alleles are the same.",
    "undeclared_allele": "A call holds an allele that the record does not list, or lists as `0`.",
    "split_multi_allelic": "Another SNP at the position has other alleles.",
    "repeated_position": "Another record of the same SNP has at least as many calls.",
}
BY_CHOICE = ("not_in_keep_list", "in_exclude_list")

_UNKNOWN = ("0", ".", "N", "-9", "?", "")
_BASE_OF_DIGIT = str.maketrans("1234", "ACGT")


@lru_cache(maxsize=4096)
def screen_alleles(given: tuple[str, ...]) -> tuple[str, str, str]:
    """The two alleles in capitals, and the reason, if any, why they make no SNP."""
    alleles = [UNKNOWN_ALLELE if allele.upper() in _UNKNOWN else allele.upper() for allele in given]
    ref, alt = (*alleles, UNKNOWN_ALLELE)[:2]
    if any(allele == "*" or set(allele) & set("<>[].") for allele in alleles):
        reason = "symbolic_allele"
    elif len(alleles) > 2:
        reason = "multi_allelic"
    elif {ref, alt} & set("ID"):
        reason = "indel_code"
    elif len(ref) != len(alt) or {ref, alt} & set("-+"):
        reason = "indel"
    elif len(ref) > 1:
        reason = "multi_base"
    elif ref == alt:
        reason = "no_alleles" if ref == UNKNOWN_ALLELE else "identical_alleles"
    elif not (ref + alt).isalnum():
        reason = "symbolic_allele"
    else:
        reason = ""
    return ref, alt, reason


def spell_bases(snps: pd.DataFrame, remarks: Counter[str]) -> None:
    """Read 1, 2, 3, 4 as A, C, G, T. Without a 3 or 4, the digits only number the alleles."""
    seen = set(snps["ref"].unique()) | set(snps["alt"].unique())
    if seen & set("34") and seen <= set("01234"):
        remarks["SNPs with alleles 1 to 4, read as A, C, G, T"] = len(snps)
        for column in ("ref", "alt"):
            snps[column] = snps[column].str.translate(_BASE_OF_DIGIT)
    elif not seen <= set("ACGT0"):
        bases = snps[["ref", "alt"]].isin(list("ACGT0")).all(axis=1)
        remarks["SNPs with labels for alleles, which match no panel's bases"] = int((~bases).sum())
    remarks["SNPs with one known allele"] = int((snps[["ref", "alt"]] == UNKNOWN_ALLELE).any(axis=1).sum())


def screen_positions(snps: pd.DataFrame) -> pd.Series:
    """The reason for each SNP that must give way to another at its position."""
    shared = snps[snps.duplicated("pos", keep=False)].sort_values(["pos", "missing", "id", "ref", "alt"])
    spellings: dict[int, list[set[str]]] = {}
    for position, ref, alt in zip(shared["pos"], shared["ref"], shared["alt"], strict=True):
        spellings.setdefault(position, []).append({ref, alt} - {UNKNOWN_ALLELE})
    split = shared["pos"].isin([position for position, found in spellings.items() if not _one_snp(found)])
    reasons = pd.Series(np.where(split, "split_multi_allelic", "repeated_position"), shared.index, dtype=str)
    return reasons[split | shared.duplicated("pos")]


def _one_snp(spellings: list[set[str]]) -> bool:
    """Arrays often probe one SNP twice, and from both strands."""
    fullest = max(spellings, key=len)
    opposite = {allele.translate(COMPLEMENT) for allele in fullest}
    return all(alleles <= fullest or alleles <= opposite for alleles in spellings)


def name_uniquely(snps: pd.DataFrame, chrom: str, remarks: Counter[str]) -> None:
    """A SNP without an ID becomes CHROM:POSITION, and a repeated ID becomes ID:POSITION."""
    unnamed = snps["id"].isin([".", "", "NA"])
    remarks["SNPs without an ID, named CHROM:POSITION"] = int(unnamed.sum())
    snps.loc[unnamed, "id"] = [f"{chrom}:{position}" for position in snps.loc[unnamed, "pos"]]
    while (repeated := snps.duplicated("id", keep=False)).any():
        remarks["SNPs with a repeated ID, named ID:POSITION"] += int(repeated.sum())
        snps.loc[repeated, "id"] += ":" + snps.loc[repeated, "pos"].astype(str)
