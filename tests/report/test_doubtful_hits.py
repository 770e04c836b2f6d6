"""No note hides a significant result, and none goes without its caution."""

import math

import pandas as pd
import pytest
from made_up_results import Results, read_section, read_tsv

from hapscan.config.report import Report
from hapscan.report import survey as streaming
from hapscan.report.summary import summary_lines
from hapscan.report.survey import Survey
from hapscan.report.thresholds import Thresholds

pytestmark = pytest.mark.xdist_group("doubtful_hits")

MB = 10**6


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    infinite = {"row": {"note": "infinite_estimate"}, "effect": {"beta": math.nan, "se": math.nan}}
    results = (
        Results()
        .add("plain", 1, main=0.3)
        .add("sparse", 1 * MB, main=13, row={"note": "few_carriers"})
        .add("weak", 2 * MB, main=6, row={"note": "few_carriers"})
        .add("sound", 3 * MB, main=9)
        .add("pulled", 3 * MB + 5, main=20, scan="untyped", row={"note": "panel_overruled"})
        .add("foreign", 4 * MB, main=10, scan="untyped", row={"note": "panel_mismatch"})
        .add("cases_only", 5 * MB, main=15, **infinite)
        .add("fragile", 6 * MB, main=8, row={"note": "not_robust"})
        .add("curved", 7 * MB, main=6, row={"note": "needs_flexible"})
        .add("<b>lost", 8 * MB, status="singular")
        .add("parted", 9 * MB, status="separated")
    )
    return results.report(tmp_path_factory.mktemp("doubts"), loci=1, suggestive=1e-5)


def test_significant_results_are_loci_with_their_caution(folder):
    loci = read_tsv(folder / "loci.tsv").sort_values("locus").fillna({"warnings": "", "note": ""})
    assert loci[["unit", "level", "warnings", "note"]].to_numpy().tolist() == [
        ["cases_only", "significant", "infinite_estimate", "infinite_estimate"],
        ["sound", "significant", "", ""],
        ["fragile", "significant", "not_robust", "not_robust"],
        ["sparse", "significant", "few_carriers", "few_carriers"],
        ["foreign", "significant", "panel_mismatch", "panel_mismatch"],
        ["curved", "suggestive", "needs_flexible", "needs_flexible"],
    ]
    assert loci["p_bonferroni"].iloc[3] == "9.00e-13"  # Of all nine tests with a p-value.
    assert "pulled is significant too" in " ".join(read_section(folder)["loci"][1]["facts"])


def test_they_are_ranked_and_plotted_but_stay_out_of_the_inflation(folder):
    shown = ["pulled", "cases_only", "sparse", "foreign", "sound", "fragile", "curved", "plain"]
    assert sorted(read_tsv(folder / "top.tsv")["unit"]) == sorted(shown)
    section = read_section(folder)
    typed, untyped = (series["unit"] for series in section["explorer"]["series"])
    assert (typed, untyped) == ([unit for unit in shown if unit not in untyped], ["pulled", "foreign"])
    assert "A cross marks" in section["tests"][0]["manhattan"]["caption"]
    assert [row["scan"] for row in section["inflation"]] == ["Typed SNPs"]


def test_they_are_exported_or_named_as_left_out(folder):
    table = pd.read_csv(folder / "gwas-ssf" / "dependent.tsv.gz", sep="\t", index_col="snp_id")
    assert table.index.tolist() == ["plain", "sparse", "sound", "pulled", "foreign", "fragile", "curved"]
    assert table["note"]["sparse"] == "few_carriers"
    named = "cannot hold: cases_only (p = 1.0e-15; no finite effect, which the format requires)."
    assert named in (folder.parent / "report.html").read_text()
    assert named in " ".join((folder / "gwas-ssf" / "dependent.tsv.gz-meta.yaml").read_text().split())


def test_the_terminal_has_the_loci_the_failures_and_the_warnings(folder):
    lines = list(summary_lines(read_section(folder)))
    assert lines[0] == "lung: 5 significant loci (p < 5e-8) and 1 suggestive."
    assert (
        lines[4] == "  4. sparse at 1:1,000,000: main test by dependent, p = 1.0e-13. Caution: few_carriers."
    )
    assert lines.pop(6).startswith(
        f"  Inflation by dependent (main): typed {read_section(folder)['inflation'][0]['cells'][0]['text']}."
    )
    lines = [line for line in lines if "were set aside" not in line]
    assert lines[6].endswith("2 units, which may hide a signal: parted (separated) and <b>lost (singular).")
    assert lines[7].startswith(
        "Warning: lung: Hits at 1 locus failed the robust test. The main tests of locus 3"
    )
    assert lines[7].endswith("Set `p_values: robust`.")
    assert lines[8].endswith("that is not a straight line. Set `flexible: true`.")
    assert "<td>&lt;b&gt;lost</td>" in (folder.parent / "report.html").read_text()


def test_a_hit_is_listed_where_every_result_is_set_aside(tmp_path):
    results = Results().add("s1", 1, main=13, row={"note": "few_carriers"})
    section = read_section(results.report(tmp_path))
    assert [locus["unit"] for locus in section["loci"]] == ["s1"]
    assert [caution["code"] for caution in section["cautions"]] == ["units_set_aside"]


def test_a_failed_unit_counts_once_across_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "BATCH_ROWS", 2)
    results = Results()
    for place in range(1, 6):
        results.add(f"s{place}", place, status="singular", main=0, interaction=0, joint=0)
    survey = Survey(results.write_tables(tmp_path), Thresholds(8, 5), Report())
    assert (survey.failed_units, survey.failures["unit"].tolist()) == (5, ["s1", "s2", "s3", "s4", "s5"])
