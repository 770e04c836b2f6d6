"""SNP QC, and the calls that an analysis sees."""

from fractions import Fraction
from itertools import product
from math import factorial

import numpy as np
import pytest
from input_files import configure, from_calls, study_store, write_bed

from hapscan.base.errors import InputError
from hapscan.study.calls import Pedigree, blank_mendel_errors, read_calls
from hapscan.study.hardy_weinberg import hardy_weinberg_p
from hapscan.study.qc import run_qc
from hapscan.study.selection import select_subjects


def literal_p(first, hets, second):
    rare, total = 2 * min(first, second) + hets, first + hets + second
    weights = {
        count: Fraction(
            2**count,
            factorial(count) * factorial((rare - count) // 2) * factorial(total - (rare + count) // 2),
        )
        for count in range(rare % 2, rare + 1, 2)
    }
    return float(
        sum(weight for weight in weights.values() if weight <= weights[hets]) / sum(weights.values())
    )


def test_hardy_weinberg_matches_exact_arithmetic():
    counts = [*product(range(6), repeat=3), (300, 100, 90), (10, 400, 12), (1500, 900, 160), (1000, 0, 3)]
    np.testing.assert_allclose(
        hardy_weinberg_p(np.array(counts)), [literal_p(*row) for row in counts], rtol=1e-9
    )


def quality(folder, calls, fam, chrom="7", design="case-control", **qc):
    sites = [(chrom, f"rs{row}", row + 1, "A", "G") for row in range(len(calls))]
    path = write_bed(from_calls(calls, sites, fam), folder / "study")
    config = configure(folder, path, qc=qc, analyses={"main": {"outcome": "fam", "design": design}})
    subjects, store = select_subjects(config, "main")[0], study_store(path, chrom)
    return run_qc(store, subjects, config.qc, config.analyses["main"]), store, subjects


def people(sexes, statuses):
    return [(row, row, 0, 0, *codes) for row, codes in enumerate(zip(sexes, statuses, strict=True), 1)]


def test_each_threshold_has_its_reason_and_only_subjects_count(tmp_path):
    fine, all_het = [0] * 10 + [1] * 20 + [2] * 10, [1] * 40
    calls = [
        fine + all_het,
        all_het + fine,
        [-1] * 4 + fine[4:] + fine,
        [-1] * 5 + fine[5:] + fine,
        [1] + [0] * 79,
    ]
    fam = people([0] * 90, [1] * 40 + [2] * 40 + [-9] * 10)
    table = quality(tmp_path, [row + [-1] * 5 + [2] * 5 for row in calls], fam)[0]
    assert list(table["status"]) == ["ok", "hwe", "ok", "low_call_rate", "low_maf"]
    assert list(table["call_rate"]) == [1, 1, 0.95, 0.9375, 1]
    assert table["frequency"].iloc[-1] == 1 / 160


def test_on_x_males_count_once_and_only_females_are_tested(tmp_path):
    fam = people([1] * 8 + [2] * 4 + [0], [2] + [1] * 12)
    calls = [[0, 0, 0, 2, 2, 2, 2, 1] + [0, 1, 1, 2] + [2], [1] * 5 + [0] * 8]
    table, store, subjects = quality(tmp_path, calls, fam, "X", min_call_rate=0)
    assert table.loc[0, ["call_rate", "frequency", "haploid_hets"]].tolist() == [11 / 12, 8 / 15, 1]
    assert table.loc[0, "hwe_p"] == pytest.approx(literal_p(1, 2, 1))
    assert list(table["status"]) == ["ok", "heterozygous_males"]
    assert read_calls(store, slice(1), subjects).tolist() == [[0, 0, 0, 2, 2, 2, 2, -1, 0, 1, 1, 2, -1]]


@pytest.mark.parametrize(
    ("chrom", "status"), [("X", "unknown_sex"), ("Y", "ok"), ("MT", "ok"), ("7", "low_call_rate")]
)
def test_y_and_mt_stay_in_to_get_their_rows(chrom, status, tmp_path):
    assert list(quality(tmp_path, [[0, -1]], people([0, 0], [1, 2]), chrom)[0]["status"]) == [status]


def test_triads_give_frequencies_from_parents_and_lose_their_mendel_errors(tmp_path):
    fam = [
        row
        for family in "AB"
        for row in ((family, 1, 0, 0, 1, 0), (family, 2, 0, 0, 2, 0), (family, 3, 1, 2, 1, 2))
    ]
    table, store, subjects = quality(tmp_path, [[0, 0, 1, 1, 1, 2]], fam, design="triads")
    assert table.loc[0, ["mendel_errors", "call_rate", "frequency"]].tolist() == [1, 0.5, 0.5]
    assert read_calls(store, np.array([0]), subjects).tolist() == [[-1, -1, -1, 1, 1, 2]]


@pytest.mark.parametrize("son_on_x", [False, True])
def test_mendel_errors_are_the_impossible_children(son_on_x):
    gametes = {-1: (0, 1), 0: (0,), 1: (0, 1), 2: (1,)}
    trios = list(product(gametes, gametes, (-1, 0, 2) if son_on_x else gametes))
    impossible = [
        child >= 0
        and child
        not in {own + (own if son_on_x else other) for own in gametes[mother] for other in gametes[father]}
        for father, mother, child in trios
    ]
    calls = np.array(trios, dtype=np.int8)
    pedigree = Pedigree(*np.array([[1, 2, 1], [-1, -1, 0], [-1, -1, 1]]))
    assert blank_mendel_errors(calls, np.full(len(trios), son_on_x), pedigree).tolist() == impossible
    expected = np.array(trios)
    expected[impossible, int(son_on_x) :] = -1
    np.testing.assert_array_equal(calls, expected)


def test_subjects_are_never_applied_to_other_samples(tmp_path):
    fam = people([0, 0], [1, 2])
    subjects = quality(tmp_path, [[0, 1]], fam)[2]
    with pytest.raises(InputError, match="its samples changed"):
        read_calls(quality(tmp_path, [[0, 1]], fam[::-1])[1], slice(None), subjects)
