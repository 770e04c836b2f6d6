"""Windows and untyped SNPs that are screened together have the rows that each has alone."""

from functools import partial

import made_up
import numpy as np
import pandas as pd
import pytest

from hapscan.config.analysis import Analysis
from hapscan.engine.analysis import blocks, fit

SETTINGS = {"outcome": "case", "covariates": ["dose", "male"], "interactions": ["dose"]}
SETTINGS |= {"p_values": "robust", "exact_below": 1e-4, "methods": ["stratified", "regression"]}


def settled_alike(run, monkeypatch, tables=("tests", "effects")):
    """How many terms each settled unit has."""
    parts, screen = [], fit.screen_block
    monkeypatch.setattr(blocks, "_NUMBERS_IN_BLOCK", 10_000)
    monkeypatch.setattr(fit, "screen_block", lambda *given: parts.extend(found := screen(*given)) or found)
    together = run()
    monkeypatch.setattr(fit, "screen_block", lambda *_: [])
    alone = run()
    for table in tables:
        for method in SETTINGS["methods"]:
            assert together.lines(table, method) == alone.lines(table, method) != b""
    return np.concatenate([part.units.groups[part.is_settled] - 1 for part in parts])


@pytest.mark.parametrize("chrom", ["1", "X"])
@pytest.mark.parametrize("interactions", [[], ["dose", "male"]])
def test_windows(chrom, interactions, monkeypatch):
    random, table = np.random.default_rng(1), made_up.study(1, 600, True, chrom == "X")
    frequencies = np.r_[0, 0, 0, 0.3, 0.01, random.uniform(0.02, 0.98, 25), 0, 0]
    calls = random.binomial(2, frequencies, (600, len(frequencies)))
    calls = pd.DataFrame(made_up.with_gaps(random, calls)).add_prefix("s").assign(a=table["a"], u=table["u"])
    analysis = Analysis(**SETTINGS | {"interactions": interactions})
    given = made_up.chunk_of(calls, chrom), made_up.subjects_of(table, analysis), analysis
    terms = settled_alike(lambda: made_up.run_scan(*given, "windows", 3), monkeypatch)
    assert 8 < len(terms) < calls.shape[1] - 3
    assert len(set(terms)) > 2


def test_an_untyped_snp(monkeypatch):
    table, reference = made_up.study(2, 400, True), made_up.panel(1)
    table[["a", "b"]] = np.random.default_rng(0).permutation(table[["a", "b"]])
    run = partial(made_up.scan_table, table, "untyped", reference=reference, covariances=True, **SETTINGS)
    terms = settled_alike(run, monkeypatch, ("tests", "effects", "covariances"))
    assert terms.tolist() == [1]
