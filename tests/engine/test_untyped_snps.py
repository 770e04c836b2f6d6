"""Tags, Stram's R², and the panel's families."""

from dataclasses import replace
from itertools import combinations, product

import made_up
import numpy as np
import pandas as pd
import pytest

import hapscan
from hapscan.config.analysis import Analysis
from hapscan.engine.genetics.tags import best_tags
from hapscan.engine.genetics.untyped import independent_families, stram_r2


def phased_r2(alleles, target):
    table = pd.DataFrame(alleles.T).assign(target=target)
    return table.groupby(list(range(len(alleles))))["target"].transform("mean").var() / table["target"].var()


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_best_subset(seed):
    random = np.random.default_rng(seed)
    alleles = random.integers(2, size=(8, 80))
    target = (alleles[1] ^ alleles[5]) | (
        random.random(80) < 0.2
    )  # No single SNP helps, so a greedy search fails.
    found = best_tags(alleles, np.full(80, 1 / 80), target / 80, 3)
    best = max(phased_r2(alleles[list(subset)], target) for subset in combinations(range(8), 3))
    assert phased_r2(alleles[found], target) == pytest.approx(best)


@pytest.mark.parametrize(("candidates", "size"), [(14, 4), (9, 6), (20, 1), (11, 8)])
def test_the_earliest_best_subset_wins_among_linked_and_repeated_snps(candidates, size):
    random = np.random.default_rng(size)
    founders = random.random((candidates, 12)) < random.random((candidates, 1))
    alleles = (founders[:, random.integers(12, size=150)] ^ (random.random((candidates, 150)) < 0.1)) * 1
    alleles[-2:] = alleles[0], 1 - alleles[1]
    weight = random.dirichlet(np.full(150, 0.5))
    carried = weight * (random.random(150) < 0.2 + 0.6 * (alleles[0] ^ alleles[1]))

    def explained(subset):
        cell = 2 ** np.arange(size) @ alleles[list(subset)]
        return round(np.sum(np.bincount(cell, carried) ** 2 / (np.bincount(cell, weight) + 1e-300)), 11)

    best = max(combinations(range(candidates), size), key=explained)
    assert tuple(best_tags(alleles, weight, carried, size)) == best


def test_a_tag_that_adds_nothing_is_left_out():
    alleles = np.array(list(product((0, 1), repeat=5))).T.copy()
    weight = np.full(32, 1 / 32)
    assert best_tags(alleles, weight, weight * alleles[3], 4) == [3]
    assert best_tags(
        alleles, weight, weight * (0.2 + 0.5 * alleles[1] * alleles[2] + 0.001 * alleles[4]), 4
    ) == [1, 2]
    assert best_tags(alleles, weight, weight * 0.3, 4) == []


def test_strams_r2_is_that_of_the_expected_copies_given_unphased_tags():
    first, second = np.divmod(np.arange(64), 8)
    copies = pd.DataFrame(made_up.HAPLOTYPES[first] + made_up.HAPLOTYPES[second])
    weight = pd.Series(made_up.FREQUENCIES[first] * made_up.FREQUENCIES[second])
    groups = [copies[0], copies[1]]
    expected = (weight * copies[2]).groupby(groups).transform("sum") / weight.groupby(groups).transform("sum")
    correlation = np.cov(expected, copies[2], aweights=weight)
    bits = (1 + made_up.HAPLOTYPES[:, 0]) + 4 * (1 + made_up.HAPLOTYPES[:, 1])
    found = stram_r2(bits, made_up.HAPLOTYPES[:, 2] == 1, made_up.FREQUENCIES)
    assert found == pytest.approx(correlation[0, 1] ** 2 / correlation[0, 0] / correlation[1, 1])


def test_no_founder_counts_twice():
    fathers = np.array([-1, -1, 0, 0, -1, 2, -1, -1, -1])
    mothers = np.array([-1, -1, 1, 1, -1, 4, -1, 6, -1])
    assert independent_families(fathers, mothers).tolist() == [
        [0, 1, 2],
        [6, -1, 7],
        [4, -1, -1],
        [8, -1, -1],
    ]


