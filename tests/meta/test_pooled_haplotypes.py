"""Windows that are pooled from their haplotypes' scores, against one analysis of everybody."""

import numpy as np
import pandas as pd
import pytest
from made_up_studies import DOSE, NAME, Folder, pooled_tables, wald

from hapscan.base.columns import COVARIANCE_COLUMNS, EFFECT_COLUMNS, TEST_COLUMNS
from hapscan.base.errors import InputError
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.analysis.remedies import Remedies
from hapscan.engine.genetics.patterns import snp_patterns
from hapscan.engine.genetics.terms import Genotypes, haplotype_unit
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.sample import Sample
from hapscan.engine.model.settings import ModelSettings
from hapscan.formats.tabix import write_table
from hapscan.meta.pooling import Estimates, given_shared_mains, pool
from hapscan.scan.rows import ChunkResult, Labels

COLUMNS = {"tests": TEST_COLUMNS, "effects": EFFECT_COLUMNS, "covariances": COVARIANCE_COLUMNS}
# In the second study only, AGG is too rare for a term. Over both it is common enough, and GAG is not.
FIRST = {"AAA": 0.5, "GGA": 0.4, "AGG": 0.07, "GAG": 0.03}
SECOND = {"AAA": 0.4, "GGA": 0.505, "AGG": 0.04, "GAG": 0.055}
LEAST = 0.05


def people(seed, shares, count, interaction=0.0, main=0.0):
    random = np.random.default_rng(seed)
    haplotypes = np.array([[base == "G" for base in name] for name in shares])
    chosen = np.repeat(range(len(shares)), np.rint(2 * count * np.array([*shares.values()])).astype(int))
    pairs = random.permutation(chosen).reshape(count, 2)
    dose, copies = random.normal(10, 2, count), (pairs == 2).sum(axis=1)
    trait = random.normal(size=count) + (interaction * (dose - 10) + main) * copies
    calls = pd.DataFrame(haplotypes[pairs].sum(axis=1), columns=list("abc"))
    return calls.assign(dose=dose, trait=trait)


def scan(table, rare, exact_below=1e-300, alleles="AG"):
    calls = np.ascontiguousarray(table[list("abc")].to_numpy(np.int8).T)
    calls, haploid = calls if alleles == "AG" else 2 - calls, np.zeros(len(table), bool)
    trait, dose = table["trait"].to_numpy(), table[["dose"]].to_numpy()
    sample = Sample(trait, dose, haploid, (0,), (0,), ["dose"], ["dose"])
    genotypes = Genotypes(*snp_patterns(calls, haploid), [alleles] * 3)
    unit = haplotype_unit(genotypes, genotypes.haplotypes(spare=True, rough=True), LEAST, rare=rare)
    design = choose_design(ModelSettings("cross-sectional", p_values="robust"))
    remedies = Remedies(5, True, exact_below)
    results = fit_units(sample, design, [unit], ["dependent"], remedies, with_covariances=True)
    snps = ",".join(f"{position}:{':'.join(alleles)}" for position in (1, 2, 3))
    labels = Labels("1", "windows", ["dose"], len(table), None, [(1, 3, "a..c", np.nan, None)], [snps])
    return ChunkResult(labels, [results])


def folder(path, result, rare):
    windows = {"rare": rare, "min_frequency": LEAST}
    Folder(path, covariances=True, settings={"windows": windows}, **DOSE).write()
    for table, columns in COLUMNS.items():
        write_table(path / NAME / f"{table}.tsv.gz", columns, [result.lines(table, "dependent")])
    return path


def pooled(parent, results, rare="nearest"):
    paths = [folder(parent / name, result, rare) for name, result in zip("ab", results, strict=True)]
    return pooled_tables(paths, same_scale=("dose",))[:2]


def test_the_terms_and_tests_are_those_of_everybody(tmp_path):
    first, second = people(1, FIRST, 3000, 0.04), people(2, SECOND, 2800, 0.04)
    results = [scan(first, "nearest"), scan(second, "nearest", alleles="GA")]
    assert ["AGG" in set(result.effects["term"]) for result in results] == [True, False]
    whole = scan(pd.concat([first, second]), "nearest")
    tests, effects = pooled(tmp_path, results)

    assert list(effects["term"]) == list(whole.effects["term"])
    assert set(effects["studies"]) == {2}
    np.testing.assert_allclose(effects["frequency"], whole.effects["frequency"], rtol=0.01)
    np.testing.assert_allclose(effects["carriers"], whole.effects["carriers"], rtol=0.015)
    np.testing.assert_allclose(effects["se"], whole.effects["se"], rtol=0.03)
    # The whole also compares the studies, whose frequencies differ: 2% of its information.
    assert (np.abs(effects["beta"] - whole.effects["beta"]) < 0.4 * effects["se"]).all()
    np.testing.assert_allclose(tests["statistic"] ** 0.5, whole.tests["statistic"][:3] ** 0.5, atol=0.4)


