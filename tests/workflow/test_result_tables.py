import gzip

import numpy as np
import pandas as pd
import pytest

from hapscan.formats.atomic import atomic_folder, atomic_path, write_text
from hapscan.formats.results import format_rows, read_batches, read_region, read_table, write_table

COLUMNS = ["chrom", "start", "end", "unit", "p", "n", "note"]
ROWS = pd.DataFrame(
    [
        ["2", 100, 900, "a..c", 1.23456789012e-300, 123456789, None],
        ["2", 500, 500, "NA", np.nan, 10, "two\twords"],
        ["2", 901, 901, 'é"001', -0.0, None, ""],
        ["X", 1, 1, "001", 1.0, 3, "x"],
    ],
    columns=COLUMNS,
)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "tests.tsv.gz"
    write_table(path, COLUMNS, format_rows(ROWS, COLUMNS))
    return path


def test_text_of_a_table(table):
    assert gzip.decompress(table.read_bytes()).decode().splitlines() == [
        "#chrom\tstart\tend\tunit\tp\tn\tnote",
        "2\t100\t900\ta..c\t1.2345679e-300\t123456789\tNA",
        "2\t500\t500\tNA\tNA\t10\ttwo words",
        '2\t901\t901\té"001\t0\tNA\tNA',
        "X\t1\t1\t001\t1\t3\tx",
    ]
    assert sorted(path.name for path in table.parent.iterdir()) == ["tests.tsv.gz", "tests.tsv.gz.tbi"]


def test_names_are_read_back_as_text(table):
    batches = list(read_batches(table, ["chrom", "unit", "p"], rows=3))
    assert [len(batch) for batch in batches] == [3, 1]
    found = pd.concat(batches)
    assert found["unit"].tolist() == ["a..c", "NA", 'é"001', "001"]
    assert found["chrom"].tolist() == ["2", "2", "2", "X"]
    assert found["p"].isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("region", "starts"),
    [
        (("2", 900, 900), [100]),
        (("2", 901, 10**10), [901]),
        (("2", -5, 99), []),
        (("2", 500, 500), [100, 500]),
        (("X", 1, 1), [1]),
        (("7", 1, 1000), []),
    ],
)
def test_a_region_holds_the_units_that_overlap_it(table, region, starts):
    assert read_region(table, *region)["start"].tolist() == starts


def test_a_table_without_rows(tmp_path):
    path = tmp_path / "empty.tsv.gz"
    write_table(path, COLUMNS, [])
    for found in (read_table(path), read_region(path, "1", 1, 10)):
        assert list(found.columns) == COLUMNS
        assert found.empty


@pytest.mark.parametrize("writer", [atomic_path, atomic_folder])
def test_a_failed_write_leaves_what_was_there(tmp_path, writer):
    def write_half():
        with writer(tmp_path / "file") as temporary:
            (temporary / "inner" if temporary.is_dir() else temporary).write_text("half")
            raise KeyboardInterrupt

    write_text(tmp_path / "file", "old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "old")]
