"""A fit's coefficients as the comparisons that a paper reports, each with its 95% interval."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from hapscan.base.arrays import Floats
from hapscan.engine.analysis.cross_table import CrossTable, Exposure
from hapscan.engine.inference.estimates import Coefficients
from hapscan.engine.inference.reri import reri
from hapscan.engine.model.effects import code_copies, column_names
from hapscan.engine.model.settings import INTERACTION, MAIN

NAN = float("nan")
_Z = float(ndtri(0.975))
_EACH = {"0": [0], "1": [1], "2": [2]}
# The genotypes that a mode tells apart, with the copies in each. The first is the reference.
_GENOTYPES = {
    "additive": _EACH,
    "codominant": _EACH,
    "dominant": {"0": [0], "1 or 2": [1, 2]},
    "recessive": {"0 or 1": [0, 1], "2": [2]},
}

Weights = dict[tuple[str, str], float]  # By the name and the kind of a coefficient.


class Contrast(NamedTuple):
    """A row of the tables of effects, which docs/effects.md describes."""

    table: str
    term: str
    trait: str
    copies: str
    exposure: str
    level: str
    at: float
    estimate: float
    low: float
    high: float
    subjects: float = NAN
    cases: float = NAN
    controls: float = NAN
    mean: float = NAN
    transmitted: float = NAN
    untransmitted: float = NAN
    protective: str = ""


def contrasts(table: CrossTable, coefficients: Mapping[str, Coefficients]) -> list[Contrast]:
    """For each trait and term, from the `coefficients` of the models that could be fitted."""
    models = {name: _Model(coefficients.get(name)) for name in (MAIN, INTERACTION)}
    rows: list[Contrast] = []
    with np.errstate(all="ignore"):  # The limits of a term with hardly any carriers overflow.
        for trait, term in product(range(len(table.traits) or 1), range(len(table.terms))):
            overall = _Term(table, models[MAIN], trait, term, table.everyone)
            if overall.is_fitted:  # Otherwise it has joined the baseline.
                rows += [*overall.genetic_effects("overall"), *overall.joint("genotype")]
            for exposure in table.exposures:
                if (along := _Term(table, models[INTERACTION], trait, term, exposure)).interacts:
                    rows += [*along.genetic_effects("by_level"), *along.joint("joint"), *along.interactions()]
    return rows


class _Model:
    """Sums of one model's coefficients."""

    def __init__(self, fitted: Coefficients | None) -> None:
        self.fitted = fitted or Coefficients((), np.empty(0), np.empty((0, 0)))
        self.places = {label: k for k, label in enumerate(self.fitted.labels)}
        self.quantile = float(stdtrit(self.fitted.freedom, 0.975)) if np.isfinite(self.fitted.freedom) else _Z

    def sums(self, *sums: Weights) -> tuple[Floats, Floats]:
        """Their values and covariance, which are NaN if the method does not estimate one that is needed."""
        labels = list({label: None for own in sums for label, weight in own.items() if weight})
        if not all(label in self.places for label in labels):
            return np.full(len(sums), NAN), np.full((len(sums), len(sums)), NAN)
        places = [self.places[label] for label in labels]
        matrix = np.array([[own.get(label, 0.0) for label in labels] for own in sums])
        covariance = self.fitted.covariance[np.ix_(places, places)]
        return matrix @ self.fitted.estimate[places], matrix @ covariance @ matrix.T


