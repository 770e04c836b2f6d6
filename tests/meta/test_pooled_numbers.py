"""The pooled estimates and tests, against metafor and against one regression on everybody."""

import numpy as np
import pandas as pd
import pytest
from made_up_studies import DOSE, Folder, folders, pooled_tables, wald
from scipy.stats import binom, chi2

from hapscan.formats.records import COMPLEMENT
from hapscan.meta import stream
from hapscan.meta.pooling import Estimates, pool
from hapscan.meta.tails import correction, score_skewness

SNPS = [(100, "A", "G"), (200, "C", "T"), (300, "A", "C")]


def test_snps_agree_with_metafor(tmp_path):
    studies = folders(tmp_path, 4, **DOSE)
    mains = zip((0.31, -0.05, 0.52, 0.12), (0.11, 0.14, 0.2, 0.08), (0.1, -0.1, 0.8, 0), strict=True)
    slopes = zip((0.02, 0.005, -0.03, 0.011), (0.01, 0.012, 0.015, 0.006), strict=True)
    for study, (beta, se, at_zero), slope in zip(studies, mains, slopes, strict=True):
        study.snp(100, beta=beta, se=se, slope=slope, at_zero=at_zero)
    tests, effects, _ = pooled_tables(studies)

    # rma(method = "FE") and rma(method = "DL"), and rma.mv for the joint test.
    columns = ["beta", "se", "p", "beta_random", "se_random", "p_random", "tau2"]
    main = [0.174074934, 0.0563512172, 0.00200759181, 0.195845980, 0.0978425903, 0.0453230925, 0.0220838394]
    slope = [
        0.00827683616,
        0.00450987617,
        0.0664658343,
        0.00470682503,
        0.00839972333,
        0.575237477,
        1.71893275e-4,
    ]
    np.testing.assert_allclose(effects[columns].iloc[[0, 2]], [main, slope], rtol=1e-6)
    np.testing.assert_allclose(tests["p"][:2], [main[2], slope[2]], rtol=1e-6)
    np.testing.assert_allclose(tests["p_random"][:2], [main[5], slope[5]], rtol=1e-6)
    np.testing.assert_allclose(tests["q"], [7.53711827, 8.16650973, 15.3094046], rtol=1e-6)
    np.testing.assert_allclose(tests["p_heterogeneity"], [0.0566123559, 0.0426929232, 0.01798204], rtol=1e-6)
    np.testing.assert_allclose(tests["i2"][:2], [0.601969892, 0.632646002], rtol=1e-6)
    assert tests["statistic"][2] == pytest.approx(11.9315102, rel=1e-6)
    assert list(tests["df"]) == [1, 1, 2]
    assert set(tests["n"]) == {sum(study.subjects for study in studies)}


def regression(columns, trait):
    """With an intercept and a known variance of 1, under which pooling loses nothing."""
    centred = columns - columns.mean(axis=0)
    covariance = np.linalg.inv(centred.T @ centred)
    return covariance @ centred.T @ trait, covariance


def pooled_regression(columns, traits):
    return regression(np.vstack([own - own.mean(axis=0) for own in columns]), np.concatenate(traits))


def draw(random, shares, count=3000):
    copies = random.multinomial(2, list(shares.values()), count)
    return pd.DataFrame(copies, columns=list(shares)), random.normal(size=count) + 0.05 * copies[:, 1]


def test_windows_with_other_baselines_strands_and_terms_equal_one_regression(tmp_path):
    random = np.random.default_rng(1)
    first, second = folders(tmp_path, covariances=True, settings={"windows": {"rare": "nearest"}}, **DOSE)
    # GTC is only in the second study, and ACC is rare over both, so it joins ACA.
    shares = [
        {"ACA": 0.5, "GCA": 0.3, "ATC": 0.185, "ACC": 0.015},
        {"ATC": 0.4, "GTC": 0.3, "ACA": 0.2, "GCA": 0.1},
    ]
    columns, traits = [], []
    for study, own in zip((first, second), shares, strict=True):
        (copies, trait), dose = draw(random, own), random.normal(size=(3000, 1))
        terms = copies.to_numpy()[:, 1:]
        models = [regression(terms, trait), regression(np.hstack([terms, terms * dose]), trait)]
        flip = (
            (lambda name: name) if study is first else (lambda name: name[0].translate(COMPLEMENT) + name[1:])
        )
        snps = SNPS if study is first else [(100, "C", "T"), (200, "T", "C"), SNPS[2]]
        baseline, *names = map(flip, own)
        study.fit(snps, baseline, dict(zip(names, list(own.values())[1:], strict=True)), models)
        columns.append(copies.reindex(columns=["GTC", "ATC", "GCA"], fill_value=0).to_numpy(float))
        traits.append(trait)
    tests, effects, left_out = pooled_tables([first, second], same_scale=("dose",))

    beta, covariance = pooled_regression(columns, traits)
    main = effects[effects["model"] == "main"]
    assert (list(main["term"]), set(main["baseline"])) == (["GTC", "ATC", "GCA"], {"ACA"})
    np.testing.assert_allclose(main[["beta", "se"]].T, [beta, np.sqrt(np.diag(covariance))], rtol=1e-6)
    assert list(main["studies"]) == [1, 2, 2]
    assert tests["statistic"][0] == pytest.approx(wald(beta, covariance), rel=1e-6)
    assert (list(tests["df"]), list(tests["q_df"])) == ([3, 3, 6], [2, 2, 4])
    assert left_out.empty