def test_haplotypes_that_are_rare_over_all_share_a_term_if_the_studies_do(tmp_path):
    shares = {"AAA": 0.5, "GGA": 0.42, "AGG": 0.06, "GAG": 0.02}
    tables = people(3, shares, 3000), people(4, shares | {"AGG": 0.02, "GAG": 0.06}, 2800)
    _, effects = pooled(tmp_path, [scan(table, "pooled") for table in tables], "pooled")
    whole = scan(pd.concat(tables), "pooled").effects
    assert list(effects["term"][:2]) == list(whole["term"][:2]) == ["GGA", "rare"]
    np.testing.assert_allclose(effects[["frequency", "se"]], whole[["frequency", "se"]], rtol=0.04)


@pytest.mark.slow
def test_exact_fits_give_the_effects_and_scores_the_tests(tmp_path):
    tables = people(5, FIRST, 1000, 0.3), people(6, FIRST, 1200, 0.3)
    exact = [scan(table, "nearest", 1) for table in tables]
    tests, effects = pooled(tmp_path / "exact", exact)
    screened, steps = pooled(tmp_path / "score", [scan(table, "nearest") for table in tables])
    assert (set(tests["fit"]), set(screened["fit"])) == ({"exact"}, {"score"})
    np.testing.assert_allclose(tests["statistic"], screened["statistic"], rtol=1e-6)
    own = np.array([result.effects["beta"] for result in exact])[:, -1]
    assert own.min() < effects["beta"].iloc[-1] < own.max()
    assert effects["beta"].iloc[-1] != pytest.approx(steps["beta"].iloc[-1], rel=1e-3)


def test_a_large_main_effect_leaves_a_study_with_its_own_terms():
    rows = [
        scan(people(7, FIRST, 1000, main=main), "nearest").lines("covariances", "dependent")
        for main in (0, 1)
    ]
    assert [b"GAG" in text for text in rows] == [True, False]


def test_scores_of_another_run_are_refused(tmp_path):
    results = [scan(people(seed, FIRST, 400 + 200 * seed), "nearest") for seed in (1, 2)]
    paths = [folder(tmp_path / name, result, "nearest") for name, result in zip("ab", results, strict=True)]
    cut = [
        line.rpartition(b",")[0] + b"\n" for line in results[1].lines("covariances", "dependent").splitlines()
    ]
    write_table(paths[1] / NAME / "covariances.tsv.gz", COVARIANCE_COLUMNS, cut)
    with pytest.raises(InputError, match="scores of the window at 1 do not fit"):
        pooled_tables(paths)


def regressions(random, means, terms, mains):
    """Each study's estimates with a known variance of 1, its columns and its trait."""
    found = []
    for mean, main in zip(means, mains, strict=True):
        copies, dose = random.binomial(2, 0.03, (400, terms)), random.exponential(size=(400, 1))
        dose += mean - dose.mean()
        columns, trait = np.hstack([copies, copies * dose]), random.normal(size=400) + main * copies[:, 0]
        covariance = np.linalg.inv(columns.T @ columns)
        found.append((covariance @ columns.T @ trait, covariance, np.eye(2 * terms), columns, trait))
    beta, covariance, design, columns, traits = map(np.array, zip(*found, strict=True))
    return Estimates(beta[None], covariance[None], design[None]), columns, traits


def test_shared_main_effects_give_one_regression_with_exposures_centred_in_each_study():
    estimates, columns, traits = regressions(np.random.default_rng(8), (0, 5, 40), 4, (0, 0, 0))
    for own in columns:
        mean = np.trace(np.linalg.lstsq(own[:, :4], own[:, 4:])[0]) / 4
        own[:, 4:] -= mean * own[:, :4]
    every = np.vstack(columns)
    covariance = np.linalg.inv(every.T @ every)
    beta = covariance @ every.T @ traits.ravel()
    found = pool(given_shared_mains(estimates, 4)).fixed.statistic
    assert found == pytest.approx(wald(beta[4:], covariance[4:, 4:]))


def test_main_effects_that_go_with_the_studies_mean_exposures_make_no_interaction():
    random = np.random.default_rng(9)
    found = [pool(given_shared_mains(regressions(random, (0, 20), 4, (0, 0.5))[0], 4)) for _ in range(200)]
    assert np.mean([one.fixed.statistic for one in found]) == pytest.approx(4, abs=0.6)
