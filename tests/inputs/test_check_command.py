"""`hapscan check` prints what would be analysed, or the first thing to mend."""

import json
from dataclasses import replace

import pytest
from input_files import random_study, write_bed, write_dump, write_rows

from hapscan.base.errors import InputError
from hapscan.commands.check import check

STUDY = random_study(1, samples=40, missing=0)


@pytest.fixture
def run(tmp_path, capsys):
    def check_with(study=STUDY.part(slice(8)), panel=STUDY, everything=False, **settings):  # noqa: B008
        write_bed(study, tmp_path / "study")
        write_dump(panel, tmp_path / "panel")
        write_rows(
            tmp_path / "table", [("IID", "case"), *((name, row % 2) for row, name in enumerate(STUDY.names))]
        )
        files = {"genotypes": "study.bed", "phenotypes": "table", "reference": {"genotypes": "panel.txt.gz"}}
        (tmp_path / "config.yaml").write_text(
            json.dumps(files | {"analyses": {"a": {"outcome": "case"}}} | settings)
        )
        check(tmp_path / "config.yaml", everything)
        return capsys.readouterr().out

    return check_with


def test_it_prints_the_plan_and_writes_nothing(run, tmp_path):
    printed = run(STUDY.part(slice(8)).with_site(0, chrom="0"), regions=["7:1-5000", "9"])
    for line in (
        "Analysis a: 40 subjects of 40 genotyped: 20 cases, 20 controls",
        "1 records are on no chromosome",
        "lacks the chromosomes of the regions '9'",
        "scans windows, typed, untyped; methods dependent",
        "a: 4 SNPs in the regions pass QC",
        "alignment: 7 typed SNPs (unchanged 7), 5 untyped",
    ):
        assert line in printed
    assert not (tmp_path / "results").exists()


def test_it_says_what_it_did_not_read(run, monkeypatch):
    monkeypatch.setattr("hapscan.pipeline.trial.EFFORT", 5000)
    study = STUDY.with_site(0, chrom="1")
    printed = run(study)
    assert "3 SNPs of the first 3 records" in printed
    assert "Chromosomes whose calls were not read: 1." in printed
    assert "Chromosome 1: 1 SNP of 1 record" in run(study, everything=True)


def test_listed_snps_that_the_study_lacks_are_named(run, tmp_path):
    (tmp_path / "snps").write_text("rs1\nRS2\n")
    assert "1 of its 2 IDs are not SNPs of the study: 'RS2'" in run(exclude_snps="snps")
    (tmp_path / "snps").write_text("RS2\n")
    with pytest.raises(InputError, match="none of its IDs"):
        run(keep_snps="snps")


def test_low_overlap_leaves_its_report(run, tmp_path):
    study = replace(STUDY, sites=[("7", f"chip{row}", row + 1, "A", "G") for row in range(12)])
    with pytest.raises(InputError, match="Low overlap.*logs/check-alignment.tsv"):
        run(study)
    assert (tmp_path / "results/logs/check-alignment.tsv").read_text().count("not_in_panel") == 12


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"regions": ["9"]}, "nothing in the regions '9'"),
        (
            {"panel": STUDY.part([0]).with_site(0, chrom="10")},
            "on the chromosomes '10', and none of the study's",
        ),
        (
            {"analyses": {"a": {"outcome": "x"}, "b": {"outcome": "y"}}},
            "Analysis a: .*'x'.*\nAnalysis b: .*'y'",
        ),
        (
            {"analyses": {"a": {"outcome": "case", "window": ["rs1", "rs77"]}}},
            "`window` SNP 'rs77' is not there",
        ),
        ({"genotypes": "study"}, "no such file. Name one of 'study.bed'"),
        ({"phenotypes": "gone.csv"}, "gone.csv: cannot be read"),
    ],
)
def test_it_stops_on_bad_input(settings, message, run):
    with pytest.raises(InputError, match=message):
        run(**settings)
