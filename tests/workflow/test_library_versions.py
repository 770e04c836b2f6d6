"""The versions that the cache's keys and the provenance name are those that the jobs use."""

import re
import sys
import tomllib

import numpy as np
import pytest
from project import ROOT

from hapscan.config.load import parse_config
from hapscan.formats.atomic import write_text
from hapscan.pipeline import keys, libraries
from hapscan.pipeline.conda import as_planned, in_conda
from hapscan.pipeline.request import Request


def record(folder, name, version):
    write_text(folder / f"{name}-{version}.dist-info/METADATA", f"Name: {name}\nVersion: {version}\n")


@pytest.mark.parametrize("place", [0, 1000], ids=["earlier on the path", "later"])
def test_the_record_of_a_copy_that_is_not_imported_is_passed_over(tmp_path, monkeypatch, place):
    record(tmp_path, "numpy", "9.0")
    monkeypatch.setattr(sys, "path", [*sys.path[:place], str(tmp_path), *sys.path[place:]])
    assert libraries.package_versions()["numpy"] == np.__version__


def test_of_two_copies_the_first_is_named(tmp_path, monkeypatch):
    record(tmp_path / "first", "some_library", "1.0")
    record(tmp_path / "second", "Some.Library", "2.0")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path / "first"), str(tmp_path / "second")])
    found = libraries.package_versions()
    assert {name: found[name] for name in found if "some" in name.lower()} == {"some_library": "1.0"}


@pytest.mark.parametrize("records", [[], ["1.0", "3.0"]], ids=["no record", "stale records"])
def test_a_library_without_one_record_is_asked(tmp_path, monkeypatch, records):
    write_text(tmp_path / "made_up_library/__init__.py", "__version__ = '2.0'")
    for version in records:
        record(tmp_path, "made_up_library", version)
    monkeypatch.syspath_prepend(tmp_path)
    assert libraries.imported_version("made_up_library") == "2.0"
    del sys.modules["made_up_library"]


def test_under_conda_the_keys_follow_the_environments_pins(tmp_path, monkeypatch):
    (tmp_path / "s.vcf").touch()
    request = Request.of(
        parse_config({"genotypes": "s.vcf", "analyses": {"a": {"outcome": "fam"}}}, tmp_path)
    )
    monkeypatch.setattr(keys, "scan_code", keys.scan_code.__wrapped__)
    monkeypatch.setattr(libraries, "ENVIRONMENT", tmp_path / "environment.yaml")

    def twin(**pins):
        pins = (
            {"numpy-extra": "0"}
            | {name: libraries.imported_version(name) for name in libraries.DECISIVE}
            | pins
        )
        libraries.ENVIRONMENT.write_text("".join(f"      - {name}=={pin}\n" for name, pin in pins.items()))
        return in_conda(request)

    assert twin(pytest="1.0") == request
    twins = [request, twin(numpy="9.0"), twin(scipy="9.0")]
    assert len({one.code for one in twins}) == len({one.scan_key for one in twins}) == 3
    assert as_planned(request) == request
    write_text(twins[-1].planning("plan"), "{}")
    assert as_planned(request) == twins[-1]


def test_every_dependency_is_locked_at_its_lower_bound():
    lock = (ROOT / "envs/requirements-lowest.txt").read_text()
    for requirement in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        name, bound = re.match(r"([\w.-]+)>=([\d.]+)", requirement).groups()
        assert f"{name.replace('.', '-')}=={bound}" in lock.split()
    assert "unknown" not in map(libraries.pinned_version, libraries.DECISIVE)
