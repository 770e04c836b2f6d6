"""What the report needs to know beyond the two result tables."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hapscan.report.causes import Causes
from hapscan.report.cautions import Caution
from hapscan.report.closeups import Closeup, Snp
from hapscan.report.figures.drawing import Figure
from hapscan.report.figures.exposure import Exposure
from hapscan.report.loci import Locus
from hapscan.report.ssf import Export
from hapscan.report.survey import Survey

Drawings = dict[str, tuple[Figure, str]]  # Figures with their captions, by the name of their files.


class Origin(ABC):
    """Where an analysis's results come from: a study's own subjects, or other studies' results."""

    covariate_names: tuple[str, ...]  # As the interactions' terms spell them.
    exposures: dict[str, Exposure]
    causes: Causes
    empirical_threshold: float | None = None

    @abstractmethod
    def flow(self, survey: Survey) -> dict[str, Any]:
        """What became of the data, with the keys of `flow.describe`, and how many `studies` were pooled."""

    @abstractmethod
    def paragraph(self, survey: Survey) -> tuple[str, list[str]]:
        """The Methods, and the references that they cite."""

    def cautions(self, survey: Survey) -> Iterable[Caution]:
        """For the top of the page."""
        return ()

    def figures(self) -> Drawings:
        """Of the data."""
        return {}

    def files(self) -> dict[str, str]:
        """Its own files in the analysis's folder, each with what it holds."""
        return {}

    def export(self, survey: Survey, target: Path) -> list[Export]:
        return []

    def follow_up(self, closeups: Sequence[Closeup]) -> dict[int, dict[str, Any]]:
        """Analyse the loci in the subjects' data. Returns what the page shows of that, by locus."""
        return {}

    def linkage(self, closeups: Sequence[Closeup]) -> dict[int, dict[Snp, float]]:
        """Each SNP's r² with the index SNP, by locus, once they are followed up."""
        return {closeup.locus.number: {} for closeup in closeups}

    def locus_cautions(self, locus: Locus) -> Iterable[Caution]:
        return ()

    def locus_facts(self, locus: Locus) -> Iterable[str]:
        return ()

    def locus_figures(self, locus: Locus) -> Drawings:
        return {}
