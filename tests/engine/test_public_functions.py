"""`hapscan.fit`, `hapscan.fit_files` and `hapscan fit`."""

import json
import re
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, softmax

import hapscan
from hapscan.commands import main

TABLE = made_up.study(6, n=400)
OPTIONS = {"covariates": ["dose", "male"], "interactions": ["dose"], "data": TABLE}


def test_arrays_frames_and_text_give_one_fit():
    expected = hapscan.fit(["a", "b"], "case", **OPTIONS)
    calls = TABLE[["a", "b"]].replace(-1, np.nan)
    arrays = hapscan.fit(
        calls.to_numpy(), TABLE["case"].to_numpy(), TABLE[["dose", "male"]].to_numpy(), interactions=["x1"]
    )
    text = calls.map({0: "AA", 1: "G/A", 2: "G/G"}.get)
    levels = TABLE[["dose"]].assign(sex=TABLE["male"].map({0: "F", 1: "M"}))
    spelled = hapscan.fit(text, TABLE["case"], levels, interactions=["dose"])
    for fit in (arrays, spelled):
        assert fit.coefficients["interaction"]["estimate"].to_numpy() == pytest.approx(
            expected.coefficients["interaction"]["estimate"].to_numpy(), abs=1e-7
        )
    assert {"sex[M]", "GG", "GG:dose", "zeta(GG, dose)", "frequency(AA)"} <= set(
        spelled.covariance["interaction"]
    )
    assert spelled.baseline == "AA"
    assert "GG:dose" in spelled.summary()


def test_known_phases_and_many_alleles_give_the_odds_ratios_of_the_counts():
    random, n = np.random.default_rng(0), 600
    first, second = (
        random.choice(["9", "11", "14"], (n, 2), p=[0.6, 0.2, 0.2]),
        random.choice(["C", "T"], (n, 2), p=[0.7, 0.3]),
    )
    status = random.integers(2, size=n)
    genotypes = pd.DataFrame({"repeat": map("|".join, first), "snp": map("|".join, second)})
    counts = pd.crosstab(np.char.add(np.char.add(first, "-"), second).ravel(), np.repeat(status, 2))
    fit = hapscan.fit(genotypes, status, method="independent")
    odds, variance = np.log(counts[1] / counts[0]), (1 / counts).sum(axis=1)
    terms = counts.index.drop("9-C")
    assert fit.coefficients["main"].loc[terms, "estimate"].to_numpy() == pytest.approx(
        (odds - odds["9-C"])[terms].to_numpy(), abs=1e-5
    )
    assert fit.coefficients["main"].loc[terms, "se"].to_numpy() == pytest.approx(
        np.sqrt(variance + variance["9-C"])[terms].to_numpy(), rel=1e-4
    )
    unphased = hapscan.fit(genotypes.replace(r"\|", "/", regex=True), status, method="independent")
    assert unphased.coefficients["main"].loc["11-T", "se"] > 1.05 * fit.coefficients["main"].loc["11-T", "se"]


def test_rho_may_be_negative_but_keeps_probabilities_valid():
    status = np.arange(400) % 2
    for homozygotes, expected in ((0, -0.25), (8, None)):
        calls = np.repeat([0, 1, 2], [240 + homozygotes, 160 - 2 * homozygotes, homozygotes])
        rows = hapscan.fit(calls, status, population="inbreeding").coefficients["main"]
        assert rows.loc["rho", "estimate"] == pytest.approx(
            expected or 1 - 144 / 400 / (2 * 0.2 * 0.8), abs=1e-6
        )


def test_a_list_of_methods_gives_the_fit_of_each():
    methods = ["lasso", "dependent", "model-free"]
    together = hapscan.fit(["a", "b"], "case", method=methods, **OPTIONS)
    assert list(together) == methods
    for method, fit in together.items():
        assert fit.summary() == hapscan.fit(["a", "b"], "case", method=method, **OPTIONS).summary()


