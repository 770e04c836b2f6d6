"""The joint model of outcome, covariates and genotype: all of a likelihood that no unit changes."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.engine.genetics.unit import Diplotypes
from hapscan.engine.model.chain import Chain
from hapscan.engine.model.classes import Classes, list_classes
from hapscan.engine.model.designs.base import Design, Numerator
from hapscan.engine.model.effects import Regression, code_copies
from hapscan.engine.model.factorised.factors import Factors
from hapscan.engine.model.factorised.stretches import Stretches
from hapscan.engine.model.index import ParameterIndex, index_parameters
from hapscan.engine.model.kernels.cells import Loadings
from hapscan.engine.model.kernels.evaluation import ModelParts
from hapscan.engine.model.kernels.nodes import FEWEST_POINTS
from hapscan.engine.model.kernels.normaliser import Normaliser, prepare_normaliser
from hapscan.engine.model.odds_ratio import OddsRatio
from hapscan.engine.model.population import POPULATIONS
from hapscan.engine.numerics.jit import Box, box
from hapscan.engine.numerics.memory import remembering


class JointModel:
    """One sample and design, under the `assumption` that is `dependent`, `independent` or `stratified`."""

    def __init__(self, design: Design, regression: Regression, assumption: str) -> None:
        self.design, self.regression, self.sample = design, regression, regression.sample
        self.population = POPULATIONS[design.settings.population]
        self.odds_ratio = OddsRatio(self.sample, assumption, self.population.has_free_genotypes)
        self.features = np.vstack([self.odds_ratio.features, regression.modifiers])  # [feature, profile]
        self.tilts, self.chain = len(self.odds_ratio.features), Chain(self.sample)

        merged = self.sample.merged
        self.mass, self.factored_out = design.mass(self.sample), design.factored_out(regression)
        self.totals = self.factored_out @ self.sample.complete_subjects, float(self.mass @ merged.subjects)
        self.haploid_share = float(self.sample.ploidies[0])
        if len(self.sample.ploidies) == 2:  # Cases do not stand for the population.
            weight = merged.observations * (1 - merged.outcome if design.is_retrospective else 1)
            self.haploid_share = float((weight @ merged.haploid + 0.5) / (weight.sum() + 1))

        self.formulas: WeakKeyDictionary[Diplotypes, dict[ParameterIndex, Any]] = WeakKeyDictionary()
        self.numerator, self.normaliser = remembering(self._numerator), remembering(self._normaliser)
        self.index, self.parts = remembering(self._index, 512), remembering(self._parts, 512)
        self.factors, self.stretches = remembering(self._factors, 32), remembering(self._stretches)

    @property
    def has_nodes(self) -> bool:
        """Whether the covariates are so few that the normaliser is summed at nodes."""
        levels = self.normaliser(self.regression.models[-1]).levels
        return 0 < (len(levels.rows) - 1) * (FEWEST_POINTS if levels.continuous.any() else 1) <= levels.most

    def features_in(self, model: str) -> int:
        """How many of the features `model` uses."""
        return self.tilts + self.regression.modifiers_in(model)

    def loadings(self, index: ParameterIndex, model: str) -> Loadings:
        """The classes' coding, limited to the features that `model` uses."""
        return Loadings(*index.loadings[:3], self.features_in(model))

    def _index(self, terms: int, omitted: tuple[int, ...]) -> ParameterIndex:
        """That of the units with that many terms, without the genetic columns `omitted`."""
        odds_ratio, regression = self.odds_ratio, self.regression
        has_silent_partner = odds_ratio.is_stratified and self.population.has_silent_partner
        classes = list_classes(terms, self.sample.ploidies, has_silent_partner)
        effects = (self._genetic_columns(classes, omitted), len(regression.modifiers))
        tilts = (odds_ratio.columns(classes), len(odds_ratio.covariates))
        others = self.design.parameters, self.chain.size
        return index_parameters(classes, regression.size, effects, tilts, odds_ratio.is_dependent, others)

    def _genetic_columns(self, classes: Classes, omitted: tuple[int, ...]) -> Floats:
        return np.delete(code_copies(classes.copies, self.design.settings.mode), list(omitted), axis=1)

    def _factors(self, terms: int, omitted: tuple[int, ...], model: str) -> Factors:
        index = self.index(terms, omitted)
        columns = self._genetic_columns(index.classes, omitted), self.odds_ratio.columns(index.classes)
        return Factors(index, *columns, self.stretches(model))

    def _stretches(self, model: str) -> Stretches:
        modifiers = self.regression.modifiers[: self.regression.modifiers_in(model)]
        return Stretches(self.sample.merged, [self.regression.columns, modifiers, self.odds_ratio.values])

    def _numerator(self, model: str) -> Numerator:
        return self.design.numerator(self.regression, self.features, self.tilts, self.features_in(model))

    def _normaliser(self, model: str) -> Normaliser:
        profiles, merged = self.design.normaliser_profiles(self.regression, self.features), self.sample.merged
        has_outcome = len(profiles.covariates) > 0 or len(profiles.hazard) > 0
        used = self.features_in(model) if has_outcome else self.tilts
        return prepare_normaliser(profiles, used, merged.haploid, self.sample.complete_subjects)

    def _parts(self, index: ParameterIndex, model: str) -> Box[ModelParts]:
        return box(ModelParts(self.loadings(index, model), self.normaliser(model)))
