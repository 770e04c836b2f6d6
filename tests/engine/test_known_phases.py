"""`phase: use`, against the printed likelihood, plain enumeration and regression."""

from dataclasses import replace
from itertools import product

import made_up
import numpy as np
import pandas as pd
import pytest
from literal import covariance, fits_calls, fits_phases, maximum
from test_literal_likelihood import literal_for

import hapscan
from hapscan.base.errors import InputError
from hapscan.base.statuses import OK
from hapscan.config.analysis import Analysis
from hapscan.engine.analysis.fit import fit_units
from hapscan.engine.genetics import phased
from hapscan.engine.genetics.terms import haplotype_unit, snp_genotypes
from hapscan.engine.model.designs.table import choose_design
from hapscan.engine.model.settings import ModelSettings

SNPS = ["a", "b", "u"]


def observed(random, pairs, missing=0.05, sets=(1,)):
    """Calls and phases, as [subject, SNP], of `pairs` [subject, 2, SNP]. Each set has its own sides."""
    calls = made_up.with_gaps(random, pairs.sum(axis=1), missing)
    number = random.choice(sets, calls.shape)
    sides = np.take_along_axis(random.choice([-1, 1], (len(calls), max(sets) + 1)), number, axis=1)
    return calls, (pairs[:, 0] - pairs[:, 1]) * number * sides * (calls == 1)


def study(seed, n=200, on_x=False, snps=3, **options):
    random = np.random.default_rng(seed)
    pairs, male = made_up.chromosomes(random, n, 2), random.integers(2, size=n)
    same = (random.random(n) < 0.15) | (male * on_x == 1)
    pairs[same, 1] = pairs[same, 0]
    dose = np.clip(np.round(0.3 * pairs[:, :, 0].sum(axis=1) + random.normal(size=n)), -1, 1)
    eta = 0.4 * pairs.all(axis=2).sum(axis=1) + 0.3 * dose
    calls, phases = observed(random, pairs[:, :, :snps], **options)
    table = pd.DataFrame(calls, columns=SNPS[:snps]).assign(dose=dose, male=male)
    case = 1 * (random.logistic(size=n) < eta)
    return table.assign(case=case, level=eta + random.normal(size=n)), phases, pairs


def as_text(table, phases):
    calls = table[SNPS[: phases.shape[1]]]
    mixed = np.array(["0|1", "0/1", "1|0"])[np.sign(phases) + 1]
    text = np.where(calls == 1, mixed, np.array(["0|0", "", "1|1", "."])[calls])
    return pd.DataFrame(text, columns=calls.columns)


def genotypes_of(calls, phases, haploid=None):
    haploid = np.zeros(len(calls), bool) if haploid is None else haploid
    own = None if phases is None else phases.T.astype(np.int32, order="C")
    return snp_genotypes(calls.T.astype(np.int8, order="C"), own, haploid, ["01"] * calls.shape[1])


def alleles_of(bits, snps):
    return bits[:, None] >> 2 * np.arange(snps) + 1 & 1


def mosaics(random, n, snps, change=0.03):
    """[subject, 2, SNP]: six common haplotypes, and many that differ a little from them."""
    founders = random.integers(2, size=(6, snps))
    return founders[random.integers(6, size=(n, 2))] ^ (random.random((n, 2, snps)) < change)


PANEL = dict(zip(("reference", "reference_parents"), made_up.panel(3, trios=40), strict=True))
CASES = {
    "dependent": {},
    "stratified, inbreeding": {"method": "stratified", "population": "inbreeding", "haplotypes": ["111"]},
    "trait on X": {"design": "cross-sectional", "outcome": "level", "haploid": "male", "haplotypes": ["111"]},
    "untyped": PANEL,
}


