"""No subject's ID reaches the page."""

import pytest
from made_up_results import Results

from hapscan.base.wording import listed
from hapscan.report.privacy import WITHHELD, without_ids

IDS = [
    "SECRET1",
    "O'SECRET",
    'SE"CRET',
    'it\'s "SECRET"',
    "', SECRET, '",
    "SECRET\\",
    "SECRET" * 30,
    "dose' SECRET",
]


@pytest.mark.parametrize("most", [1, 20])
@pytest.mark.parametrize("first", IDS)
@pytest.mark.parametrize("path", ["keep.txt", "the user's/keep.txt", "/data/'old/keep.txt"])
def test_a_quoted_id_is_withheld_whatever_it_holds(path, first, most):
    shown = without_ids(f"{path}: 8 IDs are absent: {listed([first, *IDS], most)}. Check them.", {"dose"})
    assert "CRET" not in shown
    assert shown.endswith(f"{WITHHELD}. Check them.")


def test_counts_advice_and_the_names_of_columns_stay():
    message = "'dose', 'age' go with the subjects' genotypes. The panel's 12 SNPs don't. Set `correlated`."
    assert without_ids(message, {"dose", "age"}) == message
    assert (
        without_ids("3 lack 'dose': '1', '12', '3'. Mend 3.", {"dose"})
        == f"3 lack 'dose': {WITHHELD}. Mend 3."
    )


def test_no_file_of_the_report_names_a_subject(tmp_path):
    results = Results().add("rs1", 1, status="singular")
    samples, message = results.accounts["samples"], f"2 rows have no genotypes: {listed(IDS)}."
    samples["left_out"][0]["examples"] = IDS
    samples["warnings"], samples["remarks"], results.accounts["warnings"] = (
        [message],
        [message],
        [message[1:]],
    )
    folder = results.report(tmp_path)
    for path in (tmp_path / "report.html", folder / "report.json"):
        assert "SECRET" not in path.read_text()
        assert f"2 rows have no genotypes: {WITHHELD}." in path.read_text()
