"""A study as an imputation server returns it: dosages, people of two ancestries, and a skewed trait."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pysam
from scipy.special import expit, logit

from hapscan.base.arrays import Bools, Calls, Floats
from hapscan.simulate.genome import Stretch
from hapscan.simulate.writers import StudyWriter, vcf_header

GENOTYPES, LIPIDS = "study.dose.vcf.gz", "lipids.csv"
HEADER_LINES = (
    '##INFO=<ID=TYPED,Number=0,Type=Flag,Description="Genotyped">',
    '##INFO=<ID=IMPUTED,Number=0,Type=Flag,Description="Imputed">',
    '##FORMAT=<ID=DS,Number=1,Type=Float,Description="Dosage of ALT">',
)

MINORITY = 0.3  # The share of the second ancestry.
MOST_DRIFT = 0.3  # The greatest share of a SNP's alleles that the second ancestry has replaced.
ANCESTRY_EFFECT, RESIDUAL_SD = 1.5, 2.0  # On the scale of the disease's linear predictor.
LOG_SCALE = 0.2  # What one unit of that scale adds to the trait's logarithm.
UNMEASURED = 0.03
NOISE, PLANTED_NOISE = (0.1, 0.9), 0.25  # The SD of the evidence on an allele, which sets the imputation R².

_CALLS = np.array([b"\t0/0:", b"\t0/1:", b"\t1/1:"])
_DOSAGES = np.array([b"%.2f" % (hundredths / 100) for hundredths in range(201)])


def lipid_table(
    ids: Sequence[str], predictor: Floats, is_minor: Bools, rng: np.random.Generator
) -> pd.DataFrame:
    """Log-normal triglycerides, in an order of their own and without the few who were not measured."""
    level = predictor + ANCESTRY_EFFECT * is_minor + rng.normal(0, RESIDUAL_SD, len(ids))
    table = pd.DataFrame({"IID": ids, "triglycerides": np.round(np.exp(LOG_SCALE * level), 3)})
    return table.sample(frac=1 - UNMEASURED, random_state=rng)


def drifted(stretch: Stretch, haplotypes: Calls, is_minor: Bools, rng: np.random.Generator) -> Calls:
    """The haplotypes, with other allele frequencies in the second ancestry at all but a planted SNP."""
    drift = rng.uniform(0, MOST_DRIFT, (len(haplotypes), 1))
    if stretch.role:
        drift[stretch.planted] = 0
    is_replaced = np.repeat(is_minor, 2) & (rng.random(haplotypes.shape) < drift)
    return np.where(is_replaced, rng.integers(2, size=drift.shape, dtype=np.int8), haplotypes)


def dosages(stretch: Stretch, haplotypes: Calls, rng: np.random.Generator) -> Floats:
    """SNPs by subjects: the calls of typed SNPs, and for the others the mean given noisy evidence."""
    noise = rng.uniform(*NOISE, (len(haplotypes), 1))
    if stretch.role:
        noise[stretch.planted] = PLANTED_NOISE
    evidence = rng.normal(haplotypes, noise)
    posterior = expit(logit(haplotypes.mean(axis=1, keepdims=True)) + (evidence - 0.5) / noise**2)
    alleles = np.where(stretch.typed[:, None], haplotypes, posterior)
    return alleles[:, ::2] + alleles[:, 1::2]


def _rows(stretch: Stretch, dosage: Floats) -> bytes:
    cells = np.char.add(_CALLS[np.rint(dosage).astype(int)], _DOSAGES[np.rint(100 * dosage).astype(int)])
    marks = np.where(stretch.typed, "TYPED", "IMPUTED")
    return b"".join(
        f"{stretch.chrom}\t{position}\t{name}\t{pair[0]}\t{pair[1]}\t.\tPASS\t{mark}\tGT:DS".encode()
        + row.tobytes()
        + b"\n"
        for name, position, pair, mark, row in zip(
            stretch.ids, stretch.positions, stretch.alleles, marks, cells, strict=True
        )
    )


@contextmanager
def imputed_writer(
    folder: Path, ids: Sequence[str], predictor: Floats, chromosomes: int, rng: np.random.Generator
) -> Iterator[StudyWriter]:
    """Write the trait, and give a function that appends a stretch to the VCF, on the forward strand."""
    is_minor = rng.random(len(ids)) < MINORITY
    lipid_table(ids, predictor, is_minor, rng).to_csv(folder / LIPIDS, index=False)
    path = str(folder / GENOTYPES)
    with pysam.BGZFile(path, "wb", None) as file:

        def append(stretch: Stretch, haplotypes: Calls, flipped: Bools) -> None:
            file.write(_rows(stretch, dosages(stretch, drifted(stretch, haplotypes, is_minor, rng), rng)))

        file.write(vcf_header(ids, chromosomes, HEADER_LINES).encode())
        yield append
    pysam.tabix_index(path, preset="vcf", force=True)