@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_the_maximum_of_the_printed_likelihood(name):
    options = {"outcome": "case", "covariates": ["dose", "male"], "correlated": ["dose"]} | CASES[name]
    snps = SNPS[: 3 if "haplotypes" in options else 2]
    table, phases, _ = study(1, on_x="haploid" in options, snps=len(snps), sets=(0, 1, 1, 1))
    fit = hapscan.fit(as_text(table, phases), data=table, interactions=["dose"], phase="use", **options)
    options["phases"] = phases
    null, full = (literal_for(table, snps, fit, model, options) for model in ("null", "interaction"))
    at_null, null_value = maximum(null.log_likelihood, null.start)
    x, value = maximum(full.log_likelihood, np.r_[np.zeros(len(full.start) - len(at_null)), at_null])
    assert fit.tests.loc["joint", "statistic"] == pytest.approx(2 * (value - null_value), abs=1e-5)
    rows = fit.coefficients["interaction"].query("kind in ('effect', 'interaction')")
    errors = np.sqrt(covariance(full.log_likelihood, x).diagonal()[: len(rows)])
    assert (rows["estimate"].to_numpy() - x[: len(rows)]) / errors == pytest.approx(0, abs=1e-3)
    assert rows["se"].to_numpy() == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize(
    ("snps", "sets", "missing", "on_x"),
    [(4, (1,), 0.3, True), (5, (0, 1, 7, 9), 0.1, True), (8, (1,) * 9 + (0, 2), 0.03, False)],
)
def test_frequencies_and_copies_are_those_of_every_pair_that_fits(snps, sets, missing, on_x):
    random = np.random.default_rng(snps)
    pairs, haploid = mosaics(random, 400, snps, 0.05), (random.random(400) < 0.3) & on_x
    pairs[haploid, 1] = pairs[haploid, 0]
    calls, phases = observed(random, pairs, missing, sets)
    calls[:2], phases[:2] = -1, 0
    genotypes = genotypes_of(calls, phases, haploid)
    found = genotypes.haplotypes(spare=False)
    unit, count = haplotype_unit(genotypes, found, 0.02, rare="nearest"), len(found.bits)
    assert (len(unit.frequency) < count) == (snps == 8)

    haplotypes, (first, second) = alleles_of(found.bits, snps), np.array([*product(range(count), repeat=2)]).T
    one, other = haplotypes[first], haplotypes[second]
    chance = found.frequency[first] * np.where(haploid[:, None], first == second, found.frequency[second])
    chance *= fits_calls(one, other, calls) & fits_phases(one, other, phases)
    copies = chance / chance.sum(axis=1, keepdims=True) @ (np.eye(count)[first] + np.eye(count)[second])
    chromosomes = np.where(haploid, 0.5, 1) @ copies
    assert chromosomes / chromosomes.sum() == pytest.approx(found.frequency, abs=1e-5)
    group = (haplotypes[:, None] != haplotypes[: unit.diplotypes.terms + 1]).sum(axis=2).argmin(axis=1)
    assert unit.phasing.copies[unit.pattern] == pytest.approx(copies @ np.eye(group.max() + 1)[group])


@pytest.mark.parametrize("snps", [3, 12])
def test_calls_that_are_each_a_set_of_their_own_are_unphased(snps):
    random = np.random.default_rng(2)
    calls, phases = observed(random, mosaics(random, 600, snps, change=0.001), missing=0.02)
    units = []
    for given in (phases * np.arange(1, snps + 1), None):
        genotypes = genotypes_of(calls, given)
        units.append(haplotype_unit(genotypes, genotypes.haplotypes(spare=False), 0.05, rare="nearest"))
    assert units[0].term_names == units[1].term_names
    apart, unphased = (unit.phasing.copies[unit.pattern] for unit in units)
    assert np.abs(apart - unphased).mean() < 1e-3


def test_a_subject_with_many_sets_keeps_the_phases_within_them():
    haplotypes = np.array([[0] * 12, [1] * 12, [1] + [0] * 11, [0] + [1] * 11])
    pairs = haplotypes[[[0, 1]] * 50 + [[2, 3]] * 5]
    phases = pairs[:, 0] - pairs[:, 1]
    phases[-1, 2:] = 0
    genotypes = genotypes_of(pairs.sum(axis=1), phases)
    assert genotypes.haplotypes(spare=False).frequency * 110 == pytest.approx([50, 50, 5, 5], abs=1e-3)


def test_with_true_phases_it_is_regression_on_the_counts():
    table, phases, pairs = study(3, n=3000, missing=0)
    settings = {"data": table, "design": "cross-sectional", "method": ["regression", "stratified"]}
    fits = hapscan.fit(as_text(table, phases), "level", ["dose"], phase="use", **settings)
    names = fits["regression"].coefficients["main"].query("kind == 'effect'").index
    counts = [(pairs == list(map(int, name))).all(axis=2).sum(axis=1) for name in names]
    columns = np.column_stack([*counts, table["dose"], np.ones(len(table))])
    beta, squares, *_ = np.linalg.lstsq(columns, table["level"])
    errors = np.sqrt(np.linalg.inv(columns.T @ columns).diagonal() * squares / len(table))[:-2]
    for fit in fits.values():
        rows = fit.coefficients["main"].loc[names]
        assert (rows["estimate"].to_numpy() - beta[:-2]) / errors == pytest.approx(0, abs=0.01)
        assert rows["se"].to_numpy() == pytest.approx(errors, rel=0.01)


