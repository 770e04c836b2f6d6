import gzip

import numpy as np
import pandas as pd
import pytest

from hapscan.base.errors import InputError
from hapscan.formats.atomic import atomic_folder, atomic_path, write_text
from hapscan.formats.bgzf import read_bgzf_lines, write_bgzf
from hapscan.formats.lines import runs_by_position
from hapscan.formats.results import (
    format_rows,
    read_batches,
    read_region,
    read_table,
    select_rows,
    write_table,
)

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


def test_selected_cells_are_their_text(table):
    (found,) = select_rows(table, ["note", "unit"], {"chrom": ["X", "2"], "start": ["1", "500", "90"]})
    assert {name: cells.tolist() for name, cells in found.items()} == {
        "note": [b"two words", b"x"],
        "unit": [b"NA", b"001"],
    }


def test_lines_are_grouped_by_position():
    runs = [(9, b"X\t9\ta\nX\t9\tb\n"), (90, b"X\t90\tc\n"), (536870911, b"X\t536870911\t\n")]
    assert list(runs_by_position(b"".join(lines for _, lines in runs))) == runs


def test_bgzip_of_many_blocks_is_the_same_however_it_is_written_and_shows_damage(tmp_path):
    random = np.random.default_rng(0)
    lines = [random.bytes(size).replace(b"\n", b"") + b"\n" for size in (10, 200_000, *[900] * 300)]
    for name, parts in (("apart", lines), ("whole", [b"".join(lines)])):
        with write_bgzf(tmp_path / name) as writer:
            for part in parts:
                writer.write(part)
    content = (tmp_path / "whole").read_bytes()
    assert content == (tmp_path / "apart").read_bytes()
    batches = list(read_bgzf_lines(tmp_path / "whole", blocks_at_once=2))
    assert b"".join(batches) == gzip.decompress(content) == b"".join(lines)
    assert len(batches) > 2
    assert all(batch.endswith(b"\n") for batch in batches)
    for damaged in (content[:-100], content[:-20], content[:500] + b"damage" + content[506:]):
        (tmp_path / "whole").write_bytes(damaged)
        with pytest.raises(InputError, match="is damaged"):
            list(read_bgzf_lines(tmp_path / "whole"))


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
