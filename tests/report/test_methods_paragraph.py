from collections import Counter
from dataclasses import replace
from typing import get_args

import pytest
from made_up_results import ANALYSIS, accounts, subjects

from hapscan.base.layout import QC
from hapscan.config.analysis import Method
from hapscan.config.root import Config
from hapscan.formats.bgzf import write_bgzf
from hapscan.formats.screening import DOSAGES_USED, INDELS_USED, NOT_IN_WINDOWS
from hapscan.report.methods import METHODS, methods_paragraph
from hapscan.report.run import Run
from hapscan.report.survey import Series
from hapscan.report.thresholds import Thresholds

RELATIVES = {"source": "genotypes", "snps": 9000, "least_kinship": 0.05, "pairs": {"first": 2, "third": 1}}
TRIADS = {"families": {"triads": 400, "dyads": 0, "singletons": 0}}
TRAITS = {"design": "cross-sectional", "outcome": "", "traits": ["hdl", "ldl"]}


@pytest.fixture
def written(tmp_path):
    def write(settings=(), samples=(), *, lost=(), call_rate=1, remarks=(), people=(), **root):
        """`lost` are the scans, methods and tests without a result."""
        given = {key: value for key, value in (ANALYSIS | dict(settings)).items() if value != ""}
        config = Config(genotypes="s.bed", phenotypes="p.tsv", output=tmp_path, analyses={"a": given}, **root)
        (tmp_path / "a").mkdir(exist_ok=True)
        with write_bgzf(tmp_path / "a" / QC) as table:
            table.write(f"status\tcall_rate\nok\t{call_rate}\nlow_call_rate\t0.1\n".encode())
        analysis, account = config.analyses["a"], accounts()
        account["samples"] |= dict(samples)
        account["snps"]["remarks"] = dict.fromkeys(remarks, 10)
        fates = {
            Series(*names): Counter(["singular" if set(names) & set(lost) else "ok"])
            for scan in analysis.chosen_scans(has_reference=False)
            for method in analysis.chosen_methods
            for names in ((scan, method, "main"), (scan, method, "interaction"))
        }
        run = Run(config, "a", account, replace(subjects(), **dict(people)), fates)
        return methods_paragraph(run, Thresholds(8, 5))

    return write


def test_every_method_is_described():
    assert set(METHODS) == set(get_args(Method))


@pytest.mark.parametrize(
    ("settings", "phrases", "authors"),
    [
        (
            {},
            ["rare disease", "letting dose depend", "by likelihood-ratio tests", "p < 1e-8 significant"],
            "Hu",
        ),
        ({"prevalence": 0.1, "mode": "recessive"}, ["prevalence of 0.1", "two copies against fewer"], "Hu"),
        ({"methods": ["independent", "eb"]}, ["tests for “independent” and Wald tests"], "Chen Hu Spinka"),
        ({"population": "free", "methods": ["stratified"]}, ["unrestricted genotype"], "Graham Spinka"),
        ({"design": "cohort", "time": "years", "hazard": 2}, ["400 events", "(r = 2) of years"], "Hu"),
        ({"design": "cross-sectional", "family": "poisson"}, ["1,000 subjects", "Poisson regression"], "Hu"),
        (
            {"design": "triads"},
            [
                "imputed 10 times",
                "by score tests for windows and Wald tests otherwise",
                "corrections for small samples and imputation",
            ],
            "Hsu",
        ),
        (
            {"p_values": "robust", "flexible": True, "relatives": "adjust", "exact_below": 1e-4},
            [
                "by robust score tests",
                "dose entered the model as a natural spline",
                "KING-robust from 9,000",
                "allowed for 3 related pairs",
                "no p-value",
            ],
            "Hu",
        ),
        ({"design": "cross-sectional", "p_values": "robust"}, ["Extreme residuals"], "Hu"),
        ({"relatives": "exclude"}, ["largest set of unrelated", "by likelihood-ratio tests"], "Hu"),
        ({"window": ["rs1", "rs2"], "haplotypes": ["AC"]}, ["of rs1 and rs2", "AC against all others"], "Hu"),
    ],
)
def test_the_paragraph_follows_the_configuration(written, settings, phrases, authors):
    samples = {"relatives": RELATIVES if "relatives" in settings else None}
    samples |= TRIADS if settings.get("design") == "triads" else {}
    paragraph, references = written(settings, samples, call_rate=0.98)
    assert [phrase for phrase in phrases if phrase not in paragraph] == []
    assert [reference.split()[0] for reference in references] == authors.split()
    assert "reference panel" not in paragraph
    assert ("robust score" in paragraph) == ("p_values" in settings)
    assert ("Bartlett" not in paragraph) or "p_values" not in settings