@pytest.mark.parametrize(
    ("method", "missing", "sets", "gap"),
    [("dependent", 0, (1,), 1e-5), ("stratified", 0.02, (0,) + (1,) * 30, 0.1)],
)
def test_merging_the_haplotypes_of_a_term_hardly_changes_the_fit(method, missing, sets, gap, monkeypatch):
    """Kept apart, the frequency of a haplotype that one subject may have can follow that one's outcome."""
    random, (table, *_) = np.random.default_rng(4), study(4, n=1000)
    genotypes = genotypes_of(*observed(random, mosaics(random, 1000, 10, 0.03), missing, sets))
    found, fits = genotypes.haplotypes(spare=False), []
    for most in (64, 1000):
        monkeypatch.setattr(phased, "MOST_APART", most)
        unit = haplotype_unit(genotypes, found, 0.03, rare="nearest")
        assert (len(unit.frequency) == len(found.bits)) == (most > 64)
        sample, design = made_up.sample_of(table), choose_design(ModelSettings())
        fits.append(fit_units(sample, design, [unit], [method], None).tests)
    assert len(found.bits) > 64
    assert set(fits[0].status) == {OK}
    assert fits[0].statistic == pytest.approx(fits[1].statistic, abs=gap)


@pytest.mark.parametrize("scan", ["windows", "untyped"])
@pytest.mark.parametrize("chrom", ["1", "X"])
def test_a_scan_has_the_fit_of_the_same_phases(scan, chrom):
    table, phases, _ = study(5, n=400, on_x=chrom == "X", snps=2, sets=(0, 1, 1))
    options = {"outcome": "case", "covariates": ["dose"], "phase": "use"}
    panel = made_up.panel(3, trios=0, duos=0, singles=150)
    chunk = made_up.chunk_of(table[["a", "b"]], chrom, panel)
    chunk = replace(chunk, phases=phases.T.astype(np.int32, order="C"))
    more = {"reference": panel[0]} if scan == "untyped" else {}
    fit = hapscan.fit(
        as_text(table, phases), data=table, haploid="male" if chrom == "X" else None, **options, **more
    )
    found = {}
    for phase in ("use", "ignore"):
        analysis = Analysis(**options | {"phase": phase})
        result = made_up.run_scan(chunk, made_up.subjects_of(table, analysis), analysis, scan)
        found[phase] = result.tests.query("test == 'main'")["statistic"].item()
    assert found["use"] == pytest.approx(fit.tests.loc["main", "statistic"], abs=1e-4)
    assert abs(found["use"] - found["ignore"]) > 1e-3


def test_the_argument_decides_which_bars_count():
    table, phases, _ = study(6, sets=(0, 1, 1))
    is_partial = ((phases == 0) & (table[SNPS] == 1)).any(axis=1).to_numpy()

    def statistic(genotypes, **options):
        return hapscan.fit(genotypes, table["case"], **options).tests.loc["main", "statistic"]

    text, whole = as_text(table, phases), as_text(table, phases * ~is_partial[:, None])
    assert statistic(text, phase="ignore") == pytest.approx(statistic(table[SNPS]), abs=1e-5)
    assert statistic(text) == pytest.approx(statistic(whole, phase="use"), abs=1e-5)
    assert statistic(text) != pytest.approx(statistic(text, phase="use"), abs=1e-2)
    for unphased in (table[SNPS], as_text(table, 0 * phases)):
        with pytest.raises(InputError, match="no heterozygous call"):
            statistic(unphased, phase="use")


@pytest.mark.parametrize("settings", [{"design": "triads"}, {"scans": ["typed"]}, {"population": "free"}])
def test_phases_are_refused_where_nothing_would_use_them(settings):
    with pytest.raises(ValueError, match="`phase: use`"):
        Analysis(outcome="case", phase="use", **settings)
