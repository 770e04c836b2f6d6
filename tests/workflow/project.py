"""A small simulated project, and ways to run the workflow on it."""

import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import yaml

from hapscan.config.load import load_config
from hapscan.pipeline.fit import fit_job
from hapscan.pipeline.merge import merge_analysis
from hapscan.pipeline.plan import write_plan
from hapscan.pipeline.plans import AnalysisPlan
from hapscan.pipeline.prepare import prepare_lane
from hapscan.pipeline.request import Request
from hapscan.pipeline.validate import validate_inputs
from hapscan.simulate import Settings, simulate_study

ROOT = Path(__file__).resolve().parents[2]
HAPSCAN = (sys.executable, "-m", "hapscan")
SNAKEMAKE = (sys.executable, "-m", "snakemake", f"--snakefile={ROOT / 'Snakefile'}")

NAME = "lung é"
SUBJECTS = 600
ANALYSIS = {
    "outcome": "case",
    "covariates": ["cigarettes"],
    "interactions": ["cigarettes"],
    "methods": ["independent"],
}


def execute(*command, cwd, check=True, **variables):
    done = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=os.environ | variables,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert not check or done.returncode == 0, done.stdout
    return done


def job_table(output):
    """The counts in the last table of jobs that Snakemake printed."""
    table = output.rpartition("Job stats:")[2] if "Job stats:" in output else ""
    counts = {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", table, re.MULTILINE)}
    return {rule: count for rule, count in counts.items() if rule not in ("all", "total")}


class Project:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.config = self.folder / "config.yaml"
        self.output = self.folder / "results"

    @classmethod
    def simulate(cls, folder, **settings):
        """Two chromosomes, each with a file of its own and about 270 kb long."""
        project = cls(folder)
        simulate_study(project.folder, Settings(subjects=SUBJECTS, snps=60, chromosomes=2, panel_size=90))
        project._split_by_chromosome()
        project.config.write_text("{}")
        defaults = {
            "genotypes": "chr{chrom}.bed",
            "phenotypes": "phenotypes.tsv",
            "reference": {"genotypes": "panel.txt.gz", "pedigree": "pedigree.txt"},
            "windows": {"size": 3},
            "analyses": {NAME: ANALYSIS},
            "report": {"loci": 0, "figure_formats": []},
        }
        project.configure(**defaults | settings)
        return project

    def _split_by_chromosome(self):
        bed = (self.folder / "study.bed").read_bytes()
        width = (SUBJECTS + 3) // 4
        snps = (self.folder / "study.bim").read_text().splitlines(keepends=True)
        for chrom in "12":
            rows = [row for row, line in enumerate(snps) if line.split()[0] == chrom]
            calls = bed[3 + rows[0] * width : 3 + (rows[-1] + 1) * width]
            (self.folder / f"chr{chrom}.bed").write_bytes(bed[:3] + calls)
            (self.folder / f"chr{chrom}.bim").write_text("".join(snps[row] for row in rows))
            (self.folder / f"chr{chrom}.fam").write_bytes((self.folder / "study.fam").read_bytes())

    def settings(self):
        return yaml.safe_load(self.config.read_text("utf-8"))

    def configure(self, **changes):
        self.config.write_text(yaml.safe_dump(self.settings() | changes, sort_keys=False), "utf-8")

    def request(self):
        return Request.of(load_config(self.config))

    def hapscan(self, command, *options, **settings):
        return execute(*HAPSCAN, command, self.config, *options, cwd=self.folder.parent, **settings)

    def run(self, *options, **settings):
        """Returns how many jobs of each rule ran."""
        before = self._logs()
        self.printed = self.hapscan("run", "--cores", "2", *options, **settings).stdout
        return dict(Counter(path.relative_to(self.output).parts[1] for path, _ in self._logs() - before))

    def _logs(self):
        return {(path, path.stat().st_mtime_ns) for path in (self.output / "logs").rglob("*.log")}

    def plan(self):
        """The workflow's steps up to the checkpoint, without the cost of a process each."""
        request = self.request()
        validate_inputs(request)
        for lane in range(request.lanes):
            prepare_lane(request, lane)
        write_plan(request)
        return request

    def fit_all(self):
        """Likewise, the steps up to the merged tables."""
        layout = self.plan().layout
        for job in AnalysisPlan.read(layout.analysis_plan(NAME)).jobs:
            fit_job(layout, NAME, job.name)
        merge_analysis(layout, NAME)

    def jobs_after_planning(self):
        self.plan()
        return job_table(self.hapscan("run", "--dry-run").stdout)

    def tables(self, name=NAME):
        files = [f"{table}.tsv.gz{index}" for table in ("tests", "effects") for index in ("", ".tbi")]
        return {file: (self.output / name / file).read_bytes() for file in files}
