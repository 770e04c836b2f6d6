"""hapscan installed outside the checkout. These tests fetch the build backend from the package index."""

import os
import shutil
import sys
import sysconfig
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from project import NAME, ROOT, Project, execute

from hapscan.base.version import VERSION
from hapscan.pipeline.plans import AnalysisPlan

pytestmark = pytest.mark.slow


@pytest.fixture
def sources(tmp_path):
    """A git repository of the files as they are now, committed or not."""
    folder = tmp_path / "sources"
    listing = execute("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).stdout
    for name in filter(lambda name: (ROOT / name).is_file(), listing.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (("init",), ("add", "."), (*author, "commit", "-m", "Sources")):
        execute("git", *command, cwd=folder)
    return folder


def environment_with_dependencies(folder):
    """It borrows this environment's packages, but not its link to the checkout."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    borrowed = folder / "borrowed"
    borrowed.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "hapscan" not in entry.name:
            (borrowed / entry.name).symlink_to(entry)
    (packages / "borrowed.pth").write_text(f"{borrowed}\n")
    assert execute(folder / "bin/python", "-c", "import hapscan", cwd=folder, check=False).returncode != 0
    return folder / "bin", packages / "hapscan"


def contents(folder):
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_hapscan_does_the_same_job_and_writes_nothing_into_itself(
    first_run, sources, tmp_path, origin
):
    source = f"git+{sources.as_uri()}"
    if origin == "wheel":
        execute(sys.executable, "-m", "build", "--outdir", tmp_path, cwd=sources)
        (source,) = tmp_path.glob("*.whl")
    programs, package = environment_with_dependencies(tmp_path / "environment")
    execute(programs / "python", "-m", "pip", "install", source, cwd=tmp_path)
    shutil.rmtree(sources)
    installed = contents(package)

    execute(programs / "hapscan", "init", "new", cwd=tmp_path)
    assert (tmp_path / "new/config.yaml").read_text() == (ROOT / "config.yaml").read_text()
    project = Project.simulate(tmp_path / "study")
    execute(
        programs / "hapscan",
        "run",
        project.config,
        "--cores",
        "2",
        cwd=tmp_path,
        HAPSCAN_CACHE=str(tmp_path / "cache"),
    )
    assert project.tables() == first_run.tables
    assert (project.output / "report.html").exists()
    assert contents(package) == installed


def test_simultaneous_first_jobs_in_an_environment_of_dependencies_alone(finished, first_run, tmp_path):
    # As in the conda environment, and with no cache folder of the user's to write to.
    programs, _ = environment_with_dependencies(tmp_path / "environment")
    shutil.rmtree(finished.output / "work/cache/pieces")
    layout = finished.plan().layout
    step = (programs / "python", "-P", ROOT / "src/hapscan/__main__.py", "step")

    def fit(job):
        return execute(
            *step, "fit", finished.output, NAME, job.name, cwd=tmp_path, HAPSCAN_CACHE=os.devnull
        ).stdout

    with ThreadPoolExecutor() as pool:
        logs = list(pool.map(fit, AnalysisPlan.read(layout.analysis_plan(NAME)).jobs))
    assert sorted("Compiling" in log for log in logs) == [False, True]
    assert list((layout.work / "kernels").rglob("*.nbc"))
    execute(*step, "merge", finished.output, NAME, cwd=tmp_path)
    assert finished.tables() == first_run.tables


def test_the_steps_around_the_fits_need_only_the_dependencies(finished, first_run, tmp_path):
    programs, _ = environment_with_dependencies(tmp_path / "environment")
    request = finished.request()
    request.save()
    saved = request.layout.request(request.key)
    page = finished.output / "report.html"
    page.unlink()
    for step in (
        ("validate", saved),
        *(("prepare", saved, str(lane)) for lane in range(request.lanes)),
        ("plan", saved),
        ("merge", finished.output, NAME),
        ("figures", finished.output, NAME, request.report_key),
        ("finish", saved),
    ):
        execute(programs / "python", "-P", ROOT / "src/hapscan/__main__.py", "step", *step, cwd=tmp_path)
    assert finished.tables() == first_run.tables
    assert f"hapscan {VERSION}" in page.read_text()
