"""The streaming summaries against the obvious computations on whole arrays."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from made_up_results import Results, subjects
from scipy import stats

from hapscan.config.analysis import Analysis
from hapscan.config.report import Report
from hapscan.report import explorer
from hapscan.report import survey as streaming
from hapscan.report.closeups import close_up
from hapscan.report.distribution import Distribution
from hapscan.report.figures.exposure import describe_exposure, effect_along
from hapscan.report.figures.qq import expected
from hapscan.report.loci import find_loci
from hapscan.report.measures import interval_text, measure_of, p_text
from hapscan.report.packing import reduced
from hapscan.report.survey import Series, Survey
from hapscan.report.thresholds import Thresholds, choose_thresholds
from hapscan.report.units import read_units

TYPED_MAIN = Series("typed", "dependent", "main")


@pytest.mark.parametrize("size", [1, 2, 7, 20_000])
def test_inflation_and_adjusted_p_values_match_scipy(size):
    rng = np.random.default_rng(size)
    chi_square = 1.3 * rng.noncentral_chisquare(1, 25 * (rng.random(size) < 0.03))
    p = stats.chi2.sf(chi_square, 1)
    values = -np.log10(p)
    distribution = Distribution.pooled(map(Distribution.of, np.array_split(values, 3)))
    assert distribution.inflation() == pytest.approx(np.median(chi_square) / stats.chi2.median(1), rel=2e-3)
    assert 10 ** -distribution.bonferroni(values) == pytest.approx(np.minimum(p * size, 1), rel=1e-9, abs=0)
    excess = 10 ** -distribution.false_discovery_rate(values) / stats.false_discovery_control(p)
    assert excess.min() > 1 - 1e-9
    assert excess.max() < 1.003


def test_inflation_survives_p_values_that_underflow():
    neglog10p = -(stats.norm.logsf(60) + np.log(2)) / np.log(10)
    assert Distribution.of(np.array([neglog10p])).inflation() == pytest.approx(
        3600 / stats.chi2.median(1), rel=1e-5
    )


def test_the_band_holds_95_percent_of_null_order_statistics():
    ordered = np.sort(-np.log10(np.random.default_rng(0).random((4000, 50))), axis=1)[:, ::-1]
    ranks = np.arange(1.0, 51)
    for quantile in (0.025, 0.5, 0.975):
        assert (ordered < expected(ranks, 50, quantile)).mean() == pytest.approx(quantile, abs=0.01)


@pytest.mark.parametrize(
    ("neglog10p", "text"),
    [
        (0, "1.0"),
        (1.30103, "0.050"),
        (7.30103, "5.0e-8"),
        (8, "1.0e-8"),
        (8.00001, "1.0e-8"),
        (441.5, "3.2e-442"),
    ],
)
def test_p_values_are_written_without_underflow(neglog10p, text):
    assert p_text(neglog10p) == text
    assert float(-Decimal(p_text(neglog10p, 6)).log10()) == pytest.approx(neglog10p, abs=3e-6)


def test_a_narrow_interval_gets_more_decimals():
    assert interval_text(1.5, 1.234, 1.826) == "1.50 (1.23 to 1.83)"
    assert interval_text(1.0002, 1.00011, 1.00029) == "1.00020 (1.00011 to 1.00029)"


@pytest.mark.parametrize(
    ("settings", "name", "effect"),
    [
        ({}, "odds ratio", np.e),
        ({"design": "cross-sectional"}, "difference in means", 1),
        ({"design": "cross-sectional", "family": "binomial"}, "odds ratio", np.e),
        ({"design": "cross-sectional", "family": "poisson"}, "rate ratio", np.e),
        ({"design": "cohort", "time": "t"}, "hazard ratio", np.e),
        ({"design": "cohort", "time": "t", "hazard": "proportional-odds"}, "odds ratio", np.e),
        ({"design": "cohort", "time": "t", "hazard": 2}, "exp(beta)", np.e),
    ],
)
def test_each_design_names_its_effect(settings, name, effect):
    measure = measure_of(Analysis(outcome="y", **settings))
    assert (measure.name, measure.of(1)) == (name, pytest.approx(effect))


@pytest.fixture(scope="module")
def genome(tmp_path_factory):
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({"chrom": np.repeat(["2", "10", "X"], 2000), "main": -np.log10(rng.random(6000))})
    rows["start"] = np.tile(np.cumsum(rng.integers(1, 20_000, 2000)), 3)
    rows["end"] = rows["start"] + rng.integers(0, 90_000, 6000)
    results = Results()
    for row in rows.itertuples():
        results.add(f"u{row.Index}", row.start, chrom=row.chrom, end=row.end, terms=(), main=row.main)
    return results.write_tables(tmp_path_factory.mktemp("genome")), rows


@pytest.mark.parametrize("batch", [700, 10_000])
@pytest.mark.parametrize("distance", [0, 250_000])
def test_loci_are_the_runs_of_neighbouring_hits(genome, monkeypatch, batch, distance):
    monkeypatch.setattr(streaming, "BATCH_ROWS", batch)
    path, rows = genome
    runs = []
    for row in rows[rows["main"] >= 1.5].itertuples():
        if (
            runs
            and runs[-1][-1].chrom == row.chrom
            and row.start - max(hit.end for hit in runs[-1]) <= distance
        ):
            runs[-1].append(row)
        else:
            runs.append([row])
    survey = Survey(path, Thresholds(3, 1.5), Report(merge_distance=distance))
    loci = find_loci(survey, ("dependent",), None, distance, lambda hits: hits)
    best = {max(run, key=lambda hit: hit.main): run for run in runs}
    assert [
        (locus.lead["unit"], locus.start, locus.end, locus.hits["hits"].sum(), locus.significant)
        for locus in loci
    ] == [
        (
            f"u{lead.Index}",
            best[lead][0].start,
            max(hit.end for hit in best[lead]),
            len(best[lead]),
            lead.main >= 3,
        )
        for lead in sorted(best, key=lambda lead: -lead.main)
    ]
    assert survey.coverage[TYPED_MAIN].stretches == len(
        set(zip(rows["chrom"], rows["start"] // 50_000, strict=True))
    )


def test_thinning_is_bounded_and_keeps_the_peaks_and_the_shape(genome, monkeypatch):
    for name, value in (("BATCH_ROWS", 700), ("MOST_POINTS", 1000), ("BEST_KEPT", 50)):
        monkeypatch.setattr(streaming, name, value)
    path, rows = genome
    survey = Survey(path, Thresholds(8, 5), Report())
    assert survey.is_thinned
    assert 300 < len(survey.points) <= 1050
    assert survey.distribution(TYPED_MAIN).size == 6000
    assert survey.points["unit"].head(50).tolist() == [
        f"u{index}" for index in rows["main"].nlargest(50).index
    ]
    for chrom, own in rows.groupby("chrom"):
        kept = survey.points[survey.points["chrom"] == chrom]
        across = abs(own["start"].to_numpy()[:, None] - kept["start"].to_numpy()) < own["start"].max() / 4
        up = abs(own["main"].to_numpy()[:, None] - kept["neglog10p"].to_numpy()) < streaming.CELL_HEIGHT
        assert (across & up).any(axis=1).all()


def test_the_page_holds_every_result_above_its_floor_and_around_a_locus(genome, monkeypatch):
    for name, value in (("BATCH_ROWS", 700), ("MOST_POINTS", 1000), ("BEST_KEPT", 50)):
        monkeypatch.setattr(streaming, name, value)
    path, rows = genome
    survey = Survey(path, Thresholds(8, 3), Report())
    locus = find_loci(survey, ("dependent",), None, 0, lambda hits: hits)[0]
    closeup = close_up(path.parent, locus, survey)
    data = explorer.describe(survey, [locus], [closeup], {1: {}})
    (series,) = data["series"]
    best = [f"u{index}" for index in rows["main"].nlargest(50).index]
    near = rows.query("chrom == @locus.chrom and end >= @closeup.span[0] and start <= @closeup.span[1]")
    assert (series["unit"][: series["best"]], series["is_whole"]) == (best, False)
    assert sorted(series["unit"]) == sorted({*best, *(f"u{index}" for index in near.index)})
    fewer = reduced(data, 10)
    assert (fewer["series"][0]["unit"], fewer["has_whole_closeups"]) == (best[:10], False)


def test_thresholds_follow_the_number_of_tests(genome, tmp_path):
    few = (
        Results()
        .add("a", 1, main=1, interaction=1, dependence=1)
        .add("b", 2, status="singular")
        .write_tables(tmp_path)
    )
    for path, settings, significant, suggestive in (
        (few, {}, 5e-8, 0.025),
        (genome[0], {}, 5e-8, 1e-5),
        (genome[0], {"significance": "bonferroni"}, 0.05 / 6000, 1e-5),
        (genome[0], {"significance": 0.01, "suggestive": 1e-4}, 0.01, 0.01),
    ):
        chosen = choose_thresholds(path, Report(**settings))
        assert [chosen.significant, chosen.suggestive] == pytest.approx(-np.log10([significant, suggestive]))


def test_the_effect_along_an_exposure_uses_the_covariance(tmp_path):
    people, results = subjects(), Results()
    results.add("rs1", 5, terms=("<INS:ME>",), slopes=people.covariate_names, main=3, interaction=4)
    for row, beta in zip(results.effects[1:], (0.2, 0.03, 0.5, -0.4), strict=True):
        row["beta"] = beta
    results.write_tables(tmp_path)
    (unit,) = read_units(tmp_path, results.tests[:1], people.covariate_names, 8)

    dose = describe_exposure(people, "dose", {})
    assert dose.values[[0, -1]] == pytest.approx([1, 39])
    beta, se = effect_along(unit, "dependent", "<INS:ME>", dose)
    contrasts, covariance = np.column_stack([np.ones(60), dose.values]), [[0.01, -0.0008], [-0.0008, 0.0001]]
    assert beta == pytest.approx(contrasts @ [0.2, 0.03])
    assert se**2 == pytest.approx(np.diag(contrasts @ covariance @ contrasts.T))

    centre = describe_exposure(people, "centre", {"centre": "Bath"})
    assert centre.labels == ["Bath", "Leeds", "York"]
    beta, se = effect_along(unit, "dependent", "<INS:ME>", centre)
    assert beta == pytest.approx([0.2, 0.7, -0.2])
    assert se**2 == pytest.approx([0.01, 0.0085, 0.0085])
