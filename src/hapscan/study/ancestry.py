"""The ancestry of an analysis's subjects: its computed components, and those for the Hardy-Weinberg test."""

from functools import cache

import numpy as np

from hapscan.base.arrays import Bools, Floats
from hapscan.base.errors import InputError
from hapscan.base.wording import listed
from hapscan.config.analysis import Analysis
from hapscan.study.coding import Covariate
from hapscan.study.components import StudyComponents, hidden_ancestry, study_components
from hapscan.study.genome import Genome
from hapscan.study.kinship import Kinship
from hapscan.study.measurements import Measurements
from hapscan.study.roster import Roster
from hapscan.study.subjects import is_component


class Ancestry:
    """Analyses of one `population` [sample] share its components."""

    def __init__(self, genome: Genome, kinship: Kinship) -> None:
        self._config = genome.config
        self._computed = cache(
            lambda people, count: study_components(genome, kinship, np.frombuffer(people, bool), count)
        )
        self._hidden = cache(lambda people: hidden_ancestry(genome, np.frombuffer(people, bool)))

    def add_components(
        self, analysis: Analysis, population: Bools, found: Measurements, roster: Roster
    ) -> StudyComponents:
        """Append them to the covariates."""
        if clashing := [
            name for name in (*analysis.covariates, *analysis.outcome_columns) if is_component(name)
        ]:
            raise InputError(
                f"`components: {analysis.components}` adds principal components named PC1 and so on, but the "
                f"analysis has its own: {listed(clashing)}. Remove `components`, or remove or rename those."
            )
        components = self._computed(population.tobytes(), analysis.components)
        for name, scores in zip(components.account["names"], components.scores.T, strict=True):
            found.covariates.append(Covariate(name, roster.padded(scores, np.nan)[found.samples], False))
        found.remarks.append(components.remark)
        found.warnings += components.warnings
        return components

    def for_equilibrium(
        self, analysis: Analysis, population: Bools, found: Measurements, computed: StudyComponents | None
    ) -> Floats | None:
        """[sample, component]: the analysis's own, or else any that explain a lack of heterozygotes."""
        if self._config.defaults < 2 or not self._config.qc.min_hwe_p:
            return None
        if computed is not None:
            return computed.scores
        given = [one.values for one in found.covariates if is_component(one.name) and not one.is_categorical]
        if given:
            scores, rows = np.full((len(population), len(given)), np.nan), found.samples < len(population)
            scores[found.samples[rows]] = np.column_stack(given)[rows]
            return scores
        hidden = self._hidden(population.tobytes())
        if hidden is not None and analysis.chosen_methods != ("transmission",):
            found.warnings.append(
                "The subjects are of more than one ancestry, but no covariate is a principal component. The "
                "Hardy-Weinberg test allows for that, but the scan can give false hits. Set `components: 10`."
            )
        return hidden
