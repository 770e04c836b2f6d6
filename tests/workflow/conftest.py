import shutil
import threading
from types import SimpleNamespace

import pytest
from loopback import Mirror
from project import Project

from hapscan.panel import fetch


@pytest.fixture
def mirror(monkeypatch):
    monkeypatch.setattr(fetch, "WAITS_BETWEEN_TRIES", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Mirror() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    """A finished run, in a folder whose name a shell would misread, and a copy to restore it from."""
    root = tmp_path_factory.mktemp("workflow")
    project = Project.simulate(root / 'it\'s a "projé" $(touch injected) {x}')
    jobs = project.run()
    shutil.copytree(project.folder, root / "copy")
    return SimpleNamespace(
        project=project, jobs=jobs, printed=project.printed, copy=root / "copy", tables=project.tables()
    )


@pytest.fixture
def finished(first_run):
    """The finished project, to change at will."""
    project = first_run.project
    shutil.rmtree(project.folder)
    shutil.copytree(first_run.copy, project.folder)
    return project


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # One worker takes all tests of the shared run, so that it is made once.
    for item in items:
        if "first_run" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("workflow"))
