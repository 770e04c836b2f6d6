"""The origin of results that were fitted to a study's own subjects."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hapscan.base.layout import ACCOUNTS, QC, Layout, read_json
from hapscan.config.root import Config
from hapscan.report import flow, ssf
from hapscan.report.causes import Causes
from hapscan.report.cautions import Caution
from hapscan.report.closeups import Closeup, FollowUp, Snp, read_ld
from hapscan.report.figures.components import draw_components
from hapscan.report.figures.exposure import describe_exposure
from hapscan.report.findings import read_findings
from hapscan.report.losses import loss_cautions
from hapscan.report.measures import measure_of
from hapscan.report.methods import methods_paragraph
from hapscan.report.origin import Drawings, Origin
from hapscan.report.outputs import LD, LOCUS_EFFECTS, SIGNALS
from hapscan.report.privacy import public_names
from hapscan.report.run import Run
from hapscan.report.survey import Survey
from hapscan.study.subjects import load_subjects


class OwnStudy(Origin):
    def __init__(self, config: Config, name: str, follow_up: FollowUp | None) -> None:
        self._config, self._name, self._follow_up = config, name, follow_up
        self._analysis = analysis = config.analyses[name]
        self._accounts = read_json(config.output / name / ACCOUNTS)
        self._subjects = subjects = load_subjects(Layout(config.output).subjects(name))
        levels = self._accounts["samples"]["reference_levels"]
        self.covariate_names = subjects.covariate_names
        self.exposures = {one: describe_exposure(subjects, one, levels) for one in analysis.interactions}
        self.causes = Causes(config, analysis, subjects)
        self.empirical_threshold = self._accounts.get("empirical", {}).get("threshold")

    def _run(self, survey: Survey) -> Run:
        return Run(self._config, self._name, self._accounts, self._subjects, survey.fates())

    def flow(self, survey: Survey) -> dict[str, Any]:
        public = public_names(self._config, self._analysis)
        return flow.describe(self._accounts, survey, self._analysis, public)

    def paragraph(self, survey: Survey) -> tuple[str, list[str]]:
        return methods_paragraph(self._run(survey), survey.thresholds)

    def cautions(self, survey: Survey) -> Iterable[Caution]:
        return loss_cautions(self._config, self._accounts["snps"], survey)

    def figures(self) -> Drawings:
        if not (account := self._accounts["samples"].get("components")):
            return {}
        analysis = self._analysis
        groups = ("No event", "Event") if analysis.design == "cohort" else ("Controls", "Cases")
        shown = groups if analysis.has_binary_outcome else ()
        return {"components": draw_components(self._subjects, account["variance"], shown)}

    def files(self) -> dict[str, str]:
        files = {
            LOCUS_EFFECTS: "the top loci's effects by level of exposure, joint tables and RERI",
            SIGNALS: "whether each is more than a SNP, and has a second signal",
            QC: "each typed SNP's quality control",
            LD: "the r² that colours the regional plots",
        }
        return {
            file: text for file, text in files.items() if (self._config.output / self._name / file).exists()
        }

    def export(self, survey: Survey, target: Path) -> list[ssf.Export]:
        return ssf.export_snps(self._run(survey), target, survey.thresholds)

    def follow_up(self, closeups: Sequence[Closeup]) -> dict[int, dict[str, Any]]:
        if self._follow_up is not None:
            self._follow_up(closeups)
        return read_findings(self._config.output / self._name, closeups, measure_of(self._analysis))

    def linkage(self, closeups: Sequence[Closeup]) -> dict[int, dict[Snp, float]]:
        return read_ld(self._config.output / self._name, closeups)