@pytest.mark.parametrize("mode", ["additive", "codominant"])
def test_correlated_haplotypes_have_a_zeta_and_no_effect(mode):
    """With known phases and a binary exposure, the likelihood is that of a table of counts."""
    random, n, shares = np.random.default_rng(2), 3000, np.array([0.5, 0.3, 0.2])
    pairs = random.choice(3, (n, 2), p=shares)
    exposed = random.binomial(1, expit(0.6 * (pairs == 2).sum(axis=1) - 1))
    status = random.binomial(1, expit(0.3 * (pairs == 1).sum(axis=1) + 0.4 * exposed - 0.5))
    first, second, x = np.indices((3, 3, 2))
    tested, other = ((first == k) * 1 + (second == k) for k in (1, 2))

    def loss(p):
        frequency, recessive = softmax([0, p[5], p[6]]), p[7] * (tested == 2) if len(p) > 7 else 0
        tilt = softmax(x * (p[2] * tested + p[3] * other + p[4]), axis=2)
        controls = frequency[first] * frequency[second] * tilt
        cases = controls * np.exp(p[0] * x + p[1] * tested + recessive)
        return -np.log(np.array([controls, cases / cases.sum()])[status, *pairs.T, exposed]).mean()

    expected = minimize(loss, np.zeros(7 + (mode == "codominant")), jac="3-point", tol=1e-9).x
    calls = list(map("|".join, np.array(list("ACG"))[pairs]))
    fit = hapscan.fit(calls, status, exposed, mode=mode, haplotypes=["C"], correlated_haplotypes=["G", "C"])
    estimate = fit.coefficients["main"]["estimate"]
    assert estimate[["x1", "C", "zeta(C, x1)", "zeta(G, x1)"]].to_numpy() == pytest.approx(
        expected[:4], abs=1e-5
    )
    assert not {"G", "G(rec)"} & set(estimate.index)
    assert fit.tests.loc[["main", "dependence"], "df"].tolist() == [1 + (mode == "codominant"), 2]


