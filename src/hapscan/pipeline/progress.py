"""How far a run is, as read from its output folder, which is all that a cluster's jobs share with it."""

from dataclasses import dataclass
from pathlib import Path

from hapscan.pipeline.attempts import last_logged, unfinished
from hapscan.pipeline.batches import Group, members_of
from hapscan.pipeline.request import Request

STAGES = {
    "validate": "Checking the inputs",
    "download": "Downloading the panel",
    "prepare": "Reading the genotypes",
    "plan": "Planning",
    "compile": "Compiling the engine (first run only)",
    "fit": "Fitting",
    "merge": "Writing the tables",
    "figures": "Drawing the figures",
    "finish": "Writing the report",
}
_FEWEST_SECONDS_FOR_A_RATE = 2


@dataclass(frozen=True)
class Progress:
    step: str
    is_waiting: bool = False  # No job is running.
    done: int = 0
    units: int = 0
    seconds_left: float | None = None  # Of the fitting.
    detail: str = ""


@dataclass
class _Batch:
    receipt: Path
    units: int
    cached: int  # Before this run.
    cost: float  # Of a unit, in expected seconds.
    done: int


class Watch:
    """Follows one run. Its count of units never goes back, even when a job is retried."""

    def __init__(self, request: Request) -> None:
        self.request, self.step = request, "validate"
        self._batches: dict[str, _Batch] | None = None
        self._first_fits: tuple[float, float] | None = None  # When they were seen, and the work left then.

    def look(self, now: float) -> Progress:
        running = [job for job in unfinished(self.request.layout) if not job.error]
        steps = {job.step for job in running}
        self.step = next((step for step in STAGES if step in steps), self.step)
        if self._batches is None:
            if not self.request.planning("plan").exists():
                download = self.request.layout.log("download", "all")
                return Progress(self.step, not running, detail=last_logged(download) * ("download" in steps))
            self._batches = self._read_plans()

        fitted = {job.job: job.units for job in running if job.step == "fit"}
        batches = self._batches.values()
        for name, batch in self._batches.items():
            if batch.done < batch.units:
                done = batch.units if batch.receipt.exists() else batch.cached + fitted.get(name, 0)
                batch.done = max(batch.done, min(done, batch.units))
        done, units = sum(batch.done for batch in batches), sum(batch.units for batch in batches)
        if done < units and "compile" not in steps:
            self.step = "fit"
        return Progress(self.step, not running, done, units, self._seconds_left(list(batches), now))

    @property
    def fitted(self) -> int:
        """The units that this run has fitted."""
        return sum(batch.done - batch.cached for batch in (self._batches or {}).values())

    def _seconds_left(self, batches: list[_Batch], now: float) -> float | None:
        """At the pace since the first fits, which leaves out compiling and the first wait in a queue."""
        left = sum(batch.cost * (batch.units - batch.done) for batch in batches)
        if not left or not self.fitted:
            return None
        self._first_fits = since, left_then = self._first_fits or (now, left)
        if now - since < _FEWEST_SECONDS_FOR_A_RATE or left == left_then:
            return None
        return left * (now - since) / (left_then - left)

    def _read_plans(self) -> dict[str, _Batch]:
        layout, found = self.request.layout, {}
        for name in members_of(self.request.fitted_configuration().analyses):
            group = Group.read(layout, name)
            for batch in group.batches.values():
                units = sum(count for job in batch.jobs for count in job.units.values())
                cached = sum(
                    job.units[scan]
                    for job in batch.jobs
                    for scan, pieces in job.pieces.items()
                    if all(layout.cached("pieces", key).exists() for key in pieces.values())
                )
                cost = group.seconds(batch) / units
                receipt = layout.fitted(name, batch.name)
                found[f"{name}/{batch.name}"] = _Batch(receipt, units, cached, cost, cached)
        return found
