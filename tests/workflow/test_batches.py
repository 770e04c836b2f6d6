"""Jobs that fit several chunks."""

import pytest
from project import NAME

from hapscan.base.errors import InputError
from hapscan.pipeline.batches import BATCH_SECONDS, batches_of, expected_seconds
from hapscan.pipeline.fit import fit_job
from hapscan.pipeline.merge import merge_analysis
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.pipeline.status import describe_status


@pytest.fixture
def in_small_chunks(finished, monkeypatch):
    monkeypatch.setattr("hapscan.config.execution.AUTO_CHUNK_BASES", 100_000)
    monkeypatch.setattr("hapscan.pipeline.batches.SECONDS_WORTH_SHARING", 0)
    request = finished.plan()
    return request, AnalysisPlan.read(request.layout.analysis_plan(NAME))


def test_batches_give_the_same_tables_and_mend_a_lost_piece(finished, first_run, in_small_chunks):
    request, plan = in_small_chunks
    layout, batches = request.layout, batches_of(plan)
    assert [len(batch.jobs) > 1 for batch in batches] == [True, True]
    for batch in batches:
        fit_job(layout, NAME, batch.name)
    lost = layout.cached("pieces", batches[1].jobs[1].piece_keys[0])
    lost.unlink()
    with pytest.raises(InputError, match="not merged"):
        merge_analysis(layout, NAME)
    assert f"{len(plan.jobs) - 1} done, 0 running, 1 pending" in describe_status(request)[1]
    for _ in ("after the merge", "after a new plan"):
        assert [layout.fitted(NAME, batch.name).exists() for batch in batches] == [True, False]
        finished.plan()
    fit_job(layout, NAME, batches[1].name)
    merge_analysis(layout, NAME)
    assert finished.tables() == first_run.tables


def test_a_genome_is_cut_into_equal_batches_of_every_chunk(in_small_chunks):
    _, plan = in_small_chunks
    jobs = [
        plan.jobs[0].model_copy(update={"name": f"chr1-{k}-key", "units": {"typed": 500 + 3 * k}})
        for k in range(600)
    ]
    plan = plan.model_copy(update={"chromosomes": [plan.chromosomes[0].model_copy(update={"jobs": jobs})]})
    batches = batches_of(plan)
    seconds = [sum(expected_seconds(plan, job) for job in batch.jobs) for batch in batches]
    assert [job for batch in batches for job in batch.jobs] == jobs
    assert len({batch.name for batch in batches}) == len(batches) in (4, 8, 16, 32)
    assert 0.9 * BATCH_SECONDS < min(seconds) <= max(seconds) < min(1.2 * min(seconds), 2.2 * BATCH_SECONDS)


def test_a_tiny_scan_is_one_batch(in_small_chunks, monkeypatch):
    _, plan = in_small_chunks
    monkeypatch.undo()
    assert [batch.jobs for batch in batches_of(plan)] == [plan.jobs]


def test_a_stored_chunk_size_keeps_its_meaning(finished):
    finished.configure(execution={"chunk_size": 10_000_000})
    assert "chunks: 2 done" in describe_status(finished.plan())[1]
    finished.configure(execution={"chunk_size": 100_000})
    plan = AnalysisPlan.read(finished.plan().layout.analysis_plan(NAME))
    assert [batch.name for batch in batches_of(plan)] == [job.name for job in plan.jobs]