def test_incomplete_rows_are_counted():
    table = TABLE.assign(dose=TABLE["dose"].mask(TABLE.index < 7))
    fit = hapscan.fit("a", "case", **OPTIONS | {"data": table})
    assert (fit.n, fit.notes[0]) == (393, "7 incomplete rows were left out.")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"genotypes": ["a", "z"]}, r"`genotypes` names \['z'\]"),
        ({"genotypes": "level"}, "Calls are 0, 1, 2"),
        ({"genotypes": np.zeros(5)}, "has 5 rows"),
        ({"genotypes": np.zeros(400)}, "nothing to compare"),
        ({"genotypes": np.full(400, "A/")}, "'A/' in row 0"),
        ({"outcome": "visits"}, "0 or 1"),
        ({"interactions": ["age"]}, "age, which is not among the covariates"),
        ({"haplotypes": ["12"]}, "Nobody carries"),
        ({"haplotypes": ["11"], "correlated_haplotypes": ["12"]}, "of `correlated_haplotypes`"),
        ({"correlated_haplotypes": ["11"]}, "adds to `haplotypes`"),
        ({"method": []}, "empty"),
        ({"outcome": np.zeros((400, 2, 2))}, "has the shape"),
        ({"data": pd.concat([TABLE, TABLE["a"]], axis=1)}, "more than once"),
        ({"method": "best"}, "'best'"),
        ({"design": "cohort"}, "needs `time`"),
        ({"population": "free"}, "phases"),
        ({"design": "cross-sectional", "subject": "male"}, "different genotypes"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(hapscan.InputError, match=message):
        hapscan.fit(**{"genotypes": ["a", "b"], "outcome": "case"} | OPTIONS | change)


def write_vcf(path, calls, names):
    lines = [
        "##fileformat=VCFv4.2",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        "##contig=<ID=1>",
    ]
    lines.append("\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *names]))
    for place, (snp, column) in enumerate(calls.items(), start=1):
        spelled = column.map({0: "0/0", 1: "0/1", 2: "1/1", -1: "./."})
        lines.append("\t".join(["1", f"{place}000", snp, "A", "G", ".", ".", ".", "GT", *spelled]))
    path.write_text("\n".join(lines) + "\n")


@pytest.fixture
def configuration(tmp_path):
    names, reference = [f"s{k}" for k in TABLE.index], made_up.panel(1, 0, 0, 150)[0]
    write_vcf(tmp_path / "study.vcf", TABLE[["a", "b"]], names)
    write_vcf(tmp_path / "panel.vcf", reference, [f"p{k}" for k in reference.index])
    TABLE.assign(IID=names).drop(columns=["a", "b"]).to_csv(tmp_path / "people.tsv", sep="\t", index=False)
    settings = {"genotypes": "study.vcf", "phenotypes": "people.tsv", "reference": {"genotypes": "panel.vcf"}}
    settings |= {"qc": {"min_call_rate": 0.5}, "untyped": {"min_r2": 0}}
    own = {"outcome": "case", "covariates": ["dose", "male"], "interactions": ["dose"]}
    settings["analyses"] = {
        "all": own,
        "one": own | {"window": ["a", "b"], "haplotypes": ["GG"]},
        "pair": {"outcome": "case", "condition": ["b"], "interactions": ["b"]},
    }
    (tmp_path / "config.yaml").write_text(json.dumps(settings))
    return tmp_path / "config.yaml"


def test_files_give_no_estimate_for_a_haplotype_that_only_cases_carry(configuration):
    calls = TABLE[["a", "b"]].clip(0)
    calls.loc[TABLE["case"] == 0, "b"] = calls["a"]
    write_vcf(configuration.parent / "study.vcf", calls, [f"s{k}" for k in TABLE.index])
    fit = hapscan.fit_files(configuration, ["a", "b"], analysis="all")["dependent"]
    assert "infinite_estimate (main test)" in fit.notes
    for table in fit.coefficients.values():
        assert table.index[table["estimate"].notna()].str.startswith(("AA", "GG")).all()
    assert list(fit.coefficients) == ["main", "interaction"]


def test_files_give_the_fit_of_the_same_arrays(configuration):
    def statistics(*snps, analysis="all"):
        return (
            hapscan.fit_files(configuration, snps, analysis=analysis)["dependent"]
            .tests["statistic"]
            .to_numpy()
        )

    def expected(snps, **options):
        return pytest.approx(
            hapscan.fit(snps, "case", **OPTIONS | options).tests["statistic"].to_numpy(), rel=1e-4
        )

    assert statistics("a") == expected("a")
    assert statistics("a", "b") == expected(["a", "b"])
    assert statistics("u") == expected(["a", "b"], reference=made_up.panel(1, 0, 0, 150)[0])
    assert statistics(analysis="one") == expected(["a", "b"], haplotypes=["11"])
    assert statistics("a", analysis="pair") == expected(
        "a", data=TABLE.query("b >= 0"), covariates=["b"], interactions=["b"]
    )
    for snps, message in (
        (["b", "a"], "not in order of position"),
        (["z"], "not a usable SNP"),
        (["a", "z"], "z is not on chromosome 1"),
    ):
        with pytest.raises(hapscan.InputError, match=message):
            statistics(*snps)


def test_the_command_prints_and_saves_every_coefficient(configuration, capsys):
    saved = configuration.with_name("fit.json")
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "fit",
                str(configuration),
                "a",
                "b",
                "--analysis",
                "all",
                "--method",
                "stratified",
                "--json",
                str(saved),
            ]
        )
    expected = hapscan.fit(["a", "b"], "case", method="stratified", **OPTIONS).covariance["interaction"]
    assert "zeta(GG, dose)" in capsys.readouterr().out
    covariance = json.loads(saved.read_text())["stratified"]["covariance"]["interaction"]
    assert covariance["GG:dose"]["dose"] == pytest.approx(expected.loc["11:dose", "dose"])
    fitted = json.loads(saved.read_text())["stratified"]
    for test in fitted["tests"].values():
        assert test["p"] == pytest.approx(10 ** -test["neglog10p"], rel=1e-14, abs=0)
    assert None in [row["p"] for row in fitted["coefficients"]["main"].values()]


def test_the_examples_in_the_manual_run(capsys):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert "zeta(10, dose)" in capsys.readouterr().out