def test_a_tag_haplotype_that_the_panel_lacks_takes_the_nearest_allele():
    random = np.random.default_rng(0)
    in_panel = np.array([[0, 0, 0, 0], [1, 1, 0, 1], [1, 0, 0, 0]])
    reference = np.repeat(2 * in_panel, 20, axis=0)
    in_study = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 0], [1, 1, 1], [0, 0, 1]])
    calls = in_study[random.integers(5, size=(500, 2))].sum(axis=1)
    rows = hapscan.fit(calls, random.integers(2, size=500), reference=reference).coefficients["main"]
    carried = rows.index[(rows["kind"] == "frequency") & (rows["estimate"] > 1e-6)]
    assert sorted(name[10:-1] for name in carried) == ["0000", "0010", "1000", "1101", "1111"]


def test_a_phased_panel_counts_each_chromosome():
    random, table = np.random.default_rng(1), made_up.study(5, n=400)
    haplotypes = made_up.chromosomes(random, 2000).T.astype(np.int8)
    people = pd.DataFrame((haplotypes[:, ::2] + haplotypes[:, 1::2]).T, columns=["a", "b", "u"])
    chunk = made_up.chunk_of(table[["a", "b"]], reference=(people, np.full((1000, 2), -1)))
    analysis = Analysis(outcome="case")
    chunk = replace(chunk, panel=replace(chunk.panel, haplotypes=haplotypes))
    row = made_up.run_scan(chunk, made_up.subjects_of(table, analysis), analysis, "untyped").tests.iloc[0]
    distinct, counts = np.unique(haplotypes, axis=1, return_counts=True)
    expected = stram_r2((1 + distinct[0]) + 4 * (1 + distinct[1]), distinct[2] == 1, counts / 2000)
    assert (row["status"], row["tags"], row["r2"]) == ("ok", "a,b", pytest.approx(expected))


@pytest.mark.parametrize("is_phased", [False, True])
def test_neighbours_that_share_tags_have_the_results_that_they_have_alone(is_phased):
    random, table = np.random.default_rng(2), made_up.study(5, n=400)
    a, b, u = made_up.chromosomes(random, 400).T
    haplotypes = np.array([a, b, u, a, u ^ (random.random(400) < 0.05), 1 - a, a & b], dtype=np.int8)
    people = pd.DataFrame((haplotypes[:, ::2] + haplotypes[:, 1::2]).T, columns=list("abuvwxy"))
    chunk = made_up.chunk_of(table[["a", "b"]], reference=(people, np.full((200, 2), -1)))
    chunk = replace(chunk, panel=replace(chunk.panel, haplotypes=haplotypes if is_phased else None))
    analysis = Analysis(outcome="case")
    subjects = made_up.subjects_of(table, analysis)

    def tests(start, end):
        return made_up.run_scan(replace(chunk, spans=((start, end),)), subjects, analysis, "untyped").tests

    together = tests(3000, 7000)
    alone = pd.concat([tests(position, position) for position in range(3000, 8000, 1000)], ignore_index=True)
    assert set(together["tags"]) == {"a", "a,b"}
    pd.testing.assert_frame_equal(together, alone, check_exact=True)


def test_a_fit_that_overrules_the_panel_is_noted():
    random, n = np.random.default_rng(0), 6000
    calls = random.binomial(2, 0.4, (n, 2))
    reference = random.binomial(2, 0.4, (30, 2))[:, [0, 1, 0]]  # The untyped SNP is a copy of the first tag.
    for tag, is_noted in ((0, False), (1, True)):
        status = random.random(n) < 1 / (1 + np.exp(1 - 0.4 * calls[:, tag] - 0.3 * calls[:, 0]))
        fit = hapscan.fit(calls, status, reference=reference)
        assert ("panel_overruled (main test)" in fit.notes) == is_noted
