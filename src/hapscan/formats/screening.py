"""Which records are usable SNPs, and what they are called."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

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
NO_IDS = (".", "", "NA")

_UNKNOWN = ("0", ".", "N", "-9", "?", "")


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


def bases_of_digits(alleles: Counter[tuple[str, str]], remarks: Counter[str]) -> dict[str, str]:
    """Read 1, 2, 3, 4 as A, C, G, T. Without a 3 or 4, the digits only number the alleles.

    `alleles` counts a chromosome's SNPs by their two alleles.
    """
    seen = {allele for pair in alleles for allele in pair}
    remarks["SNPs with one known allele"] = sum(n for pair, n in alleles.items() if UNKNOWN_ALLELE in pair)
    if seen & set("34") and seen <= set("01234"):
        remarks["SNPs with alleles 1 to 4, read as A, C, G, T"] = alleles.total()
        return dict(zip("1234", "ACGT", strict=True))
    remarks["SNPs with labels for alleles, which match no panel's bases"] = sum(
        n for pair, n in alleles.items() if not set(pair) <= set("ACGT0")
    )
    return {}


def reasons_at_one_position(alleles: Sequence[tuple[str, str]]) -> list[str]:
    """Why each of the SNPs at a position must give way, or nothing. The one with the most calls is first."""
    if _one_snp([set(pair) - {UNKNOWN_ALLELE} for pair in alleles]):
        return ["", *["repeated_position"] * (len(alleles) - 1)]
    return ["split_multi_allelic"] * len(alleles)


def _one_snp(spellings: list[set[str]]) -> bool:
    """Arrays often probe one SNP twice, and from both strands."""
    fullest = max(spellings, key=len)
    opposite = {allele.translate(COMPLEMENT) for allele in fullest}
    return all(alleles <= fullest or alleles <= opposite for alleles in spellings)
