"""Names of chromosomes, and the pseudo-autosomal regions of X."""

import re
from functools import lru_cache

UNPLACED = "0"
HUMAN_AUTOSOMES = 22
HUMAN = (*(str(number) for number in range(1, HUMAN_AUTOSOMES + 1)), "X", "Y", "MT")

# PLINK numbers these after the autosomes: 23 to 26 in humans, 30 to 33 in cattle.
_NUMBERED = ("X", "Y", "XY", "MT")
_NAMED = ("X", "Y", "MT")
_PSEUDO_AUTOSOMAL = re.compile(r"XY|(X[._-]?)?PAR[12]?")
_REST_OF_X = re.compile(r"X[._-]?NON?[._-]?PAR")
_AFTER_NUMBERS = 10**5

# The last base of PAR1 and the first of PAR2, as in PLINK's --split-par.
PAR_BORDERS = {
    "GRCh36": (2_709_520, 154_584_238),
    "GRCh37": (2_699_520, 154_931_044),
    "GRCh38": (2_781_479, 155_701_383),
}


def chromosome_code(name: str) -> str:
    """A name without its `chr`, letter case and leading zeros."""
    code = name.strip().upper().removeprefix("CHR")
    return str(int(code)) if _is_number(code) else code


def _is_number(code: str) -> bool:
    return code.isascii() and code.isdigit() and len(code) < 10


def _in_letters(name: str, autosomes: int) -> str:
    code = chromosome_code(name)
    is_numbered = _is_number(code) and 0 < int(code) - autosomes <= len(_NUMBERED)
    return _NUMBERED[int(code) - autosomes - 1] if is_numbered else code


@lru_cache(maxsize=4096)
def normalise_chromosome(name: str, autosomes: int = HUMAN_AUTOSOMES) -> str:
    """Spell a chromosome as its number, X, Y or MT. Other contigs keep their names."""
    code = _in_letters(name, autosomes)
    if _PSEUDO_AUTOSOMAL.fullmatch(code) or _REST_OF_X.fullmatch(code):
        return "X"
    if code in _NAMED or _is_number(code):
        return code
    return "MT" if code == "M" else UNPLACED if code in (".", "NA", "-9") else name.strip()


def is_beyond(chrom: str, autosomes: int) -> bool:
    """Whether a normalised name is a number that the species has no chromosome for."""
    return _is_number(chrom) and int(chrom) > autosomes


@lru_cache(maxsize=4096)
def _may_be_haploid(name: str, autosomes: int) -> bool:
    """On X, unless the name itself marks the diploid part, as PLINK's 25 does."""
    is_diploid = _PSEUDO_AUTOSOMAL.fullmatch(_in_letters(name, autosomes))
    return normalise_chromosome(name, autosomes) == "X" and not is_diploid


def has_haploid_males(name: str, position: int, build: str | None, autosomes: int = HUMAN_AUTOSOMES) -> bool:
    """Whether males have one copy at this place. `name` is spelled as in the file."""
    if not _may_be_haploid(name, autosomes):
        return False
    if build is None:
        return True
    end_of_first, start_of_second = PAR_BORDERS[build]
    return end_of_first < position < start_of_second


def chromosome_key(chrom: str) -> tuple[int, str]:
    """Sort key: the numbers, X, Y, MT, then other contigs by name."""
    if _is_number(chrom) and 0 < int(chrom) < _AFTER_NUMBERS:
        return int(chrom), ""
    return (_AFTER_NUMBERS + _NAMED.index(chrom), "") if chrom in _NAMED else (_AFTER_NUMBERS + 3, chrom)