def test_a_codominant_snp_is_turned_round(tmp_path):
    random, studies = np.random.default_rng(2), folders(tmp_path, mode="codominant", covariances=True)
    columns, traits = [], []
    for study, alleles in zip(studies, ("AG", "GA"), strict=True):
        copies, trait = draw(random, {"A": 0.6, "G": 0.4})
        own, wanted = (np.column_stack([copies[one], copies[one] == 2]) for one in (alleles[1], "G"))
        share = 0.4 if alleles == "AG" else 0.6
        terms = {alleles[1]: share, f"{alleles[1]}(rec)": share}
        study.fit([(100, *alleles)], alleles[0], terms, [regression(own, trait)])
        columns.append(wanted)
        traits.append(trait)
    _, effects, _ = pooled_tables(studies)
    assert list(effects["term"]) == ["G", "G(rec)"]
    np.testing.assert_allclose(effects["beta"], pooled_regression(columns, traits)[0], rtol=1e-6)
    np.testing.assert_allclose(effects["frequency"], 0.4)


def with_levels(parent, order, covariances):
    """Each level has its own effect, independent of the others'."""
    studies, contrasts = [], np.array([[1, 0, 0], [-1, 1, 0], [-1, 0, 1]])
    for k, name in enumerate("ab"):
        rows = contrasts[order if k else slice(None)]
        columns = [f"smoking[{['', 'former', 'now'][level]}]" for level in (order if k else range(3))][1:]
        settings = {"covariates": ["smoking"], "interactions": ["smoking"], "covariances": covariances}
        study = Folder(
            parent / name, columns=columns, samples={"reference_levels": {"smoking": "never"}}, **settings
        )
        by_level = rows @ [0.1, 0.3 - k / 4, 0.2], rows * [0.01, 0.02 + k / 50, 0.04] @ rows.T
        studies.append(study.fit(SNPS[:1], "A", {"G": 0.2}, [([0.1], [[0.01]]), by_level]))
    return studies


@pytest.mark.slow
def test_the_levels_of_one_factor_need_no_covariances_nor_one_order(tmp_path):
    exact = pooled_tables(with_levels(tmp_path / "with", [0, 1, 2], True))
    derived = pooled_tables(with_levels(tmp_path / "without", [0, 2, 1], False))
    assert list(exact[0]["df"]) == [1, 2, 3]
    for one, other in zip(exact, derived, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-6)


def test_two_exposures_without_covariances_have_effects_but_no_interaction_test(tmp_path):
    studies = folders(tmp_path, covariates=["age", "dose"], interactions=["age", "dose"])
    for study in studies:
        study.fit(SNPS[:1], "A", {"G": 0.2}, [([0.1], [[0.01]]), ([0.1, 0.2, 0.3], np.eye(3) + 0.2)])
    tests, effects, _ = pooled_tables(studies)
    assert list(tests["status"]) == ["ok", "needs_covariances", "needs_covariances"]
    assert list(tests["p"].isna()) == [False, True, True]
    np.testing.assert_allclose(effects[["beta", "se"]][2:], [[0.2, 0.6**0.5], [0.3, 0.6**0.5]])


def test_the_effect_at_an_exposure_has_its_variance(tmp_path):
    studies = [study.snp(100) for study in folders(tmp_path, **DOSE)]
    _, main, slope = pooled_tables(studies)[1].to_dict("records")
    assert main["se"] ** 2 + 20 * slope["cov_main"] + 100 * slope["se"] ** 2 == pytest.approx(0.01 / 2)


