"""All of a configuration's errors at once, its limits, and the analyses that `outcomes` makes."""

import pytest

from hapscan.base.errors import InputError
from hapscan.config.load import load_config, parse_config
from hapscan.config.root import Config

TRAITS = {"design": "cross-sectional", "traits": ["a", "b"]}


def parse(analysis, **settings):
    return parse_config({"genotypes": "g.bed", "analyses": {"main": analysis}} | settings, "/study")


def errors(analysis, **settings):
    with pytest.raises(InputError) as caught:
        parse(analysis, **settings)
    return str(caught.value).splitlines()


def test_errors_of_every_kind_come_together():
    analysis = {"outcome": "y", "mdoe": "dominant", "seed": "x", "interactions": ["age"], "time": "t"}
    lines = errors(analysis, regions=["1:9-5", "2:x"], windows={"size": 99})
    expected = ["'mdoe'", "'1:9-5'", "'2:x'", "windows.size", "main.seed", "`interactions` has age", "`time`"]
    assert [part in line for part, line in zip(expected, lines, strict=True)] == [True] * 7


@pytest.mark.parametrize(
    "analysis",
    [
        {"outcome": "y", "covariats": ["age"], "interactions": ["age"]},
        {"outcome": "y", "design": "chort", "time": "t"},
        {"outcom": "y"},
        {"outcome": ""},
        {"outcome": ["a", "b"]},
        {"design": "cross-sectional", "trait": ["a", "b"]},
        "y",
    ],
)
def test_what_only_follows_from_an_error_is_not_listed(analysis):
    assert len(errors(analysis)) == 1


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (TRAITS | {"outcome": "c"}, "Keep one"),
        (TRAITS | {"traits": ["a"]}, "2 to 10"),
        (TRAITS | {"traits": list("abcdefghijk")}, "2 to 10"),
        (TRAITS | {"design": "case-control"}, "belongs to `design: cross-sectional`"),
        (TRAITS | {"family": "poisson"}, "jointly normal"),
        (TRAITS | {"repeated": True}, "one row for each subject"),
        (TRAITS | {"covariates": ["b"]}, "part of the outcome"),
        (TRAITS | {"methods": ["regression"]}, "Take regression out"),
        ({"outcome": "y", "design": "triads", "methods": ["regression"]}, "for unrelated subjects"),
        (
            {"outcome": "y", "design": "cross-sectional", "repeated": True, "methods": ["regression"]},
            "independent",
        ),
        (
            {"outcome": "y", "ungenotyped": "include", "condition": ["rs1"], "interactions": ["rs1"]},
            "no call at rs1",
        ),
        ({"outcome": "y", "transform": "log"}, "for a quantitative trait"),
        ({"outcome": "y", "where": {"sex": None}}, "no value for sex"),
        ({"outcomes": ["a/b", "a b"]}, "a second analysis called 'main.a_b'"),
    ],
)
def test_a_combination_without_a_meaning_is_refused(analysis, message):
    (line,) = errors(analysis)
    assert message in line


def test_outcomes_become_analyses_that_remember_their_list():
    config = parse({"outcomes": ["hdl", "../LDL (mg/dl)"], "where": {"sex": "F"}}, defaults=2)
    assert {name: (one.outcome, one.listed_under, one.p_values) for name, one in config.analyses.items()} == {
        "main.hdl": ("hdl", "main", "robust"),
        "main..._LDL_mg_dl": ("../LDL (mg/dl)", "main", "robust"),
    }
    assert Config.model_validate_json(config.model_dump_json()).model_dump() == config.model_dump()
    assert parse_config(config.model_dump(mode="json"), "/study").model_dump() == config.model_dump()


def test_regions_are_read_by_the_species():
    assert parse({"outcome": "y"}, autosomes=29, regions=["23:5-9"]).spans("23") == ((5, 9),)
    assert "human build" in errors({"outcome": "y"}, autosomes=29, genome_build="hg19")[0]


@pytest.mark.parametrize("form", ["[{}]", "{{<<: [{}]}}"])
def test_aliases_that_stand_for_too_much_are_refused(form, tmp_path):
    lines = [f"k{k + 1}: &k{k + 1} " + form.format(", ".join([f"*k{k}"] * 9)) for k in range(15)]
    (tmp_path / "config.yaml").write_text("\n".join(["k0: &k0 {a: b}", *lines]))
    with pytest.raises(InputError, match="config.yaml: with its aliases.*limit of 100,000 values"):
        load_config(tmp_path / "config.yaml")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("&a [*a]", "over the limit"),
        ("!!int x", "does not fit its tag"),
        ("!!set [a]", "line 1"),
        ('"data\\0ld.bed"', "single quotes"),
        ('"\\UFFFFFFFF"', "is not YAML"),
        ("x" * 300, "too long for a path"),
    ],
)
def test_strange_values_get_a_message(value, message, tmp_path):
    (tmp_path / "config.yaml").write_text(f"genotypes: {value}\nanalyses: {{main: {{outcome: y}}}}\n")
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "config.yaml")