@pytest.mark.parametrize("method", ["combined", "transmission"])
def test_complete_triads_without_controls_have_no_word_on_what_they_lack(written, method):
    paragraph, _ = written({"design": "triads", "methods": [method]}, TRIADS | {"controls": 0}, defaults=2)
    assert "transmissions from parents to cases alone" in paragraph
    assert [word for word in ("control", "shrink", "imput", "adjusted", "spline") if word in paragraph] == []


@pytest.mark.parametrize(
    ("lost", "word"),
    [("windows", "Haplotypes"), ("typed", "Each typed"), ("eb", "shr"), ("interaction", "interactions with")],
)
def test_what_has_no_result_is_not_described(written, lost, word):
    settings = {"methods": ["dependent", "eb"]}
    assert word in written(settings)[0]
    assert word not in written(settings, lost=[lost])[0]


def test_only_an_exposure_with_many_values_is_a_spline(written):
    settings = {"covariates": ["centre"], "interactions": ["centre"], "flexible": True}
    assert "spline" not in written(settings)[0]


@pytest.mark.parametrize(
    ("settings", "samples", "phrase"),
    [
        ({"where": {"sex": ["F"]}}, {}, "subjects whose sex was F"),
        (
            {"without": {"centre": ["York", "Bath"]}},
            {"left_out": [{"reason": "centre is one of those in `without`", "count": 90}]},
            "whose centre was York or Bath",
        ),
        (
            {"without": {"barcode": ["B17"]}},
            {"left_out": [{"reason": "barcode is one of those in `without`", "count": 1}]},
            "whose barcode was among those listed",
        ),
        ({"design": "cross-sectional", "transform": "log"}, {}, "its natural logarithm"),
        ({"effect_allele": "minor"}, {}, "those of the minor allele"),
        ({"ungenotyped": "include"}, {"ungenotyped": {"subjects": 700}}, "700 subjects without genotypes"),
        (
            {"ungenotyped": "include"},
            {"ungenotyped": {"subjects": 700, "borrowed": ["PC1", "PC2"]}},
            "They lacked PC1 and PC2, and each was given",
        ),
        (
            {"missing_covariates": "model"},
            {"missing_patterns": [{"missing": [], "count": 700}, {"missing": ["dose"], "count": 300}]},
            "300 subjects who lacked a covariate",
        ),
        (
            TRAITS,
            {"missing_patterns": [{"missing": ["ldl"], "count": 9}]},
            "9 subjects who lacked some of the",
        ),
        ({}, {"hardy_weinberg_components": 4}, "predicted by 4 principal components"),
    ],
)
def test_each_choice_of_data_has_its_sentence(written, settings, samples, phrase):
    assert phrase in written(settings, samples)[0]
    assert phrase not in written()[0]


def test_computed_components_are_among_the_covariates(written):
    account = {"names": ["PC1", "PC2"], "snps": 5000, "fitted": 990, "projected": 10}
    paragraph, _ = written(
        {"components": 2, "correlated": ["dose"]},
        {"components": account},
        people={"computed_components": ("PC1", "PC2")},
    )
    for phrase in ("from 5,000 common", "adjusted for dose and 2 principal", "letting dose and 2 principal"):
        assert phrase in paragraph


@pytest.mark.parametrize(
    ("remarks", "phrase"),
    [
        (
            [DOSAGES_USED],
            "in equilibrium, under 0.3. Windows used only calls with a probability of at least 0.9",
        ),
        ([DOSAGES_USED, NOT_IN_WINDOWS], "Windows used only the SNPs that had been genotyped"),
        ([INDELS_USED], "Indels"),
    ],
)
def test_dosages_and_indels_are_described_only_if_the_file_had_them(written, remarks, phrase):
    assert phrase in written(remarks=remarks, defaults=2)[0]
    assert [word for word in ("Imputed", "Indels", "used only") if word in written(defaults=2)[0]] == []


def test_regression_alone_models_no_population(written):
    paragraph, references = written({"methods": ["regression"]})
    assert "ordinary regression" in paragraph
    assert [word for word in ("population", "rare disease", "corrections") if word in paragraph] == []
    assert references == []


def test_phases_that_were_used_are_stated(written):
    for phase, is_used in (("ignore", False), ("use", True)):
        text = written({"phase": phase})[0]
        assert ("phase sets" in text, "unknown phases" not in text) == (is_used, is_used)
    assert "phase sets" not in written({"phase": "use"}, lost=["windows"])[0]


def test_only_the_follow_up_that_ran_is_stated(written, tmp_path):
    assert "top loci" not in written()[0]
    (tmp_path / "a" / "locus_effects.tsv").write_text("locus\ttable\n1\treri\n")
    (tmp_path / "a" / "signals.tsv").write_text("question\tanswer\nwindow\tNA\nsecond_signal\tno\n")
    text, references = written()
    assert "(RERI)" in text
    assert "asked whether a second signal remained." in text
    assert references[-1].startswith("Zou")
