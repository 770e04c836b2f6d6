"""The effects and the signals at the loci of a real run."""

import json
from functools import partial

import numpy as np
import pandas as pd
from project import NAME

import hapscan
from hapscan.base.layout import Layout
from hapscan.config.report import Report
from hapscan.pipeline import locus_effects
from hapscan.pipeline.follow_up import follow_up
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.report.analysis import report_analysis
from hapscan.report.page import write_page


def report(project, **settings):
    plan = AnalysisPlan.read(Layout(project.output).analysis_plan(NAME))
    config = plan.configuration.model_copy(update={"report": Report(figure_formats=(), **settings)})
    report_analysis(config, NAME, partial(follow_up, plan, NAME))
    write_page(config)
    return (project.output / "report.html").read_text("utf-8")


def table(project, name):
    return pd.read_csv(project.output / NAME / name, sep="\t")


def test_a_locus_has_the_effects_of_its_fit_and_both_answers(finished):
    page = report(finished, loci=1)
    lead = table(finished, "loci.tsv").set_index("locus").loc[1]
    effects, signals = table(finished, "locus_effects.tsv"), table(finished, "signals.tsv")
    overall = effects.query("table == 'overall' and term == @lead.term")
    np.testing.assert_allclose(
        overall[["estimate", "low", "high"]].iloc[0],
        lead[["effect", "effect_low", "effect_high"]].astype(float),
        rtol=1e-4,
    )
    assert lead["scan"] != "windows"
    (fit,) = hapscan.fit_files(finished.config, lead["unit"]).values()
    numbers = ["at", "estimate", "low", "high", "cases"]
    np.testing.assert_allclose(effects[numbers], fit.effects[numbers], rtol=1e-4)
    assert signals["question"].tolist() == ["window", "second_signal"]
    assert signals["answer"].notna().all()
    assert all(text in page for text in ("More than a SNP?", "at each level of cigarettes", "RERI"))


def test_a_failure_costs_only_its_own_table(finished, monkeypatch, caplog):
    monkeypatch.setattr(locus_effects, "contrasts", lambda *_: 1 / 0)
    page = report(finished, loci=1)
    assert (len(table(finished, "locus_effects.tsv")), len(table(finished, "signals.tsv"))) == (0, 2)
    assert "follow-up of this locus is incomplete" in page
    assert "ZeroDivisionError" in caplog.text


def test_without_a_hit_the_best_units_have_their_ratios(finished):
    page = report(finished, significance=1e-200, suggestive=1e-200)
    closest = table(finished, "top.tsv").dropna(subset="effect").sort_values("neglog10p")
    assert len(closest) == 10
    best, effects = closest.iloc[-1], table(finished, "effects.tsv.gz")
    own = effects.query("unit == @best.unit and model == 'main' and term == @best.term").iloc[0]
    np.testing.assert_allclose(best["effect_high"], np.exp(own["beta"] + 1.959964 * own["se"]), rtol=1e-5)
    assert (
        json.loads((finished.output / NAME / "report.json").read_text())["top"][0]["effect"].split()[0]
        in page
    )
