"""A unit that repeats a `condition` SNP has no result."""

import made_up
import numpy as np
import pytest

from hapscan.engine.analysis.proxies import AdjustedSnps
from hapscan.engine.genetics.snps import imputed_unit

EDITIONS = {
    "first": {"methods": ["dependent", "stratified", "model-free"]},
    "second": {"methods": ["stratified"], "p_values": "robust", "flexible": True, "exact_below": 1e-4},
}


@pytest.fixture(params=EDITIONS)
def options(request):
    return EDITIONS[request.param]


def study(gaps):
    """`c` has no gaps. `both` counts the haplotype with the effect alleles of `a` and `b`."""
    random = np.random.default_rng(3)
    pairs = made_up.chromosomes(random, 600, 2)
    a, b, c = pairs.sum(axis=1).T
    calls = {"a": a, "b": b, "same": c, "opposite": 2 - c, "near": np.r_[(c[:3] + 1) % 3, c[3:]]}
    calls = {name: made_up.with_gaps(random, copies, gaps) for name, copies in calls.items()}
    both = (pairs[:, :, 0] * pairs[:, :, 1]).sum(axis=1)
    return made_up.study(4, 600, continuous=True).assign(**calls, c=c, both=both, only_a=a - both, whole_a=a)


def statuses(table, scan, snps, **options):
    found = made_up.scan_table(table, scan, snps, **options)
    is_singular = found.tests["status"] == "singular"
    assert found.tests.loc[is_singular, ["statistic", "p"]].isna().all(axis=None)
    assert not found.effects["unit"].isin(found.tests["unit"][is_singular]).any()
    return ["/".join(sorted(set(own))) for _, own in found.tests.groupby("unit", sort=False)["status"]]


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("role", [{"condition": ["c"]}, {"covariates": ["dose", "c"]}], ids=str)
def test_a_typed_proxy(options, role, gaps):
    found = statuses(study(gaps), "typed", ("same", "opposite", "a"), **role, **options)
    assert found == ["singular", "singular", "ok"]


def test_three_recombinants_make_a_snp_its_own(options):
    found = made_up.scan_table(study(0), "typed", ("near",), condition=["c"], **options).tests
    assert set(found.query("test == 'main'")["status"]) == {"ok"}


def test_a_snp_that_two_conditions_add_up_to(options):
    assert statuses(study(0.05), "typed", ("a",), condition=["both", "only_a"], **options) == ["singular"]


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_a_window_that_holds_a_proxy_or_whose_haplotype_is_one(options, gaps):
    table = study(gaps)
    assert statuses(table, "windows", ("same", "a", "b"), condition=["c"], **options) == ["singular", "ok"]
    assert statuses(table, "windows", ("same", "a", "b"), size=3, condition=["c"], **options) == ["singular"]
    assert statuses(table, "windows", ("a", "b"), condition=["both"], **options) == ["singular"]


def test_an_untyped_snp_whose_tags_say_no_more_than_the_condition(options):
    table, (panel, parents) = study(0.05), made_up.panel(1, trios=0, duos=0, singles=200)
    options = options | {"condition": ["whole_a"]}
    assert statuses(table, "untyped", ("a", "b"), reference=(panel, parents), **options) == ["ok"]
    assert statuses(table, "untyped", ("a",), reference=(panel[["a", "u"]], parents), **options) == [
        "singular"
    ]
    twin = panel.assign(u=panel["a"])
    assert statuses(table, "untyped", ("a", "b"), reference=(twin, parents), **options) == ["singular"]


@pytest.mark.parametrize(("recombinants", "is_repeat"), [(0, True), (0.1, False)])
def test_an_imputed_snp_though_every_genotype_is_possible(recombinants, is_repeat):
    table, random = study(0), np.random.default_rng(0)
    copies = np.where(random.random(600) < recombinants, table["whole_a"], table["c"])
    signal = copies + 0.25 * random.normal(size=600)
    chances = np.bincount(copies) * np.exp(-8 * (signal[:, None] - np.arange(3)) ** 2)
    sample = made_up.sample_of(table.assign(dose=table["c"]))
    unit = imputed_unit(chances.T.astype(np.float32), sample.haploid, "AG")
    assert AdjustedSnps(sample, "additive").are_repeated_by(unit) == is_repeat


def test_a_snp_that_repeats_a_mere_covariate_is_singular_in_a_block_too():
    found = statuses(study(0.05), "typed", ["same", "b"], covariates=["dose", "c"], **EDITIONS["second"])
    assert found == ["singular", "ok"]
