"""`hapscan simulate --imputed`."""

import numpy as np
import pandas as pd
import pysam
import pytest

from hapscan.base.errors import InputError
from hapscan.config.load import load_config
from hapscan.simulate import Settings, imputed, simulate_study
from hapscan.simulate.genome import draw_ancestry, stretches
from hapscan.simulate.people import EFFECTS


def test_dosages_are_the_expected_copies():
    random = np.random.default_rng(1)
    stretch = next(stretches(Settings(snps=60), random))
    haplotypes = stretch.haplotypes(random, draw_ancestry(random, 20_000))
    copies, dosages = haplotypes[:, ::2] + haplotypes[:, 1::2], imputed.dosages(stretch, haplotypes, random)
    assert np.array_equal(dosages[stretch.typed], copies[stretch.typed])
    slope, intercept = np.polyfit(dosages[~stretch.typed].ravel(), copies[~stretch.typed].ravel(), 1)
    assert (slope, intercept) == pytest.approx((1, 0), abs=0.01)


def test_the_files_hold_the_planted_effect_of_an_imputed_snp(tmp_path):
    truth = simulate_study(tmp_path, Settings(subjects=20_000, snps=15, panel="none", imputed=True))
    config = load_config(tmp_path / "config.yaml")
    risk = truth.set_index("role").loc["risk"]
    with pysam.VariantFile(str(config.genotypes)) as vcf:
        (record,) = vcf.fetch(risk["chrom"], risk["pos"] - 1, risk["pos"])
        assert list(record.info) == ["IMPUTED"]
        dosage = pd.Series({name: sample["DS"] for name, sample in record.samples.items()})
    trait = pd.read_csv(config.tables[1], index_col="IID")["triglycerides"]
    slope = np.polyfit(dosage[trait.index], np.log(trait), 1)[0]
    assert slope == pytest.approx(imputed.LOG_SCALE * EFFECTS["risk"], abs=0.02)  # Three standard errors.


def test_a_real_imputed_file_is_not_overwritten(tmp_path):
    (tmp_path / imputed.GENOTYPES).write_text("real")
    with pytest.raises(InputError, match="not from a simulation"):
        simulate_study(tmp_path, Settings(subjects=10, snps=15, imputed=True))
