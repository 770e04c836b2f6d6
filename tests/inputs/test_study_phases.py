"""The phases of a study's files, from each format to the results."""

import input_files as files
import numpy as np
import pandas as pd
import pytest
import yaml
from test_genotype_formats import PHASED, UNPHASED

import hapscan
from hapscan.base.errors import InputError
from hapscan.commands import main
from hapscan.config.load import load_config
from hapscan.pipeline.fit import fit_job
from hapscan.pipeline.merge import merge_analysis
from hapscan.pipeline.plan import write_plan
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.pipeline.prepare import prepare_lane
from hapscan.pipeline.request import Request
from hapscan.pipeline.validate import validate_inputs
from hapscan.study.genotypes import require_phases

USED = {"analyses": {"main": {"outcome": "case", "phase": "use"}}}


def phases_in(path, **settings):
    store = files.study_store(path, **USED, **settings)
    require_phases(store)
    return store.phases(slice(None)).tolist()


def vcf(folder, *records, name="study.vcf", samples="abcd"):
    rows = [
        ["7", 100 * (row + 1), f"rs{row}", "A", "G", ".", ".", ".", *record.split()]
        for row, record in enumerate(records)
    ]
    return files.write_vcf_rows(folder / name, list(samples), rows)


@pytest.mark.parametrize("layout", PHASED)
def test_every_phased_format_gives_its_phases(layout, tmp_path):
    study = files.random_study(1)
    expected = (study.haplotypes[..., 0] - study.haplotypes[..., 1]) * (study.calls == 1)
    assert phases_in(PHASED[layout](study, tmp_path / "study")) == expected.tolist()


@pytest.mark.parametrize("layout", UNPHASED)
def test_a_file_without_phases_is_refused(layout, tmp_path):
    with pytest.raises(InputError, match="on chromosome 7 has a phase, which `phase: use` needs"):
        phases_in(UNPHASED[layout](files.random_study(1), tmp_path / "study"))


def test_phase_sets_and_single_unphased_calls(tmp_path):
    path = vcf(
        tmp_path,
        "GT 1|0 0/1 0|1 .|1",
        "GT:DP:PS 1|0:9:100 0|1:9:. 0|1 0/1:9:100",
        "GT:PS 0|1:100 1|0:PATMAT 1|1:5 1|0:2147483647",
        "GT:PSL 0|1:a,a 1|0:a,a 1|1 1|0",
    )
    first, second, third, fourth = phases_in(path)
    assert (first, second, fourth) == ([1, 0, -1, 0], [102, -1, -1, 0], [0] * 4)
    assert (third[0], third[2]) == (-102, 0)
    assert min(third[1], third[3]) > 1


def test_imputed_records_take_the_phases_of_their_calls(tmp_path):
    path = vcf(
        tmp_path,
        "GT:DS 1|0:0.99 0|1:1.02 0|1:0.6 0|0:0",
        "GT:DS 0|1:1 0|0:0 1|0:1 1|0:1",
        "GT:HDS 0|1:0,0.98 0|0:0,0 0|1:0,1 1|0:1,0.01",
    )
    assert phases_in(path, calls={"dosages": True}) == [[1, -1, 0, 0], [-1, 0, 1, 1], [-1, 0, -1, 1]]


def test_partly_phased_pgen_and_haps(tmp_path):
    import pgenlib

    study = files.from_calls([[1, 1, 1, 2]])
    path = files.write_pgen(study, tmp_path / "study")
    with pgenlib.PgenWriter(bytes(path), 4, 1, False, hardcall_phase_present=True) as writer:
        writer.append_partially_phased(np.int32([1, 0, 0, 1, 0, 1, 1, 1]), np.uint8([1, 0, 1, 0]))
    assert phases_in(path) == [[1, 0, -1, 0]]
    path = files.write_shapeit(study, tmp_path / "other")
    path.write_text("7 rs0 1000 A G 1 0 0* 1* 0 1 1 1\n")
    assert phases_in(path) == [[1, 0, -1, 0]]


def test_a_file_with_other_samples_keeps_each_ones_phase(tmp_path):
    vcf(tmp_path, "GT 0|1 0|1 0|1 0|1", name="chr7.vcf")
    path = vcf(tmp_path, "GT 1|0 0/1 0|1", name="chr8.vcf", samples="dba")
    path.write_text(path.read_text().replace("\n7\t", "\n8\t"))
    assert phases_in(tmp_path / "chr{chrom}.vcf", chrom="8") == [[-1, 0, 0, 1]]


def project(folder, separator="|"):
    random = np.random.default_rng(0)
    study = files.random_study(2, snps=4, samples=300, missing=0.02)
    table = pd.DataFrame({"IID": study.names, "case": random.integers(2, size=300)})
    table.to_csv(folder / "people.csv", index=False)
    settings = {
        "genotypes": str(files.write_vcf(study, folder / "study", separator)),
        "phenotypes": "people.csv",
        "windows": {"size": 3},
        "analyses": {name: {"outcome": "case", "phase": name} for name in ("use", "ignore")},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(settings))
    return study, table, folder / "config.yaml"


def test_the_scan_and_the_functions_agree(tmp_path):
    study, table, path = project(tmp_path)
    request = Request.of(load_config(path))
    validate_inputs(request)
    for lane in range(request.lanes):
        prepare_lane(request, lane)
    write_plan(request)
    text = pd.DataFrame([list(map("|".join, snp)) for snp in study.letters(".")[1:]]).T
    statistics = {}
    for name in ("use", "ignore"):
        for job in AnalysisPlan.read(request.layout.analysis_plan(name)).jobs:
            fit_job(request.layout, name, job.name)
        merge_analysis(request.layout, name)
        tests = pd.read_csv(tmp_path / "results" / name / "tests.tsv.gz", sep="\t")
        statistics[name] = tests.query("unit == 'rs1..rs3'")["statistic"].item()
        (of_files,) = hapscan.fit_files(path, ["rs1", "rs2", "rs3"], analysis=name).values()
        for fit in (of_files, hapscan.fit(text, table["case"], phase=name)):
            assert fit.tests.loc["main", "statistic"] == pytest.approx(statistics[name], rel=1e-3)
        assert hapscan.fit_files(path, "rs1", analysis=name)["dependent"].n == 300
    assert statistics["use"] != pytest.approx(statistics["ignore"], rel=0.01)


def checked(path):
    with pytest.raises(SystemExit) as ended:
        main(["check", str(path)])
    return ended.value.code


def test_check_counts_the_phases_or_refuses_the_file(tmp_path, capsys):
    study, _, path = project(tmp_path)
    assert checked(path) == 0
    assert f"heterozygous calls with a phase: {np.sum(study.calls == 1)}" in capsys.readouterr().out
    project(tmp_path, "/")
    assert checked(path) != 0
    assert "which `phase: use` needs" in capsys.readouterr().err
    assert hapscan.fit_files(path, ["rs1", "rs2"], analysis="ignore")["dependent"].n == 300
