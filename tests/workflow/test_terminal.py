"""What `hapscan run` shows, on a terminal and off it."""

import io
import json
import os
import pty
import re
import select
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
from project import ANALYSIS, HAPSCAN, NAME, Project

from hapscan.base.errors import InputError
from hapscan.commands import main, snakemake_options
from hapscan.commands.display import Display, progress_line
from hapscan.commands.snakemake_options import parse_options, runs_jobs
from hapscan.pipeline import attempts
from hapscan.pipeline.attempts import attempt, count_fitted, mark_stopped
from hapscan.pipeline.fit import fit_job
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.pipeline.progress import Progress, Watch
from hapscan.pipeline.status import STOPPED, describe_status
from hapscan.simulate import Settings, simulate_study


@pytest.fixture
def planned(finished, monkeypatch):
    """Two chunks, with their windows still to fit."""
    monkeypatch.setattr(attempts, "SECONDS_BETWEEN_COUNTS", 0)
    finished.configure(windows={"size": 2})
    request = finished.plan()
    return request, AnalysisPlan.read(request.layout.analysis_plan(NAME)).jobs


def test_a_run_prints_its_account_and_its_findings_and_nothing_of_snakemakes(first_run, finished):
    printed = first_run.printed
    assert f"Analysis {NAME}: 600 subjects" in printed
    assert re.search(r"^Scanned (\d+) of \1 units", printed, re.MULTILINE)
    assert not re.search(r"DAG|Conda|steps|Job stats|\d failed|\x1b|\r", printed)
    assert "Building DAG" in (finished.output / "logs/snakemake.txt").read_text()
    section = json.loads((finished.output / NAME / "report.json").read_text())
    ending = printed.partition("\nScanned")[2]
    assert f"{section['locus_counts']['significant']} significant" in ending
    assert ending.endswith("report.html\n")


def test_the_count_of_units_starts_from_the_cache_and_never_goes_back(planned):
    request, jobs = planned
    watch, units = Watch(request), sum(sum(job.units.values()) for job in jobs)
    cached = units - sum(job.units["windows"] for job in jobs)
    assert watch.look(0) == Progress("fit", True, cached, units)
    with attempt(request.layout, "fit", f"{NAME}/{jobs[0].name}"):
        count_fitted(4)
        assert watch.look(100).seconds_left is None
        count_fitted(5)
        seen = watch.look(110)
    assert seen.done == cached + 9
    assert seen.seconds_left == pytest.approx(2 * (units - seen.done), rel=0.1)
    with attempt(request.layout, "fit", f"{NAME}/{jobs[0].name}"):  # A retry.
        assert watch.look(120).done == cached + 9
        fit_job(request.layout, NAME, jobs[0].name)
        assert attempts.unfinished(request.layout)[0].units == jobs[0].units["windows"]
    assert watch.look(130).done == cached + jobs[0].units["windows"]


def test_off_a_terminal_progress_is_a_plain_line_now_and_then(planned):
    display = Display(planned[0], io.StringIO(), errors := io.StringIO(), is_on_cluster=True)
    for second in range(130):
        display.refresh(display.started + second + 0.5)
    lines = errors.getvalue().splitlines()
    assert 2 <= len(lines) <= 3
    assert all(re.fullmatch(r"Waiting for the cluster: \d+ of \d+ units .* so far", line) for line in lines)


@pytest.mark.parametrize("columns", [20, 60, 80, 200])
def test_the_bar_never_wraps(columns):
    line = progress_line(Progress("fit", False, 250_000, 1_000_000, 600), 5, False, columns)
    assert len(line) < columns
    if columns == 200:
        assert line == f"Fitting [{'#' * 6}{'-' * 18}] 250,000 of 1,000,000 units (25%), 10 min left"


def test_status_tells_a_stopped_run_from_a_killed_one(planned):
    request, jobs = planned
    with attempt(request.layout, "fit", f"{NAME}/{jobs[0].name}"):
        killed = "\n".join(describe_status(request))
        mark_stopped(request.layout)
        stopped = "\n".join(describe_status(request))
    assert "1 failed" in killed
    assert "0 done, 1 stopped, 1 pending" in stopped
    assert not re.search("failed|Error", stopped)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--coers", "2"], r"unknown option '--coers'\. Did you mean --cores\?"),
        (["-c1", "--zzz=1"], "unknown option '--zzz'. See"),
        (["--cores", "many"], "must be integer"),
        (["--retries", "many"], "--retries"),
        (["--profile", "nowhere"], "nowhere"),
        ([], "--cores N"),
        (["--report", "results/report.html"], "hapscan's own report"),
    ],
)
def test_a_bad_option_gets_one_line(first_run, monkeypatch, capsys, options, message):
    monkeypatch.chdir(first_run.project.folder)
    with pytest.raises(InputError, match=message) as refusal:
        parse_options(first_run.project.request(), options)
    assert "\n" not in str(refusal.value)
    assert capsys.readouterr() == ("", "")


