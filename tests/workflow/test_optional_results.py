"""What a scan writes only when it is asked: covariances, and the empirical threshold."""

import numpy as np
import pytest
from project import ANALYSIS, NAME

from hapscan.base.errors import InputError
from hapscan.base.layout import read_json
from hapscan.formats.results import read_table
from hapscan.pipeline.merge import merge_analysis
from hapscan.pipeline.plans import AnalysisPlan


def test_covariances_agree_with_the_effects_and_go_when_they_are_not_asked_for(finished):
    finished.configure(defaults=2, analyses={NAME: ANALYSIS | {"covariances": True}})
    finished.fit_all()
    path = finished.output / NAME / "covariances.tsv.gz"
    table, effects = read_table(path), read_table(finished.output / NAME / "effects.tsv.gz")
    assert set(table["scan"]) == {"windows", "typed", "untyped"}
    assert ",".join(table["terms"]).split(",") == effects["term"].tolist()
    assert np.array(",".join(table["betas"]).split(","), float) == pytest.approx(effects["beta"].to_numpy())
    variances = []
    for row in table.itertuples():
        rows, columns = np.tril_indices(row.terms.count(",") + 1)
        variances += np.array(row.covariance.split(","), float)[rows == columns].tolist()
        snps = [snp.split(":") for snp in row.snps.split(",")]
        assert (int(snps[0][0]), int(snps[-1][0])) == (row.start, row.end)
        assert all(base in alleles for base, (_, *alleles) in zip(row.baseline, snps, strict=True))
    assert np.sqrt(variances) == pytest.approx(effects["se"].to_numpy())
    finished.configure(analyses={NAME: ANALYSIS})
    finished.fit_all()
    assert not path.exists()


def test_the_empirical_threshold_refits_nothing_and_does_not_depend_on_the_chunks(finished, first_run):
    def threshold(**settings):
        finished.configure(report={"significance": "empirical"}, **settings)
        finished.fit_all()
        return read_json(finished.output / NAME / "accounts.json")["empirical"]["threshold"]

    layout = finished.request().layout
    pieces = {path: path.stat().st_mtime_ns for path in layout.all_cached("pieces")}
    found = threshold()
    assert pieces == {path: path.stat().st_mtime_ns for path in pieces}
    assert finished.tables() == first_run.tables
    tests = read_table(finished.output / NAME / "tests.tsv.gz")["p"].count()
    assert 1.2 * 0.05 / tests < found < 10 * 0.05 / tests

    layout.cached("pieces", AnalysisPlan.read(layout.analysis_plan(NAME)).jobs[0].nulls["typed"]).write_text(
        ""
    )
    with pytest.raises(InputError, match="lost or damaged"):
        merge_analysis(layout, NAME)
    assert threshold(execution={"chunk_size": 100_000}) == found
