import gzip

import numpy as np
import pytest

from hapscan.base.errors import InputError
from hapscan.panel.lift import UNPLACED, place_by_neighbours, read_chain

# Bases 101-150 go to 1001-1050 and 161-200 to 1056-1095; 301-310 are inverted; 401-410 leave for chr2.
CHAIN = """\
#comment
chain 9 chr1 5000 + 100 200 chr1 6000 + 1000 1095 1
50\t10\t5
40

chain 5 chr1 5000 + 300 310 chr1 6000 - 20 30 2
10

chain 4 chr1 5000 + 400 410 chr2 7000 + 0 10 3
10
"""


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_chain_moves_each_base_as_its_blocks_say(tmp_path, pack):
    path = tmp_path / "over.chain"
    path.write_bytes(pack(CHAIN.encode()))
    moves = {101: 1001, 150: 1050, 161: 1056, 200: 1095, 301: 5980, 310: 5971}
    moves |= dict.fromkeys([1, 100, 151, 160, 201, 311, 405], UNPLACED)
    assert read_chain(path, "1").lift(np.array(list(moves))).tolist() == list(moves.values())
    assert read_chain(path, "2").lift(np.array([5])).tolist() == [UNPLACED]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(CHAIN.splitlines(keepends=True)[:3]), "line 2.*cut short"),
        ("rs1 1 100\n", "line 1.*malformed"),
        ("", "holds no chain"),
        (CHAIN + "\n" + CHAIN, "more than one place"),
    ],
)
def test_a_bad_chain_is_refused(tmp_path, text, message):
    path = tmp_path / "over.chain"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_chain(path, "1")


def place(positions, shared):
    return place_by_neighbours(np.array(positions), np.array(list(shared)), np.array(list(shared.values())))


def test_a_snp_moves_with_its_nearest_typed_neighbour():
    shared = {10_000: 15_000, 20_000: 25_000, 90_000: 595_000, 100_000: 605_000}
    assert place([500, 21_000, 89_000, 200_000], shared).tolist() == [5_500, 26_000, 594_000, 705_000]


def test_a_snp_follows_an_inversion():
    assert place([11_000, 29_000], {10_000: 90_000, 20_000: 80_000, 30_000: 70_000}).tolist() == [
        89_000,
        71_000,
    ]


def test_one_misplaced_neighbour_drags_nothing_along():
    shared = {10_000: 10_100, 20_000: 20_100, 30_000: 9_000_000, 40_000: 40_100, 50_000: 50_100}
    assert place([30_001], shared).tolist() == [30_101]


def test_no_place_without_neighbours_or_before_the_first_base():
    assert place([5], {}).tolist() == [UNPLACED]
    assert place([5], {1000: 10}).tolist() == [UNPLACED]
