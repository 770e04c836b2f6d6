"""Public reference panels that can be named in place of their addresses."""

from dataclasses import dataclass, field

AUTOSOMES = tuple(str(number) for number in range(1, 23))

_HAPMAP_POPULATIONS = ("ASW", "CEU", "CHB", "CHD", "GIH", "JPT", "LWK", "MEX", "MKK", "TSI", "YRI")
_CONTINENTS = {
    "AFR": ("ACB", "ASW", "ESN", "GWD", "LWK", "MSL", "YRI"),
    "AMR": ("CLM", "MXL", "PEL", "PUR"),
    "EAS": ("CDX", "CHB", "CHS", "JPT", "KHV"),
    "EUR": ("CEU", "FIN", "GBR", "IBS", "TSI"),
    "SAS": ("BEB", "GIH", "ITU", "PJL", "STU"),
}


@dataclass(frozen=True)
class Preset:
    """A panel with one file per chromosome. Its paths are relative to `base_url`."""

    build: str
    base_url: str
    autosome: str
    x: str
    pedigree: str
    populations: tuple[str, ...]
    has_rs_ids: bool  # Without them, only positions can match its SNPs to a study's.
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def has_file_per_population(self) -> bool:
        return "{population}" in self.autosome

    def genotypes(self, chrom: str, population: str) -> str | None:
        """The file of a chromosome, or None for one that is never scanned."""
        if chrom not in (*AUTOSOMES, "X"):
            return None
        return (self.x if chrom == "X" else self.autosome).format(chrom=chrom, population=population)

    def members(self, population: str) -> tuple[str, ...]:
        """The population codes that a code or a continental group stands for."""
        return self.groups.get(population, (population,))


def _thousand_genomes(build: str, autosome: str, x: str) -> Preset:
    return Preset(
        build=build,
        base_url="https://ftp.1000genomes.ebi.ac.uk/vol1/ftp",
        autosome=autosome,
        x=x,
        pedigree="technical/working/20130606_sample_info/20130606_g1k.ped",
        populations=tuple(sorted(code for codes in _CONTINENTS.values() for code in codes)),
        has_rs_ids=False,
        groups=_CONTINENTS,
    )


_HAPMAP = "genotypes/2010-08_phaseII+III/forward/genotypes_chr{chrom}_{population}_r28_nr.b36_fwd.txt.gz"
_PHASE_3 = "release/20130502/ALL.chr{chrom}.phase3_shapeit2_mvncall_integrated_"
_HIGH_COVERAGE = (
    "data_collections/1000G_2504_high_coverage/working/20220422_3202_phased_SNV_INDEL_SV/"
    "1kGP_high_coverage_Illumina.chr{chrom}.filtered.SNV_INDEL_SV_phased_panel"
)

PRESETS = {
    "hapmap": Preset(
        build="GRCh36",
        base_url="https://ftp.ncbi.nlm.nih.gov/hapmap",
        autosome=_HAPMAP,
        x=_HAPMAP,
        pedigree="genotypes/2010-05_phaseIII/relationships_w_pops_041510.txt",
        populations=_HAPMAP_POPULATIONS,
        has_rs_ids=True,
    ),
    "1000g-grch37": _thousand_genomes(
        "GRCh37", f"{_PHASE_3}v5b.20130502.genotypes.vcf.gz", f"{_PHASE_3}v1c.20130502.genotypes.vcf.gz"
    ),
    "1000g-grch38": _thousand_genomes("GRCh38", f"{_HIGH_COVERAGE}.vcf.gz", f"{_HIGH_COVERAGE}.v2.vcf.gz"),
}