def test_so_does_one_of_another_command(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["status", "config.yaml", "--zzz"])
    assert stop.value.code == 2
    assert re.fullmatch(r"Error: .*--zzz.*\n", capsys.readouterr().err)


def test_paths_mean_what_they_do_where_the_user_stands(finished, monkeypatch):
    monkeypatch.chdir(finished.folder)
    given = ["results/a/loci.tsv", "b/loci.tsv", "--report", "r.zip", "--conda-prefix", "envs", "-R", "plan"]
    _, options = parse_options(finished.request(), given)
    assert options.report == finished.folder / "r.zip"
    assert Path(options.conda_prefix) == finished.folder / "envs"
    assert set(options.targets) == {"a/loci.tsv", "b/loci.tsv"}
    assert set(options.forcerun) == {"plan"}
    assert not runs_jobs(options)
    assert runs_jobs(parse_options(finished.request(), ["-c1", "--report=r.zip", "--report-after-run"])[1])
    lists = ("PLACES", "RULES_OR_FILES", "IN_PLACE_OF_A_RUN", "ABOUT_THE_LOG")
    assert {name for kind in lists for name in getattr(snakemake_options, kind)} <= vars(options).keys()


def on_a_terminal(project, stop_at):
    """Runs until the screen matches `stop_at`, then types Ctrl-C. Returns the exit code and the screen."""
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*HAPSCAN, "run", project.config, "--cores", "2"],
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: take_terminal(theirs),  # noqa: PLW1509
    ) as run:
        os.close(theirs)
        screen, deadline = "", time.monotonic() + 600
        with suppress(OSError):  # How Linux says that the last process has closed the terminal.
            while time.monotonic() < deadline:
                if select.select([ours], [], [], 1)[0]:
                    if not (text := os.read(ours, 2**16).decode(errors="replace")):
                        break
                    screen += text
                if stop_at and re.search(stop_at, screen):
                    os.write(ours, b"\x03")
                    stop_at = None
        os.close(ours)
    return run.returncode, screen


def take_terminal(terminal):
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.login_tty(terminal)


@pytest.mark.slow
def test_ctrl_c_in_a_fit_stops_cleanly_and_another_run_can_follow(tmp_path):
    simulate_study(tmp_path, Settings(subjects=3000, snps=900, panel="none"))
    project = Project(tmp_path)
    analysis = ANALYSIS | {"covariates": ["cigarettes", "age", "sex"], "methods": ["dependent"]}
    project.configure(defaults=1, analyses={NAME: analysis}, report={"loci": 0, "figure_formats": []})
    code, screen = on_a_terminal(project, stop_at=r"Fitting \[[#-]+\] [1-9]")
    assert code == 130
    assert screen.rstrip().endswith(STOPPED)
    logs = "".join(path.read_text() for path in (project.output / "logs").rglob("*.log"))
    assert not re.search("Segmentation|Traceback|Error", screen + logs)
    assert "Segmentation" not in (project.output / "logs/snakemake.txt").read_text()
    assert not list(project.output.rglob(".partial-*"))
    status = "\n".join(describe_status(project.request()))
    assert re.search(r"[12] stopped", status)
    assert "failed" not in status

    # A short stretch, to spare the time.
    project.configure(regions=["1:1-1080000"])
    code, screen = on_a_terminal(project, stop_at=None)
    assert code == 0
    counts = list(map(int, re.findall(r"\] (\d+) of", screen)))
    assert counts == sorted(counts) != []
    assert "stopped" not in "\n".join(describe_status(project.request()))


@pytest.mark.slow
def test_an_outcome_that_cannot_be_fitted_leaves_the_others(tmp_path):
    listed = {"outcomes": ["case", "constant"], "scans": ["typed"], "relatives": "adjust"}
    project = Project.simulate(tmp_path, analyses={"a": listed})
    header, *rows = (tmp_path / "phenotypes.tsv").read_text().splitlines()
    (tmp_path / "phenotypes.tsv").write_text(
        "\n".join([f"{header}\tconstant", *(f"{row}\t0" for row in rows)])
    )
    printed = project.hapscan("run", "--cores", "2", "--report", "made.zip", "--report-after-run").stdout
    assert "a.constant was not fitted" in printed
    provenance = json.loads((project.output / "provenance.json").read_text())
    assert (list(provenance["results"]), list(provenance["not_fitted"])) == (["a.case"], ["a.constant"])
    assert (project.output / "a.case/relatives.tsv").exists()
    assert "a.constant\n  not fitted" in describe_status(project.request())
    (tmp_path.parent / "made.zip").unlink()
    assert project.hapscan("run", "--cores", "2").stdout.startswith("The results are up to date.\na.case")
