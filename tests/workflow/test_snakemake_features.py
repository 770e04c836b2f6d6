"""The workflow under Snakemake's own command, and on a cluster."""

import gzip
import json
import os
import re
import shutil
import sys
import zipfile

import pytest
import yaml
from project import NAME, ROOT, SNAKEMAKE, Project, execute, job_table

from hapscan.base.presets import PRESETS
from hapscan.formats.results import read_table
from hapscan.pipeline import resources
from hapscan.pipeline.dag import Run
from hapscan.pipeline.plans import AnalysisPlan


def test_lint_is_clean(tmp_path):
    project = Project.simulate(tmp_path)
    assert (
        "good condition" in execute(*SNAKEMAKE, "--lint", "--configfile", project.config, cwd=tmp_path).stdout
    )


def test_the_snakefile_imports_nothing_heavy(tmp_path):
    imports = re.findall("^from hapscan.*", (ROOT / "workflow/rules/common.smk").read_text(), re.MULTILINE)
    program = "\n".join([*imports, "import sys; print(*sys.modules)"])
    imported = set(execute(sys.executable, "-c", program, cwd=tmp_path).stdout.split())
    assert "hapscan.pipeline.dag" in imported
    assert not imported & {"numpy", "pandas", "numba", "scipy", "matplotlib", "pysam"}


def test_resources_grow_with_the_study_and_on_retry(finished):
    plan = AnalysisPlan.read(finished.plan().layout.analysis_plan(NAME))
    large = plan.model_copy(update={"samples": plan.samples | {"observations": 100_000}})
    small_needs, large_needs = (resources.for_fit(study, plan.jobs[0]) for study in (plan, large))
    for name, asked in resources.resources(lambda _: large_needs, 1440).items():
        assert getattr(small_needs, name) < getattr(large_needs, name) <= asked(None, 1) < asked(None, 2)


def test_half_a_million_subjects_ask_for_under_four_gigabytes(finished):
    plan = AnalysisPlan.read(finished.plan().layout.analysis_plan(NAME))
    large = plan.model_copy(update={"samples": plan.samples | {"observations": 500_000}})
    assert resources.for_fit(large, plan.jobs[0]).mem_mb < 4000
    os.truncate(finished.folder / "phenotypes.tsv", 48 * 10**6)
    finished.configure(output=str(finished.folder.parent / "large"))
    assert 2000 < Run(finished.request(), uses_conda=False).validating_needs().mem_mb < 4000


def test_no_retry_asks_for_more_than_the_cap_on_time():
    asked = resources.resources(lambda _: resources.Needs(runtime=100), max_runtime=240)["runtime"]
    assert [asked(None, attempt) for attempt in (1, 2, 3)] == [100, 200, 240]


@pytest.mark.parametrize(("execution", "most"), [({}, 200), ({"max_runtime": 30}, 30)])
def test_the_time_asked_for_a_huge_bed(tmp_path, execution, most):
    project = Project.simulate(tmp_path, genotypes="study.bed", execution=execution)
    os.truncate(tmp_path / "study.bed", 92 * 10**9)  # Sparse.
    jobs = project.hapscan("run", "--dry-run", "--verbose").stdout
    assert max(map(int, re.findall(r"runtime=(\d+)", jobs))) == most


def test_chromosomes_dealt_out_to_lanes_give_the_same_tables(finished, first_run, monkeypatch):
    monkeypatch.setattr("hapscan.pipeline.request.BYTES_PER_LANE", 1)
    shutil.rmtree(finished.output / "work")
    finished.fit_all()
    assert finished.request().lanes == 2
    assert finished.tables() == first_run.tables


@pytest.mark.slow
def test_plain_snakemake_takes_the_users_file_alone_and_makes_its_report(first_run, tmp_path):
    project = Project.simulate(tmp_path / "study", report={"loci": 0})
    snakemake = (*SNAKEMAKE, "--cores", "1", "--configfile", "study/config.yaml")
    execute(*snakemake, cwd=tmp_path)
    assert project.tables() == first_run.tables
    assert list(json.loads((project.output / "provenance.json").read_text())["results"]) == [NAME]

    execute(*snakemake, "--report", "report.zip", cwd=tmp_path)
    with zipfile.ZipFile(tmp_path / "report.zip") as report:
        assert any(name.endswith("manhattan_main.png") for name in report.namelist())
        assert "neighbouring hits merged" in report.read("report/report.html").decode()

    # Snakemake's own triggers, on parameters and code, must not redo the fits either.
    (project.folder / "chr1.bed").touch()
    project.configure(analyses=project.settings()["analyses"] | {"plain": {"outcome": "case"}})
    execute(*snakemake, "--until", "plan", cwd=tmp_path)
    jobs = job_table(execute(*snakemake, "--dry-run", cwd=tmp_path).stdout)
    assert jobs == {"fit": 2, "merge": 1, "figures": 1, "finish": 1}