def test_a_hit_is_no_stronger_than_the_studies_own_tests(tmp_path):
    studies = folders(tmp_path)
    for study in studies:
        study.snp(100, beta=0.6, test={"statistic": 25, "correction": 1.25}).snp(200, beta=0.6)
    tests, effects, _ = pooled_tables(studies)
    np.testing.assert_allclose(tests["statistic"], 72)
    np.testing.assert_allclose(tests["p"], chi2.sf([40, 72], 1), rtol=1e-4)
    np.testing.assert_allclose(effects["p"], chi2.sf(72, 1), rtol=1e-6)


def test_few_carriers_among_the_cases_of_many_studies_get_the_exact_tail():
    studies, subjects, cases, frequency = 10, 5000, 100, 0.01
    expected = 2 * cases * frequency
    z = np.full((1, studies), (5 - expected) / np.sqrt(expected * (1 - frequency) * (1 - cases / subjects)))
    ones = np.ones((1, studies, 1, 1))
    pooled = pool(Estimates(z[..., None], ones, ones))
    skewness = score_skewness(np.full(z.shape, frequency), subjects, cases, "additive")
    found = chi2.sf(pooled.fixed.statistic / correction(pooled, z**2, z**0, skewness), 1)[0] / 2
    exact = binom.sf([50, 49], 2 * cases * studies, frequency).mean()
    assert chi2.sf(pooled.fixed.statistic[0], 1) / 2 < exact / 500
    assert exact / 2 < found < 2 * exact


def test_tests_of_several_terms_hold_their_level_and_find_the_variance_between_studies():
    random, units, studies = np.random.default_rng(3), 4000, 12
    covariance = (np.eye(3) + 0.5) * random.uniform(0.5, 2, (units, studies, 1, 1))
    design = np.broadcast_to(np.eye(3), covariance.shape)
    noise = np.matvec(np.linalg.cholesky(covariance), random.normal(size=(units, studies, 3)))
    null = pool(Estimates(noise, covariance, design))
    assert (chi2.sf(null.fixed.statistic, null.df) < 0.05).mean() == pytest.approx(0.05, abs=0.012)
    assert (chi2.sf(null.q, null.q_df) < 0.05).mean() == pytest.approx(0.05, abs=0.012)
    own = random.multivariate_normal(np.zeros(3), 2 * (np.eye(3) + 0.5), (units, studies))
    varying = pool(Estimates(noise + own, covariance, design))
    assert varying.tau2.mean() == pytest.approx(3, rel=0.03)
    assert (chi2.sf(varying.random.statistic, 3) < 0.05).mean() < 0.08


def test_a_note_is_kept_where_its_studies_matter(tmp_path):
    large, small = folders(tmp_path)
    noted = {"note": "few_carriers"}
    large.snp(100).snp(200, test=noted).snp(300)
    small.snp(100, se=0.5, test=noted).snp(200, se=0.5).snp(300, beta=8, se=0.5, test=noted)
    assert list(pooled_tables([large, small])[0]["note"].fillna("")) == ["", "few_carriers", "few_carriers"]


def test_a_failed_test_or_an_infinite_estimate_leaves_that_study_out(tmp_path):
    studies = folders(tmp_path, 3)
    for study in studies[:2]:
        study.snp(100).snp(200)
    studies[0].snp(300)
    studies[2].snp(100, beta=np.nan).snp(200, test={"status": "singular"}).snp(300, beta=np.nan)
    tests, _, _ = pooled_tables(studies)
    assert (list(tests["studies"]), list(tests["status"])) == ([2, 2, 1], ["ok", "ok", "too_few_studies"])
    assert set(tests["n"][:2]) == {studies[0].subjects + studies[1].subjects}


@pytest.mark.slow
def test_results_do_not_depend_on_how_much_is_read_at_once(tmp_path, monkeypatch):
    random, studies = np.random.default_rng(4), folders(tmp_path, 3, covariances=True)
    for study, chroms in zip(studies, (("1", "2", "X"), ("2", "10", "X"), ("1", "10", "X")), strict=True):
        for chrom in chroms:
            for start in np.flatnonzero(random.random(6) < 0.8).tolist():
                study.snp(start + 1, beta=random.normal(0, 0.1), chrom=chrom, unit=f"rs{chrom}.{start}")
            study.fit([(2, "A", "G"), (5, "A", "G")], "AA", {"GG": 0.2}, [([0.1], [[0.01]])], chrom=chrom)
    whole = pooled_tables(studies)
    monkeypatch.setattr(stream, "ROWS_AT_ONCE", 9)
    assert list(dict.fromkeys(whole[0]["chrom"])) == ["1", "2", "10", "X"]
    for one, other in zip(whole, pooled_tables(studies), strict=True):
        pd.testing.assert_frame_equal(one, other)
