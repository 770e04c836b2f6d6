import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

DOCS = Path(__file__).parents[2] / "docs"


def follow(page, folder):
    """Run a tutorial's commands, and require each line that it shows. Return the planted SNPs."""
    text = (DOCS / page).read_text(encoding="utf-8")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert {kind for kind, _ in blocks} == {"sh", "text"}
    printed = []
    for kind, block in blocks:
        if kind == "sh":
            done = subprocess.run(
                ["bash", "-ec", block],
                cwd=folder,
                env=environment,
                text=True,
                capture_output=True,
                check=False,
            )
            assert done.returncode == 0, done.stdout + done.stderr
            printed = [line.split() for line in done.stdout.splitlines()]
        else:
            assert [line for line in block.splitlines() if line.split() not in printed] == [], printed

    planted = [line.split()[1] for line in (folder / "data" / "truth.tsv").read_text().splitlines()[1:]]
    assert re.findall(r"^- \*\*(snp\d+)\*\*", text, re.MULTILINE) == planted
    return planted


@pytest.mark.slow
def test_the_commands_run_and_print_what_the_tutorial_shows(tmp_path):
    *_, of_exposure = follow("tutorial.md", tmp_path)
    assert f"The interaction at {of_exposure} under" in (tmp_path / "results" / "report.html").read_text()


@pytest.mark.slow
def test_the_imputed_tutorial_finds_the_two_true_loci_and_no_other(tmp_path):
    *true, _ = follow("tutorial-imputed.md", tmp_path)
    assert pd.read_table(tmp_path / "results" / "lipids" / "loci.tsv")["unit"].tolist() == true
