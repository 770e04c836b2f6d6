import gzip
import inspect
from dataclasses import asdict

import numpy as np
import pandas as pd
import pgenlib
import pysam
import pytest
from scipy.special import expit

from hapscan.base.errors import InputError
from hapscan.commands.simulate import simulate
from hapscan.config.load import load_config
from hapscan.simulate import Settings, simulate_study
from hapscan.simulate.genome import draw_ancestry, stretches

SMALL = {"subjects": 101, "snps": 30}
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def read_study(folder):
    """The .bim, and the copies of its first allele (NaN if missing), by PLINK's own library."""
    bim = pd.read_csv(folder / "study.bim", sep="\t", names=["chrom", "id", "cm", "pos", "alt", "ref"])
    samples = len((folder / "study.fam").read_text().splitlines())
    calls = np.empty((len(bim), samples), np.int8)
    with pgenlib.PgenReader(bytes(folder / "study.bed"), samples) as reader:
        reader.read_range(0, len(bim), calls)
    return bim.set_index("id"), pd.DataFrame(np.where(calls < 0, np.nan, calls).T, columns=bim["id"])


def read_phenotypes(folder):
    return pd.read_csv(folder / "phenotypes.tsv", sep="\t")


def logistic(outcome, columns):
    design, beta = np.column_stack([np.ones(len(outcome)), *columns]), np.zeros(len(columns) + 1)
    for _ in range(12):
        risk = expit(design @ beta)
        information = design.T @ (design * (risk * (1 - risk))[:, None])
        beta += np.linalg.solve(information, design.T @ (outcome - risk))
    return beta[1:], np.sqrt(np.diag(np.linalg.inv(information)))[1:]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("panel", ["trios", "phased", "none"])
def test_the_seed_fixes_every_byte(tmp_path, panel):
    for name, seed in (("one", 1), ("again", 1), ("other", 2)):
        simulate_study(tmp_path / name, Settings(seed=seed, panel=panel, **SMALL))
    assert contents(tmp_path / "one") == contents(tmp_path / "again")
    assert contents(tmp_path / "one")["study.bed"] != contents(tmp_path / "other")["study.bed"]
    assert (load_config(tmp_path / "one" / "config.yaml").reference is None) == (panel == "none")


@pytest.mark.parametrize("chromosomes", [1, 2, 3, 22])
def test_sizes_are_as_asked(tmp_path, chromosomes):
    settings = Settings(
        subjects=203, snps=333, untyped=40, chromosomes=chromosomes, case_share=0.2, missing=0.05
    )
    truth = simulate_study(tmp_path, settings)
    bim, calls = read_study(tmp_path)
    assert calls.shape == (203, 333)
    assert bim["chrom"].nunique() == chromosomes
    assert (bim.groupby("chrom")["pos"].diff().dropna() > 0).all()
    assert read_phenotypes(tmp_path)["case"].sum() == 41
    assert calls.isna().to_numpy().mean() == pytest.approx(0.05, abs=0.004)
    assert len(gzip.decompress((tmp_path / "panel.txt.gz").read_bytes()).splitlines()) == 1 + 333 + 40
    assert truth["role"].tolist() == ["risk", "interaction", "exposure"]
    assert truth["id"].isin(bim.index).tolist() == [False, True, True]


@pytest.mark.parametrize(("snps", "chromosomes"), [(15, 1), (15, 2), (15, 3), (110, 22)])
def test_the_smallest_studies_have_all_three_effects(tmp_path, snps, chromosomes):
    settings = Settings(subjects=2, snps=snps, chromosomes=chromosomes, random_sample=True)
    assert len(simulate_study(tmp_path, settings)) == 3


@pytest.mark.parametrize("random_sample", [False, True])
def test_logistic_regression_recovers_the_planted_effects(tmp_path, random_sample):
    settings = Settings(subjects=20_000, snps=15, panel="none", missing=0, random_sample=random_sample)
    truth = simulate_study(tmp_path, settings).set_index("role")
    (bim, calls), people = read_study(tmp_path), read_phenotypes(tmp_path)
    assert bim.loc[truth["id"], "alt"].tolist() == truth["effect_allele"].tolist()
    risk, interacting, exposing = (calls[truth["id"][role]] for role in truth.index)
    dose = people["cigarettes"] - 15
    columns = [risk, interacting * dose, interacting, exposing, exposing * dose, dose, people["age"]]
    beta, se = logistic(people["case"].to_numpy(), [*columns, people["sex"] == "M"])
    expected = [truth["effect"]["risk"], truth["effect"]["interaction"], 0, 0, 0, 0.03, 0.03, 0.3]
    assert np.all(abs(beta - expected) < 3.5 * se)
    assert np.all(beta[:2] > 10 * se[:2])

    if random_sample:
        # The tilt makes the log odds of one copy against none linear in the exposure.
        slope, error = logistic(exposing[exposing < 2].to_numpy(), [dose[exposing < 2]])
        assert slope[0] == pytest.approx(truth["effect"]["exposure"], abs=3.5 * error[0])
        assert abs(np.corrcoef(interacting, dose)[0, 1]) < 0.025
        assert people["cigarettes"].skew() > 0.8


