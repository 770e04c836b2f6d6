"""Principal components follow ancestry, and neither families nor long-range LD."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from families import beget, config_of, haplotypes, validated, write_study
from input_files import write_rows

from hapscan.base.errors import InputError
from hapscan.engine.genetics.components import principal_components, prune
from hapscan.pipeline.lookup import find_selection
from hapscan.pipeline.validation import validate
from hapscan.scan.setup import sample_of
from hapscan.study.genome import Genome
from hapscan.study.genotypes import open_study

PEOPLE, SNPS, SPACING = 200, 3000, 200_000
ANCESTRY = np.repeat(np.arange(PEOPLE)[:, None] >= 120, 2, axis=1).astype(int)


@pytest.fixture(scope="module")
def people():
    return haplotypes(np.random.default_rng(1), SNPS, ANCESTRY, fst=0.02)


def reader(calls):
    return lambda snps, people: calls[snps][:, people]


def test_they_are_the_singular_vectors_of_the_standardised_calls(people):
    calls, everyone = people.sum(axis=2, dtype=np.int8), np.arange(PEOPLE)
    snps = np.flatnonzero(calls.std(axis=1) > 0)
    found = principal_components(reader(calls), snps, np.arange(SNPS) * SPACING, everyone, everyone >= 0, 4)
    means = calls[snps].mean(axis=1, keepdims=True)
    _, singular, vectors = np.linalg.svd((calls[snps] - means) / np.sqrt(means * (1 - means / 2)), False)
    np.testing.assert_allclose(np.abs(vectors[:4] @ found.scores), np.eye(4) * PEOPLE**0.5, atol=0.05)
    np.testing.assert_allclose(found.variance, singular[:4] ** 2 / (singular @ singular), rtol=1e-4)
    assert (found.excess > 1.2).tolist() == [True, False, False, False]
    exchanged = principal_components(
        reader(2 - calls), snps, np.arange(SNPS) * SPACING, everyone, everyone >= 0, 4
    )
    np.testing.assert_allclose(exchanged.scores, found.scores, atol=0.02)


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs PLINK 2")
def test_plink_agrees(people, tmp_path):
    write_study(tmp_path, people.sum(axis=2), spacing=SPACING)
    command = "plink2 --bfile study --maf 0.05 --pca 1 --threads 1 --memory 1000 --out plink"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    theirs = pd.read_csv(tmp_path / "plink.eigenvec", sep="\t")["PC1"]
    ours = validated(tmp_path, {"components": 1})[0].covariates[:, 0]
    assert abs(np.corrcoef(ours, theirs)[0, 1]) > 0.999


def test_projected_strangers_and_poorly_called_people_are_not_drawn_to_the_middle(people):
    calls, everyone = people.sum(axis=2, dtype=np.int8), np.arange(PEOPLE)
    calls[::2, everyone % 4 == 1] = -1
    found = principal_components(
        reader(calls), np.arange(SNPS), np.arange(SNPS) * SPACING, everyone, everyone % 2 == 0, 1
    )
    scores = found.scores[:, 0]
    fitted, half_called, projected = (
        scores[120:][part].mean() - scores[:120][part].mean()
        for part in (slice(0, None, 2), slice(1, None, 4), slice(3, None, 4))
    )
    assert [half_called, projected] == pytest.approx([fitted, fitted], rel=0.08)  # Uncorrected, 0.35.


def test_a_large_family_makes_no_component_and_lies_with_its_parents(people, tmp_path):
    random, family = np.random.default_rng(2), people.copy()
    for child in range(2, 14):
        beget(random, family, child, 0, 1)
    family[:, 21] = family[:, 20]
    write_study(tmp_path, family.sum(axis=2), spacing=SPACING)
    found = validate(config_of(tmp_path, {"components": 2, "relatives": "ignore"}))
    scores, table = found.subjects["main"].covariates, found.tables["main"]["components.tsv"]
    assert table["iid"][table["role"] == "projected"].tolist() == [f"s{row}" for row in (*range(2, 14), 21)]
    np.testing.assert_array_equal(table[["PC1", "PC2"]], scores)
    np.testing.assert_allclose(scores[21], scores[20], atol=1e-4)
    assert scores[2:14, 0].mean() == pytest.approx(scores[:2, 0].mean(), abs=0.1)
    assert abs(np.corrcoef(scores[:, 0], ANCESTRY[:, 0])[0, 1]) > 0.97
    variance = found.accounts["main"]["components"]["variance"]
    assert variance[1] < 1.7 / PEOPLE  # Noise gives 1.6, and the family 7.


@pytest.mark.parametrize("strength", [0.9, 0.25])
def test_a_region_of_long_range_ld_makes_no_component(strength):
    """Pruning removes strong LD. A long stretch of weak LD passes it, and is found by its loadings."""
    random, count, everyone = np.random.default_rng(3), 600, np.arange(600)
    pairs = haplotypes(random, 1500, np.zeros((count, 2), int))
    inverted = random.integers(0, 2, (count, 2))
    pairs[100:180] = np.where(random.random((80, count, 2)) < strength**0.5 - 0.05, inverted, pairs[100:180])
    calls, places = pairs.sum(axis=2, dtype=np.int8), np.arange(1500) * 50_000
    places[300:] *= 40
    snps = prune(reader(calls), np.arange(1500), places, everyone)
    found = principal_components(reader(calls), snps, places, everyone, everyone >= 0, 3)
    assert found.regions == (strength < 0.5)
    assert np.abs(np.corrcoef(found.scores.T, inverted.sum(axis=1))[3, :3]).max() < 0.2


def test_they_are_correlated_covariates_that_outcomes_and_later_runs_share(people, tmp_path, monkeypatch):
    trait = np.random.default_rng(4).normal(size=PEOPLE)
    columns = {"age": trait[::-1], "other": np.where(np.arange(PEOPLE) < 9, np.nan, trait)}
    write_study(tmp_path, people.sum(axis=2), columns, spacing=SPACING)
    (tmp_path / "results/work").mkdir(parents=True)
    analysis = {"components": 2, "covariates": ["age"], "correlated": [], "condition": ["rs7"]}
    subjects = validated(tmp_path, analysis)[0]
    assert subjects.covariate_names == ("age", "PC1", "PC2", "rs7")
    assert sample_of(subjects, config_of(tmp_path, analysis).analyses["main"], False).correlated == (1, 2, 3)
    for function in ("genome.sample_snps", "kinship.estimate_kinship", "components.principal_components"):
        monkeypatch.setattr(f"hapscan.study.{function}", None)
    other = config_of(tmp_path, analysis | {"design": "cross-sectional", "outcome": "other"}, regions=["2"])
    np.testing.assert_array_equal(find_selection(other, "main").subjects.covariates, subjects.covariates[9:])


@pytest.mark.parametrize(
    ("snps", "spacing", "analysis", "message"),
    [
        (400, SPACING, {"covariates": ["pc1"]}, "has its own: 'pc1'"),
        (30, SPACING, {}, "cannot tell ancestry"),
        (400, 100, {}, "all in one locus"),
        (400, SPACING, {"components": 100}, "need more than 200 unrelated samples"),
    ],
)
def test_what_cannot_be_computed_is_refused(snps, spacing, analysis, message, people, tmp_path):
    write_study(tmp_path, people[:snps].sum(axis=2), {"pc1": np.arange(PEOPLE)}, spacing=spacing)
    with pytest.raises(InputError, match=message):
        validated(tmp_path, {"components": 2} | analysis)


def test_a_dense_imputed_file_gives_one_well_imputed_snp_a_stretch(people, tmp_path, monkeypatch):
    monkeypatch.setattr("hapscan.study.snp_pass._READ_IN_FULL", 8)
    calls = people[:40].sum(axis=2)
    write_study(tmp_path, calls)
    dosages = np.abs(calls - np.where(np.arange(40) % 2, 0.02, 0.3)[:, None]).round(2)
    heading = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    rows = [["##fileformat=VCFv4.2"], heading + [f"s{row}" for row in range(PEOPLE)]]
    rows += [[1, 8192 * row + 1, ".", "A", "G", ".", ".", ".", "DS", *own] for row, own in enumerate(dosages)]
    path = write_rows(tmp_path / "study.vcf", rows, "\t")
    config = config_of(tmp_path, defaults=2).model_copy(update={"genotypes": path})
    sample, taken = Genome(config, open_study(config)).common(100), [1, 3, 5, 7, 9, 17, 25, 33]
    np.testing.assert_array_equal(sample.calls(np.arange(len(sample.rows)), np.arange(PEOPLE)), calls[taken])
