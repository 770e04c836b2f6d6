"""The notices that much of a scan has no result."""

import pytest
from made_up_results import Results, accounts, configuration, read_section

from hapscan.base.statuses import SET_ASIDE, SKIPPED, Status
from hapscan.report.losses import SNP_REMEDIES, UNIT_REMEDIES, loss_cautions
from hapscan.report.page import write_page
from hapscan.report.survey import Survey
from hapscan.report.thresholds import Thresholds
from hapscan.study import qc


def cautions_of(tmp_path, results, **snps):
    config = configuration(tmp_path)
    survey = Survey(results.write_tables(tmp_path), Thresholds(8, 5), config.report)
    return list(loss_cautions(config, accounts()["snps"] | snps, survey))


def windows(lost, status="span_too_long", size=300):
    results = Results()
    for place in range(1, size + 1):
        results.add(f"w{place}", place, scan="windows", status=status if place <= lost else "ok")
    return results


def test_every_reason_has_a_remedy_that_can_be_filled_in(tmp_path):
    assert UNIT_REMEDIES.keys() >= (SKIPPED.keys() | SET_ASIDE.keys()) - {Status.IS_CONDITION}
    assert SNP_REMEDIES.keys() >= qc.REASONS.keys()
    for remedy in (*UNIT_REMEDIES.values(), *SNP_REMEDIES.values()):
        assert "{" not in remedy.format(**dict(configuration(tmp_path)))


@pytest.mark.parametrize(("lost", "share"), [(60, None), (61, "20%"), (299, "99%"), (300, "100%")])
def test_skipped_units_are_told_with_the_setting_that_helps(tmp_path, lost, share):
    cautions = cautions_of(tmp_path, windows(lost))
    assert [caution.title for caution in cautions] == [f"{share} of the windows were not tested"] * bool(
        share
    )
    assert all("`windows.max_span` from 500000" in caution.advice for caution in cautions)


def test_what_the_user_chose_to_leave_out_is_no_loss(tmp_path):
    results = windows(9, "is_condition", size=10)
    assert cautions_of(tmp_path, results, records=1000, left_out={"not_in_keep_list": 913}) == []


def test_a_loss_in_one_test_names_it(tmp_path):
    results = Results().add("a", 1, main=1).add("a", 1, interaction=1, row={"note": "few_carriers"})
    (caution,) = cautions_of(tmp_path, results)
    assert caution.title.endswith("were set aside in the interaction test by `dependent`")


def test_snps_lost_to_qc_have_the_remedies_of_the_chief_reasons(tmp_path):
    snps = {"records": 100, "left_out": {"indel": 20}, "qc": {"ok": 29, "low_r2": 50, "hwe": 1}}
    (caution,) = cautions_of(tmp_path, Results(), **snps)
    assert caution.title.startswith("71% of the study's SNPs")
    assert [key in caution.advice for key in ("min_imputation_r2", "calls.indels", "hwe")] == [
        True,
        True,
        False,
    ]


def test_the_page_and_the_terminal_give_the_same_warnings(tmp_path):
    results = windows(9, size=10).add("a", 50, status="singular", interaction=0)
    results.accounts["warnings"] = ["Analysis lung.x is not fitted: it is constant."]
    section = read_section(results.report(tmp_path))
    page, lines = (tmp_path / "report.html").read_text(), write_page(configuration(tmp_path))
    top = page[page.index("<h1>") : page.index('<h2 id="a1-loci"')]
    for text in ("90% of the windows were not tested", *results.accounts["warnings"]):
        assert text in top
        assert sum(text in line for line in lines) == 1
    assert [test["test"] for test in section["tests"]] == ["main"]  # No tab for the test without a result.
