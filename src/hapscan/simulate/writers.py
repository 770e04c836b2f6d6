"""Genotype files, written a stretch at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pysam

from hapscan.base.arrays import FEMALE, MALE, MISSING, Bools, Calls
from hapscan.simulate.genome import Stretch, draw_ancestry, rare_events
from hapscan.simulate.settings import Settings

BED_MAGIC = b"\x6c\x1b\x01"
# By copies of the .bim's first allele; the last is for MISSING.
BED_CODES = np.array([0b11, 0b10, 0b00, 0b01], np.uint8)
COMPLEMENT = str.maketrans("ACGT", "TGCA")
HAPMAP_COLUMNS = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"
VCF_COLUMNS = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"
PANEL_FILES = {
    "trios": {"genotypes": "panel.txt.gz", "pedigree": "pedigree.txt"},
    "phased": {"genotypes": "panel.vcf.gz"},
}

PanelWriter = Callable[[Stretch], None]
# Takes a stretch, its SNPs by the subjects' haplotypes, and which SNPs the chip has on the opposite strand.
StudyWriter = Callable[[Stretch, Calls, Bools], None]


def bed_rows(calls: Calls) -> bytes:
    """SNPs by subjects, in PLINK's two bits a call."""
    codes = np.pad(BED_CODES[calls], ((0, 0), (0, -calls.shape[1] % 4)))
    return (codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6).tobytes()


def bim_rows(stretch: Stretch, flipped: Bools) -> str:
    rows = []
    for snp in np.flatnonzero(stretch.typed):
        pair = stretch.alleles[snp].translate(COMPLEMENT) if flipped[snp] else stretch.alleles[snp]
        rows.append(
            f"{stretch.chrom}\t{stretch.ids[snp]}\t0\t{stretch.positions[snp]}\t{pair[1]}\t{pair[0]}\n"
        )
    return "".join(rows)


@contextmanager
def plink_writer(
    folder: Path, subjects: pd.DataFrame, missing: float, rng: np.random.Generator
) -> Iterator[StudyWriter]:
    """A function that appends a stretch's typed SNPs to the study's PLINK files."""
    (folder / "study.fam").write_text(
        "".join(
            f"{name} {name} 0 0 {MALE if sex == 'M' else FEMALE} -9\n"
            for name, sex in zip(subjects["IID"], subjects["sex"], strict=True)
        )
    )
    with (folder / "study.bed").open("wb") as bed, (folder / "study.bim").open("w") as bim:

        def append(stretch: Stretch, haplotypes: Calls, flipped: Bools) -> None:
            calls = haplotypes[stretch.typed, ::2] + haplotypes[stretch.typed, 1::2]
            calls.flat[rare_events(rng, calls.size, missing)] = MISSING
            bed.write(bed_rows(calls))
            bim.write(bim_rows(stretch, flipped))

        bed.write(BED_MAGIC)
        yield append


@contextmanager
def panel_writer(folder: Path, settings: Settings, rng: np.random.Generator) -> Iterator[PanelWriter]:
    """A function that draws the panel's people for a stretch and appends them to its file."""
    if settings.panel == "none":
        yield lambda stretch: None
        return
    files = PANEL_FILES[settings.panel]
    path = folder / files["genotypes"]
    people = [f"P{number:05d}" for number in range(1, settings.panel_size + 1)]
    with pysam.BGZFile(str(path), "wb", None) as file:

        def append(rows: bytes) -> None:
            file.write(rows)

        if settings.panel == "trios":
            (folder / files["pedigree"]).write_text(_pedigree(people))
            append(f"{HAPMAP_COLUMNS} {' '.join(people)}\n".encode())
            yield lambda stretch: append(_trio_rows(stretch, settings, rng))
        else:
            append(vcf_header(people, settings.chromosomes).encode())
            yield lambda stretch: append(_phased_rows(stretch, len(people), rng))
    if settings.panel == "phased":
        pysam.tabix_index(str(path), preset="vcf", force=True)


def _pedigree(people: Sequence[str]) -> str:
    """HapMap 3's table of relationships, for fathers, then mothers, then children."""
    trios = len(people) // 3
    rows = ["FID\tIID\tdad\tmom\tsex\tpheno\tpopulation"]
    for trio in range(trios):
        father, mother, child = people[trio::trios]
        for fields in (
            f"{father}\t0\t0\t1",
            f"{mother}\t0\t0\t2",
            f"{child}\t{father}\t{mother}\t{1 + trio % 2}",
        ):
            rows.append(f"T{trio + 1}\t{fields}\t0\tSIM")
    return "\n".join(rows) + "\n"


def _trio_rows(stretch: Stretch, settings: Settings, rng: np.random.Generator) -> bytes:
    trios = settings.panel_size // 3
    founders = stretch.haplotypes(rng, draw_ancestry(rng, 4 * trios))
    paternal, fathers_other, maternal, mothers_other = np.split(founders, 4, axis=1)
    calls = np.hstack([paternal + fathers_other, maternal + mothers_other, paternal + maternal])
    calls.flat[rare_events(rng, calls.size, settings.missing)] = 3
    rows = []
    for name, position, (ref, alt), row in zip(
        stretch.ids, stretch.positions, map(tuple, stretch.alleles), calls, strict=True
    ):
        spelled = np.array([f" {ref}{ref}", f" {ref}{alt}", f" {alt}{alt}", " NN"], "S3")
        site = f"{name} {ref}/{alt} chr{stretch.chrom} {position} + simulated NA NA NA NA QC+"
        rows.append(site.encode() + spelled[row].tobytes() + b"\n")
    return b"".join(rows)


def vcf_header(people: Sequence[str], chromosomes: int, more: Sequence[str] = ()) -> str:
    lines = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={chrom}>" for chrom in range(1, chromosomes + 1)),
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        *more,
        "\t".join([*VCF_COLUMNS.split(), *people]),
    ]
    return "\n".join(lines) + "\n"


def _phased_rows(stretch: Stretch, people: int, rng: np.random.Generator) -> bytes:
    haplotypes = stretch.haplotypes(rng, draw_ancestry(rng, 2 * people))
    spelled = np.array(["\t0|0", "\t0|1", "\t1|0", "\t1|1"], "S4")[
        2 * haplotypes[:, ::2] + haplotypes[:, 1::2]
    ]
    return b"".join(
        f"{stretch.chrom}\t{position}\t{name}\t{pair[0]}\t{pair[1]}\t.\tPASS\t.\tGT".encode()
        + row.tobytes()
        + b"\n"
        for name, position, pair, row in zip(
            stretch.ids, stretch.positions, stretch.alleles, spelled, strict=True
        )
    )