def test_a_null_study_has_calibrated_tests_and_a_harmful_exposure(tmp_path):
    settings = Settings(subjects=600, snps=6000, panel="none", missing=0, null=True, extra_columns=True)
    assert simulate_study(tmp_path, settings).empty
    (_, calls), people = read_study(tmp_path), read_phenotypes(tmp_path)
    scores = (calls - calls.mean()) / calls.std()
    for column in ("case", "cigarettes", "trait", "time", "pc10"):
        values = (people[column] - people[column].mean()) / people[column].std()
        chi_square = (scores.T @ values) ** 2 / len(values)
        assert chi_square.mean() == pytest.approx(1, abs=0.12)
    assert people.groupby("case")["cigarettes"].mean().diff().iloc[1] > 1.5
    assert set(people["smoking"]) == {"light", "medium", "heavy"}
    assert 0.05 < people["event"].mean() < 0.5


def test_windows_are_as_diverse_as_a_chip_s_and_linkage_decays():
    rng = np.random.default_rng(0)
    genome = stretches(Settings(snps=2000, panel="none"), rng)
    haplotypes = np.vstack([stretch.haplotypes(rng, draw_ancestry(rng, 2000)) for stretch in genome])
    codes = sum(haplotypes[shift : 1995 + shift].astype(int) << shift for shift in range(5))
    assert 8 <= np.median([(np.bincount(window) > 20).sum() for window in codes]) <= 13
    scores = (haplotypes - haplotypes.mean(1, keepdims=True)) / haplotypes.std(1, keepdims=True)
    r2 = {gap: np.mean((scores[gap:] * scores[:-gap]).mean(1) ** 2) for gap in (1, 5, 30)}
    assert r2[1] > 0.15 > r2[5] > 0.03 > 0.003 > r2[30]


def test_trios_obey_mendel(tmp_path):
    simulate_study(tmp_path, Settings(missing=0, **SMALL))
    panel = pd.read_csv(tmp_path / "panel.txt.gz", sep=" ")
    children = pd.read_csv(tmp_path / "pedigree.txt", sep="\t").query("dad != '0'")
    assert len(children) == 60
    for child, father, mother in children[["IID", "dad", "mom"]].to_numpy():
        for (one, other), paternal, maternal in zip(panel[child], panel[father], panel[mother], strict=True):
            assert (one in paternal and other in maternal) or (other in paternal and one in maternal)


def test_the_panel_shares_the_study_s_population_but_for_strand(tmp_path):
    simulate_study(tmp_path, Settings(subjects=1000, snps=200, panel="phased", panel_size=1000, null=True))
    bim, calls = read_study(tmp_path)
    with pysam.TabixFile(str(tmp_path / "panel.vcf.gz")) as panel:
        records = [line.split("\t", 9) for chrom in panel.contigs for line in panel.fetch(chrom)]
    flips = 0
    for _, position, name, ref, alt, *_, genotypes in (
        record for record in records if record[2] in bim.index
    ):
        spelled = bim["ref"][name] + bim["alt"][name]
        assert ref + alt in (spelled, spelled.translate(COMPLEMENT))
        flips += ref + alt != spelled
        assert int(position) == bim["pos"][name]
        assert genotypes.count("1") / 2000 == pytest.approx(calls[name].mean() / 2, abs=0.065)
    assert 8 <= flips <= 35


def test_a_real_study_is_never_overwritten(tmp_path):
    (tmp_path / "study.bed").write_text("mine")
    with pytest.raises(InputError, match=r"study\.bed exists and is not from a simulation"):
        simulate_study(tmp_path, Settings(**SMALL))
    assert contents(tmp_path) == {"study.bed": b"mine"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"snps": 3}, "snps = 3. Give 15 or more"),
        ({"chromosomes": 23}, "Give 1 to 22"),
        ({"panel_size": 100}, "multiple of 3"),
        ({"case_share": 1}, "no cases or no controls"),
        ({"missing": 2}, "from 0 to 1"),
        ({"seed": -1}, "seed = -1"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Settings(**settings)


def test_the_command_has_the_defaults_of_the_function(tmp_path, capsys):
    options = {name: option.default for name, option in inspect.signature(simulate).parameters.items()}
    assert options == asdict(Settings()) | {"folder": inspect.Parameter.empty}
    simulate(tmp_path, **SMALL)
    assert "planted risk SNP" in capsys.readouterr().out
