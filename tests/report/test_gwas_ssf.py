import gzip
import hashlib
import os
import subprocess
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import yaml
from made_up_results import Results, read_section, z_of

from hapscan.formats.bgzf import read_bgzf_lines

pytestmark = pytest.mark.xdist_group("gwas_ssf")

CHECK_METADATA = (
    "import sys, yaml; from gwas_sumstats_tools.schema.metadata import SumStatsMetadata as Model; "
    "fields = yaml.safe_load(open(sys.argv[1])); Model(**fields); assert set(fields) <= set(Model.__fields__)"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    results = Results()
    for method in ("dependent", "independent"):
        for chrom in (*range(1, 23), "X", "Y", "MT", "scaffold_1"):
            results.add(f"rs{chrom}", 900, chrom=str(chrom), method=method, main=1, interaction=2)
    results.add("rs100", 100, scan="untyped", terms=["TG"], baseline="T", main=441.5)
    results.add('"quoted', 100, main=0)
    results.add("rs1..rs5", 100, end=900, scan="windows", terms=["ACG"], baseline="GCA")
    results.add("failed", 200, status="separated")
    results.add("rs7", 250, main=12, row={"note": "few_carriers"}, method="independent")
    results.add("indel", 300, terms=["I"], baseline="D")
    results.add("codominant", 400, terms=["A", "A(rec)"])
    results.add("guessed", 500, scan="untyped", row={"note": "approximate_position"})
    return results.report(tmp_path_factory.mktemp("ssf"), {"methods": ["dependent", "independent"]})


def test_rows_are_the_main_effects_of_single_snps(folder):
    table = pd.read_csv(folder / "gwas-ssf" / "dependent.tsv.gz", sep="\t", dtype=str, keep_default_na=False)
    assert table["chromosome"].tolist() == ["1", "1", *map(str, range(1, 26))]
    assert table["snp_id"].iloc[[0, -3, -1]].tolist() == ['"quoted', "rsX", "rsMT"]
    assert table["rsid"].iloc[[0, 2, -1]].tolist() == ["#NA", "rs1", "#NA"]
    untyped = table.iloc[1].to_dict()
    assert float(untyped.pop("beta")) == pytest.approx(0.1 * z_of(441.5))
    assert untyped == {
        "chromosome": "1",
        "base_pair_location": "100",
        "effect_allele": "TG",
        "other_allele": "T",
        "standard_error": "0.1",
        "effect_allele_frequency": "0.3",
        "p_value": "3.16228e-442",
        "rsid": "rs100",
        "info": "0.9",
        "n": "1000",
        "snp_id": "rs100",
        "scan": "untyped",
        "note": "#NA",
    }


def test_every_snp_left_out_is_counted(folder):
    dependent, independent = read_section(folder)["exports"]
    assert (dependent["written"], independent["written"]) == (27, 26)
    assert list(dependent["left_out"].values()) == [1] * 5
    assert independent["left_out"] == {"chromosome unknown to the format": 1}


def test_tests_meet_their_effects_across_batches(tmp_path, monkeypatch):
    monkeypatch.setattr("hapscan.formats.bgzf._BLOCK_BYTES", 150)
    monkeypatch.setattr("hapscan.formats.results.read_bgzf_lines", partial(read_bgzf_lines, blocks_at_once=1))
    results = Results()
    for place in range(1, 61):
        kinds = ({}, {"status": "separated"}, {"terms": ["A", "A(rec)"]})
        results.add(f"rs{place}", place, main=place / 100, interaction=1, **kinds[place % 3])
    folder = results.report(tmp_path, {"methods": ["dependent"]})
    table = pd.read_csv(folder / "gwas-ssf" / "dependent.tsv.gz", sep="\t")
    assert table["snp_id"].tolist() == [f"rs{place}" for place in range(3, 61, 3)]
    assert table["beta"].tolist() == pytest.approx([0.1 * z_of(place / 100) for place in range(3, 61, 3)])
    assert list(read_section(folder)["exports"][0]["left_out"].values()) == [20, 20]


def test_the_metadata_describes_its_file(folder):
    metadata = yaml.safe_load((folder / "gwas-ssf" / "dependent.tsv.gz-meta.yaml").read_text())
    content = (folder / "gwas-ssf" / metadata["data_file_name"]).read_bytes()
    assert metadata["data_file_md5sum"] == hashlib.md5(content).hexdigest()
    assert (metadata["genome_assembly"], metadata["adjusted_covariates"]) == ("GRCh37", ["dose"])
    assert [metadata["samples"][0][key] for key in ("sample_size", "case_count", "control_count")] == [
        1000,
        400,
        600,
    ]


@pytest.mark.gwas_ssf
def test_the_catalog_s_validator_accepts_the_files(folder, tmp_path):
    """GWAS_SSF_VENV names an environment with gwas-sumstats-tools, whose pins conflict with ours."""
    tools = Path(os.environ["GWAS_SSF_VENV"]) / "bin"

    def validate(path):
        command = [tools / "gwas-ssf", "validate", "--min-rows", "20", path]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)

    for method in ("dependent", "independent"):
        path = folder / "gwas-ssf" / f"{method}.tsv.gz"
        verdict = validate(path)
        assert verdict.returncode == 0, verdict.stdout + verdict.stderr
        subprocess.run([tools / "python", "-c", CHECK_METADATA, f"{path}-meta.yaml"], check=True)

    (tmp_path / "plink.tsv").write_bytes(gzip.decompress(path.read_bytes()).replace(b"\n25\t", b"\n26\t"))
    assert validate(tmp_path / "plink.tsv").returncode != 0


def test_the_sample_is_the_one_that_the_method_used(tmp_path):
    results = Results().add("rs1", 1, method="transmission", row={"n": 120, "n_cases": 120, "n_controls": 0})
    folder = results.report(tmp_path, {"design": "triads", "methods": ["transmission"]})
    metadata = yaml.safe_load((folder / "gwas-ssf" / "transmission.tsv.gz-meta.yaml").read_text())
    assert metadata["samples"] == [{"sample_ancestry_category": ["NR"], "sample_size": 120}]


def test_each_allele_of_a_site_has_a_row_with_the_site_s_rsid(tmp_path):
    results = Results()
    for allele in ("GAA", "T"):
        results.add(f"rs5:G:{allele}", 7, chrom="25", terms=[allele], row={"r2": 0.8})
    folder = results.report(tmp_path, root={"autosomes": 29, "genome_build": None})
    table = pd.read_csv(folder / "gwas-ssf" / "dependent.tsv.gz", sep="\t")
    assert table[["chromosome", "effect_allele", "rsid", "info"]].values.tolist() == [
        [25, "GAA", "rs5", 0.8],
        [25, "T", "rs5", 0.8],
    ]
