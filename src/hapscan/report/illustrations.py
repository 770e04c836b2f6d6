"""Which figures an analysis gets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hapscan.config.analysis import Analysis
from hapscan.report.closeups import Closeup, Snp
from hapscan.report.figures.exposure import draw_exposure
from hapscan.report.figures.forest import draw_forest
from hapscan.report.figures.gallery import Gallery
from hapscan.report.figures.manhattan import draw_manhattan
from hapscan.report.figures.qq import draw_qq
from hapscan.report.figures.region import draw_region
from hapscan.report.loci import Locus
from hapscan.report.measures import ASSOCIATION_TESTS, CODINGS, TESTS, measure_of
from hapscan.report.origin import Drawings, Origin
from hapscan.report.survey import Survey
from hapscan.report.units import UnitRows

MEANINGS = {
    "main": "Is the SNP or window associated with the outcome, given the covariates?",
    "interaction": "Does its effect change with the interacting covariates?",
    "joint": "Has it any effect, either main or through an interaction?",
    "dependence": "Is it associated with the correlated covariates? Where it is, methods that assume "
    "independence can report false interactions.",
    "heterogeneity": "Do the triads and the unrelated controls give different effects?",
}

Picture = dict[str, Any]


@dataclass(frozen=True)
class Illustrator:
    gallery: Gallery
    analysis: Analysis
    origin: Origin
    survey: Survey
    genes: pd.DataFrame | None
    read: Callable[[pd.Series], UnitRows]

    def test_figures(self, test: str, loci: Sequence[Locus]) -> dict[str, Any]:
        methods = self.survey.methods(test, self.analysis.chosen_methods)
        figure, caption = draw_manhattan(self.survey, test, methods, self.genes)
        section: dict[str, Any] = {
            "test": test,
            "title": TESTS[test],
            "meaning": MEANINGS[test],
            "is_association": test in ASSOCIATION_TESTS,
            "methods": methods,
            "loci": sum(test in locus.tests for locus in loci),
            "manhattan": self.gallery.save(figure, f"manhattan_{test}", caption),
            "qq": None,
        }
        if any(series.test == test for series in self.survey.bands):
            figure, caption = draw_qq(self.survey, test, methods)
            section["qq"] = self.gallery.save(figure, f"qq_{test}", caption)
        return section

    def saved(self, drawings: Drawings, prefix: str = "") -> list[Picture]:
        return [self.gallery.save(figure, prefix + name, text) for name, (figure, text) in drawings.items()]

    def locus_figures(self, closeup: Closeup, ld: Mapping[Snp, float]) -> list[Picture]:
        locus, methods, measure = closeup.locus, self.analysis.chosen_methods, measure_of(self.analysis)
        method = locus.lead["method"]
        drawn = {"region": draw_region(closeup, ld, self.survey.thresholds, methods, self.genes)}
        units = [locus.unit] if closeup.companion is None else [locus.unit, self.read(closeup.companion)]
        if units := [unit for unit in units if len(unit.terms(method, "main"))]:
            drawn["forest"] = draw_forest(units, method, measure, CODINGS[self.analysis.mode])
        if locus.term and (
            along := draw_exposure(locus.unit, locus.term, method, methods, self.origin.exposures, measure)
        ):
            drawn["exposure"] = along
        return self.saved(drawn | self.origin.locus_figures(locus), f"locus{locus.number}_")