class _Term:
    """One term's effect on one trait, along one exposure. Any other exposure is at its mean."""

    def __init__(self, table: CrossTable, model: _Model, trait: int, term: int, exposure: Exposure) -> None:
        self.table, self.model, self.exposure = table, model, exposure
        self.term, self.trait = table.terms[term], table.traits[trait] if table.traits else ""
        self._totals = exposure.totals[trait, :, term]
        self._passed = None if exposure.passed is None else exposure.passed[:, term]
        self._columns, self._genotypes = column_names([self.term], table.mode), _GENOTYPES[table.mode]
        self._levels = range(len(exposure.labels))
        self._compared = ["1"] if table.mode == "additive" else list(self._genotypes)[1:]

    def _label(self, name: str, kind: str) -> tuple[str, str]:
        return (f"{name}@{self.trait}" if self.trait else name), kind

    @property
    def is_fitted(self) -> bool:
        return self._label(self.term, "effect") in self.model.places

    @property
    def interacts(self) -> bool:
        labels = [self._label(f"{self.term}:{name}", "interaction") for name in self.exposure.columns]
        return any(label in self.model.places for label in labels)

    def _genetic(self, genotype: str, level: int) -> Weights:
        """A genotype against the reference one, at a level. A column that was left out has no effect."""
        codes = code_copies(np.array(self._genotypes[genotype][:1]), self.table.mode)
        weights = {}
        for column, code in zip(self._columns, codes.tolist(), strict=True):
            weights[self._label(column, "effect")] = code
            for name, mean in self.table.means.items():
                value = self.exposure.columns[name][level] if name in self.exposure.columns else mean
                weights[self._label(f"{column}:{name}", "interaction")] = code * value
        return {label: weight for label, weight in weights.items() if label in self.model.places}

    def _exposed(self, level: int) -> Weights:
        """A level against the first, in the reference genotype."""
        columns = self.exposure.columns.items()
        return {self._label(name, "covariate"): values[level] - values[0] for name, values in columns}

    def _interval(self, value: float, variance: float) -> Floats:
        limits = value + self.model.quantile * np.sqrt(variance) * np.array([0, -1, 1])
        return np.exp(limits) if self.table.is_ratio else limits

    def _row(
        self, table: str, copies: str, level: int, numbers: Floats | Sequence[float], **more: Any
    ) -> Contrast:
        place = self.exposure.name, self.exposure.labels[level], float(self.exposure.at[level])
        estimate, low, high = map(float, numbers)
        return Contrast(table, self.term, self.trait, copies, *place, estimate, low, high, **more)

    def _named(self, genotype: str) -> str:
        return "per copy" if self.table.mode == "additive" else genotype

    def genetic_effects(self, table: str) -> Iterator[Contrast]:
        for level, genotype in product(self._levels, self._compared):
            value, variance = self.model.sums(self._genetic(genotype, level))
            passed, kept = (NAN, NAN) if self._passed is None else self._passed[level].tolist()
            interval = self._interval(value.item(), variance.item())
            yield self._row(
                table, self._named(genotype), level, interval, transmitted=passed, untransmitted=kept
            )

    def _unmodelled(self, level: int) -> float:
        """The variance of the exposure's own effect that the model leaves out."""
        if (excess := self.exposure.widening[level] - 1) <= 0:
            return 0.0
        # The part that goes with the genetic coefficients is as robust as they are.
        genetic = [{label: 1.0} for label in self.model.places if label[1] in ("effect", "interaction")]
        covariance = self.model.sums(self._exposed(level), *genetic)[1]
        if not np.isfinite(covariance).all():
            return NAN
        scale = np.sqrt(covariance.diagonal())
        covariance, excess = covariance / np.outer(scale, scale), excess * scale[0] ** 2
        slopes = np.linalg.lstsq(covariance[1:, 1:], covariance[0, 1:])[0]
        return float(excess * (1 - covariance[0, 1:] @ slopes))

    def joint(self, table: str) -> Iterator[Contrast]:
        """Each cell against the reference genotype at the first level."""
        for level in self._levels:
            exposed, unmodelled = self._exposed(level), self._unmodelled(level)
            for genotype, copies in self._genotypes.items():
                value, variance = self.model.sums(self._genetic(genotype, level) | exposed)
                subjects, total = self._totals[level, copies].sum(axis=0).tolist()
                if self.table.is_binary:
                    counts = {"cases": total, "controls": max(subjects - total, 0.0)}
                else:
                    counts = {"mean": total / subjects if subjects >= 1 else NAN}
                interval = self._interval(value.item(), variance.item() + unmodelled)
                yield self._row(table, genotype, level, interval, subjects=subjects, **counts)

    def interactions(self) -> Iterator[Contrast]:
        """Between each level and the first: on the model's scale, and then on that of the risks."""
        pairs = list(product(self._levels[1:], self._compared))
        for level, genotype in pairs:
            here, first = self._genetic(genotype, level), self._genetic(genotype, 0)
            value, variance = self.model.sums({label: here[label] - first[label] for label in here})
            interval = self._interval(value.item(), variance.item())
            yield self._row("interaction", self._named(genotype), level, interval)
        for level, genotype in pairs if self.table.has_relative_risks else ():
            exposed = self._exposed(level)
            sums = self._genetic(genotype, level) | exposed, self._genetic(genotype, 0), exposed
            values, covariance = self.model.sums(*sums)
            covariance += self._unmodelled(level) * np.outer([1, 0, 1], [1, 0, 1])
            lowers = [
                name for name, value in zip(("genotype", "exposure"), values[1:], strict=True) if value < 0
            ]
            yield self._row(
                "reri", genotype, level, reri(values, covariance, _Z), protective=",".join(lowers)
            )
