"""Several `outcomes` share their jobs, and each gets what it would get alone."""

import numpy as np
import pandas as pd
import pytest
from project import Project

from hapscan.base.layout import ACCOUNTS, COVARIANCES, MERGED_FILES, read_json
from hapscan.formats.results import read_table
from hapscan.formats.store import Store
from hapscan.pipeline import resources
from hapscan.pipeline.batches import BATCH_SECONDS, MOST_OBSERVATIONS, Group, group_of
from hapscan.pipeline.fit import fit_job
from hapscan.pipeline.merge import merge_analysis
from hapscan.pipeline.plan import is_fitted
from hapscan.pipeline.status import describe_status
from hapscan.scan.fit import Fitter
from hapscan.scan.genotypes import UnitMaker
from hapscan.simulate import Settings, simulate_study

TRAITS = ["full", "same", "half"]
ANALYSIS = {"covariates": ["cigarettes"], "interactions": ["cigarettes"], "design": "cross-sectional"}


def with_traits(project, binary=False):
    """`half` lacks every other subject, and so has other SNPs over `min_maf`."""
    table = pd.read_csv(project.folder / "phenotypes.tsv", sep="\t")
    values = np.random.default_rng(0).normal(size=(len(table), 3))
    table[TRAITS] = (values > 0).astype(float) if binary else values
    table.loc[::2, "half"] = np.nan
    table.to_csv(project.folder / "phenotypes.tsv", sep="\t", index=False, na_rep="NA")
    project.configure(defaults=2, qc={"min_maf": 0.2})
    return project


def listing(project, outcomes, **analysis):
    project.configure(analyses={"a": ANALYSIS | analysis | {"outcomes": outcomes}})
    layout = project.plan().layout
    return layout, Group.read(layout, "a")


def scanned(project, output, outcomes, **analysis):
    """The bytes of each outcome's tables."""
    project.configure(output=output)
    layout, group = listing(project, outcomes, **analysis)
    for batch in group.batches:
        fit_job(layout, "a", batch)
    for name in group.plans:
        merge_analysis(layout, name)
    files = [layout.result(name, file) for name in group.plans for file in (*MERGED_FILES, COVARIANCES)]
    return {(path.parent.name, path.name): path.read_bytes() for path in files if path.exists()}


def assert_as_alone(project, **analysis):
    together, alone = scanned(project, "together", TRAITS, **analysis), {}
    for trait in TRAITS:
        alone |= scanned(project, trait, [trait], **analysis)
    assert together.keys() == alone.keys()
    assert [key for key in together if together[key] != alone[key]] == []
    full, half = (read_table(project.folder / f"together/a.{one}/tests.tsv.gz") for one in ("full", "half"))
    assert set(full["unit"]) != set(half["unit"])
    assert (full["status"] == "ok").mean() > 0.5
    return full


@pytest.fixture
def project(tmp_path):
    return with_traits(Project.simulate(tmp_path))


def test_each_outcome_has_the_tables_that_it_has_alone(project, monkeypatch):
    monkeypatch.setattr("hapscan.scan.fit._UNITS_KEPT", 7)
    project.configure(windows={"size": 3, "step": 2}, regions=["1"])
    assert set(assert_as_alone(project, covariances=True)["scan"]) == {"typed", "windows", "untyped"}


@pytest.mark.slow
@pytest.mark.parametrize("binary", [False, True])
def test_also_on_x_and_with_an_empirical_threshold(tmp_path, binary):
    project = with_traits(Project.simulate(tmp_path, reference=None), binary)
    snps = (tmp_path / "chr2.bim").read_text().splitlines(keepends=True)
    (tmp_path / "chrX.bim").write_text("".join("X" + line[1:] for line in snps))
    (tmp_path / "chr2.bim").unlink()
    (tmp_path / "chr2.fam").rename(tmp_path / "chrX.fam")
    # Every heterozygous call becomes homozygous in the males.
    is_male = np.loadtxt(tmp_path / "chrX.fam", usecols=4) == 1
    bed = np.fromfile(tmp_path / "chr2.bed", np.uint8)
    bits = np.unpackbits(bed[3:], bitorder="little").reshape(len(snps), -1, 2)
    bits[:, is_male, 0] |= bits[:, is_male, 1]
    np.append(bed[:3], np.packbits(bits, bitorder="little")).tofile(tmp_path / "chrX.bed")
    (tmp_path / "chr2.bed").unlink()
    project.configure(report={"significance": "empirical"})
    tests = assert_as_alone(project, design="case-control" if binary else "cross-sectional")
    assert (tests["status"][tests["chrom"] == "X"] == "ok").any()
    assert "empirical" in read_json(tmp_path / "together/a.half" / ACCOUNTS)


