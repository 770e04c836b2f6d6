"""Which records are usable SNPs."""

from collections import Counter
from functools import lru_cache

from hapscan.formats.records import UNKNOWN_ALLELE

REASONS = {
    "not_in_keep_list": "The ID is not in `keep_snps`.",
    "in_exclude_list": "The ID is in `exclude_snps`.",
    "unplaced": "The position is 0 or negative.",
    "failed_filter": "The file's own filter failed it; see `calls.keep_filtered`.",
    "multi_allelic": "There are more than two alleles; see `calls.indels`.",
    "symbolic_allele": "An allele is `<DEL>`, `*`, a breakend or the like.",
    "indel": "It is an insertion or deletion; see `calls.indels`.",
    "indel_code": "The alleles are `I` and `D`; see `calls.indels`.",
    "multi_base": "Several bases are substituted; see `calls.indels`.",
    "long_allele": "An allele has more than 1,000 bases.",
    "no_alleles": "Neither allele is known.",
    "identical_alleles": "Both alleles are the same.",
    "undeclared_allele": "A call holds an allele that the record does not list, or lists as `0`.",
    "split_multi_allelic": "Another SNP at the position has other alleles; see `calls.indels`.",
    "repeated_position": "Another record of the same SNP has at least as many calls.",
}
BY_CHOICE = ("not_in_keep_list", "in_exclude_list")

# With `calls.indels` such records stay, as kinds that windows pass over.
SCANNED_SINGLY = ("indel", "indel_code", "multi_base")
KINDS = ("", *SCANNED_SINGLY, "multi_allelic", "split_multi_allelic", "repeated_position")
MAX_ALLELES, MAX_ALLELE_LENGTH = 100, 1000

# The remarks of an account that the report looks for.
DOSAGES_USED = "SNPs read as dosages or probabilities"
DOSAGES_IGNORED = "imputed SNPs whose dosages and R² are ignored without `calls.dosages: true`"
INDELS_USED = "indels and further alleles, for the typed scan only"
NOT_IN_WINDOWS = "imputed SNPs that windows and tags pass over without `calls.imputed_windows`"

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
    elif ref == alt and ref != UNKNOWN_ALLELE:
        reason = "identical_alleles"
    elif {ref, alt} & set("ID"):
        reason = "indel_code"
    elif len(ref) != len(alt) or {ref, alt} & set("-+"):
        reason = "indel"
    elif len(ref) > 1:
        reason = "multi_base"
    elif ref == alt:
        reason = "no_alleles"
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
