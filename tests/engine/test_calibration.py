"""The verdicts of scripts/calibrate.py, and a small seeded run of it."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.mark.parametrize(
    ("scale", "size", "artefacts", "note", "verdict"),
    [
        (1.0, 100_000, 0, "", "holds"),
        (1.1, 100_000, 0, "", "liberal"),
        (0.9, 100_000, 0, "", "conservative"),
        (1.1, 1000, 0, "", "within error"),
        (1.0, 100_000, 100, "", "liberal"),
        (1.0, 100_000, 100, "few_carriers", "holds"),
    ],
)
def test_verdicts(monkeypatch, scale, size, artefacts, note, verdict):
    monkeypatch.syspath_prepend(SCRIPTS)
    p = chi2.sf(scale * chi2.isf((np.arange(size) + 0.5) / size, 1), 1)
    rows = pd.DataFrame({"p": np.r_[p, [1e-9] * artefacts], "note": [""] * size + [note] * artefacts})
    level = import_module("calibration.verdicts").level_of(rows.assign(status="ok"))
    assert level.verdict == verdict
    assert level.inflation == pytest.approx(scale, abs=0.005)


def calibrate(folder, *arguments):
    command = [sys.executable, SCRIPTS / "calibrate.py", "--output", folder, *arguments]
    subprocess.run(command, check=True, capture_output=True)
    return pd.read_csv(folder / "seed-1" / "levels.tsv", sep="\t", keep_default_na=False)


@pytest.mark.slow
def test_no_method_is_liberal_on_null_data_and_a_second_run_repeats_nothing(tmp_path):
    arguments = "case-control", "triads", "--share", "0.025"
    levels = calibrate(tmp_path, *arguments)
    assert levels["method"].nunique() == 13
    assert "liberal" not in set(levels["verdict"])
    assert levels.query("scan != 'untyped'")["fitted"].min() >= 0.995
    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.tsv.gz")}
    pd.testing.assert_frame_equal(calibrate(tmp_path, *arguments), levels)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.tsv.gz")} == written


@pytest.mark.slow
def test_dependence_on_a_nearby_allele_misleads_independent_and_not_dependent(tmp_path):
    levels = calibrate(tmp_path, "nearby", "--scans", "typed", "--share", "0.25")
    verdicts = levels.query("test == 'interaction'").set_index("method")["verdict"]
    assert verdicts["independent"] == "liberal"
    assert {verdicts["dependent"], verdicts["model-free"]} <= {"holds", "within error"}
