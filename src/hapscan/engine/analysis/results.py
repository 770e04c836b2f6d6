"""The results of a block of units, column by column. Table rows and `Fit` are two views of them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product, repeat
from types import SimpleNamespace
from typing import Any

import numpy as np

from hapscan.base.arrays import Floats
from hapscan.base.statuses import OK
from hapscan.engine.analysis.blocks import SettledSnp
from hapscan.engine.analysis.carriers import Carriers
from hapscan.engine.genetics.unit import Unit
from hapscan.engine.inference.estimates import Details, Estimates
from hapscan.engine.model.effects import column_names
from hapscan.engine.numerics.tails import chi_squared_tail, normal_tails

NAN = float("nan")
ByMethod = dict[str, tuple[Estimates, Details | None]]


# The columns of each table. Those that are not numbers are sequences.
_FITS = "unit method kind baseline notes n cases frequency carriers"  # The last two are of the rarest term.
_TESTS = "fit test status statistic df correction notes"  # Notes are besides the fit's.
_TERMS = "fit name frequency cases others trait"  # Each genetic column of a fit, with its expected carriers.
_MODELS = "model first_term terms size"
_INDICES = {"unit", "fit", "first_term", "terms", "size", "trait"}
_NUMBERS = {"n", "cases", "others", "frequency", "carriers", "statistic", "df", "correction"}


def _columns(names: str, rows: Sequence[tuple[Any, ...]]) -> SimpleNamespace:
    columns = dict(zip(names.split(), zip(*rows, strict=True) if rows else repeat(()), strict=False))
    kinds = {name: int if name in _INDICES else float for name in columns.keys() & (_INDICES | _NUMBERS)}
    return SimpleNamespace(**columns | {name: np.array(columns[name], kind) for name, kind in kinds.items()})


class Results:
    """Collects estimates in the order given. It keeps copies of their numbers, and matrices only if asked."""

    def __init__(
        self,
        subjects: int,
        cases: int | None,
        mode: str,
        with_covariances: bool = False,
        traits: Sequence[str] = (),
    ) -> None:
        self.traits = traits  # With several, each has its own rows of `terms`.
        self._everyone, self._mode, self._units = (subjects, cases), mode, 0
        self.details: dict[int, Details] = {}  # By fit, where they were asked for.
        self.covariances: list[Floats] | None = [] if with_covariances else None  # By row of `models`.
        self._fits: list[tuple[Any, ...]] = []
        self._tests: list[tuple[Any, ...]] = []
        self._terms: list[tuple[int, str, float, float, float, int]] = []
        self._models: list[tuple[str, int, int, int]] = []
        self._coefficients: list[list[float]] = [[], [], [], []]

    def add(
        self,
        baseline: str,
        notes: Sequence[str],
        carriers: Carriers | None,
        by_method: ByMethod,
    ) -> None:
        """Add one unit. A window or SNP that gave none has no `baseline`."""
        frequency, fewest = (min(carriers.frequency[1:]), carriers.fewest) if carriers else (NAN, NAN)
        for method, (estimates, details) in by_method.items():
            fit, (n, cases) = len(self._fits), estimates.subjects or self._everyone
            # Carriers are counted among all subjects, which says nothing about a fit to the triads alone.
            counted = NAN if n == cases and n != self._everyone[0] else 1.0
            remarks = (*notes, *estimates.notes)
            self._fits.append(
                (
                    self._units,
                    method,
                    estimates.kind,
                    baseline,
                    remarks,
                    n,
                    cases,
                    frequency,
                    fewest * counted,
                )
            )
            self._tests += [(fit, name, *test) for name, test in estimates.tests.items()]
            if details:
                self.details[fit] = details
            if carriers and estimates.unit and estimates.effects:
                self._add_effects(fit, estimates.unit, estimates, carriers, counted)
        self._units += 1

    def add_snp(self, snp: SettledSnp, alleles: Sequence[str]) -> None:
        """As `add` does, for a SNP that the screen has settled."""
        (frequency, fewest, cases, others), by_method = snp
        estimate, variance, with_main, weights = self._coefficients
        for method, (tests, models, beta, variances, covariances, matrices) in by_method:
            fit = len(self._fits)
            self._fits.append(
                (self._units, method, "score", alleles[0], (), *self._everyone, frequency, fewest)
            )
            self._tests += [(fit, name, OK, *numbers, ()) for name, numbers in tests]
            self._models += [(model, len(self._terms), 1, size) for model, size in models]
            self._terms.append((fit, alleles[1], frequency, cases, others, 0))
            estimate += beta
            variance += variances
            with_main += covariances
            weights += [NAN] * len(beta)
            if self.covariances is not None:
                self.covariances += matrices
        self._units += 1

    def _add_effects(
        self, fit: int, unit: Unit, estimates: Estimates, carriers: Carriers, counted: float
    ) -> None:
        first_term, (frequency, others, cases) = len(self._terms), carriers
        names = column_names(unit.term_names, self._mode)
        for trait, (k, name) in product(range(len(self.traits) or 1), enumerate(names)):
            if k not in unit.omitted:
                group = 1 + k % len(unit.term_names)
                self._terms.append(
                    (fit, name, frequency[group], cases[group] * counted, others[group] * counted, trait)
                )
        count = len(self._terms) - first_term
        estimate, variance, with_main, weights = self._coefficients
        for model, (beta, covariance, weight) in estimates.effects.items():
            self._models.append((model, first_term, count, len(beta)))
            if self.covariances is not None:
                self.covariances.append(covariance.copy())
            estimate += beta.tolist()
            variance += covariance.diagonal().tolist()
            weights += [NAN] * len(beta) if weight is None else weight.tolist()
            with_main += [NAN] * count  # An interaction's covariance with its main term.
            for first in range(count, len(beta), count):
                with_main += covariance.diagonal(-first)[:count].tolist()

    @cached_property
    def fits(self) -> SimpleNamespace:
        """A row for each unit, counted from 0, and each method."""
        return _columns(_FITS, self._fits)

    @cached_property
    def tests(self) -> SimpleNamespace:
        """A row for each test of each fit, with `p` and `neglog10p`."""
        tests = _columns(_TESTS, self._tests)
        tests.correction[tests.df == 0] = tests.df[tests.df == 0] = NAN
        tests.p, tests.neglog10p = chi_squared_tail(tests.statistic / tests.correction, tests.df)
        return tests

    @cached_property
    def terms(self) -> SimpleNamespace:
        return _columns(_TERMS, self._terms)

    @cached_property
    def models(self) -> SimpleNamespace:
        """A row for each fitted model, whose `size` coefficients are consecutive rows of `effects`."""
        return _columns(_MODELS, self._models)

    @cached_property
    def effects(self) -> SimpleNamespace:
        """A row for each coefficient: of row `term` of `terms`, times a `modifier`, in `models[of_model]`."""
        models = self.models
        of_model = np.repeat(np.arange(len(models.size)), models.size)
        place = np.arange(len(of_model)) - (np.cumsum(models.size) - models.size)[of_model]
        modifier, column = np.divmod(place, models.terms[of_model])
        beta, variance, with_main, weight = map(np.array, self._coefficients)
        se, term = np.sqrt(variance), models.first_term[of_model] + column
        numbers = {
            "beta": beta,
            "se": se,
            "p": normal_tails(beta / se),
            "with_main": with_main,
            "weight": weight,
        }
        return SimpleNamespace(
            term=term, modifier=modifier, models=models.model, of_model=of_model, **numbers
        )
