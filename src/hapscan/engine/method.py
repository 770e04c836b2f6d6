"""What a likelihood method keeps of a sample, for all its units."""

from functools import cache, lru_cache, partial

import numpy as np

from hapscan.engine.cells import Loadings, Profiles
from hapscan.engine.evaluation import Design
from hapscan.engine.jit import Box, box
from hapscan.engine.layout import Layout
from hapscan.engine.normaliser import Normaliser, prepare_normaliser
from hapscan.engine.parameters import Parameters
from hapscan.engine.rows import Kinds, find_kinds
from hapscan.engine.sample import Sample

NULL, MAIN, INTERACTION = "null", "main", "interaction"


class Method:
    """What `dependent`, `independent` or `stratified` needs of a sample, whatever the unit."""

    def __init__(self, sample: Sample, name: str) -> None:
        self.sample, model = sample, sample.model
        self.correlated = 0 if name == "independent" else len(sample.tilting)
        # With nothing to depend on, all three methods are the same likelihood.
        self.dependent = name == "dependent" and self.correlated > 0
        self.stratified = name == "stratified" and self.correlated > 0
        tilt = [sample.modifiers[:1]] * self.dependent + [sample.tilting[: self.correlated]]
        features = np.vstack([*tilt, sample.modifiers])
        self.tilts = len(features) - len(sample.modifiers)
        # For a rare disease the covariates factor out of the sum over phases.
        design = sample.design[:0] if model.is_rare else sample.design
        self.profiles = Profiles(features, design, sample.outcome, sample.hazard, sample.law)
        self.case_totals = sample.design @ (sample.count * sample.outcome)
        self.mass = sample.size - sample.cases if model.is_rare else float(sample.size)
        in_population = sample.count * (1 - sample.outcome if model.design == "case-control" else 1)
        share = (in_population @ sample.is_haploid + 0.5) / (in_population.sum() + 1)
        self.haploid_share = float(share if len(sample.ploidies) == 2 else sample.ploidies[0])
        self.models = (NULL, MAIN, INTERACTION) if sample.data.interacting else (NULL, MAIN)
        self.is_normalised = model.population in ("hwe", "free") and len(sample.ploidies) == 1
        self.normaliser, self.kinds = cache(self._normaliser), cache(self._kinds)
        self.design = lru_cache(maxsize=512)(self._design)
        self.parameters = lru_cache(maxsize=512)(partial(Parameters, sample, self.dependent, self.correlated))

    def _normaliser(self, model: str) -> Normaliser:
        features = self.profiles.features
        return prepare_normaliser(self.sample, features, self.tilts, self.tilts + self.modifiers_in(model))

    def _kinds(self, model: str) -> Kinds:
        return find_kinds(self.profiles, self.tilts, self.tilts + self.modifiers_in(model))

    def _design(self, layout: Layout, model: str) -> Box[Design]:
        return box(Design(self.loadings(layout, model), self.normaliser(model)))

    def loadings(self, layout: Layout, model: str) -> Loadings:
        """The classes' coding, limited to the features that `model` uses."""
        return Loadings(*layout.loadings[:3], self.tilts + self.modifiers_in(model))

    def modifiers_in(self, model: str) -> int:
        """How many of the modifiers, the 1 included, multiply the genetic terms in `model`."""
        return len(self.sample.modifiers) if model == INTERACTION else int(model == MAIN)
