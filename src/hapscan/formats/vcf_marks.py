"""What FILTER and INFO say of a record, in a VCF or a .pvar."""

import re
from functools import lru_cache

from hapscan.formats.records import Mark

_GENOTYPED = ("TYPED", "TYPED_ONLY", "GENOTYPED", "GENOTYPED_ONLY")
_IMPUTED = ("IMPUTED", "IMP")
_FLAG = re.compile(rf";({'|'.join(_GENOTYPED + _IMPUTED)})(?:=1)?(?=;)")


@lru_cache(maxsize=256)
def failed_filters(verdict: str) -> str:
    """Minimac3 also uses FILTER to mark the array's SNPs."""
    harmless = ("PASS", ".", "", *_GENOTYPED, *_IMPUTED)
    return ";".join(name for name in verdict.split(";") if name.upper() not in harmless)


def mark_of(verdict: str, info: str) -> Mark:
    """Minimac4 marks a SNP of both the array and the panel as TYPED and IMPUTED."""
    if not (flags := _FLAG.findall(f";{verdict};{info};")):
        return Mark.NONE
    return Mark.GENOTYPED if any(flag in _GENOTYPED for flag in flags) else Mark.IMPUTED
