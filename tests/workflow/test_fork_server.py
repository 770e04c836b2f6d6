"""Local jobs as forks of one process."""

import os
import subprocess
import sys
import textwrap

import pandas as pd
import pytest
from project import NAME, execute

from hapscan.pipeline import fork_server, handover
from hapscan.pipeline.dag import Run
from hapscan.pipeline.handover import ADDRESS_VARIABLE, hand_over

PROGRAM = """
import os, pathlib, signal, subprocess, sys, time
from hapscan.pipeline.fork_server import fork_server, offer_server

ASK = "import sys; from hapscan.pipeline.handover import hand_over; sys.exit(hand_over(sys.argv[1:]))"

def ask(code, **options):
    pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    return subprocess.Popen([sys.executable, "-c", ASK, code], **pipes, **options)

def show(job):
    print(*map(str.split, job.communicate()), job.returncode)

loaded = []
with fork_server(lambda arguments: exec(arguments[0]), loaded.append):
    offer_server()
"""

TERMINATED_WHILE_SCHEDULING = """
import os, signal
from hapscan.pipeline.stopping import handle_sigterm_in_a_thread

def after_the_checkpoint(wildcards):
    checkpoints.first.get()
    os.kill(os.getpid(), signal.SIGTERM)
    return []

onstart:
    handle_sigterm_in_a_thread()

rule all:
    input: after_the_checkpoint
    shell: "sleep 0.2"

checkpoint first:
    output: touch("first")
"""


def serve(folder, body, **variables):
    program = PROGRAM + textwrap.indent(textwrap.dedent(body), "    ")
    return execute(sys.executable, "-c", program, cwd=folder, **variables).stdout.strip()


def test_a_fork_has_the_folder_variables_and_streams_of_the_job(tmp_path):
    (tmp_path / "inner").mkdir()
    body = """
    code = "print(pathlib.Path.cwd().name); print(os.environ['WORD'], file=sys.stderr); sys.exit(3)"
    show(ask(code, cwd="inner", env=os.environ | {"WORD": "given"}))
    """
    assert serve(tmp_path, body) == "['inner'] ['given'] 3"


@pytest.mark.parametrize(
    ("code", "word"), [("1 / 0", "ZeroDivisionError"), ("os.kill(os.getpid(), 9)", "killed")]
)
def test_a_fork_that_fails_fails_its_job_and_no_other(tmp_path, code, word):
    failed, following = serve(tmp_path, f"show(ask({code!r})); show(ask('pass'))").splitlines()
    assert word in failed
    assert (failed[-2:], following) == (" 1", "[] [] 0")


def test_killing_a_job_ends_its_fork(tmp_path):
    body = """
    job = ask("print('started', flush=True); time.sleep(60); print('outlived')")
    job.stdout.readline()
    job.kill()
    show(job)
    """
    assert serve(tmp_path, body) == "[] [] -9"


def test_what_a_job_preloads_serves_the_later_ones(tmp_path):
    assert serve(tmp_path, "show(ask('pass')); show(ask('print(len(loaded))'))").endswith("['2'] [] 0")


def test_the_server_does_not_wait_for_a_job_that_outlives_the_run(tmp_path):
    body = """
    job = ask("print('started', flush=True); time.sleep(60); print('outlived')")
    job.stdout.readline()
    """
    program = f"{PROGRAM}{textwrap.indent(textwrap.dedent(body), '    ')}\nshow(job)"
    printed = execute(sys.executable, "-c", program, cwd=tmp_path).stdout
    assert printed.startswith("[] ['The', 'job', 'was', 'killed,'")


def test_sigterm_stops_a_scheduler_that_holds_its_lock(tmp_path):
    (tmp_path / "Snakefile").write_text(TERMINATED_WHILE_SCHEDULING)
    command = [sys.executable, "-m", "snakemake", "--cores", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60, check=False)
    assert "Will exit after finishing" in done.stderr


def test_without_a_server_the_script_runs_the_command_itself():
    assert (
        execute(sys.executable, "-P", "-S", handover.__file__, "--version", cwd=".").stdout[:8] == "hapscan "
    )


def test_a_temporary_folder_too_deep_for_a_socket_gives_no_server(tmp_path):
    (deep := tmp_path / ("long" * 40)).mkdir()
    assert serve(tmp_path, f"print({ADDRESS_VARIABLE!r} in os.environ)", TMPDIR=str(deep)) == "False"
    assert not list(deep.iterdir())


def test_a_job_whose_server_is_gone_runs_by_itself(tmp_path, monkeypatch):
    monkeypatch.setenv(ADDRESS_VARIABLE, str(tmp_path / "gone"))
    assert hand_over(["step"]) is None


@pytest.mark.parametrize(
    ("is_on_cluster", "uses_conda", "offered"), [(False, False, "here"), (True, False, ""), (False, True, "")]
)
def test_only_plain_local_jobs_are_forked(
    finished, tmp_path, monkeypatch, is_on_cluster, uses_conda, offered
):
    monkeypatch.setattr(fork_server, "_addresses", ["here"])
    monkeypatch.setenv(ADDRESS_VARIABLE, "")
    monkeypatch.chdir(tmp_path)
    finished.configure(output=str(tmp_path / "results"))
    run = Run(finished.request(), uses_conda)
    run.start(is_on_cluster)
    run._claim.close()
    assert os.environ[ADDRESS_VARIABLE] == offered


def test_each_job_records_what_it_used(finished):
    logs = finished.output / "logs"
    assert len(list(logs.rglob("*.benchmark.tsv"))) == len(list(logs.rglob("*.log")))
    used = pd.read_csv(logs / "figures" / f"{NAME}.benchmark.tsv", sep="\t").iloc[0]
    assert 50 < used["max_rss"] < 2000  # Of the fork, and not of the small process that asked for it.
