"""The configuration as people write it."""

import subprocess
import sys

import pytest

from hapscan.base.errors import InputError
from hapscan.config.load import load_config
from hapscan.config.root import Config

CLEAN = """\
genotypes: données/chr{chrom}.bed
regions: ["15:78500000-79200000", "22"]
qc: {min_hwe_p: 0.000001}
analyses:
  lung:
    design: case-control
    outcome: case
    covariates: [age]
"""


@pytest.fixture
def load(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "config.yaml")

    return run


def test_paths_are_relative_to_the_file_and_the_result_survives_json(load, tmp_path):
    config = load(CLEAN + "reference: {genotypes: 'https://example.org/a.vcf', pedigree: a.ped, keep: ids}\n")
    assert (config.genotypes, config.output) == (tmp_path / "données/chr{chrom}.bed", tmp_path / "results")
    assert config.reference.genotypes == "https://example.org/a.vcf"
    assert (config.reference.pedigree, config.reference.keep) == (str(tmp_path / "a.ped"), tmp_path / "ids")
    assert Config.model_validate(config.model_dump(mode="json")) == config


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", " \t\r\n", "utf-8-sig"),
        ("\n", "\r", "utf-16"),
        ("outcome: case", "outcome: “case”", "cp1252"),
        ("    ", "\u00a0" * 4, "utf-8"),
        ("design: case-control", "Design: Case_Control", "utf-8"),
        ("min_hwe_p: 0.000001", "min-hwe-p: 1e-6", "utf-8"),
        ("[age]", "age", "utf-8"),
        ('"22"', "22", "utf-8"),
        ("données/", "données\\", "utf-8"),
        ("analyses:", "windows:\nreference: null\nanalyses:", "utf-8"),
    ],
)
def test_habits_change_nothing(old, new, encoding, load):
    assert old in CLEAN
    assert load(CLEAN.replace(old, new), encoding) == load(CLEAN)


def test_yaml_does_not_reinterpret_names_and_numbers(load):
    config = load(CLEAN.replace("[age]", "[no, 010, 1.10]\n    case_value: yes") + "windows: {size: 010}\n")
    assert config.analyses["lung"].covariates == ("no", "010", "1.10")
    assert (config.analyses["lung"].case_value, config.windows.size) == ("yes", 10)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("covariates", "covariats", "unknown key 'covariats' in analyses.lung. Did you mean 'covariates'"),
        ("qc: {min_hwe_p: 0.000001}", "min_maf: 0.1", "belongs under `qc`"),
        ("0.000001", "0,01", "decimals with a point"),
        ("0.000001", "5", "qc.min_hwe_p cannot be '5'.*less than or equal to 1"),
        ("case-control", "matched", "design cannot be 'matched'.*'cohort'"),
        ("    outcome: case\n", "", "analyses.lung: `outcome` is required"),
        (
            "    outcome: case\n",
            "    outcome: a\n    outcome: b\n",
            "line 8: 'outcome' is already set on line 7",
        ),
        ("  lung", "\tlung", "line 5.*no tabs"),
        ("données/chr", "", "line 1.*in quotes"),
        ("analyses:", "---\nanalyses:", "2 documents"),
        ("79200000", "7920", "ends before it starts"),
        ("-79200000", "", "is not a region"),
        ("[age]", "[age]\n    scans: [untyped]", "needs a panel"),
        ("analyses:", "windows: {size: 17}\nanalyses:", "windows.size cannot be '17'.*16"),
        ("analyses:", "untyped: {tags: 9}\nanalyses:", "untyped.tags cannot be '9'.*8"),
        ("analyses:", "analyses:\n  LUNG: {outcome: case}", "only in letter case"),
        ("lung", "logs", "taken by hapscan"),
        *(
            ("lung", f"'{name}'", "cannot name a folder")
            for name in ("..", "a/b", "a;rm", "<b>", "-x", "a{b}", "$x")
        ),
    ],
)
def test_a_mistake_is_named_with_its_remedy(old, new, message, load):
    with pytest.raises(InputError, match=f"config.yaml.*{message}"):
        load(CLEAN.replace(old, new))


def test_another_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match="line 1.*Save the file as UTF-8"):
        load(CLEAN.replace("données", "данные"), "cp1251")


def test_regions_are_merged_per_chromosome(load):
    config = load(CLEAN.replace('"22"', '"chr15:79,200,001-80,000,000", "15:1-5", "23"'))
    assert config.spans("15") == ((1, 5), (78_500_000, 80_000_000))
    assert (config.spans("X"), config.spans("22")) == (((1, 2**31 - 1),), ())


def test_reading_it_imports_nothing_heavy():
    code = "import sys, hapscan.config.load, hapscan.formats.layout; print('numpy' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "False\n"
    )


@pytest.mark.parametrize(
    ("edition", "setting", "expected"),
    [
        ("", "", (("dependent",), 1, "model", False, "ignore", "pooled")),
        ("defaults: 2\n", "", (("stratified",), 1e-4, "robust", True, "adjust", "nearest")),
        (
            "defaults: 2\nwindows: {rare: pooled}\n",
            "    exact_below: 1\n    p_values: model\n    flexible: false\n    methods: [dependent]\n",
            (("dependent",), 1, "model", False, "adjust", "pooled"),
        ),
    ],
)
def test_new_defaults_fill_only_the_keys_that_are_left_out(load, edition, setting, expected):
    config = load(edition + CLEAN + setting)
    lung = config.analyses["lung"]
    assert (
        lung.chosen_methods,
        lung.exact_below,
        lung.p_values,
        lung.flexible,
        lung.relatives,
        config.windows.rare,
    ) == expected
    assert Config.model_validate_json(config.model_dump_json()) == config


def test_new_defaults_leave_triads_their_own_tests(load):
    lung = load("defaults: 2\n" + CLEAN.replace("case-control", "triads")).analyses["lung"]
    assert (lung.chosen_methods, lung.p_values, lung.relatives) == (("combined",), "model", "ignore")
