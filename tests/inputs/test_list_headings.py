"""Lists of samples and pedigrees, as other programs head them."""

import numpy as np
import pytest
from small_tables import CASE, IDS, chosen, rows_of

from hapscan.base.errors import InputError
from hapscan.formats.lists import listed_samples
from hapscan.formats.pedigree import parent_rows, with_pedigree
from hapscan.formats.samples import sample_table


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def people(path, names=IDS):
    return sample_table([("F", name) for name in names], ["fid", "iid"], path)


@pytest.mark.parametrize(
    "text",
    [
        "#IID\tSEX\ns1\tNA\ns3\tNA\n",
        "##fileformat\n#FID\tIID\tSID\tF_MISS\nF\ts1\t0\t0.2\nF\ts3\t0\t0.3\n",
        "#IID SID\ns1 s2\ns3 s4\n",
        "# FID IID\n# withdrawn in May\nF s1\nF s3\n",
        "# sample list\nF s1\nF s3\n",
        "#FID IID\ns0 s1\ns0 s3\n",
        "IID FID\ns1 F\ns3 F\n",
        "reason,IID\nlow call rate,s1\n,s3\n",
        "reason;sample_id\nswap;s1\nswap;s3\n",
        "IID\ns1 withdrew\ns3 twin\n",
        "ID_1 ID_2 missing\n0 0 0\nF s1 0\nF s3 0\n",
        '"","IID"\n"1","s1"\n"2","s3"\n',
        '"FID" "IID"\n"1" "F" "s1"\n"2" "F" "s3"\n',
        "fid iid fatid matid sex\nF s1 s0 s2 1\nF s3 0 0 2\n",
    ],
)
def test_a_list_names_the_same_samples_under_any_heading(text, path):
    path.write_text(text)
    found, warnings = listed_samples(path, people(path), must_match=False)
    assert (np.flatnonzero(found).tolist(), warnings) == ([1, 3], [])


@pytest.mark.parametrize("first", ["#Proband SEX", "Proband Grund", "s5 NA"])
def test_a_list_that_would_exclude_nobody_it_names_is_refused(first, path):
    path.write_text(f"{first}\ns1 NA\ns3 NA\n")
    with pytest.raises(InputError, match=f"'{first}', is not a heading that is understood"):
        listed_samples(path, people(path), must_match=False)


def test_row_numbers_are_not_confused_with_numeric_ids(path):
    path.write_text("IID\n1 7\n2 5\n")
    with pytest.raises(InputError, match="a column more than its headings"):
        listed_samples(path, people(path, list("1234567")), must_match=False)


@pytest.mark.parametrize("header", ["#FID IID PAT MAT SEX", "fid iid fatid matid sex", "ped id fa mo sex"])
def test_a_pedigree_gives_parents_under_any_heading(header, path):
    path.write_text(f"{header}\nF s0 0 0 1\nF s1 0 0 2\nF s2 s0 s1 1\n")
    fathers, mothers = parent_rows(with_pedigree(people(path), path))
    assert (fathers[2], mothers[2]) == (0, 1)


@pytest.mark.parametrize("header", ["FID IID Vater Mutter sex", "FID IID father Mutter sex"])
def test_parents_under_an_unknown_heading_are_not_lost(header, path):
    path.write_text(f"{header}\nF s0 0 0 1\nF s1 0 0 2\nF s2 s0 s1 1\n")
    with pytest.raises(InputError, match="seems to name parents.*not understood:.*'Mutter'"):
        with_pedigree(people(path), path)


def test_another_unknown_heading_is_named(path):
    path.write_text("IID Geschlecht\ns0 1\ns1 2\n")
    _, account = chosen(
        path.parent, {"a.csv": rows_of(IID=IDS, case=CASE)}, {"outcome": "case"}, pedigree=path
    )
    assert "not understood: 'Geschlecht'" in account["warnings"][0]