@pytest.mark.slow
def test_the_workflow_as_a_module(first_run, tmp_path):
    project = Project.simulate(tmp_path)
    (tmp_path / "parent.yaml").write_text(yaml.safe_dump({"scan": project.settings(), "other": 1}))
    (tmp_path / "Snakefile").write_text(
        f"module hapscan:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n    config: config['scan']\n"
        "use rule * from hapscan as hapscan_*\n"
        f"rule copy:\n    input: 'results/{NAME}/tests.tsv.gz', rules.hapscan_all.input\n"
        "    output: 'copy.gz'\n    shell: 'cp {input[0]:q} {output}'\n"
    )
    execute(sys.executable, "-m", "snakemake", "copy", "-c2", "--configfile", "parent.yaml", cwd=tmp_path)
    assert (tmp_path / "copy.gz").read_bytes() == first_run.tables["tests.tsv.gz"]


@pytest.mark.slow
def test_an_importing_workflow_keeps_its_target_and_sees_why_a_job_failed(tmp_path):
    project = Project.simulate(tmp_path, analyses={"a": {"outcome": "csae"}})
    (tmp_path / "Snakefile").write_text(
        "rule mine:\n    output: touch('mine.txt')\n"
        f"module hapscan:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n    config: {project.settings()!r}\n"
        "use rule * from hapscan as hapscan_*\n"
        "onstart:\n    hapscan.onstart()\n"
        "onerror:\n    hapscan.onerror()\n"
    )
    snakemake = (sys.executable, "-m", "snakemake", "-c1")
    assert job_table(execute(*snakemake, "-n", cwd=tmp_path).stdout) == {"mine": 1}
    failed = execute(*snakemake, "hapscan_all", cwd=tmp_path, check=False).stdout
    # Once from the job, which needs no handler, and once at the end.
    assert len(re.findall(r"^Error: .*csae", failed, re.MULTILINE)) == 2


def serve_as_hapmap(mirror, project, shift):
    """The project's panel as the preset's files, on a build that is `shift` bases off the study's."""
    header, *rows = gzip.decompress((project.folder / "panel.txt.gz").read_bytes()).decode().splitlines()
    preset = PRESETS["hapmap"]
    mirror.files[f"/{preset.pedigree}"] = (project.folder / "pedigree.txt").read_bytes()
    for chrom in "12":
        fields = [row.split() for row in rows if row.split()[2] == f"chr{chrom}"]
        lines = [header, *(" ".join([*row[:3], str(int(row[3]) + shift), *row[4:]]) for row in fields), ""]
        mirror.files[f"/{preset.genotypes(chrom, 'CEU')}"] = gzip.compress("\n".join(lines).encode())
    return {"preset": "hapmap", "population": "CEU", "base_url": mirror.url}


@pytest.mark.slow
def test_a_preset_on_another_build_is_fetched_once_for_two_projects(first_run, mirror, tmp_path):
    local = read_table(first_run.copy / "results" / NAME / "tests.tsv.gz").query("chrom == '2'")
    local = local.reset_index(drop=True)
    chain = "chain 1 chr2 90000000 + 70000 80070000 chr2 90000000 + 0 80000000 1\n80000000\n"
    (tmp_path / "over.chain").write_text(chain)
    for name, lifting in (("neighbours", {}), ("chain", {"chain": "../over.chain"})):
        project = Project.simulate(tmp_path / name, regions=["2"])
        reference = serve_as_hapmap(mirror, project, shift=70_000)
        project.configure(reference=reference | lifting | {"cache": "../cache"})
        assert project.run()["download"] == 1
        tests = read_table(project.output / NAME / "tests.tsv.gz")
        assert tests.drop(columns="note").equals(local.drop(columns="note"))
        is_marked = tests["note"].fillna("").str.contains("approximate")
        assert (is_marked == (tests["scan"] == "untyped") & (name == "neighbours")).all()
        inputs = json.loads((project.output / "provenance.json").read_text())["inputs"]
        assert [entry["url"] for entry in inputs if "url" in entry] == [
            mirror.url + path for path in mirror.requests
        ]
    assert len(mirror.requests) == 2


@pytest.mark.slurm
def test_a_scan_on_slurm_matches_the_local_one(first_run, tmp_path):
    assert shutil.which("sbatch"), "start a cluster with scripts/slurm_cluster.py"
    project = Project.simulate(tmp_path / "étude 1")
    options = (
        "--slurm-status-command=squeue",
        "--slurm-no-account",
        "--slurm-init-seconds-before-status-checks=2",
    )
    done = project.hapscan(
        "run", "--profile", "slurm", *options, "--seconds-between-status-checks=2", "--retries=0"
    )
    assert project.tables() == first_run.tables

    assert re.search(r"^Scanned (\d+) of \1 units", done.stdout, re.MULTILINE)
    assert "SLURM jobid" not in done.stdout
    submitted = ",".join(
        re.findall(r"SLURM jobid (\d+)", (project.output / "logs/snakemake.txt").read_text())
    )
    queue = execute("squeue", "-h", "--states=all", f"--jobs={submitted}", "--format=%T %m %k", cwd=tmp_path)
    jobs = [line.split()[:3] for line in queue.stdout.splitlines()]
    assert sorted(comment.split("_")[1] for *_, comment in jobs) == [
        "compile",
        "figures",
        "fit",
        "fit",
        "merge",
        "prepare",
    ]
    assert {state for state, *_ in jobs} == {"COMPLETED"}
    assert {memory for _, memory, comment in jobs if "_fit_" in comment} == {"1003M"}
