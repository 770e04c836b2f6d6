"""Empirical thresholds and two-step tests, as the report tells them."""

import pytest
from made_up_results import Results, read_section, read_tsv

from hapscan.config.report import Report
from hapscan.report.summary import summary_lines
from hapscan.report.thresholds import choose_thresholds


def test_without_an_empirical_threshold_bonferroni_s_is_named(tmp_path):
    tests = Results().add("a", 1, main=1, interaction=1).write_tables(tmp_path)
    chosen = choose_thresholds(tests, Report(significance="empirical"))
    assert (10**-chosen.significant, chosen.basis) == (pytest.approx(0.025), "bonferroni")


def test_both_reach_the_page_the_terminal_and_the_methods(tmp_path):
    results, row = Results(), {"correction": 1}
    for place in range(1, 21):
        results.add(f"rs{place}", place * 10**6, main=place / 20, interaction=0.1, exposure=0.2, row=row)
    results.add("ranked", 30 * 10**6, main=0.1, interaction=2.5, exposure=9, row=row)
    results.add("main", 40 * 10**6, main=3, interaction=0.1, exposure=0.2, row=row)
    results.accounts["empirical"] = {"threshold": 0.002, "draws": 1000}
    analysis = {"two_step": True, "p_values": "robust", "methods": ["dependent", "independent"]}
    folder = results.report(tmp_path, analysis, significance="empirical")
    section = read_section(folder)
    assert (section["significant"], [locus["unit"] for locus in section["loci"]]) == ("0.002", ["main"])
    assert [test["test"] for test in section["tests"]] == ["main", "interaction"]
    assert read_tsv(folder / "two_step.tsv")[["unit", "rank", "significant"]].values.tolist() == [
        ["ranked", 1, True]
    ]
    assert "  Units that pass the two-step test of interaction: 1 (lung/two_step.tsv)." in summary_lines(
        section
    )
    page = (tmp_path / "report.html").read_text()
    for phrase in (
        "in 1,000 draws",
        "Under “dependent” we also tested",
        "not offered for independent",
        "21:781",
    ):
        assert phrase in page
