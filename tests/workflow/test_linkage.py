"""LD at the loci of a real run, against the obvious computation."""

import numpy as np
import pandas as pd
import pytest
from project import NAME

from hapscan.base.layout import Layout
from hapscan.pipeline.chunks import ChunkReader
from hapscan.pipeline.follow_up import follow_up
from hapscan.pipeline.linkage import squared_correlations
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.report.closeups import Closeup, read_ld
from hapscan.report.loci import Locus
from hapscan.report.units import read_shown_tests
from hapscan.study.subjects import load_subjects


def test_each_pair_is_compared_in_those_who_have_both():
    rng = np.random.default_rng(0)
    copies = rng.integers(0, 2, 200) + rng.random((6, 200)) * (rng.random((6, 200)) < 0.5)
    copies[5] = 1
    copies[rng.random(copies.shape) < 0.2] = np.nan
    expected = pd.DataFrame(copies.T).corr()[0] ** 2
    np.testing.assert_allclose(squared_correlations(copies, copies[0]), expected)


def ld_around(project, scan):
    """With the best result of a scan on chromosome 1 as the lead."""
    folder, span = project.output / NAME, (1, 10**8)
    rows = read_shown_tests(folder, 8, "1", *span)
    hits = rows[(rows["scan"] == scan) & (rows["test"] == "main")].nlargest(1, "neglog10p")
    closeup = Closeup(Locus(1, "1", *span, True, hits, None, [], None), span, rows)
    plan = AnalysisPlan.read(Layout(project.output).analysis_plan(NAME))
    follow_up(plan, NAME, [closeup])
    return plan, closeup, pd.read_csv(folder / "ld.tsv", sep="\t", index_col="unit")


def test_typed_snps_are_compared_in_the_subjects_and_the_others_in_the_panel(finished):
    plan, closeup, ld = ld_around(finished, "typed")
    store = ChunkReader(plan.configuration, plan.analysis, plan.chromosomes[0].sources).store
    subjects = load_subjects(Layout(finished.output).subjects(NAME))
    calls = pd.DataFrame(store.calls()[:, subjects.samples].T, columns=store.names())
    expected = calls[calls >= 0].corr()[closeup.locus.lead["unit"]] ** 2
    typed = ld[ld["scan"] == "typed"]
    assert len(typed) > 20
    assert typed["r2"].tolist() == pytest.approx(expected[typed.index].tolist(), abs=0.00051)
    assert set(zip(ld["scan"], ld["source"], strict=True)) == {("typed", "study"), ("untyped", "panel")}
    assert read_ld(finished.output / NAME, [closeup])[1][closeup.index_snp] == 1


def test_an_untyped_lead_is_compared_in_the_panel(finished):
    _, closeup, ld = ld_around(finished, "untyped")
    assert (set(ld["source"]), set(ld["scan"])) == ({"panel"}, {"typed", "untyped"})
    assert ld["r2"][closeup.locus.lead["unit"]] == 1


def test_the_best_snp_stands_for_a_window(finished):
    _, closeup, ld = ld_around(finished, "windows")
    snps = closeup.rows.query("scan != 'windows' and test == 'main'")
    assert set(ld["index_snp"]) == {snps["unit"][snps["neglog10p"].idxmax()]}


def test_without_the_cached_genotypes_there_is_no_ld_and_no_error(finished):
    for path in Layout(finished.output).all_cached("store"):
        path.unlink()
    assert ld_around(finished, "typed")[2].empty
