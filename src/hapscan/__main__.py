"""`python -m hapscan`. Run as a file, it works in an environment that has only the dependencies."""

import sys
from importlib import util
from pathlib import Path

if not __package__:
    spec = util.spec_from_file_location("hapscan", Path(__file__).with_name("__init__.py"))
    assert spec is not None
    assert spec.loader is not None
    sys.modules["hapscan"] = package = util.module_from_spec(spec)
    spec.loader.exec_module(package)

from hapscan.commands import main

main()
