"""Naming a unit's terms, and counting their carriers."""

from collections.abc import Sequence

from hapscan.base.arrays import Floats
from hapscan.base.errors import InputError
from hapscan.engine.terms import Terms
from hapscan.scan.tables import Label, Term

RARE = "rare"
Alleles = Sequence[tuple[str, str]]  # The other and the effect allele of each SNP.


def spell(bits: int, alleles: Alleles) -> str:
    """A haplotype in bases."""
    return "".join([pair[bits >> 2 * place + 1 & 1] for place, pair in enumerate(alleles)])


def parse(haplotype: str, snps: Sequence[str], alleles: Alleles) -> int:
    """The bits of a haplotype given in bases."""
    bits = 0
    for place, (base, snp, pair) in enumerate(zip(haplotype.upper(), snps, alleles, strict=True)):
        if base not in pair:
            raise InputError(
                f"`haplotypes` has {haplotype}, but {snp} has the alleles {pair[0]} and "
                f"{pair[1]}, not {base}. "
                "Spell the haplotype with the study's alleles, in the order of `window`."
            )
        bits |= 1 + pair.index(base) << 2 * place
    return bits


def term_names(terms: Terms, bits: Sequence[int], alleles: Alleles) -> list[str]:
    """The names of a window's terms."""
    return [spell(bits[k], alleles) for k in terms.named.tolist()] + [RARE] * terms.has_rare


def genetic_columns(terms: list[str], mode: str) -> list[str]:
    """The names of the main model's genetic columns."""
    return terms + [f"{term}(rec)" for term in terms] * (mode == "codominant")


def describe_terms(label: Label, names: list[str], frequency: Floats, carriers: Floats, mode: str) -> None:
    """Fill in `label` from each group's frequency and carriers by status, the baseline first."""
    shares, counts = frequency.tolist(), carriers.tolist()
    own = [Term(name, shares[k], counts[k][1], counts[k][0]) for k, name in enumerate(names, start=1)]
    if mode == "codominant":
        own = [
            term._replace(name=name) for term, name in zip(own * 2, genetic_columns(names, mode), strict=True)
        ]
    label.terms = own
    label.frequency = min(shares[1:])
    label.carriers = min([others + cases for others, cases in counts])
