"""Several traits at once, missing values and components, on the page and in the exports."""

import numpy as np
import pandas as pd
import pytest
import yaml
from made_up_results import SUBJECTS, Results, read_section, read_tsv, subjects
from scipy import stats

pytestmark = pytest.mark.xdist_group("traits_and_data")

TRAITS = ["hdl", "ldl", "tg@8h"]
Z = {"hdl": (8, 0.5), "ldl": (2.2, 0.1), "tg@8h": (-1, 4)}  # Of the main effect and of the interaction.


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    results = Results().add("rs1", 100, terms=["AT"], main=11, interaction=2.5, joint=12, row={"r2": 0.45})
    main, beside, slope = results.effects
    results.effects = [
        row | {"term": f"{row['term']}@{trait}", "beta": z * row["se"]}
        for trait in TRAITS
        for row, z in ((main, Z[trait][0]), (beside, 0), (slope, Z[trait][1]))
    ]
    rng, people = np.random.default_rng(0), subjects()
    covariates = np.column_stack([people.covariates, rng.normal(size=(SUBJECTS, 2))])
    covariates[:300, 0] = np.nan
    results.people = {
        "outcome": np.where(rng.random((SUBJECTS, 3)) < 0.1, np.nan, rng.normal(size=(SUBJECTS, 3))),
        "covariates": covariates,
        "covariate_names": (*people.covariate_names, "PC1", "PC2"),
        "covariate_sources": (*people.covariate_sources, "PC1", "PC2"),
        "computed_components": ("PC1", "PC2"),
    }
    patterns = [([], 690), (["dose"], 290), (["dose", "ldl"], 10), (["ldl"], 10)]
    results.accounts["samples"] |= {
        "cases": None,
        "controls": None,
        "missing_patterns": [{"missing": names, "count": count} for names, count in patterns],
        "components": {
            "names": ["PC1", "PC2"],
            "snps": 900,
            "fitted": 1000,
            "projected": 0,
            "variance": [0.1, 0.01],
        },
    }
    analysis = {"design": "cross-sectional", "outcome": "", "traits": TRAITS}
    return results.report(tmp_path_factory.mktemp("traits"), analysis, loci=1)


def test_the_traits_that_carry_a_locus_are_named(folder):
    (row,) = read_tsv(folder / "loci.tsv").to_dict("records")
    assert (row["traits"], row["term"], row["effect"]) == ("hdl,tg@8h", "AT@hdl", pytest.approx(0.8))
    (locus,) = read_section(folder)["loci"]
    carrying = [(one["trait"], one["term"]) for one in locus["trait_effects"] if one["carries"]]
    assert carrying == [("hdl", "AT"), ("tg@8h", "AT × dose")]
    assert [figure["name"] for figure in locus["figures"]] == [
        "locus1_region",
        "locus1_forest",
        "locus1_exposure",
    ]
    assert "of hdl for AT against G along dose" in locus["figures"][2]["caption"]
    assert "carried by <strong>hdl, tg@8h</strong>" in (folder.parent / "report.html").read_text()


def test_each_trait_is_exported_with_its_own_p_value(folder):
    for number, trait in enumerate(TRAITS, start=1):
        path = folder / "gwas-ssf" / f"dependent.{number}.tsv.gz"
        (row,) = pd.read_csv(path, sep="\t").to_dict("records")
        assert (row["effect_allele"], row["info"], row["beta"]) == (
            "AT",
            0.45,
            pytest.approx(Z[trait][0] / 10),
        )
        assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(Z[trait][0])), rel=1e-5, abs=0)
        metadata = yaml.safe_load(path.with_name(f"{path.name}-meta.yaml").read_text())
        assert (metadata["trait_description"], metadata["adjusted_covariates"]) == (
            [trait],
            ["dose", "PC1", "PC2"],
        )


def test_a_poorly_imputed_lead_has_a_warning(folder):
    assert [one["title"] for one in read_section(folder)["loci"][0]["cautions"]] == ["rs1 is poorly imputed"]


def test_the_data_show_the_missing_values_and_the_components(folder):
    assert read_section(folder)["flow"]["missing"]["columns"] == {"dose": 300, "ldl": 20}
    page = (folder.parent / "report.html").read_text()
    assert page.count('class="lacking"') == 4
    assert "300 (30.0%)" in page
    assert 'data-name="components"' in page
