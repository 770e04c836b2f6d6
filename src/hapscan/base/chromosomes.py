"""Names of chromosomes, and the pseudo-autosomal regions of X."""

from functools import lru_cache

UNPLACED = "0"
HUMAN = (*(str(number) for number in range(1, 23)), "X", "Y", "MT")

_ALIASES = {"23": "X", "24": "Y", "25": "X", "26": "MT", "XY": "X", "PAR1": "X", "PAR2": "X", "M": "MT"}
_PSEUDO_AUTOSOMAL_CODES = {"25", "XY", "PAR1", "PAR2"}

# The last base of PAR1 and the first of PAR2, as in PLINK's --split-par.
PAR_BORDERS = {
    "GRCh36": (2_709_520, 154_584_238),
    "GRCh37": (2_699_520, 154_931_044),
    "GRCh38": (2_781_479, 155_701_383),
}


def _code(name: str) -> str:
    code = name.strip().upper().removeprefix("CHR")
    return str(int(code)) if code.isascii() and code.isdigit() and len(code) < 10 else code


@lru_cache(maxsize=4096)
def normalise_chromosome(name: str) -> str:
    """Spell a human chromosome as 1 to 22, X, Y or MT. Other contigs keep their names."""
    code = _code(name)
    code = _ALIASES.get(code, code)
    if code in HUMAN:
        return code
    return UNPLACED if code in ("0", ".", "NA", "-9") else name.strip()


@lru_cache(maxsize=4096)
def is_pseudo_autosomal_code(name: str) -> bool:
    """Whether the name itself marks the diploid part of X, as PLINK's 25 does."""
    return _code(name) in _PSEUDO_AUTOSOMAL_CODES


def has_haploid_males(name: str, position: int, build: str | None) -> bool:
    """Whether males have one copy at this place. `name` is spelled as in the file."""
    if normalise_chromosome(name) != "X" or is_pseudo_autosomal_code(name):
        return False
    if build is None:
        return True
    end_of_first, start_of_second = PAR_BORDERS[build]
    return end_of_first < position < start_of_second


def chromosome_key(chrom: str) -> tuple[int, str]:
    """Sort key: 1 to 22, X, Y, MT, then other contigs by name."""
    return (HUMAN.index(chrom), "") if chrom in HUMAN else (len(HUMAN), chrom)
