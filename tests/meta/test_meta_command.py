"""`hapscan meta` as a user meets it: what it writes, and what it refuses."""

import json

import pandas as pd
import pytest
from made_up_studies import DOSE, NAME, Folder, folders

from hapscan.commands import main

TRAIT = {"design": "cross-sectional", "outcome": "hdl"}


@pytest.fixture
def meta(tmp_path, capsys):
    def run(*arguments, output="pooled"):
        words = [str(one.write() if isinstance(one, Folder) else one) for one in arguments]
        with pytest.raises(SystemExit) as ended:
            main(["meta", *words, "--output", str(tmp_path / output)])
        streams = capsys.readouterr()
        return ended.value.code, streams.out + streams.err

    return run


def filled(study, **snp):
    for start in range(100, 600, 100):
        study.snp(start, **snp)
    return study


def scales(name, mean, sd, **more):
    return {"scales": {name: {"mean": mean, "sd": sd, "least": 0, "most": 40, "distinct": 99} | more}}


def factor(*levels):
    samples = {"reference_levels": {"dose": levels[0]}}
    return DOSE | {"samples": samples, "columns": [f"dose[{level}]" for level in levels[1:]]}


@pytest.mark.slow
def test_the_report_has_loci_and_a_forest_by_study(tmp_path, meta):
    studies = [
        filled(Folder(tmp_path / name / "results", 900 + 100 * k, **DOSE))
        for k, name in enumerate(("leeds", "<york>"))
    ]
    studies[0].snp(900_000, beta=0.9)
    studies[1].snp(900_000, "CT", beta=-0.3, frequency=0.8, slope=(-0.01, 0.01))
    code, said = meta(*studies)
    assert code == 0
    assert "1 significant locus" in said
    assert "<york>: 6 SNPs pooled." in said
    folder = tmp_path / "pooled" / NAME
    loci, by_study = (pd.read_csv(folder / name, sep="\t") for name in ("loci.tsv", "by_study.tsv"))
    assert (list(loci["unit"]), list(loci["warnings"])) == (["rs900000"], ["studies_differ"])
    assert by_study[["study", "term", "beta"]].to_numpy().tolist() == [
        *(["leeds", "G", 0.9], ["<york>", "G", 0.3]),
        *(["leeds", "G:dose", 0.01], ["<york>", "G:dose", 0.01]),
    ]
    assert (folder / "figures" / "locus1_studies.png").exists()
    page = (tmp_path / "pooled" / "report.html").read_text()
    assert "DerSimonian" in page
    assert "<york>" not in page
    counts = json.loads((folder / "accounts.json").read_text())["studies"][1]["snps"]
    assert counts == {"flipped": 1, "pooled": 6, "swapped": 1}
    assert "holds pooled results" in meta(tmp_path / "pooled", studies[0], output="again")[1]


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"settings": {"genome_build": 37}}, {"settings": {"genome_build": 38}}, "GRCh37 in a; GRCh38 in b"),
        ({}, {"design": "cohort", "time": "t"}, "the odds ratio in a; the hazard ratio in b"),
        ({}, {"mode": "dominant"}, "additive in a; dominant in b"),
        (TRAIT, TRAIT | {"transform": "log"}, "none in a; log in b"),
        ({}, {"condition": ["rs1"]}, "none in a; 'rs1' in b"),
        (DOSE, {}, "'dose' in a; none in b"),
        (factor("no", "yes"), factor("never", "now"), "dose differ: 'yes' against 'no' in a; 'now' against"),
        (DOSE, factor("no", "yes"), "a number in a"),
        ({}, {"methods": ["eb"]}, "b has only shrinkage methods"),
        (
            DOSE | {"samples": scales("dose", 10, 10)},
            DOSE | {"samples": scales("dose", 0.5, 0.5)},
            "dose is on different scales: mean 10 and SD 10 in a; mean 0.5 and SD 0.5 in b",
        ),
        (DOSE | {"samples": scales("dose", 10, 10)}, DOSE | {"samples": scales("dose", 0, 10)}, "mean 0 and"),
        (
            DOSE | {"samples": scales("dose", 0.5, 0.5, most=1, distinct=2)},
            DOSE | {"samples": scales("dose", 1.2, 0.4, least=1, most=2, distinct=2)},
            "the values 0 and 1 in a; the values 1 and 2 in b",
        ),
        (TRAIT | {"samples": scales("hdl", 50, 15)}, TRAIT | {"samples": scales("hdl", 1, 0.4)}, "hdl is on"),
        ({"subjects": 1000}, {"subjects": 1000}, "a and b are the same study"),
    ],
)
def test_studies_that_cannot_be_pooled_are_refused_by_name(tmp_path, meta, first, second, words):
    code, said = meta(filled(Folder(tmp_path / "a", **first)), filled(Folder(tmp_path / "b", **second)))
    assert code == 2
    assert words in said
    assert not (tmp_path / "pooled").exists()


def test_a_scale_that_is_not_stated_shows_in_the_standard_errors(tmp_path, meta):
    first, second = folders(tmp_path, **DOSE)
    studies = filled(first), filled(second, slope=(0.2, 0.2))
    assert "SD about 10 in a; mean about 10 and SD about 0.5 in b" in meta(*studies)[1]
    assert (
        "Did you mean 'dose'" in meta(first, filled(Folder(tmp_path / "c", **DOSE)), "--same-scale", "dos")[1]
    )


def test_a_build_that_is_not_stated_shows_in_the_positions(tmp_path, meta):
    first, second = folders(tmp_path)
    for start in range(100, 600, 100):
        first.snp(start)
        second.snp(start + 50_000, unit=f"rs{start}")
    assert "a and b are on different genome builds: 5 of 5 IDs have moved" in meta(first, second)[1]


def test_folders_that_are_not_what_they_should_be(tmp_path, meta):
    first, second = (filled(study).write() for study in folders(tmp_path))
    assert "at least two" in meta(first)[1]
    assert "given twice" in meta(first, second, first / ".." / "a")[1]
    assert f"Give {second}." in meta(first, second / NAME)[1]
    assert "Did you mean 'lung'" in meta(first, second, "--analysis", "lugn")[1]
    assert "did not write" in meta(first, second, output="a")[1]
    assert "no result for any SNP that another" in meta(first, Folder(tmp_path / "c").snp(7))[1]
    table = second / NAME / "effects.tsv.gz"
    table.write_bytes(table.read_bytes()[:150])
    assert f"{table}: is damaged" in meta(first, second)[1]
    table.unlink()
    assert f"{table}: is missing" in meta(first, second)[1]