@pytest.mark.slow
def test_also_with_dosages_which_are_decoded_once(tmp_path, monkeypatch):
    simulate_study(tmp_path, Settings(subjects=200, snps=60, chromosomes=1, imputed=True, panel="none"))
    project = with_traits(Project(tmp_path))
    project.configure(phenotypes="phenotypes.tsv", qc={"min_maf": 0.3})
    assert assert_as_alone(project, effect_allele="minor")["r2"].notna().any()

    decoded, decode = [], Store.probabilities
    monkeypatch.setattr(Store, "probabilities", lambda own, rows: decoded.extend(rows) or decode(own, rows))
    scanned(project, "one", ["full"], scans=["typed"])
    once = len(decoded)
    scanned(project, "three", TRAITS, scans=["typed"])
    assert 0 < len(decoded) - once < 1.2 * once


def test_the_same_subjects_share_their_qc_and_windows(project, monkeypatch):
    made, make = [], UnitMaker.window
    monkeypatch.setattr(UnitMaker, "window", lambda *arguments: made.append(1) or make(*arguments))
    layout, group = listing(project, TRAITS, scans=["windows"])
    full, same, half = group.plans.values()
    assert full.chromosomes[0].sources == same.chromosomes[0].sources != half.chromosomes[0].sources
    assert [len(batch.jobs) for batch in group.batches.values()] == [3, 3]
    for batch in group.batches:
        fit_job(layout, "a", batch)
    assert len(made) == sum(job.fits for job in full.jobs + half.jobs)


def test_one_that_fails_or_is_added_costs_the_others_nothing(project, monkeypatch):
    fitted, fit = [], Fitter.fit

    def failing(fitter, *arguments):
        if fitter.analysis.outcome == "full":
            raise ZeroDivisionError
        fitted.append(fitter.analysis.outcome)
        return fit(fitter, *arguments)

    monkeypatch.setattr(Fitter, "fit", failing)
    layout, group = listing(project, ["full", "same"], scans=["typed"])
    for batch in group.batches:
        with pytest.raises(ZeroDivisionError):
            fit_job(layout, "a", batch)
    status = describe_status(project.request())
    assert ["chunks: 2 done" in status[status.index(name) + 1] for name in group.plans] == [False, True]

    fitted.clear()
    layout, group = listing(project, ["half", "same"], scans=["typed"])
    for batch in group.batches:
        fit_job(layout, "a", batch)
    assert set(fitted) == {"half"}
    assert all(is_fitted(layout, job) for plan in group.plans.values() for job in plan.jobs)


def test_jobs_take_as_many_outcomes_as_memory_and_time_allow(project):
    plan = listing(project, ["full"], scans=["typed"])[1].plans["a.full"]
    assert group_of("a.full", plan.analysis) == "a"

    def twenty(subjects, chunks, snps):
        plans = {}
        for trait in range(20):
            names = [f"chr1-{k}-{trait}" for k in range(chunks)]
            jobs = [
                plan.jobs[0].model_copy(update={"name": name, "units": {"typed": snps}}) for name in names
            ]
            part = plan.chromosomes[0].model_copy(update={"jobs": jobs})
            plans[str(trait)] = plan.model_copy(
                update={"chromosomes": [part], "samples": {"observations": subjects}}
            )
        group = Group("a", plans)
        every = [job.name for batch in group.batches.values() for job in batch.jobs]
        assert len(set(every)) == len(every) == 20 * chunks
        return group, {len(group.parts(batch)) for batch in group.batches.values()}

    assert twenty(2000, 300, 1000)[1] == {20}
    biobank, sizes = twenty(MOST_OBSERVATIONS // 5, 300, 30_000)
    assert sizes == {5}
    batch = next(iter(biobank.batches.values()))
    needs, alone = resources.for_batch(biobank, batch), resources.for_fit(biobank.plans["0"], batch.jobs[0])
    assert alone.mem_mb < needs.mem_mb < 4000
    assert needs.runtime - resources.BASE_MINUTES >= 4.99 * (alone.runtime - resources.BASE_MINUTES)
    one_region, _ = twenty(2000, 1, 200_000)
    assert max(map(one_region.seconds, one_region.batches.values())) <= 2 * BATCH_SECONDS


@pytest.mark.slow
def test_a_further_outcome_leaves_the_others_files_alone(project):
    project.configure(reference=None)
    project.configure(analyses={"a": ANALYSIS | {"outcomes": TRAITS[:2], "scans": ["typed"]}})
    jobs = project.run()
    assert (jobs["fit"], jobs["merge"]) == (2, 2)
    project.configure(analyses={"a": ANALYSIS | {"outcomes": TRAITS, "scans": ["typed"]}})
    jobs = project.run()
    assert (jobs["fit"], jobs["merge"], jobs["figures"]) == (2, 1, 1)
    (project.output / "a.same/tests.tsv.gz").unlink()
    assert project.run() == {"merge": 1, "figures": 1, "finish": 1}
