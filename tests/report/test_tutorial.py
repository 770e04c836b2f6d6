import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


@pytest.mark.slow
def test_the_commands_run_and_print_what_the_tutorial_shows(tmp_path):
    text = TUTORIAL.read_text()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert {kind for kind, _ in blocks} == {"sh", "text"}
    printed = []
    for kind, block in blocks:
        if kind == "sh":
            done = subprocess.run(
                ["bash", "-ec", block],
                cwd=tmp_path,
                env=environment,
                text=True,
                capture_output=True,
                check=False,
            )
            assert done.returncode == 0, done.stdout + done.stderr
            printed = [line.split() for line in done.stdout.splitlines()]
        else:
            assert [line for line in block.splitlines() if line.split() not in printed] == [], printed

    # The prose names the planted SNPs, and the page warns of the one that only changes the exposure.
    planted = [line.split()[1] for line in (tmp_path / "data" / "truth.tsv").read_text().splitlines()[1:]]
    assert re.findall(r"^- \*\*(snp\d+)\*\*", text, re.MULTILINE) == planted
    assert f"The interaction at {planted[2]} under" in (tmp_path / "results" / "report.html").read_text()
