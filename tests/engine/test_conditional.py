"""What a unit adds to another, and the answers on planted loci."""

import runpy
from pathlib import Path

import made_up
import numpy as np
import pytest

import hapscan
from hapscan.config.analysis import Analysis
from hapscan.config.units import Untyped, Windows
from hapscan.engine.analysis.conditional import Conditioned
from hapscan.scan.setup import design_of
from hapscan.scan.units import ChunkUnits

PLANTED = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "planted_signals.py"))
DESIGNS = {
    "case-control": {"outcome": "case"},
    "dominant": {"outcome": "case", "mode": "dominant"},
    "trait": {"outcome": "level", "design": "cross-sectional"},
    "cohort": {"outcome": "event", "design": "cohort", "time": "years"},
}


def given_a(table, chrom="1", **options):
    """The tests given the SNP `a`, the SNPs `a` and `b`, and their window."""
    analysis = Analysis(covariates=["dose", "male"], interactions=["dose"], **options)
    chunk = made_up.chunk_of(table[["a", "b"]], chrom)
    source = ChunkUnits(chunk, made_up.subjects_of(table, analysis), analysis)
    sites = [
        site for scan in ("typed", "windows") for site in source.sites(scan, Windows(size=2), Untyped(), 0)
    ]
    units = [source.find(site).unit for site in sites]
    return Conditioned(source.maker(sites[0]).sample, design_of(analysis), units[:1], 5, False), units


@pytest.mark.parametrize("chrom", ["1", "X"])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_window_loses_a_degree_of_freedom_to_its_own_snp(design, chrom):
    conditioned, units = given_a(made_up.study(1, 800, on_x=chrom == "X"), chrom, **DESIGNS[design])
    found = sorted(conditioned.test(units, ["main"]))
    # Carrying an allele is no sum of carrying its haplotypes.
    assert [added.df for added in found] == [0, 1, 3 if design == "dominant" else 2]
    assert np.isfinite([added.neglog10p for added in found]).all()


def test_it_is_the_robust_test_with_the_snp_as_a_covariate():
    table = made_up.study(2, 800).query("b >= 0")
    conditioned, units = given_a(table, outcome="case")
    (added,) = conditioned.test(units[1:2], ["main"])
    options = {"data": table.query("a >= 0"), "method": "regression", "p_values": "robust"}
    expected = hapscan.fit("b", "case", ["dose", "male", "a"], **options).tests.loc["main"]
    assert added.statistic == pytest.approx(expected["statistic"], rel=1e-4)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("One typed SNP", ["no", "no"]),
        ("An untyped SNP that two others tag together", ["yes", "no"]),
        ("Two SNPs 200 kb apart", ["no", "yes"]),
    ],
)
def test_planted_loci_get_their_answers(case, expected):
    assert [row["answer"] for row in PLANTED["answers"](case, 0)] == expected


@pytest.mark.slow
def test_one_causal_snp_seldom_passes_for_more():
    loci, counts = PLANTED["shares"]("One typed SNP", 60)
    assert min(counts["window no"], counts["second_signal no"]) >= 0.9 * loci > 50
