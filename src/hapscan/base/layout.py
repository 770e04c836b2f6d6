"""Where things are in an output folder. The Snakefile passes wildcards in place of names."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# Raised when a file or column is removed or renamed, or changes its meaning.
FORMAT_VERSION = 1

TESTS = "tests.tsv.gz"
EFFECTS = "effects.tsv.gz"
COVARIANCES = "covariances.tsv.gz"
UNITS = "units.tsv"
QC = "qc.tsv.gz"
ACCOUNTS = "accounts.json"
RELATIVES = "relatives.tsv"
COMPONENTS = "components.tsv"
FLAGGED_SAMPLES = "flagged_samples.tsv"
MERGED_FILES = (TESTS, f"{TESTS}.tbi", EFFECTS, f"{EFFECTS}.tbi", UNITS, QC, ACCOUNTS)

# In a cached folder of QC or of alignment.
ACCOUNT = "account.json"
TABLE = "table.tsv.gz"


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Layout:
    output: Path

    @property
    def work(self) -> Path:
        return self.output / "work"

    @property
    def logs(self) -> Path:
        return self.output / "logs"

    @property
    def provenance(self) -> Path:
        return self.output / "provenance.json"

    @property
    def alignment(self) -> Path:
        return self.output / "alignment.tsv.gz"

    @property
    def plannings(self) -> Path:
        # Inside the cache, since a plan is worth nothing without it.
        return self.work / "cache" / "planning"

    @property
    def lock(self) -> Path:
        return self.work / "lock"

    @property
    def stopped(self) -> Path:
        """Exists if the last run was stopped on purpose."""
        return self.work / "stopped"

    @property
    def snakemake_log(self) -> Path:
        return self.logs / "snakemake.txt"

    @property
    def attempts(self) -> Path:
        return self.work / "attempts"

    @property
    def accounts(self) -> Path:
        """What each step of this run has to tell the user. On a cluster its output does not reach them."""
        return self.work / "accounts"

    def result(self, analysis: str, name: str) -> Path:
        return self.output / analysis / name

    def log(self, step: str, job: str) -> Path:
        return self.logs / step / f"{job}.log"

    def benchmark(self, step: str, job: str) -> Path:
        return self.logs / step / f"{job}.benchmark.tsv"

    def attempt(self, step: str, job: str) -> Path:
        """Exists while a job runs, and after it failed."""
        return self.attempts / step / f"{job}.json"

    def request(self, key: str) -> Path:
        return self.work / "requests" / f"{key}.json"

    def cached(self, kind: str, key: str) -> Path:
        """A file that is named after all that its content depends on, and so is never stale."""
        return self.work / "cache" / kind / key[:2] / key

    def all_cached(self, kind: str) -> list[Path]:
        return list((self.work / "cache" / kind).glob("*/*"))

    def planning(self, scan_key: str, name: str) -> Path:
        """A step on the way to the plan, for one state of the settings and inputs."""
        return self.plannings / scan_key / f"{name}.json"

    def analysis_plan(self, analysis: str) -> Path:
        return self.work / "analyses" / analysis / "plan.json"

    def subjects(self, analysis: str) -> Path:
        return self.work / "analyses" / analysis / "subjects.npz"

    def members(self, group: str) -> Path:
        """Names the analyses that are fitted together: one, or those of a list of `outcomes`."""
        return self.work / "analyses" / group / "members.json"

    def fitted(self, group: str, job: str) -> Path:
        """Exists once all results of a fitting job are in the cache."""
        return self.work / "cache" / "fitted" / group / f"{job}.done"

    def merged(self, analysis: str) -> Path:
        return self.work / "analyses" / analysis / "merged.json"

    def reported(self, analysis: str, report_key: str) -> Path:
        return self.work / "analyses" / analysis / f"reported-{report_key}.done"

    def compiled(self, code: str) -> Path:
        return self.work / f"compiled-{code}.done"

    def finished(self, key: str) -> Path:
        """Holds the lines that end the run."""
        return self.work / f"finished-{key}.done"
