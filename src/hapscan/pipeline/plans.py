"""What is to be fitted, as planning records it."""

from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from hapscan.config.analysis import Analysis, Method, Scan
from hapscan.config.root import Config
from hapscan.pipeline.keys import key_of

Spans = tuple[tuple[int, int], ...]


class Sources(BaseModel):
    """Cache keys of one chromosome's prepared data."""

    chrom: str
    store: str
    qc: str
    aligned: str | None


class Job(BaseModel):
    """One chunk of one analysis. Its results are cached as a piece for each scan and method."""

    name: str
    spans: Spans
    units: dict[Scan, int]
    pieces: dict[Scan, dict[Method, str]]
    nulls: dict[Scan, str] = {}  # The pieces with the least p-values by chance, for an empirical threshold.

    @property
    def place(self) -> str:
        """The chunk, which has the same borders in every analysis."""
        return self.name.rpartition("-")[0]

    @property
    def fits(self) -> int:
        """Units, counted once for each method."""
        return sum(units * len(self.pieces[scan]) for scan, units in self.units.items())

    @property
    def piece_keys(self) -> list[str]:
        return [
            *(key for by_method in self.pieces.values() for key in by_method.values()),
            *self.nulls.values(),
        ]


class ChromosomePlan(BaseModel):
    sources: Sources
    jobs: list[Job]
    snps: dict[str, Any]
    panel: dict[str, Any] | None
    has_window: bool  # Whether the analysis's explicit `window` lies here.


class AnalysisPlan(BaseModel):
    configuration: Config  # With this analysis alone, so that the others cannot make it stale.
    subjects: str
    samples: dict[str, Any]
    warnings: list[str]
    chromosomes: list[ChromosomePlan]

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.model_validate_json(path.read_bytes())

    @property
    def key(self) -> str:
        return key_of(self.model_dump_json())

    @property
    def analysis(self) -> Analysis:
        (analysis,) = self.configuration.analyses.values()
        return analysis

    @property
    def jobs(self) -> list[Job]:
        return [job for chromosome in self.chromosomes for job in chromosome.jobs]
