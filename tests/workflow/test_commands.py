"""The command line, as a user meets it."""

import os
import re
import signal
import subprocess
import sys
import time

import pytest
from project import ANALYSIS, HAPSCAN, NAME, ROOT, Project, execute

from hapscan.base.errors import InputError
from hapscan.commands import main
from hapscan.commands.snakemake_options import with_bundled_profiles
from hapscan.config.load import load_config
from hapscan.pipeline import fit
from hapscan.pipeline.attempts import attempt, sole_run
from hapscan.pipeline.clean import clean_cache
from hapscan.pipeline.dag import Run
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.pipeline.status import describe_status


def test_no_name_acted_as_shell(first_run):
    assert not list(first_run.copy.parent.rglob("injected"))
    assert (first_run.copy / "results" / NAME / "tests.tsv.gz").exists()


def test_bad_input_ends_on_its_message_before_any_fitting(tmp_path):
    project = Project.simulate(tmp_path / "study", analyses={"a": {"outcome": "csae"}})
    done = project.hapscan("run", "--cores", "1", check=False)
    assert done.returncode == 1
    # A slow machine may have time to say that it is checking the inputs.
    assert re.fullmatch(r"(Checking .*\n)*Error: .*csae.*\n", done.stdout)
    assert not (project.output / "logs" / "fit").exists()
    assert "csae" in "\n".join(describe_status(project.request()))


def test_init_writes_a_valid_example_and_overwrites_nothing(tmp_path, capsys):
    for code in (0, 2):
        with pytest.raises(SystemExit) as stop:
            main(["init", str(tmp_path / "new")])
        assert stop.value.code == code
    assert "exists already" in capsys.readouterr().err
    assert load_config(tmp_path / "new/config.yaml").output == tmp_path / "new/results"


def test_help_lists_the_commands_without_importing_anything_heavy(tmp_path):
    done = execute(sys.executable, "-X", "importtime", "-m", "hapscan", "--help", cwd=tmp_path)
    imported = {line.rpartition("|")[2].strip() for line in done.stdout.splitlines()}
    assert "typer" in imported
    assert not imported & {"pandas", "numba", "snakemake", "matplotlib"}
    assert all(f"\n  {name} " in done.stdout for name in ("init", "check", "run", "status", "fit"))


def test_status_counts_chunks_in_each_state(finished):
    finished.configure(execution={"chunk_size": 100_000})
    assert "Planning is pending" in describe_status(finished.request())[0]
    request = finished.plan()
    layout = request.layout
    done, failed, running, *pending = AnalysisPlan.read(layout.analysis_plan(NAME)).jobs
    fit.fit_job(layout, NAME, done.name)
    with pytest.raises(MemoryError), attempt(layout, "fit", f"{NAME}/{failed.name}"):
        raise MemoryError("no room")
    with attempt(layout, "fit", f"{NAME}/{running.name}"):
        with sole_run(layout):
            live = "\n".join(describe_status(request))
        after_a_kill = "\n".join(describe_status(request))
    assert f"1 done, 1 running, {len(pending)} pending, 1 failed" in live
    assert "MemoryError: no room" in live
    assert f"1 done, 0 running, {len(pending)} pending, 2 failed" in after_a_kill


def test_a_second_run_in_one_folder_is_refused(finished):
    finished.configure(windows={"size": 2})
    with sole_run(finished.request().layout):
        done = finished.hapscan("run", "--cores", "1", check=False)
    assert done.returncode != 0
    assert "another run is using this folder" in done.stdout
    assert "Traceback" not in done.stdout


def test_clean_removes_only_what_is_no_longer_used(finished):
    finished.configure(analyses={NAME: ANALYSIS | {"scans": ["typed"]}})
    with pytest.raises(InputError, match="has no plan"):
        clean_cache(finished.request())
    request = finished.plan()
    assert clean_cache(request) > 0
    jobs = AnalysisPlan.read(request.layout.analysis_plan(NAME)).jobs
    kept = {path.name for path in request.layout.all_cached("pieces")}
    assert kept == {key for job in jobs for key in job.piece_keys}
    assert "2 done" in "\n".join(describe_status(finished.plan()))


def test_a_path_that_a_cluster_s_shell_would_misread_is_refused_there(finished, monkeypatch):
    monkeypatch.chdir(finished.output)
    with pytest.raises(InputError, match="cannot submit jobs from a path"):
        Run(finished.request(), uses_conda=False).start(True)


def test_the_users_own_slurm_profile_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    bundled = str(ROOT / "workflow/profiles/slurm")
    assert with_bundled_profiles(["--profile=slurm", "-e", "slurm"]) == ["--profile", bundled, "-e", "slurm"]
    (tmp_path / "snakemake/slurm").mkdir(parents=True)
    (tmp_path / "snakemake/slurm/config.yaml").write_text("executor: slurm\n")
    assert with_bundled_profiles(["--profile", "slurm"]) == ["--profile", "slurm"]


def test_the_generated_files_are_current():
    assert not execute(sys.executable, "scripts/generate.py", "--check", cwd=ROOT).stdout


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["work/cache/pieces", NAME])
def test_a_run_killed_in_mid_write_is_finished_by_the_next(first_run, tmp_path, folder):
    project = Project.simulate(tmp_path / "study")
    # Each job stops for good with a file in `folder` half written.
    (tmp_path / "sitecustomize.py").write_text(
        "import os, time\n"
        "def stall(descriptor):\n"
        "    name = os.readlink(f'/proc/self/fd/{descriptor}')\n"
        f"    if name.startswith({str(project.output / folder)!r}):\n"
        "        os.truncate(name, 10)\n"
        f"        open({str(tmp_path / 'stalled')!r}, 'w').close()\n"
        "        time.sleep(600)\n"
        "os.fsync = stall\n"
    )
    command = [*HAPSCAN, "run", project.config, "--cores", "1"]
    with subprocess.Popen(
        command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, start_new_session=True
    ) as run:
        while not (tmp_path / "stalled").exists():
            assert run.poll() is None
            time.sleep(0.1)
        os.killpg(run.pid, signal.SIGKILL)
    assert list((project.output / folder).rglob(".partial-*"))
    project.run()
    assert project.tables() == first_run.tables
    assert not list((project.output / NAME).glob(".partial-*"))


def test_a_user_who_cannot_write_to_a_home_folder_can_run(finished):
    done = finished.hapscan("run", "--dry-run", HOME=os.devnull, XDG_CACHE_HOME="")
    assert "Building DAG" in done.stdout
    assert (finished.output / "work/home/snakemake").is_dir()
