"""What is done, running, stopped, pending and failed."""

from collections import Counter

from hapscan.base.layout import MERGED_FILES
from hapscan.pipeline.attempts import Attempt, explain_failures, is_running, last_logged, unfinished
from hapscan.pipeline.batches import Group, members_of
from hapscan.pipeline.plan import is_fitted, is_merged
from hapscan.pipeline.request import Request

STOPPED = "The run was stopped. Run the same command again to go on: the chunks that are fitted are kept."


def describe_status(request: Request) -> list[str]:
    layout = request.layout
    is_live = is_running(layout)
    attempts = unfinished(layout)
    is_stopped = layout.stopped.exists() and not is_live
    unended = "running" if is_live else "stopped" if is_stopped else "failed"
    states = {(job.step, job.job): "failed" if job.error else unended for job in attempts}

    if request.planning("plan").exists():
        groups = [Group.read(layout, name) for name in members_of(request.fitted_configuration().analyses)]
        lines = [
            line
            for group in groups
            for name in group.plans
            for line in _analysis(request, group, name, states, is_stopped)
        ]
        lines += [f"{name}\n  not fitted" for name in request.unfitted()]
    elif (layout.work / "analyses").exists():
        lines = [
            "Planning is pending: the settings, an input or hapscan may have changed since the last plan."
        ]
    else:
        lines = ["Nothing is planned yet."]
    is_finished = request.planning("plan").exists() and layout.finished(request.key).exists()
    lines.append(
        f"Report and provenance: {'done' if is_finished else states.get(('finish', 'all'), 'pending')}."
    )
    if is_live:
        lines += ["A run is in progress.", *(_progress(request, job) for job in attempts if not job.error)]
    elif is_finished:
        lines += layout.finished(request.key).read_text(encoding="utf-8").splitlines()
    elif is_stopped:
        lines.append(STOPPED)
    return lines + explain_failures(layout, is_live)


def _analysis(
    request: Request, group: Group, name: str, states: dict[tuple[str, str], str], is_stopped: bool
) -> list[str]:
    layout, plan = request.layout, group.plans[name]
    chunks: Counter[str] = Counter()
    fits_done = 0
    for batch, jobs in group.batches_with(name):
        has_receipt = layout.fitted(group.name, batch.name).exists()
        state = states.get(("fit", f"{group.name}/{batch.name}"), "pending")
        for job in jobs:
            if has_receipt or (len(batch.jobs) > 1 and is_fitted(layout, job)):
                chunks["done"] += 1
                fits_done += job.fits
            else:
                chunks[state] += 1
                state = "pending"  # A batch fits its chunks in order.
    shown = ["done", "stopped" if is_stopped else "running", "pending"]
    if chunks["failed"] or not is_stopped:
        shown.append("failed")
    counts = ", ".join(f"{chunks[state]:,} {state}" for state in shown)
    lines = [name, f"  chunks: {counts} ({fits_done:,} of {sum(job.fits for job in plan.jobs):,} fits)"]

    if is_merged(layout, name, plan) and all(layout.result(name, file).exists() for file in MERGED_FILES):
        tables, is_drawn = "done", layout.reported(name, request.report_key).exists()
    else:
        tables, is_drawn = states.get(("merge", name), "pending"), False
    figures = "done" if is_drawn else states.get(("figures", name), "pending")
    return [*lines, f"  tables: {tables}", f"  figures: {figures}"]


def _progress(request: Request, job: Attempt) -> str:
    return f"  {job.step} {job.job}: {last_logged(request.layout.log(job.step, job.job)) or 'started'}"
