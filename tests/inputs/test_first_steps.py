"""`hapscan init` on the user's files, and what `hapscan check` foresees."""

import json
import re
from dataclasses import replace

import pytest
import yaml
from input_files import random_study, write_bed, write_dump, write_rows

from hapscan.base.errors import InputError
from hapscan.commands.check import check
from hapscan.commands.draft import as_yaml
from hapscan.commands.init import init
from hapscan.config.load import load_config
from hapscan.formats.genes import read_genes
from hapscan.simulate import Settings, simulate_study

STUDY = random_study(1, samples=40, missing=0)
AWKWARD = [
    "no",
    "010",
    "1e3",
    "null",
    "a, b",
    "x: y",
    "LDL (mg/dl)",
    "# n",
    "*star",
    "2020-01-01",
    "âge",
    "[q]",
]


def write_table(path, headings, heading_of_ids="IID"):
    rows = [
        (name, *((row * (place + 1) + row // 3) % (2 + 9 * place) for place in range(len(headings))))
        for row, name in enumerate(STUDY.names)
    ]
    write_rows(path, [(heading_of_ids, *headings), *rows], "\t")


@pytest.mark.parametrize(
    "name", [*AWKWARD, "two\nlines", "\u2028", 'a"b\\', "~", "chr{chrom}.bed", "./a.b", "On"]
)
def test_a_name_stays_text(name):
    assert yaml.safe_load(f"- {as_yaml(name)}\n- [{as_yaml(name)}]\n# {as_yaml(name)}") == [name, [name]]


def test_the_draft_needs_only_the_roles(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_bed(STUDY, tmp_path / "study")
    write_table(tmp_path / "clinic", ["yes", *AWKWARD], heading_of_ids="Patient #")
    write_table(tmp_path / "more", ["smokes"])
    files = [type(tmp_path)(name) for name in ("project", "study.bed", "clinic", "more")]
    init(files[0], files[1], files[2:])
    path = tmp_path / "project/config.yaml"
    text = path.read_text()
    assert "genotypes: ../study.bed" in text
    with pytest.raises(InputError, match="outcome"):
        load_config(path)

    outcome, *others = re.findall(r'^#   ("[^"]*"|\S+)', text, re.MULTILINE)
    filled = text.replace("outcome: ", f"outcome: {outcome}")
    path.write_text(filled.replace("covariates: []", f"covariates: [{', '.join(others)}]"))
    config = load_config(path)
    assert (config.defaults, config.id_column) == (2, "Patient #")
    assert config.analyses["main"].covariates == (*AWKWARD, "smokes")
    path.write_text(filled)
    check(path)
    assert "40 subjects of 40" in capsys.readouterr().out


def test_a_table_of_other_people_writes_nothing(tmp_path):
    write_bed(STUDY, tmp_path / "study")
    write_rows(tmp_path / "table", [("IID", "case"), ("x", 1), ("y", 0)])
    with pytest.raises(InputError, match="table"):
        init(tmp_path / "project", tmp_path / "study.bed", [tmp_path / "table"])
    assert not (tmp_path / "project").exists()


@pytest.fixture
def ending(tmp_path, capsys):
    def of_check(study=STUDY, **settings):
        write_bed(study, tmp_path / "study")
        write_table(tmp_path / "table", ["case"])
        files = {"genotypes": "study.bed", "phenotypes": "table", "analyses": {"a": {"outcome": "case"}}}
        (tmp_path / "config.yaml").write_text(json.dumps(files | settings))
        check(tmp_path / "config.yaml")
        return capsys.readouterr().out.partition("Expected: ")[2]

    return of_check


def test_check_counts_the_units_even_of_what_it_did_not_read(ending, monkeypatch):
    assert re.fullmatch(r"about 20 units to fit, in about \d+ s .*\nNo errors found.\n", ending())
    monkeypatch.setattr("hapscan.pipeline.trial.EFFORT", 5000)
    typed = {"a": {"outcome": "case", "scans": ["typed"]}}
    assert ending(analyses=typed).startswith("about 12 units")
    assert re.match(r"about 3 units.*\nNo errors", ending(analyses=typed, regions=["7:10000-12000"]))


@pytest.mark.parametrize(
    ("settings", "loss"),
    [
        ({"windows": {"max_span": 1000}}, "8 of the 8 windows would be skipped"),
        ({"qc": {"min_maf": 0.49}}, "of the 12 SNPs would not be scanned"),
        ({"study": STUDY.part(slice(3))}, "no window of 5 SNPs fits"),
        ({"study": replace(STUDY, sites=[("Y", *site[1:]) for site in STUDY.sites])}, "on Y or MT 12"),
    ],
)
def test_check_does_not_pass_a_scan_that_would_be_lost(ending, settings, loss):
    printed = ending(**settings)
    assert loss in printed
    assert "No errors found" not in printed


def test_nor_an_untyped_scan_without_typed_neighbours(ending, tmp_path):
    write_dump(STUDY, tmp_path / "panel")
    settings = {"study": STUDY.part(slice(6)), "reference": {"genotypes": "panel.txt.gz"}}
    assert "No errors found" in ending(**settings)
    assert "5 of the 6 untyped SNPs" in ending(**settings, untyped={"distance": 1000})


@pytest.mark.parametrize("effort", [5000, 10**8])
def test_regions_without_a_snp_are_an_error(ending, monkeypatch, effort):
    monkeypatch.setattr("hapscan.pipeline.trial.EFFORT", effort)
    with pytest.raises(InputError, match="no SNP in the regions"):
        ending(regions=["7:900000-990000"])


def test_the_smallest_simulations_have_genes(tmp_path):
    simulate_study(tmp_path, Settings(subjects=50, snps=20, null=True))
    assert set(read_genes(load_config(tmp_path / "config.yaml").report.genes)["chrom"]) == {"1", "2", "3"}
