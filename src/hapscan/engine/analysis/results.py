"""The results of a block of units, column by column. Table rows and `Fit` are two views of them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress, product
from types import SimpleNamespace
from typing import Any

import numpy as np

from hapscan.base.arrays import Floats, Ints
from hapscan.base.statuses import OK
from hapscan.engine.analysis.blocks import Screened
from hapscan.engine.analysis.carriers import Carriers
from hapscan.engine.analysis.haplotype_scores import HaplotypeScores
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.estimates import Details, Estimates
from hapscan.engine.model.effects import column_names
from hapscan.engine.numerics.tails import chi_squared_tail, student_tails

NAN = float("nan")
ByMethod = dict[str, tuple[Estimates, Details | None]]

_INDICES = {"unit", "fit", "terms", "size", "trait"}
_OBJECTS = {"method", "kind", "baseline", "notes", "test", "status", "name", "model", "covariance"}


def _column(name: str, values: Sequence[Any]) -> np.ndarray:
    if name in _OBJECTS:
        return np.fromiter(values, object, len(values))
    return np.array(values, int if name in _INDICES else float)


def _places(sizes: Ints) -> tuple[Ints, Ints]:
    """For the rows of consecutive runs of these `sizes`: the run of each, and its place there."""
    run = np.arange(len(sizes)).repeat(sizes)
    return run, np.arange(len(run)) - (sizes.cumsum() - sizes)[run]


class _Table:
    """Rows that come one by one or many at once, and in any order of their fits."""

    def __init__(self, names: str) -> None:
        self._names = ["fit", *names.split()]
        self.rows: list[tuple[Any, ...]] = []
        self.parts: list[tuple[Any, ...]] = []  # Each column is an array, or one value for all rows.

    def columns(self) -> SimpleNamespace:
        """In the order of the fits. Those that are not numbers are lists."""
        singles = list(zip(*self.rows, strict=True)) or [()] * len(self._names)
        parts = [tuple(map(_column, self._names, singles)), *self.parts]
        stops = np.cumsum([len(part[0]) for part in parts]).tolist()
        order, columns = np.concatenate([part[0] for part in parts]).argsort(kind="stable"), {}
        for k, name in enumerate(self._names):
            column = np.empty(len(order), parts[0][k].dtype)
            for part, start, stop in zip(parts, [0, *stops], stops, strict=False):
                if isinstance(part[k], np.ndarray):
                    column[start:stop] = part[k]
                else:
                    column[start:stop].fill(part[k])
            columns[name] = column[order].tolist() if name in _OBJECTS else column[order]
        return SimpleNamespace(**columns)


class Results:
    """Collects copies of the estimates of numbered units. It keeps their matrices only if asked."""

    def __init__(
        self,
        subjects: int,
        cases: int | None,
        mode: str,
        with_covariances: bool = False,
        traits: Sequence[str] = (),
    ) -> None:
        self.traits = traits  # With several, each has its own rows of `terms`.
        self.with_covariances = with_covariances
        self._everyone, self._mode = (subjects, cases), mode
        self.details: dict[int, Details] = {}  # By fit, where they were asked for.
        self.haplotype_scores: dict[int, HaplotypeScores] = {}  # By fit, for pooling windows.
        # A fit's frequency and carriers are those of its rarest term. A test's notes are besides the fit's.
        self._fits = _Table("unit method kind baseline notes n cases frequency carriers")
        self._tests = _Table("test status statistic df correction notes")
        self._terms = _Table("name frequency cases others trait")
        self._models = _Table("model terms size covariance freedom")
        self._coefficients = _Table("beta variance with_main weight")

    def add(
        self, number: int, baseline: str, notes: Sequence[str], carriers: Carriers | None, by_method: ByMethod
    ) -> None:
        """Add the unit with that `number`. A window or SNP that gave none has no `baseline`."""
        frequency, fewest = (min(carriers.frequency[1:]), carriers.fewest) if carriers else (NAN, NAN)
        for fit, (method, (estimates, details)) in enumerate(by_method.items(), number * len(by_method)):
            n, cases = estimates.subjects or self._everyone
            # Carriers are counted among all subjects, which says nothing about a fit to the triads alone.
            counted = NAN if n == cases and n != self._everyone[0] else 1.0
            described = method, estimates.kind, baseline, (*notes, *estimates.notes)
            self._fits.rows.append((fit, number, *described, n, cases, frequency, fewest * counted))
            self._tests.rows += [(fit, name, *test) for name, test in estimates.tests.items()]
            if details:
                self.details[fit] = details
            if carriers and estimates.unit and estimates.effects:
                self._add_effects(fit, estimates.unit, estimates, carriers, counted)

    def _add_effects(
        self, fit: int, unit: Unit, estimates: Estimates, carriers: Carriers, counted: float
    ) -> None:
        first_term, (frequency, others, cases) = len(self._terms.rows), carriers
        names = column_names(unit.term_names, self._mode)
        for trait, (k, name) in product(range(len(self.traits) or 1), enumerate(names)):
            if k not in unit.omitted:
                group = 1 + k % len(unit.term_names)
                self._terms.rows.append(
                    (fit, name, frequency[group], cases[group] * counted, others[group] * counted, trait)
                )
        count = len(self._terms.rows) - first_term
        for model, (beta, covariance, weight, freedom) in estimates.effects.items():
            size, kept = len(beta), covariance.copy() if self.with_covariances else None
            self._models.rows.append((fit, model, count, size, kept, freedom))
            with_main = [NAN] * count  # An interaction's covariance with its main term.
            for first in range(count, size, count):
                with_main += covariance.diagonal(-first)[:count].tolist()
            weights = [NAN] * size if weight is None else weight.tolist()
            self._coefficients.rows += zip(
                [fit] * size, beta.tolist(), covariance.diagonal().tolist(), with_main, weights, strict=True
            )

    def add_settled(self, first: int, screened: Screened) -> None:
        """As `add` does, for the units that the screen settled, of a block that starts at unit `first`."""
        units, is_settled, by_method = screened
        kept, groups = np.flatnonzero(is_settled), units.groups
        if not len(kept):
            return
        (frequency, others, cases), names = units.carriers, _column("name", units.names)
        baseline, count, number = groups.cumsum() - groups, groups[kept] - 1, first + units.rows[kept]
        of_term, place = _places(count)
        term = baseline[kept][of_term] + 1 + place
        described = "score", names[baseline[kept]], _column("notes", list(compress(units.notes, is_settled)))
        rarest = np.minimum.reduceat(frequency[term], count.cumsum() - count)
        fewest = np.minimum.reduceat(others + cases, baseline)[kept]
        for k, (method, scored) in enumerate(by_method.items()):
            fit = number * len(by_method) + k
            self._fits.parts.append((fit, number, method, *described, *self._everyone, rarest, fewest))
            self._tests.parts += [(fit, name, OK, *test[:, kept], ()) for name, test in scored.tests.items()]
            self._terms.parts.append(
                (fit[of_term], names[term], frequency[term], cases[term], others[term], 0)
            )
            for model, (fitted, size) in scored.effects.items():
                self._add_models(fit, model, count, size[kept], fitted, kept)

    def _add_models(self, fit: Ints, model: str, count: Ints, size: Ints, fitted: Floats, kept: Ints) -> None:
        """Each has `count` terms and `size` coefficients, in the rows `kept` of `fitted`."""
        matrices = None
        if self.with_covariances:
            corners = [fitted[row, 1 : 1 + k, :k].copy() for row, k in zip(kept, size, strict=True)]
            matrices = _column("covariance", corners)
        self._models.parts.append((fit, model, count, size, matrices, np.inf))
        of_model, place = _places(size)
        row, (modifier, column) = kept[of_model], np.divmod(place, count[of_model])
        with_main = np.where(modifier, fitted[row, 1 + place, column], NAN)
        self._coefficients.parts.append(
            (fit[of_model], fitted[row, 0, place], fitted[row, 1 + place, place], with_main, NAN)
        )

    @cached_property
    def fits(self) -> SimpleNamespace:
        """A row for each unit, counted from 0, and each method."""
        return self._fits.columns()

    @cached_property
    def tests(self) -> SimpleNamespace:
        """A row for each test of each fit, with `p` and `neglog10p`."""
        tests = self._tests.columns()
        tests.correction[tests.df == 0] = tests.df[tests.df == 0] = NAN
        tests.p, tests.neglog10p = chi_squared_tail(tests.statistic / tests.correction, tests.df)
        return tests

    @cached_property
    def terms(self) -> SimpleNamespace:
        """A row for each genetic column of a fit, with its expected carriers."""
        return self._terms.columns()

    @cached_property
    def models(self) -> SimpleNamespace:
        """A row for each fitted model, whose `size` coefficients are consecutive rows of `effects`."""
        return self._models.columns()

    @cached_property
    def effects(self) -> SimpleNamespace:
        """A row for each coefficient: of row `term` of `terms`, times a `modifier`, in `models[of_model]`."""
        models, effects = self.models, self._coefficients.columns()
        effects.of_model, place = _places(models.size)
        effects.modifier, column = np.divmod(place, models.terms[effects.of_model])
        effects.term = self.terms.fit.searchsorted(models.fit)[effects.of_model] + column
        effects.models, effects.se = models.model, np.sqrt(effects.variance)
        effects.p = student_tails(effects.beta / effects.se, models.freedom[effects.of_model])
        return effects
