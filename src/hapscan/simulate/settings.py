"""What to simulate."""

from dataclasses import dataclass
from typing import Literal

from hapscan.base.errors import InputError

AUTOSOMES = 22
# Each of the three planted SNPs needs a stretch of its own, with typed neighbours.
SNPS_AROUND_EFFECT = 5

PanelKind = Literal["trios", "phased", "none"]


@dataclass(frozen=True)
class Settings:
    """The size and kind of a simulated study. The defaults give the demo."""

    seed: int = 1
    subjects: int = 1500
    snps: int = 600  # Typed, over all chromosomes.
    untyped: int | None = None  # By default as many as are typed, or none without a panel.
    chromosomes: int = 3
    panel: PanelKind = "trios"  # HapMap's dump with a pedigree, or a phased VCF of unrelated people.
    panel_size: int = 180  # People.
    case_share: float = 0.5
    missing: float = 0.01  # Share of calls.
    flipped: float = 0.1  # Share of typed SNPs that the study spells on the opposite strand.
    null: bool = False  # No SNP affects anything; the exposure still raises risk.
    extra_columns: bool = False
    random_sample: bool = False  # A sample of the population, with a common disease.
    imputed: bool = False  # Such a sample, of two ancestries, with a skewed trait and every SNP's dosages.

    def __post_init__(self) -> None:
        fewest_snps = self.chromosomes if self.null else SNPS_AROUND_EFFECT * max(self.chromosomes, 3)
        for name, value, fewest in (
            ("seed", self.seed, 0),
            ("subjects", self.subjects, 2),
            ("chromosomes", self.chromosomes, 1),
            ("snps", self.snps, fewest_snps),
            ("untyped", self.untyped_snps, 0),
            ("panel size", self.panel_size, 3),
        ):
            if value < fewest:
                raise InputError(f"Cannot simulate with {name} = {value}. Give {fewest} or more.")
        if self.chromosomes > AUTOSOMES:
            raise InputError(f"Cannot simulate {self.chromosomes} chromosomes. Give 1 to {AUTOSOMES}.")
        if not 0 < self.cases < self.subjects:
            raise InputError(f"A case share of {self.case_share} leaves no cases or no controls.")
        for name, share in (("missing", self.missing), ("flipped", self.flipped)):
            if not 0 <= share <= 1:
                raise InputError(f"Cannot simulate with {name} = {share}. Give a share from 0 to 1.")
        if self.panel == "trios" and self.panel_size % 3:
            raise InputError(f"{self.panel_size} people do not make trios. Give a multiple of 3.")

    @property
    def untyped_snps(self) -> int:
        if self.untyped is not None:
            return self.untyped
        return 0 if self.panel == "none" and not self.imputed else self.snps

    @property
    def cases(self) -> int:
        return round(self.subjects * self.case_share)
